"""One solve's door to IPOPT, which counts the work done, keeps the time and writes the log.

Work is counted from the sizes of the programs and their iterations, and never read off a clock, so the same
call always takes the same decisions. A unit is about a second on the machine of docs/performance.md.
"""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

from _bioecon_signals import check
from bioecon_opt._errors import SolveError
from bioecon_opt._log import Attempt
from bioecon_opt._solve.context.failures import LOGGER, Failure, OutOfEffort, contained
from bioecon_opt._statement.model import Model
from bioecon_opt._statement.parts import Values
from bioecon_opt._transcription import program
from bioecon_opt._transcription.pyomo_model import Shape
from bioecon_opt._transcription.trial import Setup, Trial

_BUDGET = 16.0  # the work of a small problem; with what may follow it, a solve stays under half a minute
_RUNS = 20  # a large problem's budget instead pays for so many typical runs on its first mesh
_TYPICAL_ITERATIONS = 30
_FEWEST_ITERATIONS = 8  # a run that cannot afford these is not begun
_MOST_ITERATIONS = 500  # in one run; IPOPT seldom converges later

# Work by a least-squares fit to the times of runs on the surveys: a fixed part, and one for each nonzero.
_BUILD = (1.5e-2, 1e-5)
_RUN = (5e-3, 2e-6)  # with the solver's own arithmetic before and after
_ITERATION = (9e-4, 3.6e-7)

_REGULARISED = 0.6  # the further work of an iteration that is factorised again
_BACKTRACK = 0.15  # and of each further point that its line search tries

_ALWAYS = {
    "nlp_scaling_method": "none",
    "mumps_permuting_scaling": 0,
    "mumps_pivot_order": 0,
    "mumps_mem_percent": 100,
}

# Told the share of the budget that is spent, and what is being done.
Watcher = Callable[[float, str], None]


@dataclass(frozen=True)
class _Limits:
    """The totals of work and iterations at which to stop, and the most iterations of one run."""

    work: float = math.inf
    iterations: float = math.inf
    per_run: int = _MOST_ITERATIONS


def _nonzeros(model: Model, shape: Shape) -> float:
    """About how many entries the Jacobian of a program of that shape has."""
    variables = {*model.x, *model.u}
    coupled = model.cached(
        "nonzeros", lambda: sum(len(e.free_symbols & variables) for e in model.expressions)
    )
    banded = (len(model.x) + len(shape.smoothed)) * (shape.degree + 1)
    return shape.intervals * shape.degree * (coupled + banded + 2 * shape.moving * (len(model.x) + 1))


