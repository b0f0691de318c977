"""Newton's method in the time of a junction at which no control jumps.

Where a control jumps, the objective has a proper maximum in the time of the jump, and IPOPT finds it. Where
none does it has only an inflection. Such a junction is held fixed in each run, and moved between runs to
where the control's two sides meet. Since they meet tangentially in the states, that converges quadratically.

So it is where a singular arc begins or ends, although its control jumps: Goh's transformation takes the
control's integral for the control, and that is continuous. Such a junction is held fixed too, with an impulse
allowed at it, and moved to where the impulse vanishes.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from bioecon_opt._solve.context import roles
from bioecon_opt._solve.context.roles import Roles
from bioecon_opt._solve.context.task import Task
from bioecon_opt._solve.context.units import TINY
from bioecon_opt._solve.structure import fades, idling
from bioecon_opt._solve.structure.arcs import ArcStructure, Junction
from bioecon_opt._statement.parts import Array
from bioecon_opt._transcription.grid import Grid, radau
from bioecon_opt._transcription.trial import Impulse, Trial

Jumps = set[tuple[int, bytes]]  # controls, each with what binds before and after its jump

# A jump is looked for so many intervals to each side of a junction, in a blurred guess and in a sharp one.
_BLURRED, _SHARP = 4.0, 1e-3
_WITHIN_ARC = 0.4  # but at most this share of the shorter arc, so that twice as far is still inside it
_JUMP = 5  # a control jumps if it changes so many times more across a junction than beside it
_ROUNDING = 1e-13  # two sides with this relative gap have met
_FINEST_SCALE = 1e4  # intervals: where the mesh has closed in on a fade, its miss is judged against so many
_STRIDE, _GROWTH = 3, 2  # a step is within so many intervals, or so many times the last if that is more
_SHORT = 0.9  # after a failure, the share of a step taken if it lengthens the free side, which may end there
# The sides must meet to this share of the accuracy, or the second if prices of higher order magnify the gap.
_MET, _MET_DEEP = 0.01, 1e-6
_STALL_RUNS, _STALL_SHARE = 3, 0.7  # the miss has stalled if so many runs leave over this share of it
_STALL_MISS = 1e-3  # a stalled miss below this is put down to the mesh
_SECANT = (0.2, 3)  # the factors between which the secant's correction of a step is believed
_CREEPING = 0.7  # a step that keeps this share of the last follows a miss that fades, so strides lengthen
_SLOW = 0.1  # a step that has fallen below this share of the last needs no such correction
_MOST_RETREATS, _RETREAT = 3, 0.05  # the nth retreat after a failure is by n² times this share of an interval


def continuous_control(
    task: Task, before: Roles, after: Roles, jumped: Collection[int] | None = None
) -> int | None:
    """A control whose role changes at this junction but which does not jump, if no other does.

    Any control may ease off a constraint on the states, unless it turns singular or is seen to have `jumped`.
    """
    changed = [j for j in range(len(task.model.u)) if before.owner.get(j) != after.owner.get(j)]
    if len(changed) > 1 and set(changed) & set(task.linear) - set(task.affine):
        return None  # One substitute takes over from another.
    holding = {j for c in np.flatnonzero(before.held & task.forms.pure).tolist() for j in task.steerers(c)}
    easing = set() if jumped is None else holding.difference(jumped, set(task.affine) - after.owner.keys())
    for j in changed:
        owners = [part.owner[j] for part in (before, after) if j in part.owner]
        sides = {task.model.constraints[c].side for c in owners}
        handover = len(owners) == 2 and not task.forms.pure[owners].any() and sides != {"lower", "upper"}
        if not (handover or j in easing) and (len(owners) == 2 or j in task.affine):
            return None
    found = min(changed, key=lambda j: j in before.owner and j in after.owner, default=None)
    return None if found in (jumped or ()) else found


def jumping(task: Task, structure: ArcStructure) -> Jumps:
    """The jumps seen in the arc structure's guess. Substitutes jump, as may a control with H not concave."""
    guess = structure.guess
    found: Jumps = set()
    blur = _BLURRED if structure.blurred else _SHARP
    breaks = task.model.breaks(task.values, *structure.edges[[0, -1]])
    for link in () if guess.discrete else structure.junctions:
        if (t := link.time) in breaks:
            continue
        interval = min(int(np.searchsorted(guess.knots[1:], t)), len(guess.knots) - 2)
        room = _WITHIN_ARC * min(link.before.length, link.after.length)
        step = min(blur * np.diff(guess.knots)[interval], room)
        before, across, after = np.abs(np.diff(guess.at("u", t + step * np.array([-2, -1, 1, 2])))).T
        found |= {
            (j, link.sides.tobytes()) for j in np.flatnonzero(across > _JUMP * (before + after)).tolist()
        }
    return found


