"""The coarsest mesh, on which a start is followed only until it shows where it is heading.

All starts there solve the same problem, to a barrier that is still large. Those that end together would go on
together, so only one of them needs a finer mesh. This is multistart with clustering (Rinnooy Kan and Timmer,
Math. Programming 39, 1987).
"""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bioecon_opt._solve import exact
from bioecon_opt._solve.collocation import mesh, nlp, transfer, windows
from bioecon_opt._solve.collocation.nlp import Collocation, Window
from bioecon_opt._solve.context.failures import Reason, Unresolved
from bioecon_opt._solve.context.task import Task
from bioecon_opt._solve.horizon import free, terminals
from bioecon_opt._solve.structure import detection
from bioecon_opt._statement.parts import Array, Free
from bioecon_opt._trajectory.path import Path
from bioecon_opt._transcription.trial import Setup, Trial

# Controls are constant on each interval, so that they cannot gain from the error of so low a degree.
_DEGREE, _INTERVALS = 2, (16, 32)  # the sizes are tried in turn
_DATA_ACCURACY = 0.1  # data that the mesh cannot follow so closely would merge optima that differ by them
_FAITHFUL = 0.05  # a mesh must show the best path's states within this share of their sizes, on average
_TOGETHER = 5e-3  # and two starts have met if they end within this share
# A path rests if its states keep within that share for a span, or for one part in so many of a short window.
_STILL, _LONGEST_STAY, _STAY_POINTS = 0.02, 4, 5
SETTLING_ITERATIONS = 50  # for a start that is close to a local optimum already
_LOOSE = {"tol": 1e-4, "mu_target": 1e-5, "acceptable_iter": 0}


def _first_window(task: Task, guess: Path) -> Window:
    horizon = task.model.horizon
    return free.window(horizon, guess.end) if isinstance(horizon, Free) else windows.window(task)


def _knots(task: Task, window: Window, intervals: int) -> Array:
    knots = mesh.graded(task, window.end, intervals, both_ends=not task.model.infinite)
    return mesh.resolving(task, knots, _DEGREE, _DATA_ACCURACY)


def _setup(task: Task, window: Window, guess: Path, knots: Array) -> Setup:
    return nlp.setup_for(task.using(plain=True), window, guess, knots, _DEGREE)


def _run(task: Task, setup: Setup, *, warm: bool) -> Trial:
    return task.run(setup, (nlp.WARM if warm else nlp.COLD) | _LOOSE)


def _path(task: Task, trial: Trial) -> Path:
    return transfer.to_path(task, trial, np.zeros((len(trial.slack), trial.grid.intervals), dtype=bool))


def first_rest(task: Task, path: Path) -> float:
    """When `path` first stands still for a good while; infinity if it never does.

    With constant data and no end, a path that comes to rest has no reason to leave later rather than at once.
    One that does so is putting the move off, and IPOPT needs many iterations to push it out of the window.
    """
    stay = min(task.units.span, path.end / _LONGEST_STAY)
    starts = path.knots[path.knots + stay <= path.end]
    x = path.at("x", task.scheme.snapped(starts[:, None] + np.linspace(0, stay, _STAY_POINTS)))
    still = (np.ptp(x, axis=2) <= _STILL * np.abs(x).max(axis=2)).all(axis=0)
    return float(starts[still].min(initial=np.inf) + stay / 2)


def promoted(task: Task, trial: Trial, known: Sequence[Collocation]) -> Collocation:
    """The collocation on the usual mesh that `trial` leads to, or the `known` one that it repeats."""
    guess = _path(task, trial)
    if not (task.model.infinite and task.model.autonomous) or task.hidden.any():
        return exact.opening(task, guess, warm=True, known=known)
    # An open end invites a last spree, on which IPOPT may spend most of its iterations. Now that there is a
    # path, the window is closed with the stocks and prices that it has before that spree.
    window = windows.window(task)
    guess = windows.held_on(guess.before(min(window.reliable, first_rest(task, guess))))
    terminal = terminals.of_preview(task, detection.of_path(guess), window.end)
    return nlp.collocate_coarsely(task, replace(window, terminal=terminal), guess, warm=True, known=known)


