"""Between values on a grid and paths in time, and what a path is worth."""

from __future__ import annotations

import math

import numpy as np

from bioecon_opt._numerics.quadrature import gauss
from bioecon_opt._solve.collocation import accuracy, scales
from bioecon_opt._solve.context.failures import Reason, Unresolved
from bioecon_opt._solve.context.task import Task
from bioecon_opt._solve.context.units import own_rates
from bioecon_opt._statement.parts import Array
from bioecon_opt._statement.validation import limits
from bioecon_opt._trajectory import reading
from bioecon_opt._trajectory.optimum import Optimum
from bioecon_opt._trajectory.path import Path
from bioecon_opt._transcription.grid import Grid, radau
from bioecon_opt._transcription.trial import Mask, Point, Trial

_CANCELLED = 1e-3  # the share of the gross flow below which a value is too small to measure its own error
_GAUSS_POINTS = 12  # on each interval, more than its polynomials need, since the flow is not linear in them
_INFINITE_SLOPE = 1e6  # a state's own rate of growth, times the horizon, that stands for an infinite one
_ON_BOUND = 1e-9  # a last slack below this share of the largest is zero
_RUNAWAY_WORTH = 1e3  # a stock worth so many times all that is at stake has a barrier's price
_PARTS = 8  # the objective's decay is read from the last two of so many parts of a path
_ROUNDING = 1e-15  # a part that adds less than this share of the whole adds nothing
_NEGLIGIBLE = 0.1  # the share of the tolerance that is as a rule left to extrapolation


def sample(task: Task, path: Path, grid: Grid) -> Point:
    """`path` on `grid`, from the task's own start."""
    t, later = grid.inner_times, grid.inner_state_times
    x = np.hstack([task.values.x0[:, None], path.at("x", later)])
    if grid.discrete and path.tail is None:
        t = np.minimum(t, path.end - 1)
    mass = np.where(task.forms.pure[:, None], path.at("multiplier", later), path.at("multiplier", t))
    costate = path.at("costate", np.append(grid.knots[0], later))
    # A polynomial can overshoot a bound by a hair, out of the domain of a root or a logarithm.
    u = path.at("u", t)
    low, high = limits(task.model, task.values, t, grid.at_nodes(x))
    u = np.fmin(np.where(u < low[len(x) :], 2 * low[len(x) :] - u, u), high[len(x) :])
    return Point(grid, x, u, costate, np.nan_to_num(mass) * grid.weights)


def to_path(task: Task, trial: Trial, active: Mask, edges: Array | None = None) -> Path:
    """`trial` as a path on whose intervals the `active` constraints bind. Atoms are sought at `edges`."""
    grid, pure = trial.grid, task.forms.pure
    atoms, final = np.zeros((len(pure), grid.intervals + 1)), trial.final_multipliers.copy()
    mass = np.nan_to_num(_shared(task, trial), posinf=0, neginf=0)
    if grid.discrete:
        u = np.pad(trial.u, ((0, 0), (0, 1)), constant_values=np.nan)
        prices = np.where(
            pure[:, None],
            np.pad(mass, ((0, 0), (1, 0))),
            np.pad(mass, ((0, 0), (0, 1)), constant_values=np.nan),
        )
        columns = {"x": trial.x, "u": u, "costate": trial.costate, "multiplier": prices}
        series = {key: np.stack([y[:, :-1], y[:, 1:]], axis=2) for key, y in columns.items()}
        return Path(True, grid.knots, series, active, atoms, final)

    rule, density = radau(grid.degree), grid.group(mass / grid.weights)
    multiplier = density @ rule.fit.T
    if edges is not None:
        # At the end of an arc, what the last node holds beyond the trend of the others is an atom.
        ends = pure[:, None] & np.isin(grid.knots[1:], edges)
        trend = np.pad(density[..., :-1] @ rule.fit_without_end.T, ((0, 0), (0, 0), (0, 1)))
        # Any other constraint that is held at that node alone has no atom, but upsets the node's prices.
        held = (
            grid.group(trial.setup.arcs.held[~pure]) if trial.setup.arcs else np.zeros((0, grid.intervals, 2))
        )
        multiplier = np.where(
            (ends | (held[..., -1] != held[..., -2]).any(axis=0))[..., None], trend, multiplier
        )
        atoms[:, 1:] = ends * (density[..., -1] - trend.sum(axis=2)) * grid.lengths * rule.weights[-1]
        _merge_final(task, atoms, final)
        _price_singular_end(task, trial, atoms)
    series = {
        "x": fit(grid.with_starts(trial.x), rule.fit_with_start),
        "u": fit(grid.group(trial.u), rule.fit),
        "costate": fit(grid.group(trial.costate[:, 1:]), rule.fit),
        "multiplier": multiplier,
    }
    return Path(False, grid.knots, series, active, atoms, final)


def _shared(task: Task, trial: Trial) -> Array:
    """The multipliers, with the price of two bounds that meet given to the one that presses."""
    grid, mass = trial.grid, trial.mass.copy()
    if not (mass < 0).any():
        return mass
    meet = accuracy.forced(task, grid) & ~task.forms.equality[:, None]
    for c in np.flatnonzero(meet.any(axis=1))[::2].tolist():
        net = grid.group((mass[c] - mass[c + 1]) / grid.weights)
        # Where the price changes sign within an interval, both get a share, so that each stays smooth.
        spare = np.where(net.min(axis=1) < 0, -2 * net.min(axis=1), 0.0)[:, None]
        upper = np.where((net <= 0).all(axis=1, keepdims=True), -net, spare)
        shares = np.stack([net + upper, upper]).reshape(2, -1) * grid.weights
        mass[c : c + 2] = np.where(grid.spread(meet[c]), shares, mass[c : c + 2])
    return mass