def _jumpers(jumps: Jumps, link: Junction) -> set[int]:
    """The controls that jump at a junction between these two active sets."""
    return {j for j, change in jumps if change == link.sides.tobytes()}


def false_jumps(task: Task, solved: ArcStructure, jumps: Jumps) -> Jumps:
    """Those `jumps` that were only a collocation's blur, and hid a junction at which no control jumps."""
    seen = jumping(task, replace(solved, blurred=False))
    found: Jumps = set()
    for link in solved.junctions:
        before, after = roles.by_interval(task, link.sides)
        supposed, real = _jumpers(jumps, link), _jumpers(jumps & seen, link)
        if continuous_control(task, before, after, supposed) != continuous_control(task, before, after, real):
            found |= {(j, link.sides.tobytes()) for j in supposed - real}
    return found


# At each kind of junction some function of time is zero. Each `_…_step` gives the step from its knot
# to that zero, and the relative miss.


def _at_end(terms: Array, end: int) -> tuple[Any, Any]:
    """The value and slope of a Legendre series at one `end` (±1) of its interval."""
    return legendre.legval(end, terms), legendre.legval(end, legendre.legder(terms))


def _to_zero(value: float, slope: float, length: float, sign: int = 0) -> float:
    """Newton's step in time, from `_at_end` on an interval's `length`. `sign` is the slope's, if known."""
    return -value / (sign * abs(slope) if sign else slope) * length / 2 if slope else 0.0


def _meeting(values: Array, grid: Grid, knot: int, sign: int = 0) -> tuple[float, float]:
    """The step to where the polynomials through `values` on the two sides of a knot meet, and their gap."""
    pair, lengths = grid.group(values)[knot - 1 : knot + 1], grid.lengths[knot - 1 : knot + 1]
    left, right = (pair - pair[0, -1]) @ radau(grid.degree).fit.T
    (_, arriving), (gap, leaving) = _at_end(left, 1), _at_end(right, -1)
    if abs(gap) <= _ROUNDING * np.abs(pair).max():
        return 0.0, 0.0
    return _to_zero(gap, leaving / lengths[1] - arriving / lengths[0], 1, sign), abs(gap)


def _control_step(trial: Trial, j: int, knot: int, side: int) -> tuple[float, float]:
    """Control `j` is continuous."""
    step, gap = _meeting(trial.u[j], trial.grid, knot)
    return step, gap / trial.setup.scales.u[j, (knot - (side < 0)) * trial.grid.degree]


def _costate_step(trial: Trial, i: int, knot: int, sign: int) -> tuple[float, float]:
    """The costate of an idle state `i` is continuous."""
    step, gap = _meeting(values := trial.costate[i, 1:], trial.grid, knot, sign)
    return step, gap / (np.abs(trial.grid.group(values)[knot - 1 : knot + 1]).max() + TINY)


def _price_step(trial: Trial, c: int, knot: int) -> tuple[float, float]:
    """The price of an idle state's bound `c` rises from zero."""
    grid = trial.grid
    density = grid.group(trial.mass[c] / grid.weights)[knot, :-1]
    price, slope = _at_end(density @ radau(grid.degree).fit_without_end.T, -1)
    step = _to_zero(price, slope, grid.lengths[knot], 1)
    return step, abs(price) / np.abs(density).max() if step else 0.0


