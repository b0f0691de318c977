"""Predictor-corrector continuation: following one optimum through a run of nearby values.

The last few optima are extrapolated, and Newton's method corrects the result on the same mesh.
"""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, replace

import numpy as np

from bioecon_opt._solve.collocation import accuracy, transfer
from bioecon_opt._solve.collocation.accuracy import Yardstick
from bioecon_opt._solve.collocation.hamiltonian import maximal
from bioecon_opt._solve.collocation.nlp import HIGH
from bioecon_opt._solve.context.task import Task
from bioecon_opt._solve.context.units import TINY
from bioecon_opt._solve.horizon import arrival, terminals
from bioecon_opt._solve.structure import detection, verify
from bioecon_opt._solve.switching import newton
from bioecon_opt._statement.parts import Array, Free
from bioecon_opt._theory.rest import RestPoint, settle
from bioecon_opt._trajectory.optimum import Optimum
from bioecon_opt._trajectory.path import Path
from bioecon_opt._transcription.grid import Grid
from bioecon_opt._transcription.trial import Point, Setup, Trial

_DRIFT = 0.2  # how far a path may move before its scales are measured again
_SPACING = 0.3  # past values closer together than this share of the step would make a parabola swing wildly
_STRAIGHT = 1e-5  # the share of their distance by which past values may stray from one line
_ROUNDING = 1e-13  # the error of a path in discrete time, which has no mesh
# A good prediction converges in a few iterations, and a bad one is better left to the general method.
_OPTIONS = {**newton.OPTIONS, "tol": 1e-11, "max_iter": 8, "min_refinement_steps": 0, "mumps_scaling": 0}


@dataclass(frozen=True)
class _Step:
    values: Array
    point: Point
    steady: RestPoint | None


