"""One scenario after another, each solved as `Problem.solve` would solve it."""

from __future__ import annotations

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
    """Solves a job's scenarios, starting from the last one wherever that cannot change the answer."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._near: Follower | None = None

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
        job = self._job
        task = self._task(key)
        if (found := self._continued(task)) is not None:
            solution, certificate = self._examined(task, found)
        if found is None or (certificate is not None and not certificate.passed):
            found = _solver.best(task := self._task(key), None, job.starts, strict=job.tolerance is not None)
            solution, certificate = self._examined(task, found)
            self._near = Follower(found.optima[0]) if found.proved else None
        return self._described(solution, found, certificate)

    def _continued(self, task: Task) -> Found | None:
        """The optimum on the last one's branch, if it is shown to be global at the new values."""
        try:
            return None if self._near is None else self._near.to(task)
        except Exception:  # whatever went wrong, it is for the full search to say
            return None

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
