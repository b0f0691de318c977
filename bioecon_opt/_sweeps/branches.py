"""Carrying every local optimum through a stretch of neighbouring scenarios, between two full searches.

A local optimum is born below another, and needs some way to overtake it. So one that is best anywhere in a
short stretch exists at one of its ends, as a rule. Those of both ends are carried across, and the search is
run again wherever one of them is lost or takes the lead.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bioecon_opt import _solver
from bioecon_opt._solver import Follower, Found, Task
from bioecon_opt._trajectory.optimum import Optimum

if TYPE_CHECKING:
    from bioecon_opt._sweeps.scenarios import Key

LONGEST = 24  # scenarios in a stretch; by then the search at its end is a small part of the cost
_WIDEST = 0.35  # the most by which a stretch may move the values in all, as a share of their sizes
_MOST_RIVALS = 4  # a search that meets more local optima has not met them all
# A step is suspect if it moves the path so many times as far as the last did, or by that share of its size.
_QUICKER, _LEAP = 1.5, 0.05
_TINY = np.finfo(float).tiny
_WORDS = "Not shown to be concave. Its local optima were carried here from full searches on either side."


def followable(found: Found | None) -> bool:
    """Whether a search ended with an optimum and few rivals, which can be carried to other values."""
    return found is not None and found.optima[0].cause is None and 0 < found.met <= _MOST_RIVALS


def stretch(last: Key, coming: Sequence[Key]) -> Sequence[Key]:
    """Those of the `coming` scenarios that are near enough to the `last` one."""
    keys = [dict(key) for key in (last, *coming[:LONGEST])]
    numbers = np.array([[key.get(name, np.nan) for name in set().union(*keys)] for key in keys])
    with np.errstate(invalid="ignore"):
        steps = np.abs(np.diff(numbers, axis=0)) / (np.abs(numbers).max(axis=0) + _TINY)
    return coming[: int(np.count_nonzero(np.cumsum(steps.max(axis=1, initial=0)) <= _WIDEST))]


def _distance(one: Optimum, other: Optimum) -> float:
    """The largest relative gap between the states of two optima or, with none, between their controls."""
    t, key = np.union1d(one.path.knots, other.path.knots), "x" if one.model.x else "u"
    a, b = (np.nan_to_num(optimum.path.at(key, t)) for optimum in (one, other))
    return float((np.abs(a - b).max(axis=1) / (np.abs([a, b]).max(axis=(0, 2)) + _TINY)).max())


class _Local(NamedTuple):
    optimum: Optimum
    branch: object  # the same all along one branch
    certified: bool


class Stretch:
    """The scenarios at places 1 to `count`, which follow the one that is solved in `before`.

    `task` gives a fresh task for a place, and `search` the result of a full search there, or None.
    """

    def __init__(
        self, before: Found, count: int, task: Callable[[int], Task], search: Callable[[int], Found | None]
    ) -> None:
        self._count, self._task, self._search = count, task, search
        self._known: list[list[_Local]] = [[] for _ in range(count + 1)]
        self._searched: dict[int, Found | None] = {0: before}

    def solved(self) -> dict[int, Found]:
        """The results by place. A place that is left out needs a search of its own."""
        self._searched[self._count] = self._search(self._count)
        pending: list[int] = [0, self._count]
        while pending and all(followable(self._searched[place]) for place in pending):
            for place in pending:
                self._spread(place)
            pending = [k for k in range(1, self._count) if k not in self._searched and self._changes(k)][:1]
            self._searched |= {place: self._search(place) for place in pending}
        places = self._searched if pending else range(1, self._count + 1)
        results = {k: self._searched[k] if pending else self._result(k) for k in places}
        return {place: found for place, found in results.items() if place and found is not None}

    def _spread(self, place: int) -> None:
        """Carry each new optimum of the search at `place` both ways."""
        found = self._searched[place]
        assert found is not None
        for optimum in found.optima:
            if self._add(place, one := _Local(optimum, object(), True)):
                self._carry(place, one, 1)
                self._carry(place, one, -1)

    def _carry(self, place: int, one: _Local, step: int) -> None:
        """Follow a branch from `place` until it ends or joins another."""
        follower, last, pace = Follower(one.optimum), one.optimum, 0.0
        for k in range(place + step, self._count + 1 if step > 0 else 0, step):
            moved = follower.to(self._task(k))
            if moved is None or not self._add(k, _Local(moved, one.branch, follower.certain)):
                return
            if (distance := _distance(last, moved)) > min(_QUICKER * pace, _LEAP):
                # The branch may have ended, and the solver have slid to one that goes further back.
                self._carry(k, _Local(moved, object(), follower.certain), -step)
            last, pace = moved, distance

    def _add(self, place: int, one: _Local) -> bool:
        if any(_solver.same(one.optimum, other.optimum) for other in self._known[place]):
            return False
        self._known[place] = sorted([*self._known[place], one], key=lambda local: -local.optimum.score)
        return True

    def _changes(self, place: int) -> bool:
        """Whether a branch has begun, ended or taken the lead since the place before."""
        before, now = self._known[place - 1 : place + 1]
        return not now or len(now) != len(before) or now[0].branch is not before[0].branch

    def _result(self, place: int) -> Found | None:
        found, (best, *others) = self._searched.get(place), self._known[place]
        if found is not None and (found.proved or _solver.same(found.optima[0], best.optimum)):
            return found
        if not best.certified and _solver.certified(best.optimum).cause is not None:
            return found
        if words := _solver.proof(self._task(place), best.optimum.path):
            return Found([best.optimum], words, proved=True)
        return Found([best.optimum, *(one.optimum for one in others)], _WORDS, met=len(self._known[place]))
