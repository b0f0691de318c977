"""An outline as a system of equations, which IPOPT solves by Newton's method to rounding error."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bioecon_opt._solving import accuracy, pieces, roles, scales
from bioecon_opt._solving.accuracy import Yardstick
from bioecon_opt._solving.outline import Outline
from bioecon_opt._solving.survey import HIGH, NO_PUSH
from bioecon_opt._solving.task import Task, Unresolved
from bioecon_opt._statement.parts import Array
from bioecon_opt._transcription.grid import Grid
from bioecon_opt._transcription.trial import Arcs, Closure, Setup, Trial

OPTIONS = {
    **NO_PUSH,
    # Unreachable as a rule, so that one more step follows the first acceptable one.
    "tol": 1e-14,
    "acceptable_tol": 1e-9,
    "acceptable_iter": 2,
    "max_iter": 60,
    "mu_init": 1e-15,
    "mu_target": 1e-15,
    "dual_inf_tol": 1e3,
}
_NUDGE = 1e-4
_DOUBT = 0.1  # how far off a closure read from a survey may be


@dataclass(frozen=True)
class Ending:
    """How a window ends: at the horizon, or with a closure, which may be that of a rest point."""

    closure: Closure | None = None
    rest: Array | None = None  # its states, controls and costates
    least: Array | float = 0.0  # the size below which a distance from `rest` is judged in absolute terms
    free: tuple[float, float] | None = None

    @property
    def drifting(self) -> bool:
        return self.closure is not None and self.rest is None


def jumping(task: Task, outline: Outline) -> set[tuple[int, bytes]]:
    """The controls that jump in the outline's guess, each with the constraints that change as it does."""
    guess, found = outline.guess, set()
    if guess.discrete:
        return set()
    blur = 4.0 if guess.series["u"].shape[2] < HIGH else 1e-3
    for k, t in enumerate(outline.edges[1:-1]):
        piece = min(int(np.searchsorted(guess.knots[1:], t)), len(guess.knots) - 2)
        step = min(blur * np.diff(guess.knots)[piece], 0.4 * np.diff(outline.edges[k : k + 3]).min())
        before, across, after = np.abs(np.diff(guess.at("u", t + step * np.array([-2, -1, 1, 2])))).T
        change = (outline.binding[:, k] ^ outline.binding[:, k + 1]).tobytes()
        found |= {(j, change) for j in np.flatnonzero(across > 5 * (before + after)).tolist()}
    return found


def equations(
    task: Task,
    outline: Outline,
    ending: Ending,
    grid: Grid,
    ranges: Array | None,
    jumps: set[tuple[int, bytes]] | None,
) -> Setup:
    """The setup in which what binds is an equality and all else is dropped. With no `jumps`, all may jump."""
    model = task.model
    point, binding = pieces.sample(task, outline.guess, grid), outline.at(grid.middles)
    parts = roles.by_piece(task, binding | accuracy.forced(task, grid))
    by_piece = np.stack([one.held for one in parts], axis=1)
    held, joins, tangents = grid.spread(by_piece), None, None
    if not grid.discrete:
        entries = np.zeros_like(by_piece)
        entries[:, :-1] = by_piece[:, 1:] & ~by_piece[:, :-1] & task.forms.pure[:, None]
        entries[:, np.searchsorted(grid.knots, outline.edges[1:]) - 1] |= outline.touches[:, 1:]
        held[:, HIGH - 1 :: HIGH] |= entries
        if ranges is not None:
            free = (np.isfinite(ranges[0]) & (ranges[0] < ranges[1]))[1:-1]
            joins, tangents = np.zeros((len(model.u), grid.pieces - 1), dtype=bool), entries[:, :-1] & free
            for e in np.flatnonzero(free).tolist():
                j = roles.continuous_control(task, parts[e], parts[e + 1])
                change = (binding[:, e] ^ binding[:, e + 1]).tobytes()
                if j is not None and jumps is not None and (j, change) not in jumps:
                    joins[j, e] = True
    if ending.closure is None:
        fixed = {s.symbol for s in model.states if s.final is not None}
        held[[c.variable in fixed for c in model.constraints], -1] = False
    smooth = roles.singular(task, parts) if task.linear and not grid.discrete else None
    size = scales.measure(task, point, local=True, drifting=ending.drifting)
    final = outline.final | np.array([c.equality for c in model.final_constraints], dtype=bool)
    arcs = Arcs(held, final, joins, tangents)
    return Setup(point, size, ending.closure, ending.closure is None, arcs, smooth, ranges)


def with_singular_junctions_fixed(setup: Setup) -> Setup:
    ranges, smooth, arcs = setup.knot_ranges, setup.smooth, setup.arcs
    if ranges is None or smooth is None or arcs is None or arcs.joins is None:
        return setup
    beside = np.pad((smooth[:, 1:] != smooth[:, :-1]).any(axis=0), 1)
    arcs = replace(arcs, joins=arcs.joins & ~beside[1:-1])
    return replace(setup, arcs=arcs, knot_ranges=np.where(beside, setup.start.grid.knots, ranges))


def unsolved(task: Task, trial: Trial, stick: Yardstick) -> Array:
    """By piece, what one more run changes, if the guess had the wrong scales."""
    before, after = trial.setup.scales, stick.scales
    if max((before.x / after.x).max(initial=0), before.objective / after.objective) < 100:
        return np.zeros(trial.grid.pieces)
    again = task.run(replace(trial.setup, start=trial, scales=after), OPTIONS, trial)
    return accuracy.distance(trial, again, stick) if again.solved else np.ones(trial.grid.pieces)


def spoilt(task: Task, trial: Trial, ending: Ending, stick: Yardstick) -> Array:
    """By piece, how far the closure's error reaches back, found by nudging the closure."""
    closure, doubt = ending.closure, _DOUBT
    if ending.rest is not None:
        size = np.maximum(stick.rows[:, -1], ending.least)
        doubt = 3 * (np.abs(accuracy.rows(trial)[:, -1] - ending.rest) / size).max()
    if closure is None or doubt <= task.tolerance / 2:
        return np.full(trial.grid.pieces, 0.0 if closure is None else doubt / 3)
    shift = stick.scales.x[:, -1] * (1 - 0.5 * (np.arange(len(closure.price)) * 0.618 % 1))
    for nudge in min(doubt, _NUDGE) * np.array([1, 0.03, 0.001]):
        nudged = replace(trial.setup, closure=replace(closure, target=closure.target + nudge * shift))
        if (other := task.run(nudged, {**OPTIONS, "max_iter": 12}, trial)).solved:
            reach = np.maximum.accumulate(accuracy.distance(trial, other, stick)) / nudge
            reach[-1] = max(reach[-1], 1.0)
            return np.asarray(reach * min(doubt, 1.0), dtype=float)
    raise Unresolved("the end of the horizon could not be closed", other)
