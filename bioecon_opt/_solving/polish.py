"""Polishing: with the arcs known only equations remain, and Newton's method solves them to rounding error.

No barrier is left to bias the late, heavily discounted part of a path. The junctions' times are unknowns.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bioecon_opt._solution.path import Path
from bioecon_opt._solving import accuracy, mesh, pieces, repair, roles, scales
from bioecon_opt._solving.accuracy import Yardstick
from bioecon_opt._solving.outline import Outline
from bioecon_opt._solving.survey import HIGH, NO_PUSH
from bioecon_opt._solving.task import Task, Unresolved
from bioecon_opt._statement.parts import Array
from bioecon_opt._transcription.grid import Grid
from bioecon_opt._transcription.trial import Arcs, Closure, Setup, Trial

_NEWTON = {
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
_MOST_PIECES = 3100
_NUDGE = 1e-4
_NUDGED = {**_NEWTON, "max_iter": 12}
_DOUBT = 0.1  # how far off a closure read from a survey may be


@dataclass(frozen=True)
class Ending:
    """How a polished window ends: at the horizon, or with a closure, which may be that of a rest point."""

    closure: Closure | None = None
    rest: Array | None = None  # its states, controls and costates
    free: tuple[float, float] | None = None

    @property
    def drifting(self) -> bool:
        return self.closure is not None and self.rest is None


@dataclass(frozen=True)
class Polished:
    trial: Trial
    path: Path
    stick: Yardstick
    trusted: int  # how many pieces the closure leaves within the tolerance
    error: float


def polish(task: Task, outline: Outline, ending: Ending, *, jumps: bool = False) -> Polished:
    """Solve on ever better meshes and outlines until the tolerance holds. `jumps` lets every control jump."""
    tolerance, discrete = task.tolerance, task.model.discrete
    if not discrete and outline.guess.series["u"].shape[2] < HIGH:
        edges = mesh.with_breaks(task, outline.edges)
        outline = replace(outline, knots=accuracy.suited(task, outline.guess, outline.knots, edges, HIGH))
    wanted, least, repairs, moves = np.ones(len(outline.knots) - 1), 0, 0, _Moves(task, ending)
    # Next to a singular arc the objective is so flat in a junction's time that any error elsewhere carries it
    # away. So the junction stays fixed until the other arcs are accurate, and the control piecewise linear
    # until the junction is. The control never gets the top two terms, which chatter.
    terms = [2, 2, HIGH - 2]
    for sweep in range(40):
        edges = outline.edges if discrete else mesh.with_breaks(task, outline.edges)
        if discrete:
            grid = Grid(np.arange(edges[0], edges[-1] + 0.5), 1, True)
        else:
            each = 2 if len(edges) < 12 else 1
            grid = Grid(mesh.remesh(outline.knots, wanted, edges, least, each), HIGH)
        if grid.pieces > _MOST_PIECES and not discrete:
            break
        setup = _setup(task, outline, ending, grid, moves.ranges(outline, edges, grid), jumps)
        singular = setup.smooth is not None and setup.smooth.any()
        if len(terms) == 3:
            setup = _with_singular_junctions_fixed(setup)
        trial = task.run(replace(setup, terms=terms[0]), _NEWTON)
        if singular and not trial.solved and (len(terms) == 3 or terms == [HIGH - 2]):
            terms = terms[1:] or [HIGH - 4]
            continue
        if trial.solved and (moved := moves.follow(outline, trial)) is not None:
            outline = moved
            continue
        if not trial.solved:
            if (simpler := moves.simplified(outline)) is None:
                raise Unresolved("Newton's method did not converge on the arcs found", trial)
            outline = simpler
            continue

        at = np.searchsorted(grid.knots, edges)
        outline = replace(outline, edges=trial.grid.knots[np.searchsorted(grid.knots, outline.edges)])
        path = pieces.to_path(task, trial, outline.at(trial.grid.middles), trial.grid.knots[at])
        outline = replace(outline, guess=path, knots=path.knots)
        stick = accuracy.yardstick(task, trial, drifting=ending.drifting)
        error = np.zeros(grid.pieces) if discrete else accuracy.errors(task, trial, path, stick)
        error = np.maximum(error, _unsolved(task, trial, stick))
        if singular and setup.smooth is not None and len(terms) > 1:
            excess = error / max(tolerance, 1e-5) * ~setup.smooth.any(axis=0)
            wanted, least = np.clip((4 * excess * (excess > 1)) ** (1 / (HIGH - 2)), 1, 5), grid.pieces
            terms = terms if excess.max() > 1 and sweep < 8 and len(terms) == 3 else terms[1:]
            continue
        # What the closure spoils anyway need be no more accurate than that.
        spoilt = _spoilt(task, trial, ending, stick)
        allowed = np.clip(spoilt, tolerance, max(3e-2, tolerance))
        excess = error / allowed
        lenient = np.where(
            spoilt > 1e-3, np.inf, allowed if excess.max() <= 1 else np.maximum(allowed, 5 * error.max())
        )
        faults = accuracy.faults(task, trial, path, stick)
        if excess.max() > 1:
            faults = replace(faults, negative=faults.negative / 20, negative_atoms=faults.negative_atoms / 20)
        if (mended := repair.repaired(task, outline, trial, faults, 2 * lenient)) is not None:
            if (repairs := repairs + 1) > 8:
                raise Unresolved("no sequence of arcs met the necessary conditions", trial)
            outline, wanted = mended, np.ones(grid.pieces)
            continue
        if excess.max() <= 1:
            trusted = int(np.searchsorted(spoilt, tolerance / 2, side="right"))
            worst = max(error[:trusted].max(initial=1e-13), spoilt[:trusted].max(initial=0))
            return Polished(trial, _finished(task, trial, path, stick), stick, trusted, float(worst))
        if discrete:
            break
        wanted = np.clip((4 * excess) ** (1 / (HIGH - 1)), 0.6 if sweep < 2 else 1, 3)
        wanted[(excess > 1) & (sweep > 1)] += 1
        least = grid.pieces
    raise Unresolved(f"refining the mesh did not bring the error below {tolerance:g}", trial)


def _setup(
    task: Task, outline: Outline, ending: Ending, grid: Grid, ranges: Array | None, jumps: bool
) -> Setup:
    model, forms = task.model, task.forms
    point = pieces.sample(task, outline.guess, grid)
    parts = roles.by_piece(task, outline.at(grid.middles) | accuracy.forced(task, grid))
    by_piece = np.stack([one.held for one in parts], axis=1)
    held, joins, tangents = grid.spread(by_piece), None, None
    if not grid.discrete:
        touches = np.zeros((len(held), grid.pieces + 1), dtype=bool)
        touches[:, np.searchsorted(grid.knots, outline.edges)] = outline.touches
        entries = touches[:, 1:] | np.pad(
            by_piece[:, 1:] & ~by_piece[:, :-1] & forms.pure[:, None], ((0, 0), (0, 1))
        )
        held[:, HIGH - 1 :: HIGH] |= entries
        if ranges is not None:
            free = (np.isfinite(ranges[0]) & (ranges[0] < ranges[1]))[1:-1]
            joins, tangents = np.zeros((len(model.u), grid.pieces - 1), dtype=bool), entries[:, :-1] & free
            for e in np.flatnonzero(free).tolist():
                if not jumps and (j := roles.continuous_control(task, parts[e], parts[e + 1])) is not None:
                    joins[j, e] = True
    if ending.closure is None:
        fixed = {s.symbol for s in model.states if s.final is not None}
        held[[c.variable in fixed for c in model.constraints], -1] = False
    smooth = roles.singular(task, parts) if task.linear and not grid.discrete else None
    size = scales.measure(task, point, local=True, drifting=ending.drifting)
    final = outline.final | np.array([c.equality for c in model.final_constraints], dtype=bool)
    arcs = Arcs(held, final, joins, tangents)
    return Setup(point, size, ending.closure, ending.closure is None, arcs, smooth, ranges)


def _with_singular_junctions_fixed(setup: Setup) -> Setup:
    ranges, smooth, arcs = setup.knot_ranges, setup.smooth, setup.arcs
    if ranges is None or smooth is None or arcs is None or arcs.joins is None:
        return setup
    beside = np.pad((smooth[:, 1:] != smooth[:, :-1]).any(axis=0), 1)
    arcs = replace(arcs, joins=arcs.joins & ~beside[1:-1])
    return replace(setup, arcs=arcs, knot_ranges=np.where(beside, setup.start.grid.knots, ranges))


def _unsolved(task: Task, trial: Trial, stick: Yardstick) -> Array:
    """By piece, what one more run changes, if the guess had the wrong scales."""
    before, after = trial.setup.scales, stick.scales
    off = max((before.x / after.x).max(initial=0), before.objective / after.objective)
    if off < 100:
        return np.zeros(trial.grid.pieces)
    again = task.run(replace(trial.setup, start=trial, scales=after), _NEWTON, trial)
    return accuracy.distance(trial, again, stick) if again.solved else np.ones(trial.grid.pieces)


def _spoilt(task: Task, trial: Trial, ending: Ending, stick: Yardstick) -> Array:
    """By piece, how far the closure's error reaches back, found by nudging the closure."""
    closure = ending.closure
    doubt = _DOUBT
    if ending.rest is not None:
        doubt = 3 * (np.abs(accuracy.rows(trial)[:, -1] - ending.rest) / stick.rows[:, -1]).max()
    if closure is None or doubt <= task.tolerance / 2:
        return np.full(trial.grid.pieces, 0.0 if closure is None else doubt / 3)
    size = stick.scales.x[:, -1] * (1 - 0.5 * (np.arange(len(closure.price)) * 0.618 % 1))
    for nudge in min(doubt, _NUDGE) * np.array([1, 0.03, 0.001]):
        nudged = replace(closure, target=closure.target + nudge * size)
        if (other := task.run(replace(trial.setup, closure=nudged), _NUDGED, trial)).solved:
            break
    else:
        raise Unresolved("the end of the horizon could not be closed", other)
    reach = np.maximum.accumulate(accuracy.distance(trial, other, stick)) / nudge
    reach[-1] = max(reach[-1], 1.0)
    return np.asarray(reach * min(doubt, 1.0), dtype=float)


