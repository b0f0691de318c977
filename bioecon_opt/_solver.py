"""The solver's front door, where the ladder meets the certificate. Studies use nothing else of it."""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace
from typing import Any

import numpy as np

from bioecon_opt._certificate.certificate import failing
from bioecon_opt._errors import AccuracyWarning, ModelError, SolveError
from bioecon_opt._numerics.polling import polling
from bioecon_opt._presentation.progress import Progress, watching
from bioecon_opt._solution import Solution
from bioecon_opt._solve import continuation, driver, entry, exact
from bioecon_opt._solve.candidate import proof, same
from bioecon_opt._solve.context.failures import Failure, Reason
from bioecon_opt._solve.context.task import Task
from bioecon_opt._solve.driver import Found
from bioecon_opt._solve.entry import TOLERANCE, Overrides, prepare
from bioecon_opt._statement import inputs
from bioecon_opt._statement.model import Model
from bioecon_opt._statement.parts import Free
from bioecon_opt._trajectory.optimum import Optimum

__all__ = [
    "TOLERANCE",
    "Follower",
    "Found",
    "Task",
    "as_solution",
    "best",
    "certified",
    "continued",
    "prepare",
    "proof",
    "same",
    "solve",
]

_TIE = 1e-11  # horizons whose values are this close tie, and the shortest is chosen


def solve(
    model: Model,
    values: Overrides,
    tolerance: float | None,
    guess: Any,
    starts: int | None,
    solver: str | None,
    time_limit: float | None,
    progress: Progress,
) -> Solution:
    if starts is not None and (not isinstance(starts, int | np.integer) or starts < 1):
        raise ModelError(f"starts must be a whole number, 1 or more, but got {starts!r}.")
    with watching(progress, model.name) as watcher:
        task = prepare(model, values, tolerance, solver, time_limit, watcher)
        found = best(task, _plain_guess(model, guess), starts, strict=tolerance is not None)
    solution = as_solution(task, found)
    optimum = solution._optimum
    if optimum.cause is not None:
        inputs.warn(f"The solution of {model.name!r} is {_shortcoming(optimum)}", AccuracyWarning)
    for name in entry.unpriced(task, optimum.path):
        inputs.warn(
            f"The costate of {name!r} is not unique, and the one returned need not be the value of one more "
            "unit: the stock stays at zero, or a constraint leaves no choice. Start a little way off."
        )
    return solution


def _plain_guess(model: Model, guess: Any) -> Any:
    """A solution as its optimum if its problem has the same parts, and otherwise as its paths by name."""
    if not isinstance(guess, Solution):
        return guess
    if guess._model.variables == model.variables and guess._model.constraints == model.constraints:
        return guess._optimum
    table = guess.to_frame().ffill()
    return {v.name: table[v.name].to_dict() for v in model.variables if v.name in table}


def _shortcoming(optimum: Optimum) -> str:
    return (
        f"approximate: {optimum.cause}. It is a feasible plan, whose value may fall short by a relative "
        f"{optimum.error:.0e} or so."
    )


def best(task: Task, guess: Any = None, starts: int | None = None, *, strict: bool = False) -> Found:
    """The local optima of `task`, by the full search. The best may be approximate, unless `strict`."""
    name, plan = task.model.name, None
    try:
        with polling(task.effort.keep_time):
            if task.model.discrete and isinstance(task.model.horizon, Free):
                found = _over_horizons(task, task.model.horizon, guess, starts)
            else:
                found = driver.climb(task, failing, entry.starting_path(task, guess), starts)
        if not strict or found.optima[0].cause is None:
            return found
        error, plan = SolveError(f"{name!r} could not be solved to the tolerance."), found
    except driver.Stopped as stopped:
        error = SolveError("", "time limit")
        if stopped.best is not None:
            plan = Found([replace(stopped.best, model=task.model)], "The search was cut short.")
    except SolveError as refusal:
        error = refusal
    if error.status == "time limit":
        error.args = (f"The time limit passed before {name!r} was solved. Allow more time.",)
    if plan is not None:
        error.best = as_solution(task, plan)
        error.args = (f"{error} This error's .best is {_shortcoming(plan.optima[0])}",)
    error._log = task.effort.log
    raise error


def as_solution(task: Task, found: Found) -> Solution:
    first, *others = found.optima
    alternatives = [Solution(other, search="A local optimum, and not the best.") for other in others]
    return Solution(first, alternatives, found.search, task.effort.log)


def _over_horizons(task: Task, horizon: Free, guess: Any, starts: int | None) -> Found:
    """In discrete time a free horizon is a whole number, so each one is solved."""
    first, last = max(math.ceil(horizon.lower), 1), math.floor(horizon.upper)
    results: list[Optimum] = []
    for periods in range(first, last + 1):
        fixed = replace(task, model=entry.with_horizon(task.model, periods))
        task.effort.renew()
        try:
            results.append(driver.climb(fixed, failing, entry.starting_path(fixed, guess), starts).optima[0])
        except SolveError as error:
            if error.status != "infeasible" or (periods == last and not results):
                raise
    top = max(result.score for result in results)
    winner = next(result for result in results if result.score >= top - _TIE * abs(top))
    return Found([replace(winner, model=task.model)], f"The best of all horizons from {first} to {last}.")


def certified(optimum: Optimum) -> Optimum:
    """`optimum`, marked as approximate if it fails its certificate."""
    if optimum.cause is None and (rows := failing(optimum)):
        return replace(optimum, cause=str(Failure(Reason.CERTIFICATE, detail=", ".join(rows))))
    return optimum


def continued(task: Task, near: Optimum) -> Optimum | None:
    """The optimum on the branch of `near` at the task's values, not yet `certified`; None if it is lost."""
    fixed = task
    if task.model.discrete and isinstance(task.model.horizon, Free):
        # Each whole number of periods is a branch of its own.
        fixed = replace(task, model=entry.with_horizon(task.model, round(near.path.end)))
    with contextlib.suppress(Failure), task.effort.limited(work=task.effort.budget):
        return replace(exact.continued(fixed, replace(near, model=fixed.model)), model=task.model)
    return None


class Follower:
    """Carries a local optimum through a run of nearby values.

    `certain` says whether the last result has passed tests that stand in for its certificate.
    """

    def __init__(self, optimum: Optimum) -> None:
        self._optimum, self._newton, self.certain = optimum, continuation.Continuation(optimum), True

    def to(self, task: Task) -> Optimum | None:
        """The optimum at the task's values on this branch, or on another if this has ended, or None."""
        optimum = self._newton.to(task)
        self.certain = optimum is not None
        if optimum is None and (optimum := continued(task, self._optimum)) is not None:
            self._newton = continuation.Continuation(optimum)
        self._optimum = optimum or self._optimum
        return optimum
