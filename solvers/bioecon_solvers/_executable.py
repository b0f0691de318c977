"""Find and run an IPOPT executable, or any other that speaks AMPL's protocol."""

from __future__ import annotations

import math
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np

from _bioecon_signals import Guard

from . import _nl
from ._arrays import Iterate, Scaled
from ._ipopt import accepts
from ._model import Model
from ._options import HALT, STATUSES, Options

_HOW_TO_GET_ONE = (
    "Install one with `conda install -c conda-forge ipopt`, or with `pip install idaes-pse` and then "
    "`idaes get-extensions`. The default solver needs neither: it runs IPOPT in process."
)
_WALL_TIMES = (1e-9, 1e20)  # IPOPT refuses a limit of zero, and takes the second for none
# Solvers agree on the hundreds of a result code but not on the rest, so the message is read first.
_PHRASES = {
    "acceptable": "Solved_To_Acceptable_Level",
    "feasiblepoint": "Feasible_Point_Found",
    "wall": "Maximum_WallTime_Exceeded",
    "cpu": "Maximum_CpuTime_Exceeded",
    "toosmall": "Search_Direction_Becomes_Too_Small",
    "restoration": "Restoration_Failed",
    "stepcomputation": "Error_In_Step_Computation",
    "degreesoffreedom": "Not_Enough_Degrees_Of_Freedom",
    "invalidnumber": "Invalid_Number_Detected",
}
_HUNDREDS = {
    0: "Solve_Succeeded",
    1: "Solved_To_Acceptable_Level",
    2: "Infeasible_Problem_Detected",
    3: "Diverging_Iterates",
    4: "Maximum_Iterations_Exceeded",
}
# A run can end without a solution file: AMPL's library exits on a derivative that it cannot evaluate.
_LAST_WORDS = {
    "can't evaluate": "Invalid_Number_Detected",
    "invalid number": "Invalid_Number_Detected",
    "too few degrees of freedom": "Not_Enough_Degrees_Of_Freedom",
}


def find_ipopt() -> str:
    """The path of an ``ipopt`` executable on PATH or, failing that, in IDAES's ``bin`` folder.

    Raises
    ------
    FileNotFoundError
        If there is none. The message says how to get one.
    """
    homes = [Path(os.path.expanduser("~/.idaes"))]
    if os.environ.get("IDAES_DATA"):
        homes.insert(0, Path(os.environ["IDAES_DATA"]))
    if os.environ.get("LOCALAPPDATA"):
        homes.append(Path(os.environ["LOCALAPPDATA"], "idaes"))
    folders = [str(home / "bin") for home in homes]
    for folder in (None, *folders):
        found = shutil.which("ipopt", path=folder)
        if found:
            return os.path.abspath(found)
    raise FileNotFoundError(
        f"There is no ipopt executable on PATH or in {' or '.join(folders)}. {_HOW_TO_GET_ONE}"
    )


def locate(executable: str) -> str:
    """The full path of an executable that is given by name or path."""
    found = shutil.which(executable)
    if found is None:
        raise FileNotFoundError(f"'{executable}' is not an executable file. {_HOW_TO_GET_ONE}")
    return os.path.abspath(found)


def version(executable: str) -> tuple[int, ...]:
    """The first version number that an executable prints when asked."""
    with Guard(holding=True):
        _, said = _call([locate(executable), "-v"], None, tee=False)
    found = re.search(r"\d+(\.\d+)+", said)
    return tuple(map(int, found[0].split("."))) if found else ()


