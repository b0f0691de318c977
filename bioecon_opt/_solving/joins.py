"""Junctions at which no control jumps.

Where a control jumps, the objective has a proper maximum in the time of the jump, and IPOPT finds it. Where
none does it has only an inflection. Such a junction is held fixed in each run, and moved between runs to
where the control's two sides meet. Since they meet tangentially in the states, that converges quadratically.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.polynomial import legendre

from bioecon_opt._solving import roles
from bioecon_opt._solving.outline import Outline
from bioecon_opt._solving.roles import Roles
from bioecon_opt._solving.task import Task
from bioecon_opt._statement.parts import Array
from bioecon_opt._transcription.grid import Grid, radau
from bioecon_opt._transcription.trial import Trial

Jumps = set[tuple[int, bytes]]  # controls, each with what binds before and after its jump


def continuous_control(task: Task, before: Roles, after: Roles) -> int | None:
    """A control whose role changes at this junction but which cannot jump, if no other can."""
    changed = [j for j in range(len(task.model.u)) if before.owner.get(j) != after.owner.get(j)]
    for j in changed:
        owners = [part.owner[j] for part in (before, after) if j in part.owner]
        sides = {task.model.constraints[c].side for c in owners}
        handover = len(owners) == 2 and not task.forms.pure[owners].any() and sides != {"lower", "upper"}
        if not handover and (len(owners) == 2 or j in task.affine):
            return None
    return changed[0] if changed else None


def jumping(task: Task, outline: Outline) -> Jumps:
    """The jumps seen in the outline's guess. Substitutes jump, as may a control with H not concave."""
    guess = outline.guess
    found: Jumps = set()
    blur = 4.0 if outline.blurred else 1e-3
    breaks = task.model.breaks(task.values, *outline.edges[[0, -1]])
    for k, t in enumerate(() if guess.discrete else outline.edges[1:-1]):
        if t in breaks:
            continue
        piece = min(int(np.searchsorted(guess.knots[1:], t)), len(guess.knots) - 2)
        step = min(blur * np.diff(guess.knots)[piece], 0.4 * np.diff(outline.edges[k : k + 3]).min())
        before, across, after = np.abs(np.diff(guess.at("u", t + step * np.array([-2, -1, 1, 2])))).T
        change = outline.binding[:, k : k + 2].tobytes()
        found |= {(j, change) for j in np.flatnonzero(across > 5 * (before + after)).tolist()}
    return found


class Joins:
    """The continuous junctions of one outline after another. With `jumps` of None there are none."""

    def __init__(self, task: Task, jumps: Jumps | None) -> None:
        self._task, self._jumps = task, jumps
        self._joins: list[
            tuple[int, int, int, int]
        ] = []  # edge, knot, control, and the side on which it is free
        self._edges, self._retreats = 0, 0
        self._misses: list[float] = []
        self._earlier: dict[tuple[int, int], tuple[float, float]] = {}

    def hold(self, outline: Outline, grid: Grid, ranges: Array | None) -> Array | None:
        """`ranges` with these junctions fixed."""
        self._joins, self._edges = [], len(outline.edges)
        if ranges is None or self._jumps is None:
            return ranges
        parts, held = roles.by_piece(self._task, outline.binding), ranges.copy()
        for edge, knot in enumerate(np.searchsorted(grid.knots, outline.edges[1:-1]).tolist(), 1):
            j = continuous_control(self._task, parts[edge - 1], parts[edge])
            change = outline.binding[:, edge - 1 : edge + 1].tobytes()
            if j is not None and (j, change) not in self._jumps and ranges[0, knot] < ranges[1, knot]:
                self._joins.append((edge, knot, j, 1 if j in parts[edge - 1].owner else -1))
                held[:, knot] = grid.knots[knot]
        return held

    def steps(self, trial: Trial, accuracy: float) -> Array:
        """How far each edge should move; all zero once the controls meet to that relative `accuracy`."""
        steps, grid, miss = np.zeros(self._edges), trial.grid, 0.0
        for edge, knot, j, side in self._joins:
            values = grid.group(trial.u[j])[knot - 1 : knot + 1]
            left, right = (values - values[0, -1]) @ radau(grid.degree).fit.T
            lengths = grid.lengths[knot - 1 : knot + 1]
            gap = legendre.legval(-1, right)
            slopes = [legendre.legval(end, legendre.legder(terms)) for terms, end in ((left, 1), (right, -1))]
            closing = 2 * (slopes[0] / lengths[0] - slopes[1] / lengths[1])
            if closing and abs(gap) > 1e-13 * np.abs(values).max():
                step = self._corrected((self._edges, edge), grid.knots[knot], gap / closing)
                step = np.clip(step, -3 * lengths[0], 3 * lengths[1])
                # Past the junction the free side may have no value, as q^1.5 has none below zero.
                steps[edge] = step * (0.9 if self._retreats and step * side < 0 else 1)
                miss = max(miss, abs(gap) / trial.setup.scales.u[j, (knot - (side < 0)) * grid.degree])
        self._misses.append(miss)
        stalled = len(self._misses) > 3 and 0.7 * self._misses[-3] < miss < 1e-3
        # The prices on a constraint of higher order magnify what is left of the gap.
        return 0 * steps if miss <= (1e-6 if self._task.forms.deep else 0.01) * accuracy or stalled else steps

    def _corrected(self, key: tuple[int, int], time: float, step: float) -> float:
        """The secant's step, which allows for other junctions that move in answer."""
        then, earlier = self._earlier.get(key, (time, step))
        self._earlier[key] = time, step
        factor = (time - then) / (earlier - step) if earlier != step else 1.0
        return step * (factor if 0.2 < factor < 3 and abs(step) > 0.1 * abs(earlier) else 1.0)

    def retreat(self, outline: Outline, grid: Grid) -> Outline | None:
        """After a failed run, the outline with these junctions a little way into their free sides."""
        self._retreats += 1
        if not self._joins or self._retreats > 3:
            return None
        edges = outline.edges.copy()
        for edge, knot, _, side in self._joins:
            edges[edge] += side * 0.05 * self._retreats**2 * grid.lengths[knot - (side < 0)]
        return replace(outline, edges=edges)