def _impulse_step(trial: Trial, impulse: Impulse, limit: int, on_states: bool) -> tuple[float, float]:
    """The arc beside a singular one lasts as much longer as it takes to do the work of the impulse.

    `limit` is the constraint that binds on that arc, and `on_states` says whether it acts through the states.
    """
    assert trial.setup.arcs is not None
    grid, work = trial.grid, trial.impulses[trial.setup.arcs.impulses.index(impulse)]
    j, side, fit = impulse.control, impulse.side, radau(trial.grid.degree).fit.T
    free, bound = impulse.knot - (side < 0), impulse.knot - (side > 0)
    (u, du), (v, dv) = (
        _at_end(grid.group(trial.u[j])[k] @ fit, e) for k, e in ((free, -side), (bound, side))
    )
    gap, widening = v - u, 2 * side * (dv / grid.lengths[bound] - du / grid.lengths[free])
    # The singular control may be past its limit here, but must be within it at the new junction.
    slack, rise = _at_end(grid.group(trial.slack[limit])[free] @ fit, -side)
    past = (side * rise if on_states else slack) < 0
    sign, square = np.sign(gap) * (-1 if past else 1), gap**2 + 2 * widening * work
    later = sign * np.sqrt(square) if square > 0 else gap
    if not past:
        step = 2 * work / (gap + later) if gap else 0.0
    else:
        step = (later - gap) / widening if square > 0 and sign * widening > 0 else grid.lengths[free]
    size = trial.setup.scales.u[j, free * grid.degree] * max(grid.lengths[[free, bound]])
    return side * step, abs(work) / size


def _impulse(task: Task, part: Roles, free: list[int], knot: int, side: int) -> Impulse:
    """The impulse of some controls that are `free` on a singular arc with those roles."""
    controls = set(range(len(task.model.u)))
    moving = {*free, *(k for k, c in part.owner.items() if not task.forms.pure[c])}
    carriers = moving.intersection(task.affine)
    if not carriers.issuperset(free):  # One substitute gives way to the others.
        carriers |= controls.difference(task.affine, part.owner)
    return Impulse(free[0], knot, side, tuple(carriers), tuple(controls - moving - carriers))


def _between(task: Task, before: Roles, after: Roles, knot: int) -> Impulse | None:
    """The impulse at a junction, if a singular arc begins or ends there."""
    free = roles.singular(task, [before, after])
    if not (more := int(np.sign(np.diff(free.sum(axis=0))[0]))):
        return None
    own, other = (after, before) if more > 0 else (before, after)
    ending = [j for j in np.flatnonzero(free[:, int(more > 0)]).tolist() if j in other.owner]
    return _impulse(task, own, ending[:1], knot, more) if ending else None


def _fade_step(task: Task, trial: Trial, j: int, knot: int, side: int) -> tuple[float, float]:
    """On its free `side`, the first unit of a fading control `j` just ceases to pay."""
    grid, interval = trial.grid, knot - (side < 0)
    incentive = fades.incentive(task, trial, j, interval * grid.degree + np.arange(grid.degree))
    step = _to_zero(*_at_end(incentive @ radau(grid.degree).fit.T, -side), grid.lengths[interval])
    return step, abs(step) / min(task.units.fast, _FINEST_SCALE * grid.lengths[interval])


@dataclass(frozen=True)
class _Held:
    """A junction whose time is fixed during a run."""

    link: int
    knot: int
    side: int  # on which the control is free: −1 before, 1 after
    step: Callable[[Trial], tuple[float, float]]


