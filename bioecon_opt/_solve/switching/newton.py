"""Newton's method on an arc structure, to rounding error.

Each phase's active constraints become equalities, the others are dropped, and each link adds its conditions.
With no inequality left, IPOPT's iteration is Newton's method on the optimality conditions.
"""

from __future__ import annotations

import itertools
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from bioecon_opt._solve.collocation import accuracy, scales, transfer
from bioecon_opt._solve.collocation.accuracy import Yardstick
from bioecon_opt._solve.collocation.nlp import HIGH, NO_PUSH, tighter
from bioecon_opt._solve.context import roles
from bioecon_opt._solve.context.failures import Reason, Unresolved
from bioecon_opt._solve.context.task import Task
from bioecon_opt._solve.context.units import TINY
from bioecon_opt._solve.structure import fades, idling
from bioecon_opt._solve.structure.arcs import ArcStructure, End
from bioecon_opt._statement.parts import Array
from bioecon_opt._transcription.grid import Grid
from bioecon_opt._transcription.trial import Arcs, Impulse, Mask, Point, Scales, Setup, TerminalValue, Trial

# The barrier is too small to show, and a run that has not converged soon has the wrong arcs or start.
OPTIONS = {
    **NO_PUSH,
    # Unreachable as a rule, so that one more step follows the first acceptable one.
    "tol": 1e-14,
    "acceptable_tol": 1e-9,
    "acceptable_iter": 2,
    "max_iter": 35,
    "mu_init": 1e-19,
    "mu_target": 1e-19,
    "dual_inf_tol": 1e3,
}
# Where a control fades to zero its floor is kept, with a barrier that ends too small to show.
_FADING = {
    **OPTIONS,
    **dict.fromkeys(NO_PUSH, 1e-9),
    "mu_init": 1e-9,
    "mu_target": 1e-15,
    "max_iter": 80,
    "acceptable_compl_inf_tol": 1e-14,
}
_BRIEF = {"max_iter": 12}  # for a run that starts so near its solution that more would mean failure
# A run with the dropped constraints put back starts well inside them, as the guess may break them.
_GUARDED = {**dict.fromkeys(NO_PUSH, 1e-4), "mu_init": 1e-5, "mu_target": 1e-9, "tol": 1e-7, "max_iter": 100}
_GUARD_BARRIER, _SHRUNK = 1e-11, 0.1  # a guard binds if its slack falls to this share under that barrier
_VISIBLE = 1e-6  # at nodes of less importance the barrier would outweigh the objective, so they get no guard
_NEAR_FLOOR = 0.05  # of its peak: below this, a fading control is guarded from stepping past zero

_ZERO, _ZERO_COSTATE = 1e-20, 1e-14  # a variable that is below this share of its scale throughout is zero
_EMPTY, _EMPTY_PRICE = 1e-8, 1e-15  # likewise at a single node, in a problem where a stock may be empty

_MOST_RESCALINGS = 3  # of a solution, by running again under the scales that it shows
_QUICK = 6  # iterations; a run that takes more may not be converging quadratically, and so may stop short
_MISSCALED = 100  # a scale so many times too large loosens IPOPT's tolerances too much
_SETTLED = 0.01  # of the tolerance: a smaller change between runs confirms a solution

TERMINAL_SHARE = 0.25  # of the tolerance, for a terminal value's error: less than would hide a repetition
_DOUBT = 0.1  # the least by which a terminal value read from a collocation is doubted
_SAFETY = 3  # a steady state's is doubted by so many times the path's distance from that state
# A distance within so many times the mesh's error does not count, provided that error is below the second.
_EXPLAINED, _FINE_MESH = 6, 1e-4
_NUDGE = 2e-3  # of a terminal value: small enough for a linear response, and well above rounding
_RETRIES = np.array([1, 0.03, 0.001])  # the shares of that nudge that are tried, until a run converges
_UNEVEN = 0.5  # the share by which the states' nudges differ, lest their effects cancel
_PRICE_NUDGE = 5  # times the path's ratio of costate to state, by which the terminal price is nudged too
_LEAST_TRAVEL = 0.1  # of its size: a state that travels less would inflate that ratio