def _coarser(knots: Array, nodes: int) -> bool:
    """Whether a screen on `knots` has at most half so many `nodes`."""
    return 2 * _DEGREE * (len(knots) - 1) <= nodes


def is_shortcut(task: Task, guess: Path) -> bool:
    """Whether a first collocation has a high degree, and the data allow a much coarser one."""
    if task.model.discrete or nlp.first_degree(task) != nlp.HIGH:
        return False
    window = _first_window(task, guess)
    usual = nlp.HIGH * (len(nlp.first_knots(task, window, nlp.HIGH)) - 1)
    return _coarser(_knots(task, window, _INTERVALS[0]), usual)


def by_shortcut(task: Task, guess: Path) -> Collocation:
    """A first collocation, from where `guess` leads on the coarsest mesh."""
    window = _first_window(task, guess)
    trial = _run(task, _setup(task, window, guess, _knots(task, window, _INTERVALS[0])), warm=False)
    if not trial.solved:
        raise Unresolved.of(trial)
    with contextlib.suppress(Unresolved), task.effort.limited(per_run=SETTLING_ITERATIONS):
        return promoted(task, trial, ())
    # Even so near the optimum the controls swing, so they keep one value an interval.
    return exact.opening(task.using(plain=True), _path(task, trial), warm=True)


class Screen:
    """Where starts have ended on one mesh, each with the collocation that it went on to."""

    def __init__(self, task: Task, window: Window, image: Trial, best: Collocation) -> None:
        self._task, self._window, self._setup = task, window, image.setup
        self._seen = [(image, best)]

    @classmethod
    def of(cls, task: Task, best: Collocation) -> Screen | None:
        """The coarsest screen that shows `best` as it is; None if none is much coarser than that."""
        model, guess = task.model, best.path
        window = _first_window(task, guess)
        moving_data = window.free and len(model.breaks(task.values, 0, window.free[1]))
        if model.discrete or moving_data:
            return None
        for intervals in _INTERVALS:
            knots = _knots(task, window, intervals)
            if not _coarser(knots, len(best.trial.grid.times)):
                break
            setup = replace(_setup(task, window, guess, knots), eased=best.trial.setup.eased)
            if not (image := _run(task, setup, warm=True)).solved:
                break
            if nlp.gaps(image, setup.start, window).mean() < _FAITHFUL:
                return cls(task, window, image, best)
        return None

    def end_of(self, guess: Path, *, warm: bool) -> Trial | None:
        """Where a start from `guess` ends; None if it fails, but might not on a finer mesh."""
        task, window, knots = self._task, self._window, self._setup.start.grid.knots
        if window.free is not None:
            own = _first_window(task, guess)
            assert own.free is not None
            knots = knots * (own.end / window.end)
            window = replace(own, free=(min(own.free[0], window.free[0]), max(own.free[1], window.free[1])))
        # A start keeps its own scales, since those of the best path would draw it that way.
        setup = replace(_setup(task, window, guess, knots), eased=self._setup.eased)
        trial, common = _run(task, setup, warm=warm), replace(setup, scales=self._setup.scales)
        if trial.solved and self.known(trial := replace(trial, setup=common)) is None:
            # Scales also weigh the barrier, so only under the same ones must two ends agree.
            trial = _run(task, replace(common, start=trial), warm=True) if window.free is None else trial
        if not trial.solved and (failure := Unresolved.of(trial)).reason is Reason.ITERATIONS:
            raise failure
        return trial if trial.solved else None

    def known(self, trial: Trial) -> Collocation | None:
        """The collocation that an earlier start went on to from the same place."""
        for seen, found in self._seen:
            ends = abs(trial.grid.knots[-1] / seen.grid.knots[-1] - 1)
            if max(ends, nlp.gaps(trial, seen, self._window).max()) < _TOGETHER:
                return found
        return None

    def led_by(self, trial: Trial) -> bool:
        """Whether `trial` earns more than the best path that was known at first."""
        return trial.objective > self._seen[0][0].objective

    def remember(self, trial: Trial, found: Collocation) -> None:
        self._seen.append((trial, found))
