"""A relaxed optimum as a plan that can be followed, by pulse-width modulation.

The plan alternates between the two values of the controls, for shares of the time equal to their weights.
Each pulse is centred in its cell, so it loses in proportion to the square of its length.
"""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np

from bioecon_opt._solve.collocation import inspection, integration, scales, transfer
from bioecon_opt._solve.context.failures import Reason, Unresolved
from bioecon_opt._solve.context.task import Task
from bioecon_opt._solve.context.units import TINY
from bioecon_opt._statement.parts import Array
from bioecon_opt._trajectory.optimum import Optimum
from bioecon_opt._trajectory.path import Path
from bioecon_opt._transcription.grid import Grid, radau

SECOND = " (second)"  # ends the name of each control and constraint that belongs to the second value

_PURE = 1e-4  # a weight within this of 0 or 1 is the barrier's
_TERMS = 4  # of a control on one interval of the plan: as many as the relaxed one has
_STRETCHES = 32  # after each of so many, steering corrects the weights, lest an unstable path drift away


class Pulses:
    """Plans for `task` that follow `best`, the optimum of a `relaxed` form whose last control is the weight.

    `controls` has a row for each of the two values, with the places of their controls in that form.
    """

    def __init__(self, task: Task, relaxed: Task, best: Optimum, controls: np.ndarray) -> None:
        self._task, self._controls, self._path = task, controls, best.path
        self._beyond = best.value - transfer.accrued(relaxed, best.path, 0, best.path.end)[0]
        names = [c.name for c in relaxed.model.constraints]
        own = [names.index(c.name) for c in task.model.constraints]
        twins = {name.replace(SECOND, ""): k for k, name in enumerate(names) if SECOND in name}
        self._rows = np.array([own, [twins.get(names[k], k) for k in own]], dtype=int)
        self._mesh, self._sizes = Grid(best.path.knots, 1), scales.state_sizes(task, best.path)
        x, u = (best.path.at(key, self._mesh.middles) for key in ("x", "u"))
        rates = task.model.function(task.model.dynamics)
        one, other = (rates(self._mesh.middles, x, u[rows], task.values.p) for rows in controls)
        # By interval, the product of the two weights, and how far the first value outruns the second.
        self._mixing = np.where(np.abs(u[-1] - 0.5) < 0.5 - _PURE, u[-1] * (1 - u[-1]), 0.0)
        self._lead = (one - other) / self._sizes[:, None]

    def plan(self, count: float, *, steered: bool) -> Optimum:
        """The plan with about so many pulses, `steered` back to the relaxed path now and then, or not.

        A pulse's loss goes as the square of the ripple that it causes, so their density follows the cube root
        of that at unit length.
        """
        task, mesh, whole = self._task, self._mesh, None
        ripple = self._mixing * np.linalg.norm(self._lead, axis=0)
        load = mesh.lengths * np.cbrt(ripple**2 * task.model.weight(mesh.middles, task.values))
        parts = np.ceil(count * load / (load.sum() + TINY)).clip(1).astype(int)
        cuts = np.unique(
            np.searchsorted(mesh.knots, np.linspace(0, mesh.knots[-1], 1 + (_STRETCHES if steered else 1)))
        )
        for first, past in itertools.pairwise(cuts.tolist()):
            cells = Grid(mesh.knots[first : past + 1], 1).split(parts[first:past])
            source = np.repeat(np.arange(first, past), parts[first:past])
            rough = self._rough(*self._schedule(cells, source, task.values.x0))
            grid = Grid(rough.knots, _TERMS)
            size = scales.measure(task, transfer.sample(task, rough, grid), local=True).x[:, 1:]
            if (path := integration.integrated(task, rough, grid.group(size)[..., 0], _TERMS)) is None:
                raise Unresolved(Reason.MESH)
            whole = path if whole is None else whole.then(path)
            task = replace(
                task, values=replace(task.values, x0=path.at("x", path.end)), known_units=task.units
            )
        if whole is None or not inspection.feasible(self._task, whole):
            raise Unresolved(Reason.MESH)
        return transfer.valued(self._task, whole, 0.0, self._beyond)

    def _schedule(self, cells: Grid, source: np.ndarray, x: Array) -> tuple[Array, np.ndarray]:
        """From the states `x`, the knots of the pulses in those `cells`, and each interval's value."""
        share, mixing = self._path.at("u", cells.middles)[-1], self._mixing[source]
        # One shift of all weights, in proportion to their room, undoes the drift so far by least squares.
        drift = (x - self._path.at("x", cells.knots[0])) / self._sizes
        effect = self._lead[:, source] @ (mixing * cells.lengths)
        shift = np.clip(-(effect @ drift) / (effect @ effect + TINY), -1, 1)
        share = np.where(
            mixing > 0, (share + shift * mixing).clip(_PURE, 1 - _PURE), share.round().clip(0, 1)
        )
        offsets = np.stack([0 * share, share / 2, 1 - share / 2], axis=1)
        lasts = np.stack([share, 1 - share, share], axis=1) > 0
        starts = (cells.knots[:-1, None] + cells.lengths[:, None] * offsets)[lasts]
        which, source = np.tile([0, 1, 0], (len(share), 1))[lasts], np.repeat(source, lasts.sum(axis=1))
        new = np.append(True, (np.diff(which) != 0) | (np.diff(source) != 0))
        return np.append(starts[new], cells.knots[-1]), which[new]

    def _rough(self, knots: Array, which: np.ndarray) -> Path:
        """The path with those pulses, and still with the relaxed states."""
        path, grid, each = self._path, Grid(knots, _TERMS), np.arange(len(which))
        nodes = {key: grid.group(path.at(key, grid.inner_times)) for key in path.series}
        weights, rows = np.abs(which[:, None] - nodes["u"][-1]).clip(_PURE), self._rows[which].T
        nodes["u"], nodes["multiplier"] = (
            nodes["u"][self._controls[which].T, each],
            nodes["multiplier"][rows, each],
        )
        nodes["multiplier"][self._rows[0] != self._rows[1]] /= weights
        series = {key: transfer.fit(values, radau(_TERMS).fit) for key, values in nodes.items()}
        active = path.active[rows, np.searchsorted(path.knots[1:-1], grid.middles)]
        return Path(False, knots, series, active, np.zeros((len(rows), len(knots))), path.final_multipliers)
