"""A problem's local optima along a line through its parameters and initial states."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bioecon_opt import _solver
from bioecon_opt._errors import AccuracyWarning, ModelError, SolveError
from bioecon_opt._presentation.tables import cell
from bioecon_opt._solver import TOLERANCE, Task
from bioecon_opt._statement.inputs import warn
from bioecon_opt._statement.model import Model
from bioecon_opt._statement.parts import Array
from bioecon_opt._studies.partials import NoDerivative
from bioecon_opt._studies.sensitivity import Input
from bioecon_opt._trajectory import reading
from bioecon_opt._trajectory.optimum import Optimum

FINE = 1e-8  # the tolerance of the solutions at a tie, and of a second try at the certificate
# A local solve that needs over that share of a full search's work, or this much if more, has lost its branch.
_LOCAL_SHARE, _LEAST_WORK = 0.6, 1.0
_AHEAD = 1e-5  # the share by which a plan must lead to be better: the most by which a certified value may err


@dataclass(frozen=True, eq=False)
class LocalOptimum:
    """A local optimum at the place `at`, which holds a number for each of the inputs that vary."""

    inputs: Sequence[Input] = field(repr=False)
    at: Array
    optimum: Optimum = field(repr=False)

    @property
    def score(self) -> float:
        """The value, signed so that more is better."""
        return self.optimum.model.sense * self.optimum.value

    @cached_property
    def gradient(self) -> Array:
        """That of the score; NaN if there is none."""
        try:
            return np.array([self.optimum.model.sense * i.slope(self.optimum) for i in self.inputs])
        except NoDerivative:
            return np.full(len(self.inputs), np.nan)

    @cached_property
    def rest(self) -> Array | None:
        """The stocks at which the path comes to rest."""
        model, limits = self.optimum.model, self.optimum.path.limits
        return None if limits is None else limits["x"][: len(model.x) - len(model.draft.budgets)]

    @cached_property
    def corner(self) -> tuple[bool, ...] | None:
        """Which constraints bind at rest."""
        model, values, path = self.optimum.model, self.optimum.values, self.optimum.path
        if (limits := path.limits) is None:
            return None
        slack, t = model.function([c.expr for c in model.constraints]), path.knots[:-1]
        room = np.abs(slack(t, *reading.variables(model, values, path, t), values.p)).max(axis=1)
        left = np.abs(slack(path.end, limits["x"], limits["u"], values.p))
        return tuple(((limits["multiplier"] != 0) & path.active[:, -1] | (left <= 1e-12 * room)).tolist())

    def stocks(self, t: Array) -> Array:
        """The user's states at times `t`, held at their last values once the path has ended."""
        model, path = self.optimum.model, self.optimum.path
        x = path.at("x", t if path.tail else np.minimum(t, path.end))
        return x[: len(model.x) - len(model.draft.budgets)]

    def leads_to(self) -> str:
        """Where the path goes, in a few words."""
        model, path = self.optimum.model, self.optimum.path
        if model.infinite and self.rest is None:
            return f"a cycle of length {path.tail.period:.5g}" if path.tail else "no steady state"
        stocks = self.stocks(np.array([path.end]))[:, 0] if self.rest is None else self.rest
        parts = [f"{s.name} = {cell(float(f'{x:.5g}'))}" for s, x in zip(model.states, stocks, strict=False)]
        words = ", ".join(parts[:3]) + ", …" * (len(parts) > 3)
        return words if model.infinite else f"{words} at t = {path.end:.5g}"

    def same(self, other: LocalOptimum) -> bool:
        return _solver.same(self.optimum, other.optimum)


