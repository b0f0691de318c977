"""Solving on one grid: policy iteration for an infinite horizon, backward induction for a finite one."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from bioecon_opt._errors import SolveError
from bioecon_opt._feedback import region
from bioecon_opt._feedback.grid import Surface
from bioecon_opt._feedback.level import Level, Scheme, final_values, usual
from bioecon_opt._feedback.maximise import BARRED, HUGE
from bioecon_opt._feedback.stages import Stage, Step, Upwind
from bioecon_opt._statement.parts import Array

MOST_ITERATIONS = 200
_PATIENCE = 6  # iterations without progress before the curvatures are held


def solve(scheme: Scheme, last: Level | None, tolerance: float) -> Level:
    """The solution of `scheme`, starting from that of the `last` one."""
    if scheme.task.model.infinite:
        return _policy_iteration(scheme, last, tolerance)
    return _backward_induction(scheme, last)


def _policy_iteration(scheme: Scheme, last: Level | None, tolerance: float) -> Level:
    """Newton's method on V = TV.

    With the curvatures held the scheme is monotone and this is Howard's method, which must converge. So
    they are held at zero for a cold start, and at their best so far if Newton's method stalls.
    """
    task, grid = scheme.task, scheme.grid
    speeds = None if task.model.discrete else region.speed_limits(task, grid)

    def stage_on(surface: Surface) -> Stage:
        if speeds is None:
            return Step(task, 0.0, grid.nodes, 1.0, surface, scheme.shocks)
        return Upwind(task, surface, speeds)

    values = _inherited(scheme, last)
    u = last.guess(0.0, grid.nodes) if last else None
    held = None if last else [np.zeros(grid.size)] * len(grid.shape)
    inside, cold = task.inside(grid.nodes), last is None
    least, waited, fallback = np.inf, 0, Surface(grid, values)
    for _ in range(MOST_ITERATIONS):
        surface = Surface(grid, values, held)
        stage = stage_on(surface)
        u, score = stage.best(u, scheme.scan)
        while (dying := (score <= BARRED) & ~surface.dead).any():
            values = np.where(dying, np.nan, values)
            surface = Surface(grid, values, held)
            stage = stage_on(surface)
            score = stage.scores(u)
            rows = np.flatnonzero((score <= BARRED) & ~surface.dead)
            u[:, rows], score[rows] = stage.best(u, scheme.scan, rows)
        _require_sense(scheme, values, u, 0.0)
        alive = sparse.diags_array(1.0 * ~surface.dead)
        motion = stage.motion(grid, u)
        chain = slope = alive @ motion.chain
        for weights, bend in zip(motion.bends, surface.bend_matrices(), strict=False):
            slope = slope + alive @ weights @ bend
        gain = np.where(surface.dead, 0.0, score - values if speeds is None else score)
        size = np.abs(surface.filled) + max(usual(task, grid, values), usual(task, grid, values + gain))
        step = _resolve(scheme, slope, gain, size)
        change = float(np.max(np.abs(step) / size * np.where(inside, 1, 1e-3)))
        if change < least:
            least, waited, fallback = change, 0, surface
        values, waited = values + step, waited + 1
        if cold and change < 1e-3:
            held, cold, least, fallback = None, False, np.inf, Surface(grid, values)
        elif change <= tolerance:
            break
        elif held is None and (waited > _PATIENCE or not change < 1e3):
            held, values = fallback.bends, np.where(surface.dead, np.nan, fallback.values)
    else:
        raise SolveError(
            f"The Bellman equation did not converge: after {MOST_ITERATIONS} policy iterations the value "
            f"still changes by {change:.1e} of its size. Check that the value is finite, and bound the "
            "controls."
        )
    start = inside & ~surface.dead
    visits = np.maximum(_resolve(scheme, chain.T, start / start.sum(), np.ones(grid.size)), 0) * ~surface.dead
    occupancy = visits * np.maximum(1 - chain.sum(axis=1), 0)
    policy = np.where(surface.dead, np.nan, u)
    return Level(scheme, [values], [policy], occupancy, motion.exits * visits, motion.strays * start)


def _inherited(scheme: Scheme, last: Level | None) -> Array:
    """The last values at the new nodes. Every node starts alive, since a finer grid may save some."""
    if last is None:
        return np.zeros(scheme.grid.size)
    surface = last.surface(0.0)
    if surface.mortal:
        from scipy.ndimage import distance_transform_edt

        shape = last.grid.shape
        nearest = distance_transform_edt(
            surface.dead.reshape(shape), return_distances=False, return_indices=True
        )
        surface = Surface(last.grid, surface.values.reshape(shape)[tuple(nearest)].ravel())
    return surface(scheme.grid.nodes)


def _resolve(scheme: Scheme, matrix: Any, right: Array, size: Array) -> Array:
    """Solve (I − matrix) v = right, where v may be as large as `size`."""
    count, states = len(right), len(scheme.grid.shape)
    system = sparse.eye_array(count) - sparse.diags_array(1 / size) @ matrix @ sparse.diags_array(size)
    right = right / size
    scheme.task.work += 40 * count * states**2
    narrow = states == 1 and not scheme.task.model.shocks
    if count > 600 and not narrow and (scheme.task.model.discrete or states == 3):
        found, failed = linalg.gmres(system.tocsr(), right, rtol=1e-7, restart=50, maxiter=20)
        if not failed:
            return np.asarray(size * found)
    try:
        return np.asarray(size * linalg.splu(system.tocsc()).solve(right))
    except RuntimeError:  # singular to working precision, which the caller sees as a failed step
        return np.full(count, np.inf)


def _backward_induction(scheme: Scheme, last: Level | None) -> Level:
    task, grid, times = scheme.task, scheme.grid, scheme.times
    values, policies = [final_values(task, grid.nodes)], list[Array]()
    for t, length in zip(times[-2::-1], np.diff(times)[::-1], strict=True):
        future = Surface(grid, values[-1]) if policies else None
        guess = last.guess(t, grid.nodes) if last else policies[-1] if policies else None
        u, score = Step(task, t, grid.nodes, length, future, scheme.shocks).best(guess, scheme.scan)
        values.append(np.where(score > BARRED, score, np.nan))
        policies.append(np.where(score > BARRED, u, np.nan))
    values, policies = values[::-1], policies[::-1]
    inside = task.inside(grid.nodes)
    mass, occupancy, strays = np.zeros((3, grid.size))
    exits = np.zeros((2, *grid.nodes.shape))
    for k, u in enumerate(policies):
        _require_sense(scheme, values[k], u, times[k])
        alive = ~np.isnan(values[k])
        # The rule may be asked for at any date, so paths start at each.
        mass = (mass + inside / inside.sum() / len(policies)) * alive
        occupancy += mass
        if k + 1 < len(policies):
            motion = Step(task, times[k], grid.nodes, times[k + 1] - times[k], None, scheme.shocks).motion(
                grid, u
            )
            exits += motion.exits * mass
            strays = np.maximum(strays, motion.strays * (inside & alive))
            mass = motion.chain.T @ mass
    return Level(scheme, values, policies, occupancy / max(occupancy.sum(), 1e-300), exits, strays)


def _require_sense(scheme: Scheme, values: Array, u: Array, t: float) -> None:
    """Raise if no plan is feasible, or if a control runs away."""
    task, nodes = scheme.task, scheme.grid.nodes
    alive = task.inside(nodes) & ~np.isnan(values)
    if t == 0 and not alive.any():
        hint = (
            " Bounds and constraints must hold for every draw of the shocks; to stop a state at zero, write "
            "bo.Max(0, ...) in its dynamics."
        )
        raise SolveError(
            "From no state in within is there a plan that meets the constraints and has a finite value."
            + hint * bool(task.model.shocks),
            "infeasible",
        )
    for j, i in zip(*np.nonzero(alive & (np.abs(u) > HUGE)), strict=True):
        raise SolveError(
            f"The objective improves without limit as the control {task.model.controls[j].name!r} grows, at "
            f"{task.describe(nodes[:, i])}. Bound it, or bound the state that it draws on.",
            "unbounded",
        )
