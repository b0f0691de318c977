"""The stretches in which a long horizon is collocated, and the guess that carries one into the next."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from bioecon_opt._solve.collocation import calendar, mesh, policies, scales
from bioecon_opt._solve.collocation.nlp import (
    HIGH,
    LOW,
    Collocation,
    Window,
    collocate,
    collocate_coarsely,
    first_degree,
    first_knots,
)
from bioecon_opt._solve.context.failures import Reason, Unresolved
from bioecon_opt._solve.context.task import Task
from bioecon_opt._solve.context.units import TINY
from bioecon_opt._statement.parts import Array, Free
from bioecon_opt._trajectory.path import Path, Tail
from bioecon_opt._transcription.schemes import scheme_of

SPANS = 12  # an open-ended collocation's length, in units of 1/δ
LONGEST = 20  # times that, beyond which a window is not doubled
MOST_PERIODS = 3000  # in one window of discrete time, which bounds the size of its program
MOST_SEASONS = 16  # in one window, since each season needs intervals of its own
MARGIN = 2  # a finite horizon that is only so many spans longer than a window is still solved whole
UNSEEN = 14  # once importance has fallen by so many powers of e, IPOPT no longer sees that part of a path
_RELIABLE_SPANS = 7  # of a longer one; after them discounting leaves too little for IPOPT to see
_WITH_WARM_START = 0.75  # the share of the usual length that will do, when a rule gives the starting path
_NEARBY_RATES = (0.75, 1.5)  # discount rates within these multiples of the stated one share its length
_SQUEEZE = 0.85  # a discrete window may shrink to this share, to keep to the standard size below
_POLICY_STEPS = 32  # on which a plain policy is simulated
_MOST_GROWTH = {HIGH: 2.5, LOW: 0.7}  # by degree, of a state's logarithm within one interval
_HELD = 0.01  # the share of its last interval that a path repeats, so as to stand all but still
_TREND_OF_PATH, _TREND_OF_WINDOW = 8, 16  # a trend is read in steps of at most one part in so many of each
_STEADY_TREND = 0.2  # two successive growth rates that agree within this share are extrapolated
_AS_NEARLY = 2  # a cycle is preferred to a longer one that repeats up to so many times more closely
_SWING = 1e-3  # a state that goes both up and down by this share of itself has not settled
_NOISE = 1e-6  # a variable below this share of its peak may only seem to grow
_MOST_EXPONENT = 300  # of an extrapolation, so that its square does not overflow
_LARGEST = 1e160  # of a state; beyond it a second derivative, which goes as its inverse square, is lost
_GUESS_POINTS = 400  # enough for straight lines to follow an exponential
_FLOW_SHARE = 0.01  # a flow that does not respond to the variables still matters by this share of itself


def window(task: Task, length: float | None = None) -> Window:
    """The next collocation's window: up to the horizon, or of that `length` if there is none."""
    model = task.model
    assert not isinstance(model.horizon, Free)
    if not model.infinite:
        whole = task.force * (model.horizon - task.start) <= SPANS + MARGIN
        reliable = math.inf if whole else task.start + max(_RELIABLE_SPANS / task.force, 2 * task.scheme.tick)
        return Window(model.horizon, reliable)
    if length is None:
        length = SPANS * task.units.span * (_WITH_WARM_START if task.warm_start else 1)
        stated = math.log1p(model.draft.discount.value) if model.discrete else 0.0
        if _NEARBY_RATES[0] * stated < task.force < _NEARBY_RATES[1] * stated:
            # Windows of the same length share one Pyomo model.
            length *= task.force / stated
        if not model.discrete and (lap := season(task)):
            length = min(length, MOST_SEASONS * lap)
    if model.discrete:
        length = mesh.standard_size(min(length, MOST_PERIODS) * _SQUEEZE)
    return Window(task.start + length, task.start + length / 2, task.budget_terminal(task.start + length))


def season(task: Task) -> float | None:
    """The period with which the data repeat, if they do."""
    model = task.model
    return None if model.autonomous else calendar.period(task, task.values.x0, np.zeros(len(model.u)))


def held_on(path: Path, lap: float | None = None) -> Path:
    """`path` with its last stretch repeated, as a guess for later times."""
    lap = lap or scheme_of(path).tick or _HELD * (path.end - path.knots[-2])
    return replace(path, tail=Tail(period=min(lap, path.end - path.knots[0])))