class Space:
    """Solves `model` as `inputs` vary and the other `values` stay."""

    def __init__(self, model: Model, inputs: Sequence[Input], values: Mapping[str, float]) -> None:
        self.model, self.inputs, self.values = model, inputs, values
        self.searches = self.steps = 0
        self._work = _LEAST_WORK  # the most for one local solve
        self._found: dict[tuple[str, ...], tuple[list[LocalOptimum], bool]] = {}
        self._failures: dict[tuple[str, ...], Exception] = {}
        self._plans: dict[tuple[str, ...], tuple[str, Optimum]] = {}  # where the best was approximate
        self._excused: set[tuple[str, ...]] = set()

    def overrides(self, at: Array) -> dict[str, float]:
        return {**self.values, **{i.name: float(v) for i, v in zip(self.inputs, at, strict=True)}}

    def task(self, at: Array, tolerance: float = TOLERANCE) -> Task:
        # A tolerance given to `prepare` is a user's, and would multiply the effort.
        return replace(_solver.prepare(self.model, self.overrides(at)), tolerance=tolerance)

    def words(self, at: Array) -> str:
        return ", ".join(f"{i.name} = {v:.7g}" for i, v in zip(self.inputs, at, strict=True))

    def attempt(self, at: Array) -> tuple[list[LocalOptimum], bool]:
        """The optima that a full search finds, best first, and whether the first is proved to be global.

        If the search fails there are none, and `failure` says why.
        """
        if (key := self._key(at)) not in self._found:
            self.searches += 1
            try:
                self._found[key] = self._searched(at)
            except (ModelError, SolveError) as error:
                error.args = (f"At {self.words(at)}: {error}",)
                self._found[key], self._failures[key] = ([], False), error
        return self._found[key]

    def _searched(self, at: Array) -> tuple[list[LocalOptimum], bool]:
        found = _solver.best(task := self.task(at))
        self._work = max(self._work, _LOCAL_SHARE * task.effort.spent)
        leader, *others = found.optima
        if leader.cause is not None:
            # A plan is too rough to tell a jump by, and starts no branch unless a local solve can take it up.
            self._plans[self._key(at)] = self.words(at), leader
            if (exact := _solver.continued(self.task(at), leader)) is None:
                error = SolveError(
                    f"thresholds need exact paths, and the best is approximate: {leader.cause}."
                )
                error.best, error._log = _solver.as_solution(task, found), task.effort.log
                raise error
            leader, *others = sorted([exact, *others], key=lambda optimum: -optimum.score)
        return [LocalOptimum(self.inputs, at, o) for o in (leader, *others)], found.proved

    def reported(self, one: LocalOptimum) -> Optimum:
        """`one` for the user: approximate if it fails its certificate, or if a plan there does better."""
        optimum = _solver.certified(one.optimum)
        if optimum.cause is not None and (finer := self.follow(one, one.at, FINE)) and finer.same(one):
            # As in `solve`, a narrow miss needs only more accuracy, and is judged at the usual tolerance.
            optimum = _solver.certified(replace(finer.optimum, tolerance=TOLERANCE))
        _, plan = self._plans.get(self._key(one.at), ("", optimum))
        if (lead := plan.score - optimum.score) > _AHEAD * abs(plan.score):
            cause = f"a plan from the same start does better, though {plan.cause}"
            return replace(optimum, error=lead / max(abs(plan.score), abs(optimum.score)), cause=cause)
        return optimum

    @property
    def approximate(self) -> bool:
        """Whether the answer rests on a full search whose best result was approximate."""
        return not self._plans.keys() <= self._excused

    def failure(self, at: Array) -> Exception:
        return self._failures[self._key(at)]

    def excuse(self, at: Array) -> None:
        """Leave the failure at `at` out of the account, since the answer does not rest on that place."""
        self._excused.add(self._key(at))

    def account(self) -> str:
        """How widely optima were sought. It warns of full searches that failed or were approximate."""
        words = f"{self.searches} full searches and {self.steps} local ones."
        if failed := [key for key in self._failures if key not in self._excused and key not in self._plans]:
            words += f" Of the full ones {len(failed)} failed, so a better path may have been missed there."
            warn(f"{words} {self._failures[failed[0]]}")
        if plans := [plan for key, plan in self._plans.items() if key not in self._excused]:
            place, plan = plans[0]
            words += (
                f" The best result of {len(plans)} of the full ones was approximate, so a change of policy "
                f"may have been missed there. At {place}, {plan.cause}."
            )
            warn(words, AccuracyWarning)
        return words

    def _key(self, at: Array) -> tuple[str, ...]:
        return tuple(f"{number:.14g}" for number in at)

    def follow(
        self, near: LocalOptimum, at: Array, tolerance: float = TOLERANCE, work: float = math.inf
    ) -> LocalOptimum | None:
        """The optimum at `at` on the branch of `near`, or on another if that one has ended, or None.

        It is not certified. `work` cuts the effort that is allowed.
        """
        if np.array_equal(near.at, at) and near.optimum.tolerance <= tolerance:
            return near
        self.steps += 1
        try:
            task = self.task(at, tolerance)
            with task.effort.limited(work=min(work, self._work)):
                found = _solver.continued(task, near.optimum)
        except (ModelError, SolveError):
            return None
        return None if found is None else LocalOptimum(self.inputs, at, found)


class Line:
    """The places from `start` to `end`, by their share of the way. Wide positive ranges go by ratios."""

    def __init__(self, space: Space, start: Array, end: Array) -> None:
        self.space, self.start, self.end = space, start, end
        self.geometric = len(start) == 1 and 0 < 50 * start[0] < end[0]
        self._origin = np.log(start) if self.geometric else start
        self._way = (np.log(end) if self.geometric else end) - self._origin

    def at(self, share: float) -> Array:
        if share in (0, 1):
            return self.end if share else self.start
        place = self._origin + share * self._way
        return np.exp(place) if self.geometric else place

    def share(self, at: Array) -> float:
        k = int(np.argmax(self._way != 0))
        return float(((np.log(at) if self.geometric else at)[k] - self._origin[k]) / self._way[k])

    def slope(self, one: LocalOptimum) -> float:
        """The derivative of the score by the share."""
        return float(one.gradient @ (self._way * one.at if self.geometric else self._way))

    def follow(self, near: LocalOptimum, share: float, tolerance: float = TOLERANCE) -> LocalOptimum | None:
        return self.space.follow(near, self.at(share), tolerance)