def _finished(task: Task, trial: Trial, path: Path, stick: Yardstick) -> Path:
    """With atoms of rounding size dropped, and with the bounds marked that a control rests on unforced."""
    grid, size = trial.grid, stick.scales
    ends = np.s_[..., grid.degree - 1 :: grid.degree]
    worth = np.pad((stick.money / size.slack)[ends], ((0, 0), (1, 0))) * min(
        task.units.span, path.end - path.knots[0]
    )
    resting = grid.group(np.abs(trial.slack) <= 1e-11 * size.slack).all(axis=2) & ~task.forms.pure[:, None]
    atoms = np.where(np.abs(path.atoms) > 1e-10 * worth, path.atoms, 0.0)
    # The multiplier of a constraint of order q is a derivative of order 2q, which magnifies rounding error.
    multiplier, span = path.series["multiplier"].copy(), path.end - path.knots[0]
    for c in task.forms.deep:
        noise = (
            1e-18
            * (grid.degree**2 * span / grid.lengths) ** (2 * task.forms.orders[c])
            * worth[c].max()
            / span
        )
        multiplier[c] *= np.abs(multiplier[c]) > np.minimum(noise, 1e-3 * worth[c].max() / span)[:, None]
    series = path.series | {"multiplier": multiplier}
    return replace(path, series=series, atoms=atoms, active=path.active | resting)