def fit(values: Array, matrix: Array) -> Array:
    """Legendre terms, in which a constant stays exactly constant."""
    terms: Array = (values - values[..., -1:]) @ matrix.T
    terms[..., 0] += values[..., -1]
    return terms


def _merge_final(task: Task, atoms: Array, final: Array) -> None:
    """Where a state has a final value, that value's multiplier takes over from its bounds."""
    fixed = [s.symbol for s in task.model.states if s.final is not None]
    for c, constraint in enumerate(task.model.constraints):
        if constraint.variable in fixed and final.any():
            sign = 1 if constraint.side == "lower" else -1
            final[fixed.index(constraint.variable)] -= sign * atoms[c, -1]
            atoms[c, -1] = 0.0


def _price_singular_end(task: Task, trial: Trial, atoms: Array) -> None:
    """A stock that ends where its growth has no finite slope, as k^α at 0, is priced by its last costate."""
    model, end = task.model, trial.grid.knots[-1]
    if not trial.setup.final or model.infinite:
        return
    slopes = own_rates(model)(end, trial.x[:, -1], trial.u[:, -1], task.values.p)
    elsewhere = model.scrap.free_symbols.union(*(c.expr.free_symbols for c in model.final_constraints))
    for c, bound in enumerate(model.constraints):
        i = task.forms.position.get(bound.variable, len(slopes))
        if i >= len(slopes) or bound.variable in elsewhere or abs(slopes[i]) * end < _INFINITE_SLOPE:
            continue
        if trial.slack[c, -1] <= _ON_BOUND * trial.slack[c].max():
            atoms[c, -1] = trial.costate[i, -1] * (1 if bound.side == "lower" else -1)


def accrued(task: Task, path: Path, start: float, end: float) -> tuple[float, float]:
    """The present value at time 0 of the flow between two times, and that of its absolute value."""
    model = task.model
    if model.discrete:
        t, weights = np.arange(start, end - 0.5), np.ones(1)
    else:
        knots = np.concatenate([[start], path.knots[(path.knots > start) & (path.knots < end)], [end]])
        points, shares = gauss(_GAUSS_POINTS)
        t, weights = Grid(knots, 1).within(points), np.outer(np.diff(knots), shares).ravel()
    flow = reading.evaluate(model, task.values, path, [model.flow], t)[0]
    flow = flow * model.weight(t, task.values) * weights
    return float(flow.sum()), float(np.abs(flow).sum())


def valued(task: Task, path: Path, error: float, beyond: float) -> Optimum:
    """`path` as a result. `beyond` is the present value of what follows it, if the horizon is infinite."""
    model, values = task.model, task.values
    if not model.infinite:
        scrap = model.function([model.scrap])(path.end, path.at("x", path.end), (), values.p)[0]
        beyond = float(scrap * model.weight(path.end, values))
    value = accrued(task, path, 0, path.end)[0] + beyond
    if not (math.isfinite(value) and np.isfinite(path.series["costate"]).all()):
        raise Unresolved(Reason.NOT_A_NUMBER)
    return Optimum(model, values, path, value, error, task.tolerance, task.effort.executable)


def yardstick_of_value(task: Task, path: Path, value: float) -> float:
    """What an error in `value` is relative to: itself, unless gains and losses on `path` all but cancel."""
    return max(abs(value), _CANCELLED * accrued(task, path, 0, path.end)[1], np.finfo(float).tiny)


def runaway_prices(task: Task, path: Path) -> Mask:
    """The states whose first costate is out of all proportion, as a barrier leaves a price that is open."""
    model, t = task.model, path.knots[:-1]
    x, u = reading.variables(model, task.values, path, t)
    dx, du = (np.fmax(np.abs(y), unit[:, None]) for y, unit in ((x, task.units.x), (u, task.units.u)))
    dx, du = (np.where(d > 0, d, np.where(d.any(axis=1), d.max(axis=1), 1.0)[:, None]) for d in (dx, du))
    flow, scrap = scales.response(task, [model.flow, model.scrap], t, x, u, dx, du)
    stake = (flow + np.abs(task.flow(t, x, u))) @ np.diff(path.knots) + scrap.max()
    return np.asarray(np.abs(path.at("costate", t[0])) * dx[:, 0] > _RUNAWAY_WORTH * stake, dtype=bool)


def remainder(task: Task, path: Path, share: float = _NEGLIGIBLE) -> float | None:
    """The rest of the objective, extrapolated, once it is within that `share` of the tolerance."""
    step = float(task.scheme.snapped(path.end / _PARTS))
    (_, before), (last, gross) = (
        accrued(task, path, path.end - k * step, path.end - (k - 1) * step) for k in (2, 1)
    )
    total, whole = accrued(task, path, 0, path.end)
    if gross <= _ROUNDING * whole:
        return 0.0
    if gross >= before:
        return None
    factor = gross / (before - gross)
    allowed = share * task.tolerance * max(abs(total), _CANCELLED * whole)
    return last * factor if gross * factor <= allowed else None
