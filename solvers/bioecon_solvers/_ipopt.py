"""Run the IPOPT in CasADi's wheel."""

from __future__ import annotations

import io
import math
import os
import re
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import casadi as ca
import numpy as np

from ._arrays import Iterate, Scaled
from ._functions import Call, Functions
from ._options import Options
from ._turns import turn

MISSING = "This CasADi has no IPOPT. Run `pip install --force-reinstall casadi`."
_KEPT_SOLVERS = 16  # for each program: more sets of options than one caller uses, and a bound on memory
_DEFAULTS: Options = {"sb": "yes", "option_file_name": ""}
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
    with turn():
        ours = name not in os.environ
        os.environ.setdefault(name, "1")
        try:
            return bool(ca.has_nlpsol("ipopt"))
        finally:
            if ours:
                del os.environ[name]


class _Tap:
    """A stand-in for ``sys.stdout`` that keeps what one thread prints, and passes on what the others do."""

    def __init__(self) -> None:
        self._stream: Any = None
        self._kept: dict[int, io.StringIO] = {}

    def __getattr__(self, name: str) -> Any:
        stream = self._kept.get(threading.get_ident(), self._stream)
        return getattr(io.StringIO() if stream is None else stream, name)

    @contextmanager
    def listening(self) -> Iterator[io.StringIO]:
        """Keep what this thread prints within the block, during which it has the turn."""
        with turn():
            said = self._kept[threading.get_ident()] = io.StringIO()
            try:
                if sys.stdout is not self:
                    self._stream, sys.stdout = sys.stdout, self
                yield said
            finally:
                self._kept.clear()
                if sys.stdout is self:  # Otherwise another thread has redirected it, and that must stand.
                    sys.stdout = self._stream


# It is never freed, since another thread may be in the middle of printing to it.
_TAP = _Tap()


def _chosen(options: Options) -> Options:
    return {name: setting for name, setting in options.items() if name not in _DEFAULTS}


def _nlpsol(problem: Any, options: Options, settings: dict[str, Any]) -> Any:
    if not load():
        raise RuntimeError(MISSING)
    with _TAP.listening() as said:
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
    with turn():
        solver = _parabola(_DEFAULTS)
        with _TAP.listening() as log:
            solver()
    found = re.search(r"Ipopt version (\d+)\.(\d+)\.(\d+)", log.getvalue())
    return tuple(map(int, found.groups())) if found else ()


class _Watch(ca.Callback):  # type: ignore[misc]
    """Stops IPOPT at a deadline or after Ctrl-C."""

    def __init__(self) -> None:
        super().__init__()
        self.deadline = math.inf
        self.error: BaseException | None = None
        self.construct("watch", {})

    def get_n_in(self) -> int:
        return int(ca.nlpsol_n_out())

    def get_sparsity_in(self, position: int) -> Any:
        return ca.Sparsity(0, 0)

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        results[0].cast("d")[0] = float(self.error is not None or time.monotonic() >= self.deadline)
        return 0

    @contextmanager
    def holding_interrupts(self) -> Iterator[None]:
        """Keep what the Ctrl-C handler raises until IPOPT has stopped, since CasADi would swallow it."""
        handler = signal.getsignal(signal.SIGINT)
        if not callable(handler) or threading.current_thread() is not threading.main_thread():
            yield
            return

        def hold(number: int, frame: Any) -> None:
            try:
                handler(number, frame)
            except BaseException as error:
                self.error = error

        signal.signal(signal.SIGINT, hold)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, handler)
            error, self.error = self.error, None
        if error is not None:
            raise error


class InProcess:
    """IPOPT for one model: a solver for each set of options, all sharing the model's derivatives."""

    def __init__(self, functions: Functions) -> None:
        self._functions = functions
        self._watch = _Watch()
        self._solvers: dict[frozenset[tuple[str, Any]], Call] = {}
        self._arguments = {name: np.zeros(functions.n) for name in ("x0", "lbx", "ubx", "lam_x0")}
        self._arguments |= {name: np.zeros(functions.m) for name in ("lbg", "ubg", "lam_g0")}
        self._arguments["p"] = functions.data

    def _build(self, options: Options) -> Call:
        shared = {"cache": self._functions.callbacks, "iteration_callback": self._watch}
        return Call(_nlpsol(self._functions.problem, options, shared), self._arguments)

    def solve(self, problem: Scaled, options: Options, tee: bool, deadline: float) -> Iterate:
        """Solve a scaled problem. The `deadline` is checked before the first iteration and after each."""
        self._watch.deadline = deadline
        options = _DEFAULTS | options | ({} if tee else {"print_level": 0})
        key = frozenset(options.items())
        solver = self._solvers.pop(key) if key in self._solvers else self._build(options)
        self._solvers[key] = solver
        if len(self._solvers) > _KEPT_SOLVERS:
            del self._solvers[next(iter(self._solvers))]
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
        with self._watch.holding_interrupts():
            solver.run()
        status, iterations, *counts = solver.outcome()
        if status == "Invalid_Option":
            raise ValueError(
                f"IPOPT cannot run with the options {_chosen(options)}; tee=True shows why. "
                "The linear solver that comes with it is 'mumps'."
            )
        if status == "User_Requested_Stop":
            status = "Maximum_WallTime_Exceeded"
        found = solver.results
        return Iterate(status, iterations, found["x"].copy(), -found["lam_g"], -found["lam_x"], *counts)