class _Moves:
    """Keeps each junction between its neighbours during a run, and acts when one is pressed against them."""

    def __init__(self, task: Task, ending: Ending) -> None:
        self._task, self._ending = task, ending
        self._crossed: set[float] = set()
        self._swapped: set[bytes] = set()
        self._edges = np.empty(0)
        self._end_fixed = ending.free is None
        self._dropped = 0

    def simplified(self, outline: Outline) -> Outline | None:
        """The outline without an arc so brief that it may be a survey's ringing; None if it has no such arc."""
        lengths = np.diff(outline.edges)
        beside = np.pad(lengths, 1, constant_values=np.inf)
        share = lengths / np.minimum(np.minimum(beside[2:], beside[:-2]), 4 * self._task.units.fast)
        if outline.guess.discrete or len(lengths) < 2 or share.min() > 0.05 or self._dropped >= 3:
            return None
        self._dropped += 1
        return repair.collapsed(self._task, outline, int(np.argmin(share)), self._swapped)

    def ranges(self, outline: Outline, edges: Array, grid: Grid) -> Array | None:
        task = self._task
        if grid.discrete:
            return None
        reach = edges[-1] if self._end_fixed else 2 * edges[-1]
        breaks = task.model.breaks(task.values, edges[0], reach)
        self._edges = edges = np.append(edges, np.append(breaks[breaks > edges[-1] * (1 + 1e-10)], reach)[0])
        free = np.isin(edges, outline.edges[1:]) & (
            np.abs(edges[:, None] - breaks).min(axis=1, initial=np.inf) > 1e-10 * reach
        )
        free[-2:] = not self._end_fixed, False
        if not free.any():
            return None
        share = np.where(free, 0.49, 0.98)
        low = edges[1:-1] - free[1:-1] * share[:-2] * np.diff(edges)[:-1]
        high = edges[1:-1] + free[1:-1] * share[2:] * np.diff(edges)[1:]
        if not self._end_fixed and self._ending.free is not None:
            low[-1], high[-1] = max(low[-1], self._ending.free[0]), min(high[-1], self._ending.free[1])
        result = np.outer([-np.inf, np.inf], np.ones(grid.pieces + 1))
        result[:, 0], result[:, np.searchsorted(grid.knots, edges[1:-1])] = edges[0], (low, high)
        return result

    def follow(self, outline: Outline, trial: Trial) -> Outline | None:
        """A new outline if a junction ended at the edge of its range."""
        ranges, before = trial.setup.knot_ranges, trial.setup.start.grid.knots
        if ranges is None:
            return None
        at = np.searchsorted(before, outline.edges)
        now, (low, high) = trial.grid.knots[at], ranges[:, at]
        pressed = (now > high - 1e-3 * (high - before[at])).astype(int) - (
            now < low + 1e-3 * (before[at] - low)
        )
        if not (pressed := pressed * (low < high)).any():
            return None
        guess = pieces.to_path(self._task, trial, outline.at(trial.setup.start.grid.middles))
        moved = replace(outline, edges=now, guess=guess)
        if pressed[-1] and self._ending.free is not None:
            limit = self._ending.free[int(pressed[-1] > 0)]
            if limit in (low[-1], high[-1]):
                now[-1], self._end_fixed = limit, True
                return moved
        for k in np.flatnonzero(pressed).tolist():
            step, place = int(pressed[k]), int(np.searchsorted(self._edges, outline.edges[k]))
            neighbour = self._edges[place + step]
            is_edge = 0 <= k + step < len(now) and neighbour == outline.edges[k + step]
            gap = abs((now[k + step] if is_edge else neighbour) - now[k])
            # The first few times an arc is dropped early. If it was real, it will be missed and put back.
            if gap > (1e-2 if self._dropped < 3 else 1e-5) * min(self._task.units.fast, now[-1] - now[0]):
                continue
            self._dropped += 1
            if is_edge:
                return repair.collapsed(self._task, moved, min(k, k + step), self._swapped)
            # Try the other side of a break in the data. If it is pushed back, the break is the junction.
            beyond = (
                self._edges[place + 2 * step] if 0 <= place + 2 * step < len(self._edges) else 1.1 * neighbour
            )
            now[k] = neighbour if neighbour in self._crossed else neighbour + 0.05 * (beyond - neighbour)
            self._end_fixed |= k == len(now) - 1 and neighbour in self._crossed
            self._crossed.add(float(neighbour))
        return moved