def pulse(task: Task, path: Path) -> float | None:
    """If a discrete path ends by going up and down, the number of periods in which it most nearly repeats."""
    if not path.discrete or not task.model.x:
        return None
    x, lap = path.at("x", path.knots[len(path.knots) // 3 :]), int(season(task) or 1)
    if not any(map(swings, x)):
        return None
    x, laps = x / (np.abs(x).max(axis=1, keepdims=True) + TINY), range(max(lap, 2), x.shape[1] // 2, lap)
    gaps = {k: np.abs(x[:, -k:] - x[:, -2 * k : -k]).max() for k in laps}
    return next((k for k, gap in gaps.items() if gap <= max(_AS_NEARLY * min(gaps.values()), _NOISE)), None)


def swings(x: Array) -> bool:
    """Whether a state goes both up and down, by more than a solver's error."""
    steps = np.diff(x)
    return bool(min(steps.max(initial=0), -steps.min(initial=0)) > _SWING * np.abs(x).max(initial=0))


def carried_on(task: Task, path: Path, end: float) -> Path:
    """`path` as a guess up to `end`: what grows or decays steadily goes on so, and the rest is held."""
    if lap := pulse(task, path) or season(task):
        return held_on(path, lap)
    if (path.active[:, -1] & task.forms.pure).any():
        return held_on(path)
    last = path.end - task.scheme.tick
    step = min((path.end - path.knots[0]) / _TREND_OF_PATH, (end - task.start) / _TREND_OF_WINDOW)
    marks = np.maximum(last - task.scheme.snapped(max(step, task.scheme.tick)) * np.arange(3), path.knots[0])
    t = np.arange(task.start, end + 0.5) if path.discrete else np.linspace(task.start, end, _GUESS_POINTS)
    rows = []
    for key in ("x", "u"):
        y = path.at(key, marks, "left")
        with np.errstate(all="ignore"):
            newer, older = (np.log(y[:, :-1] / y[:, 1:]) / -np.diff(marks)).T
        rate = np.where(np.abs(newer - older) < _STEADY_TREND * np.abs(newer), newer, 0.0)
        peak = np.abs(path.series[key]).max(axis=(1, 2), initial=0)
        rate[(rate > 0) & (np.abs(y[:, 0]) < _NOISE * peak)] = 0
        rate = np.where(task.hidden, 0.0, rate) if key == "x" else rate
        beyond = np.clip(np.outer(rate, np.maximum(t - last, 0)), -_MOST_EXPONENT, _MOST_EXPONENT)
        rows.append(path.at(key, np.minimum(t, last), "left") * np.exp(beyond))
    return policies.through(task, t, rows[0], rows[1][:, :-1])


def onward(task: Task, ahead: Window, guess: Path) -> Collocation:
    """A collocation from `guess`, on a mesh fine enough for its growth, or else from a plain policy."""
    if task.warm_start is not None:
        return collocate_coarsely(
            task, ahead, task.warm_start(task, mesh.graded(task, ahead.end, 1)), warm=True
        )
    if np.abs(guess.at("x", ahead.end)).max(initial=0) > _LARGEST:
        raise Unresolved(Reason.OVERFLOW)
    degree = first_degree(task)
    knots = mesh.for_growth(task, first_knots(task, ahead, degree), guess, _MOST_GROWTH[degree])
    try:
        # Every pattern of pulses is a local optimum, so a cold start would lose the one in hand.
        pulsing = guess.discrete and guess.tail is not None and guess.tail.period > 1
        return collocate(task.using(near=True), ahead, guess, knots, degree, warm=pulsing)
    except Unresolved:
        return afresh(task, ahead)


def afresh(task: Task, ahead: Window) -> Collocation:
    """A collocation from the best plain policy."""
    guess = policies.plain(task, mesh.graded(task, ahead.end, _POLICY_STEPS))[0]
    return collocate_coarsely(task, ahead, guess)


def stretched(task: Task, found: Collocation, length: float) -> Collocation:
    """A longer collocation, started from the reliable part of a shorter one."""
    head = found.path.before(found.window.reliable)
    ahead = window(task, length)
    return onward(task, ahead, carried_on(task, head, ahead.end))


def importance(task: Task, found: Collocation) -> Array:
    """By knot, the logarithm of the most discounted money at stake then or later, relative to the start."""
    grid = found.trial.grid
    money = scales.measure(task, found.trial, local=True, drifting=True).money
    flow = task.flow(*scales.at_nodes(found.trial))
    logs = np.log(np.fmax(money, _FLOW_SHARE * np.abs(flow))) - task.force * (grid.times - task.start)
    logs = np.where(grid.times <= max(found.window.reliable, grid.times[0]), logs, -np.inf)
    ahead = np.maximum.accumulate(logs[::-1])[::-1]
    if not np.isfinite(ahead[0]):
        raise Unresolved(Reason.NOT_A_NUMBER)
    ahead = np.maximum(ahead, ahead[np.isfinite(ahead)][-1])
    return np.append(0.0, ahead[grid.degree - 1 :: grid.degree] - ahead[0])
