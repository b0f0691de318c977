"""A trial's error, from the decay of its Legendre terms and the defect of the dynamics between nodes."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from bioecon_opt._solve.collocation import scales
from bioecon_opt._solve.context.task import Task
from bioecon_opt._solve.context.units import TINY, own_rates
from bioecon_opt._statement.parts import Array
from bioecon_opt._statement.validation import limits
from bioecon_opt._trajectory.path import Path
from bioecon_opt._transcription.grid import Grid, radau
from bioecon_opt._transcription.radau_rule import basis
from bioecon_opt._transcription.trial import Mask, Scales, Trial

_COSTATE_FLOOR = 1e-6  # a costate counts as zero where its stock is worth less than this share of the money
_DWINDLED = 1e-2  # of its usual size: a smaller stock counts as that large, as a unit more still has value
_LINEAR_FLOOR = 0.01  # a linear control's size is at least this share of its peak
_MONEY_FLOOR = 0.01  # and the money at stake at one time at least this share of its mean
_OFF_START = 0.37  # in the states' units: an offset at which bounds are unlikely to meet by chance
_DECAY_TERMS = 4  # two pairs of terms show a rate of decay, even where every other term vanishes
_FASTEST_DECAY = 0.05  # from one Legendre term to the next; what looks faster is taken for chance
_INSTANT = 1e-8  # the share of the span below which an interval adds nothing to the objective
_NEAR_ZERO, _SLOW_TERMS = 0.05, 10  # where a fading control falls to that share, its error is so much larger
_DEFECT_CANCELS = 4  # per degree: a defect changes sign at every node, so little of it adds up in the state
_CROWDING = 0.45  # a knot within this share of an interval from an edge would leave a sliver
_MOST_HALVINGS = 12  # of an interval, to follow a guess
_SUITED = 3e-3  # the relative error within which a guess is near enough for Newton's method
_GUESS_INTERVALS = 4  # a guess shows nothing finer than so many of its own intervals
# A mesh that only has to find the arcs ignores what is below these shares of a state's or control's size.
_ROUGH_STATE, _ROUGH_CONTROL = 0.01, 0.2
_STATE_WEIGHT = 3  # how much more a state's bends count there than a control's
_STEP_WEIGHT = 1.5  # and a linear control's steps, which stand in for the bends that it cannot show
_ROUGH_ORDER = 3  # the power of an interval's length with which its bends fall
_MOST_SPLIT = 4.0  # of one interval in one pass; the indicators of a coarse mesh do not justify more


@dataclass(frozen=True)
class Yardstick:
    """What an error in each row is measured against, by node."""

    scales: Scales
    rows: Array  # states, controls and costates
    money: Array


def yardstick(task: Task, trial: Trial, *, drifting: bool = False) -> Yardstick:
    """The local scales, with floors, which follow a `drifting` path as it grows or decays for ever."""
    grid, costate = trial.grid, trial.costate[:, 1:]
    size = scales.measure(task, trial, local=True, drifting=drifting)
    controls = size.u.copy()
    if drifting:
        x, typical, money = size.x[:, 1:], size.money, size.money
        largest = np.maximum.accumulate(np.abs(costate), axis=1)
    else:
        x, typical = size.x.max(axis=1, keepdims=True), np.median(size.money, keepdims=True)
        money = np.maximum(size.money, _MONEY_FLOOR * np.mean(size.money))
        largest = np.abs(costate).max(axis=1, keepdims=True)
        # A singular control is a second derivative of what the objective sees, so it has more rounding error.
        for j in task.linear:
            controls[j] = np.maximum(controls[j], min(_LINEAR_FLOOR * controls[j].max(), task.units.u[j]))
    prices = scales.nearby(grid, costate, scales.FLOOR * largest, drifting=drifting)
    stock = np.maximum(x, _DWINDLED * task.usual[:, None]) if drifting else x
    prices = np.maximum(prices, _COSTATE_FLOOR * typical * scales.span(task, grid) / stock)
    # A budget's remainder is bookkeeping, whose rounding error may grow with interest.
    states = np.where(task.hidden[:, None], np.inf, size.x[:, 1:])
    return Yardstick(size, np.vstack([states, controls, prices]), money)


def rows(trial: Trial) -> Array:
    """The states, controls and costates by node, in the order of a yardstick's rows."""
    return np.vstack([trial.x[:, 1:], trial.u, trial.costate[:, 1:]])


