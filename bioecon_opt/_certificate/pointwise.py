"""The conditions that hold at each time by itself."""

from __future__ import annotations

from typing import Any

import numpy as np

from bioecon_opt._certificate.matching import near
from bioecon_opt._certificate.rows import Finding, largest, ratio, worst
from bioecon_opt._certificate.samples import Samples
from bioecon_opt._certificate.sizes import FLOOR
from bioecon_opt._statement.parts import Array, Constraint
from bioecon_opt._statement.validation import limits

_MOMENT = 0.1  # of the fastest time scale


def violation(constraints: list[Constraint], slack: Array, scale: Array) -> Array:
    """How far g ≥ 0, or g = 0, is broken."""
    equality = np.array([c.equality for c in constraints], dtype=bool)[:, None]
    return ratio(np.where(equality, slack, np.minimum(slack, 0)), scale)


def mispricing(constraints: list[Constraint], looseness: Array, price: Array, scale: Array) -> Array:
    """How far an inequality's price is negative, or is paid although the inequality is slack."""
    equality = np.array([c.equality for c in constraints], dtype=bool)[:, None]
    size = ratio(price, scale)
    return np.where(equality, 0.0, np.where(price < 0, size, np.minimum(size, looseness)))


def start(at: Samples) -> Finding:
    """x(0) = x₀."""
    stated, found = at.values.x0[: at.visible, None], at.raw[: at.visible, :1]
    return worst(ratio(found - stated, at.size[: at.visible, :1]), at.names, 0)


def feasibility(at: Samples, columns: slice = slice(None)) -> Finding:
    """g ≥ 0, with bounds tested on the path as stored, before any overshoot is taken off."""
    constraints = at.model.constraints
    stored = at.call(at.model.function([c.expr for c in constraints]), at.t, at.raw)
    slack = np.where(np.isnan(stored), at.levels[1 + at.n :], stored)
    residuals = violation(constraints, slack, at.reach[1 + at.n :])
    return worst(residuals[:, columns], at.constraint_names, at.t[columns])


def stationarity(at: Samples, columns: slice = slice(None)) -> Finding:
    """∂L/∂u = 0."""
    residuals = ratio(at.gradient, at.gradient_scale)[at.n :]
    for j in np.flatnonzero(~(residuals < 1e-6).all(axis=1)).tolist():
        residuals[j] = np.fmin(residuals[j], _way_to_peak(at, at.n + j))
    return worst(residuals[:, columns], at.names[at.n :], at.t[columns])


def _way_to_peak(at: Samples, row: int) -> Array:
    """For a control with an infinite slope at a bound, as √u has, how far L's peak is; otherwise NaN.

    Next to that bound the slope of L is no measure of the control's error, and the bound has no finite price.
    """
    model, prices, u, way = at.model, at.prices.copy(), at.z[row], np.full(len(at.t), np.nan)
    prices[
        1 + at.n + np.flatnonzero([c.variable == model.variables[row].symbol for c in model.constraints])
    ] = 0

    def slopes(level: Array) -> Array:
        z = at.z.copy()
        z[row] = level
        return at.call(at.jacobian.slopes, at.t, z)

    def slope(level: Array) -> Array:
        return np.asarray(at.jacobian.priced(slopes(level), prices)[row], dtype=float)

    low, high = (bound[row] for bound in limits(model, at.values, at.t, at.z[: at.n]))
    steep = np.any(
        [np.isfinite(b) & np.isinf(slopes(b)[at.jacobian.columns == row]).any(axis=0) for b in (low, high)], 0
    )
    # Where it rises from zero, what it will be a moment away gives it a size.
    moment = np.outer([-1, 1], _MOMENT / at.sizes.pace.max(axis=0, initial=1 / at.path.end)[at.interval])
    around = at.path.at("u", (at.t + moment).clip(0, at.path.end))[row - at.n]
    size = np.fmax(at.size[row], FLOOR * np.abs(around).max(axis=0))
    for hair in np.geomspace(1e-3, 1e-9, 25) if steep.any() else ():
        below, above = u - hair * size, u + hair * size
        way[steep & ((above >= high) | (slope(above) <= 0)) & ((below <= low) | (slope(below) >= 0))] = hair
    return way


def looseness(at: Samples) -> Array:
    """Each constraint's slack, without units."""
    return ratio(at.levels[1 + at.n :], at.reach[1 + at.n :])


def pricing(at: Samples, columns: slice = slice(None), among: Any = True) -> Finding:
    """ν ≥ 0 and ν·g = 0, for the constraints that a column of flags is true `among`."""
    scale = at.jacobian.price_scales(at.slopes, at.gradient_scale)[1 + at.n :]
    residuals = np.where(among, mispricing(at.model.constraints, looseness(at), at.nu, scale), 0)
    return worst(residuals[:, columns], at.constraint_names, at.t[columns])


def slackness(at: Samples, *, own: bool, among: Any = True) -> Finding:
    """ν ≥ 0 and ν·g = 0, atoms included. On its `own` problem, a path must bind where it says it does."""
    constraints, names, first, loose = at.model.constraints, at.constraint_names, 1 + at.n, looseness(at)
    found = [pricing(at, among=among)]
    if own:
        claimed = at.path.active[:, at.interval] & ~(at.pure[:, None] & at.model.discrete)
        found.append(worst(np.where(claimed, loose, 0)[:, : at.count], names, at.t[: at.count]))
    if at.path.atoms.any():
        before, after = at.knot_samples, np.append(at.starts, at.ends[-1])
        sizes = np.maximum(at.costate_size[:, before], at.costate_size[:, after])
        sizes = np.vstack([sizes, np.zeros((len(at.model.u), len(before)))])  # no atom where a control acts
        scale = at.jacobian.price_scales(at.slopes[:, before], sizes)[first:]
        tightest = np.minimum(loose[:, before], loose[:, after])
        found.append(worst(mispricing(constraints, tightest, at.path.atoms, scale), names, at.path.knots))
    return largest(*found)


def continuity(at: Samples, breaks: Array) -> Finding:
    """H(t−) = H(t+) − η·∂g/∂t at each knot where the data do not break."""
    level, scale = at.hamiltonian
    before, after, times = at.ends[:-1], at.starts[1:], at.path.knots[1:-1]
    jump = level[before] - level[after] + at.hamiltonian_jumps[1:-1]
    # The two samples lie a moment apart, in which the data move H a little.
    moved = at.call(at.jacobian.levels, at.t[before], at.z[:, after]) - at.levels[:, after]
    jump -= (at.prices[:, after] * moved)[: 1 + at.n].sum(axis=0)
    residuals = np.where(near(times, breaks), 0, ratio(jump, np.maximum(scale[before], scale[after])))
    return worst(residuals[None], ["H"], times)
