"""From a coarse collocation to the local optimum near it, with its arcs exact: the last two rungs."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bioecon_opt._solve.collocation import accuracy, calendar, hamiltonian, transfer, windows
from bioecon_opt._solve.collocation.nlp import Collocation, collocate, collocate_coarsely, tighter
from bioecon_opt._solve.context import roles
from bioecon_opt._solve.context.failures import OutOfEffort, Overtrusted, Reason, Unresolved
from bioecon_opt._solve.context.task import GLANCE, Task
from bioecon_opt._solve.horizon import arrival, free, marching, seasons
from bioecon_opt._solve.structure import detection, order
from bioecon_opt._solve.structure.sharpening import changes, sharpen
from bioecon_opt._solve.switching.newton import Ending
from bioecon_opt._solve.switching.optimise import ExactPath, optimise_switching
from bioecon_opt._statement.parts import Free
from bioecon_opt._theory.rest import settle
from bioecon_opt._trajectory.optimum import Optimum
from bioecon_opt._trajectory.path import Path

_GLANCE_ITERATIONS = 600  # for arcs read off a rough mesh, which converge soon if they are nearly right
_PERSISTENCE = 0.55  # the share of the budget after which no more is spent on arcs whose first try failed
_SAME_PATH = 0.01  # the most by which a perturbation may move a stock, relative to its size
_BARRIERS = (1e-11, 1e-12, 1e-13, 1e-14)  # tried in turn, down to rounding
_SAFETY = 0.1  # the share of the tolerance within which two barriers' paths must agree
_RUNAWAY_WORTH = 1e6  # a stock worth so many times the whole objective has a barrier's price, and no real one

# By whether time is discrete, the tactics that are tried in turn on the full method.
_TACTICS: dict[bool, list[dict[str, Any]]] = {
    False: [{"detail": 0}, {"detail": 1}, {"detail": 2, "jumps": True}],
    True: [{"detail": 0}, {"detail": 1, "borrowing": True}],
}


def opening(task: Task, guess: Path, *, warm: bool = False, known: Sequence[Collocation] = ()) -> Collocation:
    """The first collocation from `guess`, near it if `warm`; or the `known` one that it leads to."""
    if isinstance(task.model.horizon, Free):
        return free.opening(task, task.model.horizon, guess, warm=warm, known=known)
    return collocate_coarsely(task, windows.window(task), guess, warm=warm, known=known)


def finish(task: Task, found: Collocation) -> Optimum:
    """The optimum that a collocation has found. A task that asks for detail skips the first glance."""
    glance, limit = task.using(detail=GLANCE), task.effort.spent + _PERSISTENCE * task.effort.budget
    if not task.model.discrete and (cause := order.chattering(task, found.path, found.window.reliable)):
        raise Unresolved(Reason.CHATTERING, detail=cause)
    rough = not (task.model.discrete or task.tactics.detail) and found.detail < GLANCE
    if rough and (changes(found) or calendar.rhythm(task)):
        with contextlib.suppress(Unresolved, OutOfEffort), task.effort.limited(iterations=_GLANCE_ITERATIONS):
            if outcome := seasons.march(glance, found):
                return transfer.valued(task, *outcome)
            found = sharpen(glance, found)
            return _in_full(glance, found)
    # Discrete time has had no first try yet.
    with task.effort.limited(work=math.inf if task.model.discrete else limit - task.effort.spent):
        return _by_each_tactic(task, found)


def _by_each_tactic(task: Task, found: Collocation) -> Optimum:
    if task.model.discrete and task.model.x and _degenerate(task, found):
        with contextlib.suppress(Unresolved):
            return _seeded(task.using(seeded=True), found)
    queue = list(_TACTICS[task.model.discrete])
    while queue:
        try:
            return _in_full(task.using(**queue[0]), found)
        except Overtrusted as error:
            failure: Unresolved = error
            if task.tactics.caution > 1:
                break
            task = task.using(caution=error.caution)
        except Unresolved as error:
            failure, queue = error, queue[1:]
    if task.model.discrete and math.isinf(found.window.reliable):
        return _by_barrier(task, found)
    raise failure


def _degenerate(task: Task, found: Collocation) -> bool:
    """Whether prices may be open: a stock is on a limit, or more constraints bind than there are controls."""
    grid = found.trial.grid
    if transfer.runaway_prices(task, found.path).any():
        return True
    chosen = found.path.active & ~accuracy.forced(task, grid)
    held = np.stack([part.held for part in roles.by_interval(task, found.path.active)], axis=1)
    return bool((chosen & (~held | task.forms.pure[:, None]))[:, grid.times <= found.window.reliable].any())


def _seeded(task: Task, found: Collocation) -> Optimum:
    """Hold only the constraints that still bind when no stock is empty. They price one more unit of each."""
    before = found.trial
    # A cold start would have to find each pulse again.
    pulses = any(map(windows.swings, before.x)) and not hamiltonian.concave(task, found.path)
    again = collocate(task.using(near=pulses), found.window, found.path, before.grid.knots, 1, warm=pulses)
    moved = np.abs(again.trial.x - before.x) / np.fmax(before.setup.scales.x, task.units.x[:, None])
    if moved[:, before.grid.state_times <= found.window.reliable].max() > _SAME_PATH:
        raise Unresolved(Reason.ARCS)
    return _in_full(task, again)


def _in_full(task: Task, found: Collocation) -> Optimum:
    horizon = task.model.horizon
    if isinstance(horizon, Free):
        return _whole(task, free.finish(task, horizon, found))
    if task.tactics.detail == 0 and task.tactics.caution == 1:
        with contextlib.suppress(Unresolved):
            if outcome := seasons.march(task, found):
                return transfer.valued(task, *outcome)
    # A stock that dwindles fast makes a finite horizon as long as discounting would.
    wary = task.tactics.detail > 0 and not task.model.discrete
    blind = wary and windows.importance(task, found).min() < -windows.UNSEEN
    if math.isinf(found.window.reliable) and not blind:
        structure = detection.of_collocation(task, sharpen(task, found))
        return _whole(task, optimise_switching(task, structure, Ending()))
    return transfer.valued(task, *marching.march(task, found))


def _whole(task: Task, solved: ExactPath) -> Optimum:
    return transfer.valued(task, solved.path, solved.error, 0.0)


def _by_barrier(task: Task, found: Collocation) -> Optimum:
    """Where the binding constraints are degenerate, shrink the barrier until it no longer shows."""
    trial = found.trial
    for barrier in _BARRIERS:
        before, trial = trial, task.run(trial.setup, tighter(barrier), trial)
        if not trial.solved:
            break
        size = trial.setup.scales
        gaps = np.abs(accuracy.rows(trial) - accuracy.rows(before))[: len(size.x) + len(size.u)]
        error = float((gaps / np.vstack([size.x[:, 1:], size.u])).max())
        # With no interior the barrier's prices grow without limit, and would pass any path as stationary.
        worth = np.abs(trial.costate) * size.x * task.model.weight(trial.grid.knots, task.values)
        if (
            error <= _SAFETY * task.tolerance
            and worth.max(initial=0) < _RUNAWAY_WORTH * size.objective * trial.grid.intervals
        ):
            path = transfer.to_path(task, replace(trial, mass=trial.mass * found.binding), found.binding)
            return transfer.valued(task, path, error, 0.0)
    raise Unresolved(Reason.MESH, trial)


def continued(task: Task, near: Optimum) -> Optimum:
    """The local optimum on the same branch as `near`, which solves the same model at other values."""
    path, horizon = near.path, task.model.horizon
    structure = detection.of_path(path)
    try:
        if path.tail is not None and not path.tail.period and task.model.autonomous:
            x, u, costate, prices = (path.tail.limits[key] for key in ("x", "u", "costate", "multiplier"))
            steady = settle(task.model, task.values, x, u, costate, prices, path.active[:, -1])
            if steady is not None and steady.kind in ("saddle", "degenerate"):
                return transfer.valued(task, *arrival.settled(task, structure, steady, knots=path.knots))
        elif not task.model.infinite and task.force * path.end < arrival.depth(task):
            reach = (horizon.lower, horizon.upper) if isinstance(horizon, Free) else None
            return _whole(task, optimise_switching(task, structure, Ending(free=reach)))
    except Unresolved:
        pass
    return finish(task, opening(task, path if path.tail else windows.held_on(path), warm=True))