def distance(one: Trial, other: Trial, stick: Yardstick) -> Array:
    """By interval, how far apart two trials on the same grid are."""
    gaps = (np.abs(rows(one) - rows(other)) / stick.rows).max(axis=0, initial=0)
    return np.asarray(one.grid.group(gaps).max(axis=1))


def forced(task: Task, grid: Grid) -> Mask:
    """By constraint and interval, what binds whatever the planner wants: equalities, and bounds that meet."""
    model = task.model
    result = np.repeat(task.forms.equality[:, None], grid.intervals, axis=1)
    # Bounds that depend on the states may happen to meet at the start, so they are read away from it.
    x = task.values.x0 + _OFF_START * np.nan_to_num(task.units.x, nan=1.0)
    low, high = limits(model, task.values, grid.middles, x[:, None])
    if (low == high).any():
        for c, constraint in enumerate(model.constraints):
            if constraint.side:
                result[c] |= (low == high)[task.forms.position[constraint.variable]]
    return result


def _left_out(terms: Array) -> Array:
    """The size of what a Legendre series omits, from how fast its last terms fall."""
    size = np.abs(terms[..., 1:])
    if size.shape[-1] < _DECAY_TERMS:
        return size[..., -1]
    last, before = size[..., -2:].sum(axis=-1), size[..., -4:-2].sum(axis=-1)
    ratio = np.sqrt(last / (before + TINY)).clip(_FASTEST_DECAY, 1)
    estimate: Array = 2 * ratio * np.maximum(size[..., -1], ratio * size[..., -2])
    return estimate


def instants(task: Task, grid: Grid) -> Mask:
    """The intervals that close in on a singularity so far that only the states need be right on them."""
    return np.asarray(grid.lengths < _INSTANT * scales.span(task, grid), dtype=bool)


def _multiplier_errors(task: Task, grid: Grid, path: Path, stick: Yardstick) -> Array:
    """The multipliers' relative errors. They follow the data even while all that they hold stands still."""
    prices, pure = path.series["multiplier"], task.forms.pure[:, None]
    worth = grid.group(stick.money / stick.scales.slack)[..., 0] * np.where(pure, scales.FLOOR, 1.0)
    # A state constraint's multiplier is a rate of change of the costate, and matters only as it adds up.
    share = np.where(pure, np.minimum(grid.lengths / task.units.span, 1) ** 2, 1.0)
    error: Array = _left_out(prices) * share * path.active / np.maximum(np.abs(prices).sum(axis=2), worth)
    return np.delete(error, task.forms.deep, axis=0)


def errors(task: Task, trial: Trial, path: Path, stick: Yardstick) -> Array:
    """By interval, the relative error of the states, controls and costates between nodes."""
    grid, count, smooth = trial.grid, len(trial.x), trial.setup.smooth
    controls = _left_out(path.series["u"])
    if smooth is not None:
        controls = np.where(smooth, _left_out(path.series["u"][..., : trial.setup.terms]), controls)
    for j in trial.setup.arcs.fading if trial.setup.arcs else ():
        # Next to the zero of a power of time, the terms left out fall slowly and all add up.
        u = grid.group(trial.u[j])
        controls[j] *= np.where(u.min(axis=1) < _NEAR_ZERO * u.max(axis=1), _SLOW_TERMS, 1)
    size = grid.group(stick.rows)[..., 0]
    # On a constraint of higher order the prices are high derivatives, and carry magnified rounding error.
    size = np.where(path.active[task.forms.deep].any(axis=0), size.max(axis=1, keepdims=True), size)
    error = np.vstack([_left_out(path.series["x"]), controls, _left_out(path.series["costate"])]) / size
    if not task.model.autonomous or path.active[task.forms.pure].any():
        error = np.vstack([error, _multiplier_errors(task, grid, path, stick)])
    # A control or a price can be singular at one instant, as √t is. Only the states must be right there.
    instant = instants(task, grid)
    error[count:, instant] = 0
    overall = scales.overall(task, grid, trial.x[:, 1:], task.units.x)
    error[:count, instant] *= np.minimum(size[:count] / grid.group(overall)[..., 0], 1)[:, instant]
    return np.asarray(np.vstack([error, defects(task, path, grid, size[:count])]).max(axis=0, initial=0))


