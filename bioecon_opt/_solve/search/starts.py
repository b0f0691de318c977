"""The starting paths of a search: plain policies, each candidate long run, and seeded random ones."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bioecon_opt._solve import exact
from bioecon_opt._solve.collocation import mesh, policies, windows
from bioecon_opt._solve.collocation.nlp import Collocation, Window, collocate_coarsely
from bioecon_opt._solve.context.task import Task
from bioecon_opt._solve.context.units import TINY
from bioecon_opt._solve.horizon import arrival, free, lookahead, terminals
from bioecon_opt._solve.search import screen
from bioecon_opt._solve.structure.sharpening import sharpen
from bioecon_opt._statement.parts import Array, Free
from bioecon_opt._theory.rest import RestPoint, rest_points
from bioecon_opt._trajectory.path import Path

_STEPS = 24  # on which a start is simulated; it need only be rough
_FALLBACKS = (3, 8)  # the ranks of the plain policies tried after the best, far enough down to differ from it
_MOST_LONG_RUNS = 12  # steady states that get a start each, which bounds the work
# The window into a steady state: the lesser of so many spans, and a transit plus the linearised approach.
_SPANS, _TRANSIT, _APPROACH = 3, 30, 3  # the last two in the fastest and the slowest time scale
# A path lingers if, over one part in so many of the horizon, each state covers under that share of its range.
_LINGERING, _STILL = 4, 0.1
# A steady state may lie beyond the paths tried by that share of itself, and this share of their peak.
_BEYOND, _NEXT_TO_ZERO = 0.25, 1e-3
_LEAST_DECAYS = 10  # powers of e by which the guess nears the steady state within that window
_RELIABLE = 0.7  # of that window; more than the usual half, as it ends with the steady state's value
_SAME_STATE = 1e-6  # two steady states within this relative distance are one
# Random changes to a discrete path.
_EARLY_BIAS = 2.5  # the power of a uniform draw that places one, mostly early, where most is at stake
_TO_THE_END, _FROM_OTHER = 0.6, 0.25  # the chances that it runs to the end, and that it is from another path
_SHIFT_PARTS = 15  # it is shifted by at most one part in so many of the periods


def knots(task: Task, index: int = 0) -> Array:
    """The steps on which the start of that `index` is simulated."""
    horizon = task.model.horizon
    if isinstance(horizon, Free):
        ends = free.lengths(task, horizon)
        return mesh.graded(task, ends[index % len(ends)], _STEPS)
    return mesh.graded(task, windows.window(task).end, _STEPS)


def plain(task: Task) -> Iterator[Path]:
    """Starts to try in turn until one leads to an optimum."""
    ranked = policies.plain(task, knots(task))
    yield ranked[0]
    if isinstance(horizon := task.model.horizon, Free):
        others = range(1, len(free.lengths(task, horizon)))
        yield from (policies.plain(task, knots(task, index))[0] for index in others)
    else:
        yield from (ranked[rank] for rank in _FALLBACKS)


def scattered(task: Task, count: int, seed: int = 0) -> list[Path]:
    if isinstance(task.model.horizon, Free):
        return [policies.scattered(task, knots(task, k + 1), 1, k)[0] for k in range(count)]
    return policies.scattered(task, knots(task), count, seed) if count > 0 else []


def may_settle(task: Task, paths: Sequence[Path]) -> bool:
    """Whether the data stand still, and the horizon leaves time to reach a steady state and stay there.

    On a finite one the sign of that is a turnpike: one of the `paths` found so far all but stops for a while.
    """
    model = task.model
    if not model.autonomous or isinstance(model.horizon, Free) or task.hidden.any():
        return False
    return model.infinite or model.discrete or not paths or any(map(_lingers, paths))


def _lingers(path: Path) -> bool:
    x = path.at("x", np.linspace(0, path.end, _STEPS + 1))
    moves = np.ptp(sliding_window_view(x, _STEPS // _LINGERING + 1, axis=1), axis=2)
    return bool((moves <= _STILL * np.ptp(x, axis=1, keepdims=True)).all(axis=0).any())


def _within_reach(steady: Array, visited: Array) -> bool:
    """Whether each state of `steady` is about within the range that it has `visited`."""
    margin = _BEYOND * np.abs(steady) + _NEXT_TO_ZERO * np.abs(visited).max(axis=1)
    return bool(((visited.min(axis=1) - margin <= steady) & (steady <= visited.max(axis=1) + margin)).all())


def long_runs(task: Task, found: Sequence[Path]) -> list[RestPoint]:
    """The steady states at which an optimal path might end, or linger if the horizon is finite.

    It can linger only about where some plain policy, or a path `found` so far, takes the states in time.
    """
    model = task.model
    points = [steady for steady in rest_points(model, task.values) if steady.kind in arrival.ATTRACTING]
    if points and not (model.infinite or model.discrete):
        paths = [*policies.plain(task, steps := knots(task)), *found]
        x = np.hstack([path.at("x", steps) for path in paths])
        points = [point for point in points if _within_reach(point.x, x)]
    return sorted(points, key=lambda steady: -model.sense * steady.flow)[:_MOST_LONG_RUNS]


def drawn_to(task: Task, steady: RestPoint, end: float | None = None) -> Path:
    """A guess that closes in on `steady` long before the `end`, by default that of the first window."""
    end = end or knots(task)[-1]
    steps = mesh.graded(task, end, _STEPS)
    decay = np.exp(-steps / min(task.units.fast, end / _LEAST_DECAYS))
    x = steady.x[:, None] + np.outer(task.values.x0 - steady.x, decay)
    return policies.through(task, steps, x, np.outer(steady.u, np.ones(len(steps) - 1)))


def towards(task: Task, steady: RestPoint, known: Sequence[Collocation], *, warm: bool = True) -> Collocation:
    """The best way into `steady` on a coarse mesh, or the optimum that a path drawn towards it slides to."""
    model, pace = task.model, max(-arrival.slowest_rate(task, steady), TINY)
    length = min(_SPANS * task.units.span, _TRANSIT * task.units.fast + _APPROACH / pace)
    end = min(mesh.standard_size(length) if model.discrete else length, knots(task)[-1])
    tail = arrival.tail_of(task, steady, -1 / task.units.span)
    guess = replace(drawn_to(task, steady, end), tail=tail)
    # A short window gives the terminal value enough weight to hold the path.
    window = Window(end, _RELIABLE * end, terminals.of_steady_state(task, guess, steady))
    found = sharpen(task, collocate_coarsely(task, window, guess, warm=warm))
    there = arrival.heading_for(task, lookahead.Lookahead(task, found).structure)
    if there is not None and np.allclose(there.x, steady.x, rtol=_SAME_STATE, atol=0):
        return found
    guess = replace(found.path, tail=tail)
    if (rest := screen.first_rest(task, found.path)) < window.reliable and not model.discrete:
        guess = windows.held_on(found.path.before(rest))
    return exact.opening(task, guess, warm=True, known=known)


def varied(task: Task, best: Collocation, other: Collocation, rng: np.random.Generator) -> Path:
    """The best discrete path so far with one stretch changed: shifted in time, or taken from another path."""
    x, u, periods = best.trial.x.copy(), best.trial.u.copy(), best.trial.u.shape[1]
    first = int(periods * rng.random() ** _EARLY_BIAS)
    past = (
        periods if rng.random() < _TO_THE_END else min(periods, first + 1 + int(periods * rng.random() / 2))
    )
    source = other.trial if rng.random() < _FROM_OTHER else best.trial
    shift = int(rng.choice([-1, 1]) * np.ceil((periods / _SHIFT_PARTS) ** rng.random() - 0.5))
    times = np.clip(np.arange(first, past) + shift, 0, source.u.shape[1] - 1)
    x[:, first + 1 : past + 1], u[:, first:past] = source.x[:, times + 1], source.u[:, times]
    return policies.through(task, best.trial.grid.knots, x, u)
