"""Reading the arc structure off a collocation, from the runs of intervals on which the same constraints bind.

A fixed mesh smears each junction over a few intervals. So brief runs are discarded, and a jump is placed
where it would use as much of the control as the smeared one does. Constraints that share no control are read
apart, and their junctions then merged.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from bioecon_opt._solve.collocation import mesh, scales
from bioecon_opt._solve.collocation.nlp import HIGH, Collocation
from bioecon_opt._solve.context import roles
from bioecon_opt._solve.context.task import GLANCE, Task
from bioecon_opt._solve.structure import fades
from bioecon_opt._solve.structure.arcs import ArcStructure
from bioecon_opt._solve.structure.sharpening import BRIEF
from bioecon_opt._statement.parts import Array
from bioecon_opt._trajectory.path import Path
from bioecon_opt._transcription.trial import Mask, Trial

_FIRST_INTERVALS = 12  # of the mesh on which the arcs are first solved; few will do at a high degree
_APART = 0.1  # of an interval: at a glance, junctions further apart are distinct, as they can pass each other
_THINNED = 4  # one later try takes one in so many of the collocation's knots
_DATA_ERROR = 1e-4  # the relative error with which that mesh must follow data that vary with time
_PUSH = 1e-7  # of a state's size per time span: a slower drift through its bound is noise
_CLEAR = 1e-3  # a state with this relative slack is plainly off its bound
_APPROACH = 3  # the fewest intervals before a state reaches its bound in which a push is looked for
_MOSTLY = 0.5  # a control rests during a run if it is on a bound for over this share of the intervals
_RINGING = 1.5  # a run that uses less control than a jump misplaced by so many intervals only offsets that
_NO_JUMP = 1e-6  # a smaller relative jump in a control is too slight to place a junction by
_SETTLING, _TREND = 2, 4  # beside a jump, the intervals that still ring, and the next ones that show a trend


class _Sequence(NamedTuple):
    """The arcs of one cluster of constraints."""

    members: list[int]
    times: Array  # of its junctions
    binding: Mask  # (members, arcs)
    touches: list[tuple[int, float]]  # constraints, each with a time


def of_path(path: Path) -> ArcStructure:
    """The arc structure of a finished path."""
    return ArcStructure(
        path.knots, path.active, path.atoms != 0, path.final_multipliers != 0, path, path.knots
    ).tidy()


def of_collocation(task: Task, found: Collocation) -> ArcStructure:
    path, grid = found.path, found.trial.grid
    active = _needed(task, found)
    if grid.discrete:
        touches = np.zeros((len(active), grid.intervals + 1), dtype=bool)
        return ArcStructure(grid.knots, active, touches, found.final, path, grid.knots).tidy()
    ending = task.forms.pure & found.binding[:, -1] & active[:, -1] & found.trial.setup.final
    if grid.degree == HIGH:
        # This is read as a single arc, since sharpening lowers the degree wherever it sees more.
        binding = found.binding[:, :1] & active[:, :1]
        touches = np.stack([np.zeros_like(ending), ending], axis=1)
        return ArcStructure(grid.knots[[0, -1]], binding, touches, found.final, path, grid.knots).tidy()
    edges, binding, touches = _merged(task, found, active)
    touches[:, -1] |= ending
    knots = mesh.graded(task, path.end, _FIRST_INTERVALS, both_ends=not task.model.infinite)
    if task.tactics.detail == 1:  # Earlier tries have failed, perhaps on a layer that this mesh misses.
        knots = np.append(grid.knots[:-1:_THINNED], grid.knots[-1])
    knots = mesh.resolving(task, knots, HIGH, _DATA_ERROR)
    return ArcStructure(edges, binding, touches, found.final, path, knots, blurred=True).tidy()


def runs(flags: np.ndarray) -> list[tuple[int, int]]:
    """The stretches over which the columns of `flags` are the same, as (first, past the last)."""
    cuts = np.flatnonzero((flags[:, 1:] != flags[:, :-1]).any(axis=0)) + 1
    return list(itertools.pairwise([0, *cuts.tolist(), flags.shape[1]]))


def _needed(task: Task, found: Collocation) -> Mask:
    """By interval, the constraints that bind, less the bounds that the path only comes close to.

    A stock that decays towards zero looks like one that is held there, but nothing pushes it through.
    """
    model, trial, active = task.model, found.trial, found.path.active.copy()
    grid, bounds = trial.grid, task.forms.pure & task.forms.simple & ~task.spent
    for c in np.flatnonzero(bounds & active.any(axis=1)).tolist():
        pushed, unmoved = _pushed(task, trial, c)
        limits = [[k.variable == model.u[j] for k in model.constraints] for j in task.steerers(c)]
        resting = [np.asarray(active[rows].any(axis=0)) for rows in limits]
        clear = np.flatnonzero(grid.group(trial.slack[c] > _CLEAR * trial.setup.scales.slack[c]).any(axis=1))
        for first, past in runs(active[c : c + 1]):
            approach = min(clear[clear < first].max(initial=0), max(first - _APPROACH, 0))
            idle = unmoved or all(flags[first:past].mean() > _MOSTLY for flags in resting)
            if not pushed[approach:past].any() and (idle or (first and model.autonomous)):
                active[c, first:past] = False
    for j in (j for j, power in task.powered.items() if power < 1):
        # An effort such as √u never stops while it pays at all, however small it gets.
        active[task.forms.floors[j]] &= ~grid.group(fades.pays(task, trial, j)).any(axis=1)
    return active


def _pushed(task: Task, trial: Trial, c: int) -> tuple[Mask, bool]:
    """By interval, whether the controls would drive a state through its bound `c` if it stood there.

    Also whether they have no effect on it there, as effort has none on an empty stock.
    """
    model, grid, bound = task.model, trial.grid, task.model.constraints[c]
    i, sign = task.forms.position[bound.variable], 1 if bound.side == "lower" else -1
    x = grid.at_nodes(trial.x).copy()
    x[i] = edge = trial.x[i, 1:] - sign * trial.slack[c]
    rate, other = (
        model.function(model.dynamics)(grid.inner_times, x, u, task.values.p)[i]
        for u in (trial.u, trial.u + trial.setup.scales.u * (1 + scales.uneven(len(trial.u)))[:, None])
    )
    inwards = sign * task.scheme.change(rate, edge)
    safe = inwards * task.units.span > -_PUSH * trial.setup.scales.x[i, 1:]
    unmoved = (np.abs(other - rate) * task.units.span < _PUSH * trial.setup.scales.x[i, 1:]).all()
    return np.asarray(grid.group(~safe).any(axis=1)), bool(unmoved)


def _merged(task: Task, found: Collocation, active: Mask) -> tuple[Array, Mask, Mask]:
    """The edges, active sets and touches of all clusters together.

    Junctions that the mesh cannot tell apart are taken as one. If they are not, a repair will part them.
    """
    grid = found.trial.grid
    breaks = mesh.with_breaks(task, grid.knots[[0, -1]])[1:-1]
    sequences = [_sequence(task, found, members, active[members], breaks) for members in _clusters(task)]
    times = np.sort(np.concatenate([np.empty(0), *(one.times for one in sequences)]))
    share = _APART if task.tactics.detail == GLANCE else BRIEF
    blur = share * grid.lengths[np.searchsorted(grid.knots[1:-1], times)]
    groups = [g for g in np.split(times, np.flatnonzero(np.diff(times) > blur[1:]) + 1) if len(g)]
    inner = [next(iter(np.intersect1d(group, breaks)), group.mean()) for group in groups]
    edges = np.array([grid.knots[0], *inner, grid.knots[-1]])
    starts = [edges[0], *(group[-1] for group in groups)]
    touches = np.zeros((len(active), len(edges)), dtype=bool)
    binding = touches[:, 1:].copy()
    for one in sequences:
        binding[one.members] = one.binding[:, np.searchsorted(one.times, starts, side="right")]
        for c, t in one.touches:
            touches[c, np.argmin(np.abs(edges - t))] = True
    return edges, binding, touches


def _clusters(task: Task) -> list[list[int]]:
    """The constraints, in groups that share controls and so may switch together."""

    def build() -> list[list[int]]:
        groups: list[tuple[set[int], list[int]]] = []
        for c in range(len(task.model.constraints)):
            controls = set(task.steerers(c))
            joined = [g for g in groups if g[0] & controls]
            groups = [g for g in groups if not g[0] & controls]
            groups.append(
                (controls.union(*(g[0] for g in joined)), sorted([c, *(k for g in joined for k in g[1])]))
            )
        return [members for _, members in groups]

    return task.model.cached("clusters", build)


def _sequence(task: Task, found: Collocation, members: list[int], active: Mask, breaks: Array) -> _Sequence:
    """One cluster's arcs are its long runs, with a junction somewhere in each gap between them."""
    knots, stretches, pure = found.path.knots, runs(active), task.forms.pure[members]
    linear = {j for c in members for j in task.steerers(c)} & set(task.linear)
    long = [(a, b) for a, b in stretches if b - a > BRIEF or np.isin(knots[[a, b]], breaks).all()]
    long = long or [max(stretches, key=lambda run: run[1] - run[0])]
    long = [
        run
        for k, run in enumerate(long)
        if not (0 < k < len(long) - 1 and _rings(task, found, linear, long[k - 1 : k + 2]))
    ]
    times, touches = [], []
    for (_, left), (right, _) in itertools.pairwise(long):
        before, after = active[:, left - 1], active[:, right]
        # A state constraint is marked on an interval if it binds anywhere in it, which blurs it one more.
        unsure = int(((before != after) & pure).any())
        near = breaks[(breaks >= knots[left - unsure]) & (breaks <= knots[right + unsure])]
        times.append(near[0] if len(near) else _junction_time(found, linear, left, right))
        passing = active[:, left:right].any(axis=1) & ~before & ~after & pure
        for c in np.array(members)[passing].tolist():
            if len(near) or task.forms.orders[c] > 1 or (before != after).any():
                touches.append((c, times[-1]))
    return _Sequence(members, np.array(times), active[:, [a for a, _ in long]], touches)