class Continuation:
    """While the optimum is one smooth arc, its mesh and scales are kept, and only Newton's method runs.

    Each result passes the same tests of error, constraints and arrival as any other. If it does not, or the
    path has junctions, the general method takes over.
    """

    def __init__(self, optimum: Optimum) -> None:
        self._optimum = optimum
        self._setup: Setup | None = None
        self._measured: tuple[Trial, Yardstick] | None = None
        self._history: list[_Step] = []

    def to(self, task: Task) -> Optimum | None:
        """The optimum on the same branch at the task's values, or None if this method will not do."""
        found = self._step(task) if self._prepared(task) else None
        self._optimum = found or self._optimum
        return found

    def _prepared(self, task: Task) -> bool:
        """Set up Newton's equations at the last optimum, unless they are or the method does not apply."""
        model, path = task.model, self._optimum.path
        if self._setup is not None:
            return True
        structure = detection.of_path(path)
        smooth = len(structure.edges) == 2 and not structure.touches.any()
        if not (smooth and model.autonomous and self._suits(task)) or isinstance(model.horizon, Free):
            return False
        near, ending, steady = replace(task, values=self._optimum.values), newton.Ending(), None
        if model.infinite:
            settles = path.tail is not None and not path.tail.period and task.force > 0
            if not settles or (steady := arrival.nearest(near, path, path.active[:, -1])) is None:
                return False
            ending = newton.Ending(terminals.of_steady_state(near, path, steady), steady.x)
        grid = Grid.of(model, path.knots, HIGH)
        self._setup, self._units = newton.equations(near, structure, ending, grid, None), near.units
        self._history = [_Step(np.concatenate([near.values.p, near.values.x0]), self._setup.start, steady)]
        return True

    def _suits(self, task: Task) -> bool:
        """Whether at these values the path fits in one window, and no control can jump."""
        jumps = task.linear and not task.model.discrete
        return not jumps and task.force * self._optimum.path.end <= arrival.depth(task)

    def _weights(self, here: Array) -> Array:
        """How to extrapolate from the last few results: by a parabola, if the values keep to one line."""
        known = np.array([step.values for step in self._history])
        offsets = (known - here) / (np.abs(here) + np.abs(known[-1]) + TINY)
        along = offsets @ offsets[-1] / (offsets[-1] @ offsets[-1] or 1.0)
        straight = np.abs(offsets - np.outer(along, offsets[-1])).max() <= _STRAIGHT * np.abs(offsets).max()
        if straight and (np.abs(np.diff(along)) > _SPACING).all():
            with contextlib.suppress(np.linalg.LinAlgError):
                return np.asarray(np.linalg.inv(np.vander(along, increasing=True))[0], dtype=float)
        return np.append(np.zeros(len(along) - 1), 1.0)

    def _step(self, task: Task) -> Optimum | None:
        task, old = replace(task, known_units=self._units), self._optimum.path
        here = np.concatenate([task.values.p, task.values.x0])
        if not self._suits(task) or (prediction := self._predicted(task, self._weights(here))) is None:
            return None
        setup, steady = prediction
        trial = task.run(setup, _OPTIONS)
        if trial.status != "Solve_Succeeded":  # IPOPT's "acceptable" level is not enough here.
            return None
        stick = self._yardstick(task, trial)
        path = transfer.to_path(task, trial, old.active, trial.grid.knots[[0, -1]])
        error = _ROUNDING if task.model.discrete else float(accuracy.errors(task, trial, path, stick).max())
        if steady is not None:
            gap = np.abs(accuracy.rows(trial)[:, -1] - arrival.rows_of(steady))
            error = max(error, 2 * float((gap / stick.rows[:, -1]).max()))
            # The old rate will do unless something tends to zero, for all else is within the tolerance.
            known = old.tail.rate if old.tail and steady.x.all() and steady.u.all() else None
            path = replace(path, tail=arrival.tail_of(task, steady, known))
        if not (_passes(task, trial, path, stick, error) and maximal(task, path)):
            return None
        self._history = [*self._history[-2:], _Step(here, trial, steady)]
        path, value = replace(path, atoms=0 * path.atoms), task.model.sense * trial.objective
        return Optimum(task.model, task.values, path, value, error, task.tolerance, task.effort.executable)

    def _predicted(self, task: Task, weights: Array) -> tuple[Setup, RestPoint | None] | None:
        """The equations with an extrapolated start, and their steady state; None if that is lost."""
        assert self._setup is not None
        setup, steady, active = self._setup, None, self._optimum.path.active[:, -1]

        def ahead(part: str, key: str) -> Array:
            known = (getattr(getattr(step, part), key) for step in self._history)
            return np.asarray(sum(w * y for w, y in zip(weights, known, strict=True)))

        if setup.terminal is not None:
            x, u, costate, prices = (ahead("steady", key) for key in ("x", "u", "costate", "multipliers"))
            steady = (
                settle(task.model, task.values, x, u, costate, prices, active) if task.force > 0 else None
            )
            if steady is None:
                return None
            level = terminals.steady_value(task, steady)
            terminal = replace(setup.terminal, target=steady.x, price=steady.costate, level=level)
            setup = replace(setup, terminal=terminal)
        x, u, costate, mass = (ahead("point", key) for key in ("x", "u", "costate", "mass"))
        x[:, 0] = task.values.x0
        return replace(setup, start=Point(setup.start.grid, x, u, costate, mass)), steady

    def _yardstick(self, task: Task, trial: Trial) -> Yardstick:
        """The last one measured, or a new one if `trial` has drifted too far from where that was."""
        if self._measured is None or accuracy.distance(trial, *self._measured).max() > _DRIFT:
            self._measured = trial, accuracy.yardstick(task, trial)
            self._setup = replace(trial.setup, scales=self._measured[1].scales)
        return self._measured[1]


def _passes(task: Task, trial: Trial, path: Path, stick: Yardstick, error: float) -> bool:
    """Whether the error and all faults are within the tolerance, and what was binding still is."""
    faults = (part.max(initial=0) for part in vars(verify.faults(task, trial, path, stick)).values())
    loose = (np.abs(trial.slack) > task.tolerance * stick.scales.slack)[trial.grid.spread(path.active)]
    return bool(max(error * (1 + _DRIFT), *faults) <= task.tolerance and not loose.any())
