"""Run the IPOPT in CasADi's wheel."""

from __future__ import annotations

import math
import os
import re
import time
from functools import cache, cached_property
from typing import Any

import casadi as ca
import numpy as np

from _bioecon_signals import Guard, interrupted

from ._arrays import Floats, Iterate, Scaled
from ._functions import Call, Functions
from ._halting import Checked
from ._options import HALT, Options
from ._printing import listening
from ._turns import turn

MISSING = "This CasADi has no IPOPT. Run `pip install --force-reinstall casadi`."
_KEPT_SOLVERS = 16  # for each program: more sets of options than one caller uses, and a bound on memory
_DEFAULTS: Options = {"sb": "yes", "option_file_name": ""}
_PRINT_LEVEL = 5  # IPOPT's default
_INTERFACE = {
    "print_time": False,
    "show_eval_warnings": False,
    "inputs_check": False,
    "error_on_fail": False,
    "no_nlp_grad": True,
    "calc_lam_p": False,
}


@cache
def load() -> bool:
    """Load IPOPT, and say whether that worked."""
    # CasADi's own OpenBLAS reads this once, as it loads. Its threads only spin on blocks as small as ours.
    name = "OPENBLAS_NUM_THREADS"
    with Guard(holding=True), turn():
        ours = name not in os.environ
        os.environ.setdefault(name, "1")
        try:
            return bool(ca.has_nlpsol("ipopt"))
        finally:
            if ours:
                del os.environ[name]


def _chosen(options: Options) -> Options:
    return {name: setting for name, setting in options.items() if name not in _DEFAULTS}


def _nlpsol(problem: Any, options: Options, settings: dict[str, Any]) -> Any:
    if not load():
        raise RuntimeError(MISSING)
    with listening() as said:
        try:
            return ca.nlpsol("ipopt", "ipopt", problem, _INTERFACE | settings | {"ipopt": options})
        except RuntimeError as error:
            reason = said.getvalue().strip() or re.sub(r"^.*\.[ch]pp:\d+: ", "", str(error), flags=re.S)
            raise ValueError(f"IPOPT refused the options {_chosen(options)}. {reason}") from None


def _parabola(options: Options) -> Any:
    x = ca.SX.sym("x")
    return _nlpsol({"x": x, "f": x**2}, options, {})


def accepts(options: Options) -> bool:
    """Whether IPOPT has these options and allows these values."""
    try:
        with turn():
            _parabola(options)
    except ValueError:
        return False
    return True


@cache
def version() -> tuple[int, ...]:
    """IPOPT's version, which CasADi shows only in the log of a solve."""
    with Guard(holding=True), turn():
        solver = _parabola(_DEFAULTS)
        with listening() as log:
            solver()
    found = re.search(r"Ipopt version (\d+)\.(\d+)\.(\d+)", log.getvalue())
    return tuple(map(int, found.groups())) if found else ()


class _Watch(ca.Callback):  # type: ignore[misc]
    """Stops IPOPT at a deadline, after a signal handler has raised, or once a point is `undefined`."""

    def __init__(self) -> None:
        super().__init__()
        self.deadline = math.inf
        self.undefined: list[Floats] = []
        self.construct("watch", {})

    def get_n_in(self) -> int:
        return int(ca.nlpsol_n_out())

    def get_sparsity_in(self, position: int) -> Any:
        return ca.Sparsity(0, 0)

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        stop = bool(self.undefined) or interrupted() or time.monotonic() >= self.deadline
        results[0].cast("d")[0] = float(stop)
        return 0


class InProcess:
    """IPOPT for one model: a solver for each set of options, all sharing the model's derivatives."""

    def __init__(self, functions: Functions) -> None:
        self._functions = functions
        self._watch = _Watch()
        self._solvers: dict[frozenset[tuple[str, Any]], Call] = {}
        self._arguments = {name: np.zeros(functions.n) for name in ("x0", "lbx", "ubx", "lam_x0")}
        self._arguments |= {name: np.zeros(functions.m) for name in ("lbg", "ubg", "lam_g0")}
        self._arguments["p"] = functions.data

    @cached_property
    def _checked(self) -> dict[str, Checked]:
        return {name: Checked(f, self._watch.undefined) for name, f in self._functions.callbacks.items()}

    def _build(self, options: Options) -> Call:
        callbacks = self._checked if HALT in options else self._functions.callbacks
        own = {name: setting for name, setting in options.items() if name != HALT}
        shared = {"cache": callbacks, "iteration_callback": self._watch}
        return Call(_nlpsol(self._functions.problem, own, shared), self._arguments)

    def _solver(self, options: Options) -> Call:
        if options.get("output_file") or options["option_file_name"]:
            return self._build(options)  # IPOPT opens files as it is built, and closes them as it is freed.
        key = frozenset(options.items())
        solver = self._solvers.pop(key) if key in self._solvers else self._build(options)
        self._solvers[key] = solver
        if len(self._solvers) > _KEPT_SOLVERS:
            del self._solvers[next(iter(self._solvers))]
        return solver

    def solve(self, problem: Scaled, options: Options, tee: bool, deadline: float) -> Iterate:
        """Solve a scaled problem. The `deadline` is checked before the first iteration and after each."""
        self._watch.deadline = deadline
        self._watch.undefined.clear()
        if "output_file" in options:  # Its level would follow the screen's, which is silenced below.
            options = {"file_print_level": options.get("print_level", _PRINT_LEVEL)} | options
        options = _DEFAULTS | options | ({} if tee else {"print_level": 0})
        solver = self._solver(options)
        if time.monotonic() >= deadline:
            return problem.unmoved("Maximum_WallTime_Exceeded")

        self._functions.load(problem)
        for name, values in (
            ("x0", problem.z),
            ("lbx", problem.lower),
            ("ubx", problem.upper),
            ("lbg", problem.row_lower),
            ("ubg", problem.row_upper),
            ("lam_g0", -problem.duals),
            ("lam_x0", -problem.bound_duals),
        ):
            self._arguments[name][:] = values
        solver.run()
        status, iterations, *counts = solver.outcome()
        if status == "Invalid_Option":
            raise ValueError(
                f"IPOPT cannot run with the options {_chosen(options)}; tee=True shows why. "
                "The linear solver that comes with it is 'mumps'."
            )
        if self._watch.undefined:
            z = self._watch.undefined[0]
            return Iterate("Invalid_Number_Detected", iterations, z, np.zeros(len(problem.duals)), None)
        if status == "User_Requested_Stop":
            status = "Maximum_WallTime_Exceeded"
        found = solver.results
        return Iterate(status, iterations, found["x"].copy(), -found["lam_g"], -found["lam_x"], *counts)