def _rings(task: Task, found: Collocation, linear: set[int], three: list[tuple[int, int]]) -> bool:
    """Whether the middle run only makes up for a jump, to or from a singular arc, inside an interval."""
    (_, before), (first, past), (after, _) = three
    lengths, u = np.diff(found.path.knots), found.path.series["u"][..., 0]
    parts = roles.by_interval(task, found.path.active[:, [before - 1, first, after]])
    for j in linear:
        held = [j in part.owner for part in parts]
        if held in ([True, True, False], [False, True, True]):
            bang, free, edge = (before - 1, after + 1, first) if held[0] else (after, before - 2, past - 1)
            used = abs(lengths[first:past] @ (u[j, first:past] - u[j, free]))
            longest = lengths[max(edge - 1, 0) : edge + 2].max()
            return bool(used < _RINGING * abs(u[j, bang] - u[j, first]) * longest)
    return False


def _junction_time(found: Collocation, linear: set[int], left: int, right: int) -> float:
    """The time of a junction that is blurred over the intervals from `left` up to `right`."""
    knots, u, size = found.path.knots, found.path.series["u"][..., 0], found.trial.setup.scales.u[:, 0]
    low, high = max(left - 1, 1), min(right + 1, u.shape[1] - 1)
    middle = float(knots[left] + knots[right]) / 2
    jumps = np.abs(u[:, low - 1] - u[:, high]) / size
    j = max(sorted(linear), key=lambda j: jumps[j], default=None)
    if j is None or jumps[j] < _NO_JUMP:
        return middle
    first, before = _settled_side(found, j, low - 1, -1)
    past, after = _settled_side(found, j, high, 1)
    if abs(jump := before(knots[left]) - after(knots[left])) < _NO_JUMP * size[j]:
        return middle
    # Shift a clean jump from the left knot until it uses as much of the control as the blur does.
    blurred, grid = np.arange(first + 1, past), found.trial.grid
    clean = np.where(blurred < left, before(grid.middles[blurred]), after(grid.middles[blurred]))
    time = knots[left] + grid.lengths[blurred] @ (u[j, blurred] - clean) / jump
    return float(np.clip(time, knots[low], knots[high]))


def _settled_side(found: Collocation, j: int, interval: int, step: int) -> tuple[int, Polynomial]:
    """The first interval from this one on at which control `j` no longer rings from a jump, and its trend."""
    active, u = found.path.active, found.path.series["u"][j, :, 0]
    run = interval + step * np.arange(_SETTLING + _TREND)
    if not 0 <= run[-1] < len(u) or (active[:, run] != active[:, [interval]]).any():
        return interval, Polynomial([u[interval]])
    settled = run[_SETTLING:]
    return int(settled[0]), Polynomial.fit(found.trial.grid.middles[settled], u[settled], 1)
