"""Switching-time optimisation: solve the arcs, then repair them or refine the mesh, to the tolerance.

With the arcs known no barrier is left to bias the late, heavily discounted part of a path, and the junctions'
times are unknowns like any other.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bioecon_opt._solve.collocation import accuracy, mesh, transfer
from bioecon_opt._solve.collocation.accuracy import Yardstick
from bioecon_opt._solve.collocation.nlp import HIGH, MOST_INTERVALS
from bioecon_opt._solve.context.failures import Overtrusted, Reason, Unresolved
from bioecon_opt._solve.context.task import GLANCE, Task
from bioecon_opt._solve.structure import repair, singular, verify
from bioecon_opt._solve.structure.arcs import ArcStructure
from bioecon_opt._solve.switching import newton, rounding
from bioecon_opt._solve.switching.junctions import Junctions, false_jumps, jumping
from bioecon_opt._solve.switching.moves import Moves
from bioecon_opt._solve.switching.newton import Ending
from bioecon_opt._statement.parts import Array
from bioecon_opt._trajectory.path import Path
from bioecon_opt._transcription.grid import Grid
from bioecon_opt._transcription.trial import Mask, Setup, Trial

# The Legendre terms of a singular control: with the constraints put back, in full, and if that fails.
# It never gets the top two, which chatter.
_RAMP, _FULL, _REDUCED = 2, HIGH - 2, HIGH - 4

# Limits on loops that need not end by themselves.
_MOST_RUNS = 40  # of Newton's method, for the junctions to settle on one mesh
_MOST_SWEEPS = 14  # of mesh refinement
_MOST_REPAIRS = 9
_WIDESPREAD = 60  # intervals; an error on more of them is no thin layer or singularity
_MOST_RESCUES, _MOST_GUARDED_RUNS = 3, 15  # failures met by putting the constraints back, and runs for each

_FEW_EDGES = 12  # with fewer, every arc can afford two intervals
_AIM = 0.25  # of the allowed error: aiming lower spares a sweep, and an interval at this level is left alone
_MOST_SPLIT = 4  # of one interval in one sweep, as the error of a coarse mesh is a poor guide
_EARLY_SWEEPS, _MERGED = 2, 0.6  # only in so many sweeps may an interval become less than one, down to this
_LAYER = 300  # an excess of error that suggests a thin layer even in those sweeps
_GRADING = 0.4  # the ratio of the intervals that close in on a layer
_EARLY_GRADES, _GRADES = 3, 7  # the number of those intervals, in an early sweep and in a later one
_WORTH_GRADING, _NEAR_WORST = 3, 0.01  # the least excess to close in on, and its least share of the greatest

_BELOW_SPOILT = (
    30  # with no linear control, the mesh's error is kept so many times below the terminal value's
)
_MOST_ERROR = 3e-2  # even where the terminal value spoils more, lest the mesh lose the path altogether
_RINGING = 3  # along a singular arc an error rings back, and falls by more than this in each interval
_SPOILT = 1e-3  # where the terminal value may cause more error, faults say nothing about the arcs
_EXPLAINED, _PRICE_DOUBT = (
    5,
    20,
)  # a rough mesh may cause faults of so many times its error, and more in prices
_FAULT = 2  # times what is allowed: a smaller fault needs no repair
_SLIGHT, _MOST_DOUBTS = 30, 2  # one below so many times is first blamed on the mesh, up to so often
_DOUBTED_EXCESS = 10.0  # the mesh there is then refined as if its error were so many times too large
_LEAST_ERROR = 1e-13  # rounding allows no claim to be more accurate
_SEAM = 3  # times the tolerance, by which two windows' costates may differ: each has errors of its own


@dataclass(frozen=True)
class ExactPath:
    """A window's path, solved to the tolerance."""

    trial: Trial
    path: Path
    stick: Yardstick
    trusted: int  # how many intervals the terminal value leaves within the tolerance
    error: float
    structure: ArcStructure
    spoilt: Array  # by interval, the error that the terminal value may cause

    @property
    def last_sizes(self) -> Array:
        """What errors were measured against where the trusted part ends."""
        return self.stick.rows[:, self.trusted * self.trial.grid.degree - 1]

    def seam(self, task: Task, before: Path, sizes: Array) -> float:
        """How far this longer view's costates are from those at the end of `before`, which had `sizes`."""
        gap = np.abs(self.path.at("costate", before.end) - before.at("costate", before.end))
        gap /= np.maximum(self.stick.rows[:, 0], sizes)[len(self.stick.rows) - len(gap) :]
        worst = float(gap[~task.held_states(before)].max(initial=0))
        if worst > _SEAM * task.tolerance:
            raise Overtrusted(worst / task.tolerance)
        return min(worst / _SEAM, task.tolerance)