@dataclass(frozen=True)
class Ending:
    """How a window ends: at the horizon, or with a terminal value, which may be that of a steady state."""

    terminal: TerminalValue | None = None
    steady: Array | None = None  # its states, controls and costates
    least: Array | float = 0.0  # the size below which a distance from `steady` is judged in absolute terms
    free: tuple[float, float] | None = None
    budgets: bool = False  # whether the budgets apply at this end although there is a terminal value
    decaying: bool = False  # whether a state decays towards a steady state at zero

    @property
    def drifting(self) -> bool:
        return self.terminal is not None and (self.steady is None or self.decaying)


def equations(
    task: Task,
    structure: ArcStructure,
    ending: Ending,
    grid: Grid,
    ranges: Array | None,
    fading: Collection[tuple[int, int]] = (),
    impulses: Collection[Impulse] = (),
) -> Setup:
    """The setup in which what binds is an equality and all else is dropped. Knots move within `ranges`.

    `fading` lists the controls that fade to zero or from it, each with the knot at which it does.
    """
    model, point = task.model, transfer.sample(task, structure.guess, grid)
    binding = structure.at(grid.middles)
    parts = roles.by_interval(task, binding | accuracy.forced(task, grid))
    held, tangents = grid.spread(np.stack([part.held for part in parts], axis=1)), None
    if not grid.discrete:
        entries, released = _link_conditions(task, structure, grid, parts)
        held[released, -1] = False
        held[:, HIGH - 1 :: HIGH] |= entries
        # At a break in the data a state may reach its limit at an angle.
        breaks = model.breaks(task.values, *grid.knots[[0, -1]])
        tangents = entries[:, :-1] & ~np.isin(grid.knots[1:-1], breaks)
        if ranges is not None and not tangents[task.forms.deep].any() and not _movable(ranges):
            ranges = None
    elif task.tactics.borrowing:
        # In the period in which a state reaches its limit, hold all that binds. Earlier controls give way.
        held |= binding & (np.diff(binding, prepend=False) & binding)[task.forms.pure].any(axis=0)
    if ending.terminal is None:
        # A bound on a state whose final value is given would repeat that equation.
        fixed = {s.symbol for s in model.states if s.final is not None}
        held[[c.variable in fixed for c in model.constraints], -1] = False
    smooth = roles.singular(task, parts) if task.linear and not grid.discrete else None
    size = scales.measure(task, point, local=True, drifting=ending.drifting)
    final = structure.end.final | np.array([c.equality for c in model.final_constraints], dtype=bool)
    applies = ending.terminal is None or ending.budgets
    arcs = Arcs(held, final, tangents, impulses=tuple(impulses))
    if task.powered:
        arcs = _with_fades(task, structure, point, arcs, fading, ends=ending.terminal is None)
    return Setup(point, size, ending.terminal, applies, arcs, smooth, ranges)


def _link_conditions(
    task: Task, structure: ArcStructure, grid: Grid, parts: list[roles.Roles]
) -> tuple[Mask, Mask]:
    """By constraint and interval, what holds at its end as an entry condition or a touch.

    Also the controls' bounds that give way at the very end, to a touch by a state that was idle already.
    """
    held, pure = np.stack([part.held for part in parts], axis=1), task.forms.pure
    turns_implicit = np.array(
        [b.implicit and not a.implicit for a, b in itertools.pairwise(parts)], dtype=bool
    )
    entries, released = np.zeros_like(held), np.zeros_like(pure)
    entries[:, :-1] = held[:, 1:] & ~held[:, :-1] & (pure[:, None] | turns_implicit)
    for link in structure.links:
        last = np.searchsorted(grid.knots, link.time) - 1
        entries[:, last] |= link.touches
        for c in np.flatnonzero(entries[:, last] & pure).tolist():
            if (freed := idling.freed(task, structure, link.index - 1, c)) is None:
                continue
            if isinstance(link, End):
                released |= freed
            else:
                entries[c, last] = False  # The state is on its bound already.
    return entries, released


