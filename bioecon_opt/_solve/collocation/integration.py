"""A path's states as its own controls really make them, by the implicit Radau method.

Where no constraint binds and the dynamics are stable, this turns a rough collocation into an accurate plan at
a small part of the cost of a finer mesh. The path's own states are the start of Newton's method, which works
on all intervals at once.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bioecon_opt._solve.collocation import accuracy, transfer
from bioecon_opt._solve.context.task import Task
from bioecon_opt._statement.numeric import Function
from bioecon_opt._statement.parts import Array
from bioecon_opt._theory.calculus import calculus_of
from bioecon_opt._trajectory.path import Path
from bioecon_opt._transcription.grid import Grid, radau

_ACCURACY = 1e-7  # the states' relative error within an interval
_CONVERGED = 1e-8  # after a relative step this small, Newton's method has left only rounding
_MOST_STEPS = 8  # of that method
_MOST_SPLITTINGS, _MOST_SPLIT = 4, 8  # of the mesh, and of one interval in each
_MOST_ENTRIES = 3e7  # in the intervals' matrices together, which bounds the memory
_WORK = (1e-5, 6e-8)  # of a step on one interval: a fixed part, and one for each entry of its matrix


def integrated(task: Task, path: Path, sizes: Array, degree: int) -> Path | None:
    """`path` with its states integrated again, or None if that fails. `sizes` are by state and interval."""
    grid, guess = Grid(path.knots, degree), path
    for _ in range(_MOST_SPLITTINGS):
        source = np.searchsorted(path.knots[1:-1], grid.middles)
        series = {
            key: transfer.fit(grid.group(path.at(key, grid.inner_times)), radau(degree).fit)
            for key in path.series
        }
        if (x := _states(task, grid, guess, path.at("u", grid.inner_times), sizes[:, source])) is None:
            return None
        series["x"] = transfer.fit(x, radau(degree).fit_with_start)
        atoms = np.zeros((len(path.atoms), grid.intervals + 1))
        guess = replace(path, knots=grid.knots, series=series, active=path.active[:, source], atoms=atoms)
        excess = accuracy.defects(task, guess, grid, sizes[:, source]).max(axis=0, initial=0) / _ACCURACY
        if excess.max() <= 1:
            return guess
        parts = np.where(
            excess > 1, np.ceil((2 * excess) ** (1 / (degree + 1))).clip(2, _MOST_SPLIT), 1
        ).astype(int)
        grid = grid.split(parts)
    return None


def _slopes(task: Task) -> Function:
    """∂f/∂x, row by row."""
    model, derivative = task.model, calculus_of(task.model).derivative
    return model.cached(
        "state slopes",
        lambda: model.function([derivative(f, i) for f in model.dynamics for i in range(len(model.x))]),
    )


def _states(task: Task, grid: Grid, guess: Path, u: Array, sizes: Array) -> Array | None:
    """By state and interval, the values at its start and its nodes under the controls `u`."""
    n, count, degree, slope = len(sizes), grid.intervals, grid.degree, radau(grid.degree).slope
    if count * (n * degree) ** 2 > _MOST_ENTRIES:
        return None
    first, t, p = task.values.x0[:, None], grid.inner_times, task.values.p
    x, lengths, nodes = guess.at("x", t), grid.lengths[:, None], np.arange(degree)
    # Within an interval the unknowns run by state and then by node.
    stencil, entry = np.kron(np.eye(n), slope[:, 1:]), np.kron(np.eye(n), slope[:, :1])
    for _ in range(_MOST_STEPS):
        task.effort.keep_time()
        task.effort.spent += count * (_WORK[0] + _WORK[1] * stencil.size)
        rates = grid.group(task.model.function(task.model.dynamics)(t, x, u, p)) * lengths
        misses = (
            (rates - grid.with_starts(np.hstack([first, x])) @ slope.T)
            .transpose(1, 0, 2)
            .reshape(count, -1, 1)
        )
        bends = np.nan_to_num(grid.group(_slopes(task)(t, x, u, p)) * lengths, posinf=0, neginf=0)
        matrices = np.tile(stencil, (count, 1, 1)).reshape(count, n, degree, n, degree)
        matrices[:, :, nodes, :, nodes] -= bends.reshape(n, n, count, degree).transpose(3, 2, 0, 1)
        sides = np.concatenate([misses, np.broadcast_to(-entry, (count, *entry.shape))], axis=2)
        # Each interval's step is a constant and a multiple of the step in its start.
        answers = np.linalg.solve(matrices.reshape(count, n * degree, -1), sides)
        carried = np.zeros((count + 1, n + 1))
        carried[:, 0] = 1
        with np.errstate(all="ignore"):
            for k, onward in enumerate(answers[:, degree - 1 :: degree]):
                carried[k + 1, 1:] = onward @ carried[k]
            step = (answers @ carried[:-1, :, None]).reshape(count, n, degree).transpose(1, 0, 2)
            size = (np.abs(step).max(axis=2) / sizes).max(initial=0)
        if not size < np.inf:
            return None
        x = x + step.reshape(n, -1)
        if size < _CONVERGED:
            return grid.with_starts(np.hstack([first, x]))
    return None