def _between(path: Path, grid: Grid, shares: Array) -> tuple[Array, Array, Array]:
    """The times, states and controls at those `shares` of each interval, by interval and share."""
    t, terms = grid.within(shares).reshape(grid.intervals, -1), basis(shares, grid.degree)
    return t, path.series["x"] @ terms, path.series["u"] @ terms[:-1]


def slacks(task: Task, path: Path, grid: Grid, shares: Array) -> Array:
    """The constraints at those `shares` of each interval, by constraint, interval and share."""
    function = task.model.function([c.expr for c in task.model.constraints])
    return function(*_between(path, grid, shares), task.values.p)


@functools.cache
def _slopes(degree: int) -> Array:
    """The matrix that takes a Legendre series to that of its derivative by the share of the interval."""
    return np.asarray(2 * np.polynomial.legendre.legder(np.eye(degree + 1), axis=1))


def defects(task: Task, path: Path, grid: Grid, size: Array) -> Array:
    """By state and interval, the error that the dynamics leave between the nodes, relative to `size`."""
    shares = np.convolve(np.append(0, radau(grid.degree).points), [0.5, 0.5], "valid")
    t, x, u = _between(path, grid, shares)
    slope = path.series["x"] @ _slopes(grid.degree) @ basis(shares, grid.degree - 1)
    rates = task.model.function(task.model.dynamics)(t, x, u, task.values.p) * grid.lengths[:, None]
    own = own_rates(task.model)(t, x, u, task.values.p)
    with np.errstate(invalid="ignore"):
        defect = np.abs(slope - rates) / (_DEFECT_CANCELS * grid.degree + np.abs(own) * grid.lengths[:, None])
    return np.asarray(np.nan_to_num(defect).max(axis=2) / size * ~instants(task, grid))


def suited(task: Task, guess: Path, knots: Array, edges: Array, degree: int) -> Array:
    """`knots` through `edges`, split until polynomials of that degree can roughly follow `guess`."""
    clear = np.abs(knots[:, None] - edges).min(axis=1) > _CROWDING * np.gradient(knots)
    knots = np.union1d(knots[(knots > edges[0]) & (knots < edges[-1]) & clear], edges)
    lengths = np.append(np.diff(guess.knots), np.inf)
    for _ in range(_MOST_HALVINGS):
        grid = Grid(knots, degree)
        x = guess.at("x", grid.inner_times)
        # A cost such as 1/x can have a thin layer where the states are straight lines.
        flow = task.flow(grid.inner_times, x, grid.spread(guess.at("u", grid.middles)))
        y = np.vstack([x, np.nan_to_num(flow, posinf=0, neginf=0)])
        floor = _ROUGH_STATE * np.abs(y).max(axis=1, keepdims=True) + TINY
        size = grid.group(scales.nearby(grid, y, floor))[..., 0]
        error = (_left_out(grid.group(y) @ radau(degree).fit.T) / size).max(axis=0, initial=0)
        known = lengths[np.searchsorted(guess.knots[1:], grid.times)]
        split = (error > _SUITED) & (grid.lengths > _GUESS_INTERVALS * grid.group(known).min(axis=1))
        if not split.any():
            break
        knots = np.union1d(knots, grid.middles[split])
    return knots


def roughness(task: Task, trial: Trial, path: Path, allowed: float) -> Array:
    """How many intervals each should become, for a collocation to bend by no more than is `allowed`."""
    grid, size = trial.grid, scales.measure(task, trial)
    x = scales.nearby(grid, trial.x[:, 1:], _ROUGH_STATE * size.x[:, 1:])
    u = scales.nearby(grid, trial.u, _ROUGH_CONTROL * size.u)
    x[task.hidden] = np.inf
    x, u = grid.group(x)[..., 0], grid.group(u)[..., 0]
    bends = np.vstack([_STATE_WEIGHT * _left_out(path.series["x"]) / x, _left_out(path.series["u"]) / u])
    wanted = (bends.max(axis=0) / allowed) ** (1 / _ROUGH_ORDER)
    for j in task.linear:
        same = (path.active[:, 1:] == path.active[:, :-1]).all(axis=0)
        step = np.pad(same * np.abs(np.diff(path.series["u"][j, :, 0])) / np.maximum(u[j, 1:], u[j, :-1]), 1)
        wanted = np.maximum(wanted, np.maximum(step[1:], step[:-1]) / (2 * np.sqrt(allowed)) * _STEP_WEIGHT)
    return np.asarray(np.minimum(wanted, _MOST_SPLIT), dtype=float)