def _movable(ranges: Array) -> bool:
    return bool((np.isfinite(ranges[0]) & (ranges[0] < ranges[1])).any())


def _with_fades(
    task: Task,
    structure: ArcStructure,
    point: Point,
    arcs: Arcs,
    fading: Collection[tuple[int, int]],
    *,
    ends: bool,
) -> Arcs:
    """Hold each `fading` control at zero at its knot, and guard it nearby. `ends`: at the horizon."""
    grid, held, guards = point.grid, arcs.held.copy(), np.zeros_like(arcs.held)
    binding, idle = structure.at(grid.middles), np.zeros((len(task.model.u), grid.intervals), dtype=bool)
    found: list[int] = []
    for j, power in task.powered.items():
        c, knots = task.forms.floors[j], [knot for control, knot in fading if control == j]
        idle[j] = binding[c] & ~held[c, ::HIGH]
        if ends and fades.at_horizon(task, j, point, held[:, -1], structure.final):
            knots.append(grid.intervals)
        found += [j] * bool(knots)
        held[c, [knot * HIGH - 1 for knot in knots if not binding[c, knot - 1]]] = True
        if knots and power < 2:
            guards[c] = ~grid.spread(binding[c]) & ~held[c] & (point.u[j] < _NEAR_FLOOR * point.u[j].max())
    return replace(arcs, held=held, guards=guards, idle=idle, fading=tuple(found))


def run(task: Task, setup: Setup, resume: Trial | None = None, *, brief: bool = False) -> Trial:
    """Solve the equations. A `brief` run is one that should converge at once."""
    if setup.arcs is not None and setup.arcs.guards is not None and setup.arcs.guards.any():
        # The barrier gives a start from which Newton's method can do without it, as a rule.
        if not (trial := task.run(setup, _FADING, resume)).solved:
            return trial
        trial = replace(trial, u=fades.unbiased(task, trial, setup.arcs.guards))
        exact = task.run(replace(setup, start=trial, arcs=replace(setup.arcs, guards=None)), OPTIONS | _BRIEF)
        return replace(exact, setup=setup) if exact.solved else trial
    trial = task.run(setup, OPTIONS | (_BRIEF if brief else {}), resume)
    if resume is not None and trial.status == "Search_Direction_Becomes_Too_Small":
        trial = replace(trial, solved=True)  # It set out from a solution, and only rounding is left.
    return _with_exact_zeros(task, trial, setup.scales)


def _with_exact_zeros(task: Task, trial: Trial, size: Scales) -> Trial:
    """Clear the rounding from what is zero, which would otherwise pass for a very small magnitude."""
    floors = _ZERO * size.x, _ZERO * size.u, _ZERO_COSTATE * size.objective / size.x
    x, u, costate = (
        y * ~(np.abs(y) < floor).all(axis=1, keepdims=True)
        for y, floor in zip((trial.x, trial.u, trial.costate), floors, strict=True)
    )
    if task.tactics.seeded or task.absent.any():
        x, u = (y * (np.abs(y) > _EMPTY * unit) for y, unit in ((x, size.x), (u, size.u)))
        trial = replace(
            trial, mass=trial.mass * (np.abs(trial.mass) * size.slack > _EMPTY_PRICE * size.money)
        )
    return replace(trial, x=x, u=u, costate=costate)