def _status(answer: _nl.Answer) -> str:
    letters = re.sub("[^a-z]", "", answer.message.lower())
    for phrase, status in _PHRASES.items():
        if phrase in letters and STATUSES[status][0] // 100 == answer.code // 100:
            return status
    return _HUNDREDS.get(answer.code // 100, "Internal_Error")


def _options_file(options: Options) -> str:
    lines = []
    for name, setting in options.items():
        if name == "output_file":
            lines.append(f'{name} "{os.path.abspath(str(setting))}"')
        elif name not in ("option_file_name", HALT):
            lines.append(f"{name} {setting}")
    if options.get("option_file_name"):
        lines.append(Path(str(options["option_file_name"])).read_text(encoding="utf-8", errors="replace"))
    return "\n".join(lines) + "\n"


def _kill(process: subprocess.Popen[str]) -> None:
    """End the process and what it has started, since an executable may be a script that runs the solver."""
    if sys.platform != "win32":
        with suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
    process.kill()
    process.wait()


def _call(command: list[str], folder: Path | None, tee: bool) -> tuple[int, str]:
    """A command's exit code and output. The caller holds signals, so none strikes before it can be killed."""
    lines = []
    with subprocess.Popen(
        command,
        cwd=folder,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        errors="replace",
        start_new_session=True,
    ) as process:
        try:
            with Guard():
                for line in process.stdout or ():
                    lines.append(line)
                    if tee:
                        print(line, end="")
                process.wait()
        except BaseException:
            _kill(process)
            raise
    return process.returncode, "".join(lines)


class Executable:
    """An AMPL-protocol solver for one model, run in a temporary folder."""

    def __init__(self, model: Model, executable: str) -> None:
        self._model, self._path = model, locate(executable)
        if any(step[0] == "erf" for shape in model.translation.terms for step in shape):
            raise ValueError(
                "The model uses erf or erfc, which the .nl files that a solver executable reads cannot hold. "
                "Use the default solver, which runs IPOPT in process."
            )
        self._refused: set[tuple[str, object]] = set()

    def solve(self, problem: Scaled, options: Options, tee: bool, deadline: float) -> Iterate:
        """Solve a scaled problem, leaving out the IPOPT options that this executable does not have."""
        with tempfile.TemporaryDirectory(prefix="bioecon-") as name:
            folder = Path(name)
            try:
                with Guard():
                    columns, rows = _nl.write(self._model, problem, options, folder / "model.nl")
            except _nl.Decided as decided:
                return Iterate(decided.args[0], 0, problem.z, np.zeros(len(problem.duals)), None)
            if deadline < math.inf:
                seconds = float(np.clip(deadline - time.monotonic(), *_WALL_TIMES))
                options = options | {"max_wall_time": seconds}
            while True:
                options = {
                    key: setting for key, setting in options.items() if (key, setting) not in self._refused
                }
                (folder / "ipopt.opt").write_text(_options_file(options), encoding="utf-8")
                (folder / "model.sol").unlink(missing_ok=True)
                keywords = [f"{HALT}=yes"] if HALT in options else []
                code, log = _call([self._path, "model.nl", "-AMPL", *keywords], folder, tee)
                if code == 0 and (folder / "model.sol").exists():
                    break
                if (folder / "model.sol").exists() and "iterations" in log.lower():
                    break
                for words, status in _LAST_WORDS.items():
                    if words in log.lower():
                        return Iterate(status, 0, problem.z, np.zeros(len(problem.duals)), None)
                options = self._without_culprit(options, code, log)
            try:
                answer = _nl.read(folder / "model.sol")
            except (ValueError, IndexError):
                raise RuntimeError(
                    f"{self._path} wrote a solution that cannot be read.\n{log[-2000:]}"
                ) from None

        status, z, duals = _status(answer), problem.z.copy(), np.zeros(len(problem.duals))
        if len(answer.values) == len(columns) and len(answer.duals) == len(rows):
            z[columns], duals[rows] = answer.values, answer.duals
        elif answer.code < 200:
            raise RuntimeError(f"{self._path} reported success without all values and duals.\n{log[-2000:]}")
        counts = re.findall(r"Number of Iterations\.*: *(\d+)", log)
        return Iterate(status, int(counts[-1]) if counts else 0, z, duals, None)

    def _without_culprit(self, options: Options, code: int, log: str) -> Options:
        """Drop the option that a failed run complained of first, provided that IPOPT itself has it."""
        name = next((word for word in re.findall(r"\w+", log) if word in options), None)
        if name is None:
            raise RuntimeError(f"{self._path} ended with code {code} and no solution.\n{log[-2000:]}")
        rest = dict(options)
        setting = rest.pop(name)
        if name == "max_wall_time":  # New in IPOPT 3.14.
            return rest | {"max_cpu_time": setting}
        if name != HALT and not accepts({name: setting}):
            raise ValueError(f"{self._path} refused the option {name}={setting!r}.\n{log[-2000:]}")
        self._refused.add((name, setting))
        if not name.startswith("mumps_"):
            warnings.warn(
                f"{self._path} refused the option {name}={setting!r}, so it is left out.", stacklevel=4
            )
        return rest