def optimise_switching(task: Task, structure: ArcStructure, ending: Ending) -> ExactPath:
    """The arc structure's path to the tolerance."""
    return _Switching(task, structure, ending).finish()


def _spreading(before: Array, excess: Array) -> bool:
    """Whether refining has only spread the `excess` error, as it does with one made of rounding."""
    failing = (excess > 1).sum() > max((before > 1).sum(), _WIDESPREAD)
    return bool(failing and excess.max() > before.max() / 2 > 0)


class _Switching:
    def __init__(self, task: Task, structure: ArcStructure, ending: Ending) -> None:
        self.task, self.ending, self.moves = task, ending, Moves(task, ending.free)
        self.jumps = None if task.tactics.jumps else jumping(task, structure)
        if structure.blurred:
            structure = singular.without_brief_arcs(task, structure)
            structure = self.moves.without_lingering(structure, still=True) or structure
            edges = mesh.with_breaks(task, structure.edges)
            knots = singular.spared_knots(task, structure)
            structure = replace(structure, knots=accuracy.suited(task, structure.guess, knots, edges, HIGH))
        self.structure, self.terms, self.rescues = structure, _FULL, 0
        self.least = 0  # intervals, so that a refined mesh does not shrink again
        self.room = 0  # the intervals that impulses take
        self.banged: set[float] = set()

    def finish(self) -> ExactPath:
        task, repairs, sweep, doubts, before = self.task, 0, 0, 0, np.zeros(1)
        while sweep < _MOST_SWEEPS and repairs < _MOST_REPAIRS:
            trial, stick, error = self._solve_in_full()
            spoilt = newton.spoilt(task, trial, self.ending, stick, error)
            allowed = self._allowed(spoilt, trial.setup.smooth)
            accurate = (error <= allowed).all()
            faults, excused = verify.faults(task, trial, self.structure.guess, stick), allowed
            if not accurate:
                faults = faults.with_prices_doubted(_PRICE_DOUBT)
                excused = np.maximum(allowed, _EXPLAINED * error.max())
            excused, fault = np.where(spoilt > _SPOILT, np.inf, excused), faults.by_interval(trial.grid)
            may_doubt = accurate and doubts < _MOST_DOUBTS and not task.model.discrete
            if may_doubt and _FAULT < (fault / excused).max() < _SLIGHT:
                self._refine(np.where(fault > excused, _DOUBTED_EXCESS, _AIM))
                doubts += 1
            elif self._repair(trial, error > allowed, faults, _FAULT * excused):
                repairs += 1
            elif accurate:
                return self._result(trial, stick, error, spoilt)
            elif task.model.discrete or _spreading(before, error / allowed):
                break
            else:
                self._refine(before := error / allowed, early=sweep < _EARLY_SWEEPS)
                sweep += 1
        raise Unresolved(Reason.ARCS if repairs == _MOST_REPAIRS else Reason.MESH, trial)

    def _allowed(self, spoilt: Array, smooth: Mask | None) -> Array:
        """By interval, the mesh's allowed error. What the terminal value spoils need not be accurate."""
        task = self.task
        allowed = spoilt / (1 if task.linear else _BELOW_SPOILT) / task.tactics.caution
        allowed = np.clip(allowed, task.tolerance, max(_MOST_ERROR, task.tolerance))
        for k in () if smooth is None else np.flatnonzero((smooth[:, 1:] & smooth[:, :-1]).any(axis=0)):
            allowed[k + 1] = min(allowed[k + 1], _RINGING * allowed[k])
        return allowed

    def _result(self, trial: Trial, stick: Yardstick, error: Array, spoilt: Array) -> ExactPath:
        trusted = int(np.searchsorted(spoilt, newton.TERMINAL_SHARE * self.task.tolerance, side="right"))
        worst = max(error[:trusted].max(initial=_LEAST_ERROR), spoilt[:trusted].max(initial=0))
        path = rounding.cleaned(self.task, trial, self.structure.guess, stick)
        return ExactPath(trial, path, stick, trusted, float(worst), self.structure, spoilt)

    # Solving on one mesh

    def _solve_in_full(self) -> tuple[Trial, Yardstick, Array]:
        """Solve with a singular control's full terms or, from the first failure on, with fewer."""
        try:
            return self._solve()
        except Unresolved as failure:
            smooth = failure.trial.setup.smooth if failure.trial else None
            if self.task.tactics.detail == GLANCE or self.terms == _REDUCED or not np.any(smooth):
                raise
            self.terms = _REDUCED
            return self._solve()

    def _solve(self) -> tuple[Trial, Yardstick, Array]:
        """The solution, its yardstick, and its errors by interval. The structure follows it."""
        task, (trial, grid, edges) = self.task, self._settle()
        trial, stick, change = newton.confirmed(task, trial, self.ending)
        moved = trial.grid.knots
        structure = replace(self.structure, edges=moved[np.searchsorted(grid.knots, self.structure.edges)])
        edges = moved[np.searchsorted(grid.knots, edges)]
        path = transfer.to_path(task, trial, structure.at(trial.grid.middles), edges)
        self.structure = replace(structure, guess=path, knots=moved)
        if self.jumps and (blurs := false_jumps(task, self.structure, self.jumps)):
            self.jumps -= blurs
            return self._solve()
        error = np.zeros(grid.intervals) if grid.discrete else accuracy.errors(task, trial, path, stick)
        return trial, stick, np.maximum(error, change)

    def _settle(self) -> tuple[Trial, Grid, Array]:
        """Run until no junction has further to go. With the last run's starting grid and edges."""
        task, junctions = self.task, Junctions(self.task, self.jumps)
        for _ in range(_MOST_RUNS):
            structure = self.structure
            setup, ranges, edges = self._setup(structure, junctions)
            grid, trial = setup.start.grid, newton.run(task, setup, brief=task.tactics.detail == GLANCE)
            if trial.solved:
                steps = junctions.steps(trial, task.tolerance)
                if (changed := self.moves.follow(structure, trial, ranges, steps)) is None:
                    return trial, grid, edges
            else:
                if task.tactics.detail == GLANCE:
                    break  # A finer collocation is the cheaper remedy.
                changed = self.moves.without_lingering(structure) or self._guarded(structure)
                changed = changed or junctions.retreat(structure, grid) or self.moves.simplified(structure)
                if not changed:
                    break
            self.structure = changed
        raise Unresolved(Reason.JUNCTIONS, trial)

    def _setup(self, structure: ArcStructure, junctions: Junctions) -> tuple[Setup, Array | None, Array]:
        """The equations, each knot's range, and the knots at which the arcs or the data change."""
        edges = structure.edges if self.task.model.discrete else mesh.with_breaks(self.task, structure.edges)
        room = 0
        while True:
            # Each impulse takes an interval, and the mesh is made to leave room for them.
            grid = self._grid(structure.knots, edges, room)
            ranges = self.moves.ranges(structure, edges, grid)
            held = junctions.hold(structure, grid, ranges)
            impulses = junctions.impulses(structure, grid, open_end=self.ending.terminal is not None)
            if room == (room := len(impulses)):
                break
        self.room = room
        setup = newton.equations(self.task, structure, self.ending, grid, held, junctions.fading, impulses)
        return replace(setup, terms=self.terms), ranges, edges

    # Changing the arcs

    def _repair(self, trial: Trial, rough: Mask, faults: verify.Faults, allowed: Array) -> bool:
        """Correct the structure if the solution contradicts it, and say whether it did."""
        task, structure = self.task, self.structure
        mended = singular.with_brief_bangs(task, structure, trial, rough, self.banged)
        if not (mended := mended or repair.repaired(task, structure, trial, faults, allowed)):
            return False
        self.structure = self._afresh(mended)
        return True

    def _guarded(self, structure: ArcStructure) -> ArcStructure | None:
        """After a failure, the structure that comes of putting the dropped constraints back."""
        self.rescues, moved = self.rescues + 1, False
        for _ in range(_MOST_GUARDED_RUNS if self.rescues <= _MOST_RESCUES else 0):
            setup, ranges, _ = self._setup(structure, Junctions(self.task, self.jumps, impulsive=False))
            if (found := newton.guarded(self.task, structure, replace(setup, terms=_RAMP))) is None:
                break
            trial, pressed = found
            if further := self.moves.follow(structure, trial, ranges, np.zeros(len(structure.edges))):
                structure, moved = further, True
                continue
            grid, none = setup.start.grid, 0 * trial.final_slack
            guess = transfer.to_path(self.task, trial, structure.at(grid.middles))
            edges = trial.grid.knots[np.searchsorted(grid.knots, structure.edges)]
            structure = replace(structure, edges=edges, guess=guess, knots=guess.knots)
            # A guard that binds counts as a fault of 1, and any other as 0.
            faults = verify.Faults(pressed.astype(float), np.zeros(pressed.shape), guess.atoms, none, none)
            if mended := repair.repaired(self.task, structure, trial, faults, np.full(grid.intervals, 0.5)):
                return self._afresh(mended)
            break
        return structure if moved else None

    def _afresh(self, mended: ArcStructure) -> ArcStructure:
        """Take up a repair: keep its brief arcs, note its jumps, and thin the knots on its singular arcs."""
        self.moves.keep_brief_arcs()
        if self.jumps is not None:
            self.jumps |= jumping(self.task, replace(mended, blurred=False))
        if self.task.model.discrete or not self.task.linear:
            return mended
        self.least = 0
        return replace(mended, knots=singular.spared_knots(self.task, mended))

    # The mesh

    def _grid(self, knots: Array, edges: Array, room: int) -> Grid:
        if self.task.model.discrete:
            return Grid(np.arange(edges[0], edges[-1] + 0.5), 1, True)
        each = 2 if len(edges) < _FEW_EDGES else 1
        grid = Grid(mesh.remesh(knots, np.ones(len(knots) - 1), edges, self.least, each, room), HIGH)
        if grid.intervals > MOST_INTERVALS:
            raise Unresolved(Reason.MESH)
        return grid

    def _refine(self, excess: Array, *, early: bool = True) -> None:
        """Split the intervals whose error is `excess` times too large."""
        knots = self.structure.knots
        edges = mesh.with_breaks(self.task, self.structure.edges)
        wanted = np.clip((excess / _AIM) ** (1 / (HIGH - 1)), _MERGED if early else 1, _MOST_SPLIT)
        finer = mesh.remesh(knots, wanted, edges, len(knots) - 1, room=self.room)
        if not early or excess.max() > _LAYER:
            # An error that lingers at the end of an arc is a thin layer or a singularity: close in on it.
            steps = _GRADING ** np.arange(1, (_EARLY_GRADES if early else _GRADES) + 1)
            worst = excess > max(_WORTH_GRADING, _NEAR_WORST * excess.max())
            for k in np.flatnonzero(worst & np.isin(knots[:-1], edges)):
                finer = np.union1d(finer, knots[k] + steps * (finer[finer > knots[k]][0] - knots[k]))
            for k in np.flatnonzero(worst & np.isin(knots[1:], edges)) + 1:
                finer = np.union1d(finer, knots[k] - steps * (knots[k] - finer[finer < knots[k]][-1]))
        self.structure, self.least = replace(self.structure, knots=finer), len(knots) - 1