def guarded(task: Task, structure: ArcStructure, setup: Setup) -> tuple[Trial, Mask] | None:
    """A run with the dropped constraints kept as inequalities, and where they bind."""
    grid, arcs = setup.start.grid, setup.arcs
    assert arcs is not None
    guards = ~grid.spread(structure.at(grid.middles)) & ~arcs.held & (setup.scales.importance > _VISIBLE)
    setup = replace(setup, arcs=replace(arcs, guards=guards))
    loose = task.run(setup, _GUARDED)
    if not loose.solved or not (trial := task.run(setup, tighter(_GUARD_BARRIER), loose)).solved:
        return None
    return trial, guards & (trial.slack < _SHRUNK * loose.slack)


def confirmed(task: Task, trial: Trial, ending: Ending) -> tuple[Trial, Yardstick, Array]:
    """`trial`, run again if it converged slowly or under the wrong scales; with the change, by interval."""
    change = np.zeros(trial.grid.intervals)
    for _ in range(_MOST_RESCALINGS):
        stick = accuracy.yardstick(task, trial, drifting=ending.drifting)
        if not ending.drifting:
            stick = replace(stick, rows=np.maximum(stick.rows, np.reshape(ending.least, (-1, 1))))
        before, after = trial.setup.scales, stick.scales
        off = max((before.x / after.x).max(initial=0), before.objective / after.objective)
        if trial.raw.iterations <= _QUICK and off < _MISSCALED and change.max() <= _SETTLED * task.tolerance:
            break
        again = run(task, replace(trial.setup, scales=after), trial)
        if not again.solved:
            return trial, stick, np.ones_like(change)
        trial, change = again, accuracy.distance(trial, again, stick)
    return trial, stick, change


def spoilt(task: Task, trial: Trial, ending: Ending, stick: Yardstick, error: Array) -> Array:
    """By interval, the error that the terminal value may cause, found by nudging it and solving again."""
    terminal, doubt = ending.terminal, _DOUBT
    if terminal is not None and ending.steady is None:
        # A preview's errors add up along a growing path. They show in the prices that it expected at the end.
        found, expected = (price * np.abs(trial.x[:, -1]) for price in (trial.costate[:, -1], terminal.price))
        doubt = max(doubt, np.abs(found - expected).sum() / (np.abs([found, expected]).sum() + TINY))
    if ending.steady is not None:
        size = np.maximum(stick.rows[:, -1], ending.least)
        doubt = _SAFETY * (np.abs(accuracy.rows(trial)[:, -1] - ending.steady) / size).max()
        doubt *= doubt > _EXPLAINED * error[-1] or error[-1] > _FINE_MESH
    if terminal is None or doubt <= TERMINAL_SHARE * task.tolerance:
        return np.full(trial.grid.intervals, 0.0 if terminal is None else doubt / _SAFETY)
    with np.errstate(divide="ignore", invalid="ignore"):
        doubling = np.nan_to_num(np.abs(terminal.price) / terminal.stiffness, posinf=0)  # of the price
    shift = np.maximum(stick.scales.x[:, -1], doubling) * (1 - _UNEVEN * scales.uneven(len(terminal.price)))
    tilt = np.zeros(len(shift))
    if ending.steady is not None and not task.linear:
        # This terminal value may be much flatter than the true value, whose curvature shows along the path.
        gaps = np.abs(accuracy.rows(trial) - ending.steady[:, None]).max(axis=1)
        travel = np.maximum(gaps[: len(shift)], _LEAST_TRAVEL * shift)
        tilt = _PRICE_NUDGE * gaps[len(gaps) - len(shift) :] * shift / travel
    for nudge in min(doubt, _NUDGE) * _RETRIES:
        nudged = replace(
            terminal, target=terminal.target + nudge * shift, price=terminal.price + nudge * tilt
        )
        if (other := run(task, replace(trial.setup, terminal=nudged), trial, brief=True)).solved:
            reach = np.maximum.accumulate(accuracy.distance(trial, other, stick)) / nudge
            reach[-1] = max(reach[-1], 1.0)
            return np.asarray(reach * min(doubt, 1.0) * task.tactics.caution, dtype=float)
    raise Unresolved(Reason.HORIZON, other)
