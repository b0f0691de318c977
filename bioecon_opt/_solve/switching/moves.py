"""A trust region for the junctions' times: each stays between its neighbours during a run of Newton's method.

A junction that ends at the limit of its range gets a new range for the next run. If it has closed in on
another junction, the arc between them goes. If on a break in the data, it is tried on the other side.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bioecon_opt._solve.collocation import transfer
from bioecon_opt._solve.context import roles
from bioecon_opt._solve.context.task import Task
from bioecon_opt._solve.structure import edits
from bioecon_opt._solve.structure.arcs import ArcStructure
from bioecon_opt._statement.parts import Array
from bioecon_opt._transcription.grid import Grid
from bioecon_opt._transcription.trial import Trial

_REACH = (
    0.98  # of the way to a fixed neighbour, or half that to a moving one, so that no arc vanishes in a run
)
_LONGEST = 2  # times its present time, the furthest that a free end may go in a run
_SAME_TIME = 1e-10  # times that differ by this share are one, but for rounding
_COINCIDENT = 1e-8  # and so are links within this share of the fastest time scale
_PRESSED = 1e-3  # a junction with only this share of its range left is held back by it
_EARLY_DROPS = 3  # so many arcs are dropped on suspicion; a real one will be missed and put back
# In fastest time scales: the length of an arc under suspicion, and a gap to a break that is closed.
_SUSPECT, _AT_BREAK = 1e-2, 1e-6
_RINGING = 0.05  # after a failure, an arc within this share of its neighbours is suspected of causing it
_LONG = 4  # fastest time scales: a longer neighbour counts as only so long
_ACROSS = 0.05  # of the way to the next mark, how far past a break a junction is put
_PAST_THE_END = 1.1  # times the last mark, which stands in for a next one
_STILL, _PAUSE = 0.01, 0.3  # in a pause the states move by under this share, for over so many fastest scales


class Moves:
    """Sets the junctions' ranges, and acts when one is held back. `free` is the range of a free end."""

    def __init__(self, task: Task, free: tuple[float, float] | None) -> None:
        self._task, self._free = task, free
        self._marks = np.empty(0)  # the last run's edges and breaks in the data, and one time beyond its end
        self._end_fixed = free is None
        # What has been tried already, so that no edit is undone and made again for ever.
        self._crossed: set[float] = set()
        self._swapped: set[tuple[int, bytes]] = set()
        self._dropped, self._cut, self._repaired = 0, False, False
        self._squeezed: set[tuple[int, int]] = set()  # arcs, each with the number of edges at the time

    def keep_brief_arcs(self) -> None:
        """From now on, drop an arc only when it has truly shrunk to nothing."""
        self._dropped, self._repaired = _EARLY_DROPS, True

    def without_lingering(self, structure: ArcStructure, *, still: bool = False) -> ArcStructure | None:
        """The structure with a pause cut out, once. With `still`, only one in which the states stand still.

        With no clock, a path that can stay at a steady state either stays for good or leaves at once. A
        collocation can be caught halfway by the graininess of its mesh.
        """
        task, binding, edges = self._task, structure.binding, structure.edges
        timeless = task.model.autonomous and task.model.infinite and not task.model.discrete
        if self._cut or not timeless or len(structure.junctions) < 2:
            return None
        x = structure.guess.at("x", edges)
        stands = np.abs(np.diff(x)) <= _STILL * np.abs(x).max(axis=1, keepdims=True)
        standing = np.asarray(stands.all(axis=0) & (np.diff(edges) > _PAUSE * task.units.fast))
        between = roles.singular_arcs(task, binding)[1:-1] & (binding[:, :-2] == binding[:, 2:]).all(axis=0)
        pauses = np.flatnonzero(np.append(standing[0], between & (standing[1:-1] | (not still))))
        self._cut = bool(len(pauses))
        return edits.without_pause(structure, int(pauses[0])) if self._cut else None

    def simplified(self, structure: ArcStructure) -> ArcStructure | None:
        """The structure less an arc so brief that it may be the mesh's ringing; None if it has none."""
        lengths = np.diff(structure.edges)
        if structure.guess.discrete or len(lengths) < 2 or self._dropped >= _EARLY_DROPS:
            return None
        beside = np.pad(lengths, 1, constant_values=np.inf)
        share = lengths / np.minimum(np.minimum(beside[2:], beside[:-2]), _LONG * self._task.units.fast)
        if share.min() > _RINGING:
            return None
        self._dropped += 1
        return self._vanished(structure, int(np.argmin(share)))

    def ranges(self, structure: ArcStructure, edges: Array, grid: Grid) -> Array | None:
        """Each knot's range, as `Setup.knot_ranges` wants it. `edges` include the breaks in the data."""
        if grid.discrete:
            return None
        reach = edges[-1] if self._end_fixed else _LONGEST * edges[-1]
        breaks = self._task.model.breaks(self._task.values, edges[0], reach)
        beyond = np.append(breaks[breaks > edges[-1] * (1 + _SAME_TIME)], reach)[0]
        self._marks = marks = np.append(edges, beyond)
        apart = np.abs(marks[:, None] - breaks).min(axis=1, initial=np.inf) > _SAME_TIME * reach
        free = np.isin(marks, structure.edges[1:]) & apart
        free[-2:] = not self._end_fixed, False
        if not free.any():
            return None
        share = np.where(free, _REACH / 2, _REACH)
        low = edges[1:] - free[1:-1] * share[:-2] * np.diff(marks)[:-1]
        high = edges[1:] + free[1:-1] * share[2:] * np.diff(marks)[1:]
        if not self._end_fixed and self._free is not None:
            low[-1], high[-1] = max(low[-1], self._free[0]), min(high[-1], self._free[1])
        result = np.outer([-np.inf, np.inf], np.ones(grid.intervals + 1))
        result[:, 0], result[:, np.searchsorted(grid.knots, edges[1:])] = edges[0], (low, high)
        return result

    def follow(
        self, structure: ArcStructure, trial: Trial, ranges: Array | None, steps: Array
    ) -> ArcStructure | None:
        """The structure for another run, if a link has `steps` to take or ended at the limit of its range."""
        if ranges is None:
            return None
        grid = trial.setup.start.grid
        at = np.searchsorted(grid.knots, structure.edges)
        (low, high), before = ranges[:, at], grid.knots[at]
        now = np.clip(trial.grid.knots[at] + steps, low, high)
        late, early = now > high - _PRESSED * (high - before), now < low + _PRESSED * (before - low)
        pressed = (late.astype(int) - early) * (low < high)
        if not pressed.any() and not steps.any():
            return None
        guess = transfer.to_path(self._task, trial, structure.at(grid.middles))
        if (
            freely := self._unhindered(structure, trial.grid.knots[at] + steps, now, pressed * (steps != 0))
        ) is not None:
            return self._passing(replace(structure, guess=guess, knots=grid.knots), freely)
        marks = self._marks[:-1].copy()
        marks[np.searchsorted(marks, structure.edges)] = now
        moved = replace(
            structure, edges=now, guess=guess, knots=np.interp(grid.knots, self._marks[:-1], marks)
        )
        if pressed[-1] and self._free is not None:
            limit = self._free[int(pressed[-1] > 0)]
            if limit in (low[-1], high[-1]):
                self._end_fixed = True
                return moved.moved(-1, limit)
        return self._after_collisions(moved, structure.edges, pressed)

    def _unhindered(self, structure: ArcStructure, wanted: Array, now: Array, pressed: Array) -> Array | None:
        """The times `now`, with each link that only another link holds back where it `wanted` to go.

        Once the structure has been repaired, an arc goes only if it is squeezed out in two runs in a row.
        """
        edges, times, squeezed = structure.edges, now.copy(), set()
        switched = [edits.controls_of(self._task, link.switched) for link in structure.junctions]
        for k in np.flatnonzero(pressed[:-1]).tolist():
            way = int(pressed[k])
            other, arc = k + way, min(k, k + way)
            if self._marks[np.searchsorted(self._marks, edges[k]) + way] != edges[other]:
                continue
            crosses = way * (wanted[k] - wanted[other]) >= 0
            apart = 0 < other < len(edges) - 1 and not switched[k - 1] & switched[other - 1]
            if crosses and not (apart or not self._repaired or (len(edges), arc) in self._squeezed):
                squeezed.add((len(edges), arc))
            else:
                times[k] = wanted[k]
        self._squeezed = squeezed
        return None if (times == now).all() else times

    def _passing(self, structure: ArcStructure, times: Array) -> ArcStructure:
        """With its links at those `times`. The knots follow them, but for those of an arc that has gone."""
        near = _COINCIDENT * min(self._task.units.fast, times[-1] - times[0])
        edges, knots = structure.edges, structure.knots
        gone = np.diff(times) < near
        for arc in np.flatnonzero(gone).tolist():
            knots = knots[(knots <= edges[arc]) | (knots > edges[arc + 1]) | (knots == edges[-1])]
        steady = ~(np.append(gone, False) | np.append(False, gone)) & (times > times[0]) & (times < times[-1])
        steady[[0, -1]] = True
        knots = np.interp(knots, edges[steady], np.sort(times[steady]))
        return edits.rescheduled(self._task, replace(structure, knots=knots), times, near)

    def _after_collisions(self, structure: ArcStructure, before: Array, pressed: Array) -> ArcStructure:
        """Act on links that have come from `before` up to a neighbour, in the direction `pressed` (±1)."""
        for k in np.flatnonzero(pressed).tolist():
            now, way = structure.edges, int(pressed[k])
            mark = int(np.searchsorted(self._marks, before[k])) + way
            is_link = 0 <= k + way < len(now) and self._marks[mark] == before[k + way]
            gap = abs((now[k + way] if is_link else self._marks[mark]) - now[k])
            closed = _SUSPECT if self._dropped < _EARLY_DROPS else _SAME_TIME if is_link else _AT_BREAK
            if gap > closed * min(self._task.units.fast, now[-1] - now[0]):
                continue
            self._dropped += 1
            if is_link:
                return self._vanished(structure, min(k, k + way))
            structure = self._across_break(structure, k, mark, way)
        return structure

    def _across_break(self, structure: ArcStructure, link: int, mark: int, way: int) -> ArcStructure:
        """Try a link on the other side of a break in the data. If it comes back, the break is its time."""
        time = self._marks[mark]
        if time in self._crossed:
            self._end_fixed |= link == structure.end.index
            return structure.moved(link, time)
        self._crossed.add(float(time))
        beyond = self._marks[mark + way] if 0 <= mark + way < len(self._marks) else _PAST_THE_END * time
        return structure.moved(link, time + _ACROSS * (beyond - time))

    def _vanished(self, structure: ArcStructure, arc: int) -> ArcStructure:
        """Drop an arc that has shrunk. If its ends switch different controls, first try the other order."""
        if 0 < arc < len(junctions := structure.junctions):
            first, second = junctions[arc - 1].switched, junctions[arc].switched
            one, other = (edits.controls_of(self._task, switched) for switched in (first, second))
            key = arc, (first | second).tobytes()
            if one and other and not one & other and key not in self._swapped:
                self._swapped.add(key)
                return edits.swapped(structure, arc)
        return edits.collapsed(self._task, structure, arc)