class Effort:
    """What one solve has spent and may spend. `patience` multiplies its budget."""

    def __init__(
        self,
        executable: str | None = None,
        seconds: float = math.inf,
        patience: float = 1.0,
        watcher: Watcher | None = None,
    ) -> None:
        now = time.monotonic()
        self.executable, self.deadline = executable, now + seconds
        self.budget, self.spent = patience * _BUDGET, 0.0
        self.log: list[Attempt] = []
        # Called before each run in the second half of the time, to put something by in case it runs out.
        self.late: Callable[[], None] | None = None
        self._patience, self._watcher, self._half_time = patience, watcher, now + seconds / 2
        self._limits, self.iterations, self._mesh, self._rung = _Limits(), 0, 0, ""
        self._refused = math.nan  # the last limit on work that stopped a run
        self._built: set[tuple[Model, Shape]] = set()

    def renew(self) -> None:
        """A fresh budget for another problem, within the same time limit and log."""
        self.spent, self._built = 0.0, set()

    @property
    def exhausted(self) -> bool:
        """Whether the work allowed here has been found too little for a run."""
        return self._refused == self._limits.work

    @property
    def per_run(self) -> int:
        """The most iterations that one run may take."""
        return self._limits.per_run

    @contextlib.contextmanager
    def limited(
        self, *, work: float = math.inf, iterations: float = math.inf, per_run: int = _MOST_ITERATIONS
    ) -> Iterator[None]:
        """Within the block, raise `OutOfEffort` after so much more `work` or so many more `iterations`."""
        outer = self._limits
        self._limits = _Limits(
            min(outer.work, self.spent + work),
            min(outer.iterations, self.iterations + iterations),
            min(outer.per_run, per_run),
        )
        try:
            yield
        finally:
            self._limits = outer

    @contextlib.contextmanager
    def attempt(self, rung: str, what: str) -> Iterator[Attempt]:
        """Log the block as one attempt. It sets the value and the outcome, unless it raises."""
        entry, before = Attempt(rung, outcome="converged"), self.iterations
        self._rung, self._mesh = rung, 0
        try:
            with contained():
                yield entry
        except BaseException as error:
            told = str(error) if isinstance(error, Failure) else type(error).__name__
            entry.outcome = error.status if isinstance(error, SolveError) else told
            raise
        finally:
            entry.mesh, entry.iterations = entry.mesh or self._mesh, self.iterations - before
            entry.outcome = f"{what}: {entry.outcome}"
            self.log.append(entry)
            LOGGER.info("%s", entry)

    def charge(self, work: float) -> None:
        """Count `work` that is about to be done without IPOPT."""
        if self.spent + work > self._limits.work:
            self._refuse()
        self.spent += work

    def _refuse(self) -> NoReturn:
        self._refused = self._limits.work
        raise OutOfEffort

    def apart(self) -> Effort:
        """Effort under the same time limit, whose work is not counted here."""
        return Effort(self.executable, self.keep_time())

    def keep_time(self) -> float:
        """The seconds left. Every loop whose length the user decides calls this, to end at the limit."""
        check()
        if self._watcher is not None:
            self._watcher(min(self.spent / self.budget, 1.0), self._rung)
        if (left := self.deadline - time.monotonic()) <= 0:
            raise SolveError("The time limit passed.", "time limit")
        return left

    def run(
        self,
        model: Model,
        shape: Shape,
        values: Values,
        setup: Setup,
        options: Mapping[str, Any],
        resume: Trial | None,
    ) -> Trial:
        """One run of IPOPT, for as many iterations as can be afforded."""
        if self.late is not None and time.monotonic() > self._half_time:
            self.late()
        size = _nonzeros(model, shape)
        build, run, iteration = (fixed + each * size for fixed, each in (_BUILD, _RUN, _ITERATION))
        if not self._built:
            typical = run + _TYPICAL_ITERATIONS * iteration
            self.budget = self._patience * max(_BUDGET, _RUNS * typical)
        # A model is charged for once in each solve, whether or not an earlier solve has left it built.
        run += build * ((model, shape) not in self._built)
        affordable = (self._limits.work - self.spent - run) / iteration
        if self.iterations > self._limits.iterations:
            raise OutOfEffort
        if affordable < _FEWEST_ITERATIONS:
            self._refuse()
        wanted = options.get("max_iter", self.per_run)
        # Each distinct set of options is a solver to construct, so the cap takes few values.
        most = wanted if affordable >= wanted else 2 ** int(math.log2(affordable))
        trial = program.solve(
            model,
            shape,
            values,
            setup,
            {**_ALWAYS, **options, "max_iter": most},
            resume,
            self.executable,
            self.keep_time,
        )
        self._built.add((model, shape))
        raw = trial.raw
        backtracks = max(raw.evaluations - raw.iterations, 0)
        self.spent += (
            run + (raw.iterations + _REGULARISED * raw.regularised + _BACKTRACK * backtracks) * iteration
        )
        self.iterations, self._mesh = self.iterations + trial.raw.iterations, shape.intervals
        LOGGER.debug(
            "IPOPT on %d intervals, %d iterations: %s", self._mesh, trial.raw.iterations, trial.status
        )
        if not trial.solved:
            self.keep_time()
            if most < wanted and trial.raw.iterations >= most:
                self._refuse()
        return trial
