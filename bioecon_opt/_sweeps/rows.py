"""One scenario after another, each solved as `Problem.solve` would solve it."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

from bioecon_opt import _solver
from bioecon_opt._errors import ModelError, SolveError
from bioecon_opt._solution import Solution
from bioecon_opt._solver import Follower, Found, Task
from bioecon_opt._spelling import verbatim
from bioecon_opt._statement.inputs import quietly
from bioecon_opt._statement.model import Model
from bioecon_opt._statement.parts import Free
from bioecon_opt._sweeps import branches
from bioecon_opt._sweeps.measures import take

if TYPE_CHECKING:
    from bioecon_opt._certificate.rows import Certificate
    from bioecon_opt._sweeps.scenarios import Key

# A scenario's results as plain data, with the keys that docs/sweeps.md lists for the store.
Row: TypeAlias = dict[str, Any]
# The statuses of the rows that have results. All others have failed.
ANSWERED = ("optimal", "approximate")


@dataclass(frozen=True)
class Job:
    """All that a worker needs besides the scenarios."""

    model: Model
    measures: dict[str, Any]
    tolerance: float | None  # if one is given, a miss fails its row
    starts: int | None
    certificates: bool
    time_limit: float | None


def failed(status: str, message: str) -> Row:
    return {"status": status, "message": message}


class Solver:
    """Solves a job's scenarios, carrying optima from one to the next wherever that gives the same answer.

    `pulse` is called before each piece of work, to show that a row which takes several is not hung.
    """

    def __init__(self, job: Job, pulse: Callable[[], object] = lambda: None) -> None:
        self._job, self._pulse = job, pulse
        self.coming: Sequence[Key] = ()  # the scenarios that are likely to follow the next one, in order
        self._last: tuple[Key, Found] | None = None
        self._near: Follower | None = None  # of the last optimum, if that is proved to be global
        self._ready: dict[Key, Found | None] = {}  # the rest of a stretch; None where a search is due

    def row(self, key: Key) -> Row:
        try:
            return self._solved(key)
        except SolveError as error:
            row = failed(error.status, verbatim(error))
            # By this a store knows the rows to which a sweep with no tolerance would give a plan.
            missed = error.status == "unconverged" and error.best is not None
            return row | {"error": float(error.best.error)} if missed else row
        except ModelError as error:
            return failed("invalid", verbatim(error))
        except Exception as error:
            return failed("error", _told(error))

    def _solved(self, key: Key) -> Row:
        task, found = self._task(key), None
        with contextlib.suppress(Exception):  # Whatever went wrong, it is for the full search to say.
            found = self._proved(task) if self._near else self._carried(key)
        self._last = None
        if found is not None:
            solution, certificate = self._examined(task, found)
        if found is None or (certificate is not None and not certificate.passed):
            self._near = None
            found = self._searched(task := self._task(key))
            solution, certificate = self._examined(task, found)
        self._last, self._near = (
            (key, found),
            (self._near or Follower(found.optima[0])) if found.proved else None,
        )
        return self._described(solution, found, certificate)

    def _searched(self, task: Task) -> Found:
        return _solver.best(task, None, self._job.starts, strict=self._job.tolerance is not None)

    def _proved(self, task: Task) -> Found | None:
        """The optimum on the last one's branch, if it is shown to be global at the new values."""
        assert self._near is not None
        optimum = self._near.to(task)
        if optimum is None or not (words := _solver.proof(task, optimum.path)):
            return None
        sound = self._near.certain or _solver.certified(optimum).cause is None
        return Found([optimum], words, proved=True) if sound else None

    def _carried(self, key: Key) -> Found | None:
        """The result from the stretch that holds `key`, which is solved now if `key` opens it."""
        if key not in self._ready and self._last is not None and branches.followable(self._last[1]):
            keys = [self._last[0], *branches.stretch(self._last[0], [key, *self.coming])]
            self._ready = dict.fromkeys(keys[1:])

            def task(place: int) -> Task:
                self._pulse()
                return self._task(keys[place])

            def search(place: int) -> Found | None:
                with contextlib.suppress(ModelError, SolveError):
                    return self._searched(task(place))
                return None

            if len(self._ready) > 1:
                solved = branches.Stretch(self._last[1], len(self._ready), task, search).solved()
                self._ready |= {keys[place]: found for place, found in solved.items()}
        return self._ready.pop(key, None)

    def _task(self, key: Key) -> Task:
        job = self._job
        with quietly():  # Doubts about the values were voiced once, before the work.
            return _solver.prepare(job.model, dict(key), job.tolerance, None, job.time_limit)

    def _examined(self, task: Task, found: Found) -> tuple[Solution, Certificate | None]:
        solution = _solver.as_solution(task, found)
        return solution, solution.check() if self._job.certificates else None

    def _described(self, solution: Solution, found: Found, certificate: Certificate | None) -> Row:
        model = self._job.model
        arcs = {control.name: solution.arcs(control.name) for control in model.controls}
        row: Row = {
            "status": solution.status,
            "value": float(solution.value),
            "error": float(solution.error),
            "proved": found.proved,
            "optima": sum(optimum.cause is None for optimum in found.optima),
            "steady": solution.steady_state or {},
            "arcs": {name: ", ".join(arc.kind for arc in some) for name, some in arcs.items()},
            "switch": {name: some[1].start for name, some in arcs.items() if len(some) > 1},
            "measures": {},
        }
        if isinstance(model.horizon, Free):
            row["horizon"] = solution.horizon
        if certificate is not None:
            row |= {"certified": certificate.passed, "certificate": certificate.verdict}
        notes = []
        for name, measure in self._job.measures.items():
            try:
                row["measures"][name] = take(measure, solution)
            except Exception as error:
                notes.append(f"The measure {name!r} failed: {_told(error)}")
        return row | {"message": ". ".join(filter(None, [found.optima[0].cause, " ".join(notes)]))}


def _told(error: Exception) -> str:
    words = verbatim(error)
    return words if isinstance(error, ModelError | SolveError) else f"{type(error).__name__}: {words}"