class Junctions:
    """The continuous junctions of a changing structure. With `jumps` of None every control may jump."""

    def __init__(self, task: Task, jumps: Jumps | None, *, impulsive: bool = True) -> None:
        self._task, self._jumps, self._impulsive = task, jumps, impulsive
        self._held: list[_Held] = []
        self.fading: list[tuple[int, int]] = []  # controls that fade to zero or from it, with their knots
        self._impulses: list[Impulse] = []
        self._edges, self._retreats = 0, 0
        self._misses: list[float] = []
        # By the number of edges and the link: the length of its last step, and its last time and Newton step.
        self._strides: dict[tuple[int, int], float] = {}
        self._earlier: dict[tuple[int, int], tuple[float, float]] = {}

    def hold(self, structure: ArcStructure, grid: Grid, ranges: Array | None) -> Array | None:
        """`ranges` with these junctions fixed."""
        self._held, self.fading, self._impulses, self._edges = [], [], [], len(structure.edges)
        if ranges is None:
            return ranges
        fixed = ranges.copy()
        for link in structure.junctions:
            knot = int(np.searchsorted(grid.knots, link.time))
            if ranges[0, knot] < ranges[1, knot] and (held := self._classified(structure, link, knot)):
                self._held.append(held)
                fixed[:, knot] = grid.knots[knot]
        return fixed

    def impulses(self, structure: ArcStructure, grid: Grid, *, open_end: bool) -> list[Impulse]:
        """Those of the junctions last held, and those where a singular arc meets another window.

        There the states are a hair off the singular path, and the control would ring to get them onto it.
        """
        task, found = self._task, list(self._impulses)
        if grid.discrete or not self._impulsive:
            return found
        for wanted, arc, knot, side in ((task.start > 0, 0, 0, 1), (open_end, -1, grid.intervals, -1)):
            part = roles.assign(task, structure.binding[:, arc])
            if wanted and (free := np.flatnonzero(roles.singular(task, [part])).tolist()):
                found.insert(len(found) * (side < 0), _impulse(task, part, free, knot, side))
        return found

    def _classified(self, structure: ArcStructure, link: Junction, knot: int) -> _Held | None:
        """The junction with the condition that places it; None if a control jumps, so that IPOPT will."""
        task, held = self._task, partial(_Held, link.index, knot)
        if (c := idling.repriced(task, link.sides)) is not None:
            if link.after.active[c] and idling.freed(task, structure, link.index - 1, c) is not None:
                return held(-1, partial(_price_step, c=c, knot=knot))
            bound = task.model.constraints[c]
            sign = -1 if link.after.active[c] == (bound.side == "lower") else 1
            return held(
                -1, partial(_costate_step, i=task.forms.position[bound.variable], knot=knot, sign=sign)
            )
        if self._jumps is None:
            return None
        before, after = roles.by_interval(task, link.sides)
        if (j := continuous_control(task, before, after, _jumpers(self._jumps, link))) is None:
            if not self._impulsive or (found := _between(task, before, after, knot)) is None:
                return None
            self._impulses.append(found)
            own, other = (after, before) if found.side > 0 else (before, after)
            c = next(iter(np.flatnonzero(other.held & ~own.held).tolist()), other.owner[found.control])
            return held(
                found.side,
                partial(
                    _impulse_step, impulse=found, limit=c, on_states=task.forms.pure[c] or other.implicit
                ),
            )
        side = 1 if j in before.owner else -1
        if fades.at_junction(task, j, link.sides, before, after):
            self.fading.append((j, knot))
            if task.powered[j] > 1:
                return held(side, partial(_fade_step, task, j=j, knot=knot, side=side))
        return held(side, partial(_control_step, j=j, knot=knot, side=side))

    def steps(self, trial: Trial, accuracy: float) -> Array:
        """How far each edge should move; all zero once the controls meet to that relative `accuracy`."""
        steps, grid, miss = np.zeros(self._edges), trial.grid, 0.0
        for held in self._held:
            (step, gap), key = held.step(trial), (self._edges, held.link)
            if not step:
                continue
            step = self._corrected(key, grid.knots[held.knot], step)
            beside = grid.lengths[held.knot - 1 : held.knot + 1]
            back, ahead = np.maximum(_STRIDE * beside, _GROWTH * self._strides.get(key, 0))
            step = np.clip(step, -back, ahead)
            # Past the junction the free side may have no value, as a root has none below zero.
            steps[held.link] = step * (_SHORT if self._retreats and step * held.side < 0 else 1)
            self._strides[key], miss = abs(step), max(miss, gap)
        misses = self._misses = [*self._misses, miss]
        stalled = len(misses) > _STALL_RUNS and _STALL_SHARE * misses[-_STALL_RUNS] < miss < _STALL_MISS
        met = miss <= (_MET_DEEP if self._task.forms.deep else _MET) * accuracy
        return 0 * steps if met or stalled else steps

    def _corrected(self, key: tuple[int, int], time: float, step: float) -> float:
        """The secant's step, which allows for other junctions that move in answer; or a longer one."""
        then, earlier = self._earlier.get(key, (time, step))
        self._earlier[key] = time, step
        if step * earlier > 0 and step / earlier > _CREEPING and step * (time - then) > 0:
            return float(np.sign(step) * max(abs(step), _GROWTH * abs(time - then)))
        factor = (time - then) / (earlier - step) if earlier != step else 1.0
        return step * (
            factor if _SECANT[0] < factor < _SECANT[1] and abs(step) > _SLOW * abs(earlier) else 1.0
        )

    def retreat(self, structure: ArcStructure, grid: Grid) -> ArcStructure | None:
        """After a failed run, the structure with these junctions a little way into their free sides."""
        self._retreats += 1
        if not self._held or self._retreats > _MOST_RETREATS:
            return None
        for held in self._held:
            step = held.side * _RETREAT * self._retreats**2 * grid.lengths[held.knot - (held.side < 0)]
            structure = structure.moved(held.link, structure.edges[held.link] + step)
        return structure
