"""The conditions at the far end of an infinite horizon."""

from __future__ import annotations

import math

import numpy as np

from bioecon_opt._certificate.pointwise import stationarity
from bioecon_opt._certificate.rows import Finding, largest, ratio, worst
from bioecon_opt._certificate.samples import Samples
from bioecon_opt._certificate.totals import NOTHING, Totals, laps, since
from bioecon_opt._spelling import printable
from bioecon_opt._trajectory.path import Tail


def golden_rule(at: Samples) -> Finding:
    """At the limits the states and costates rest, f = 0 and δλ = ∂L/∂x, and ∂L/∂u = 0."""
    n, rest, discrete = at.visible, slice(at.count, None), at.model.discrete
    motion = at.levels[1 : 1 + n, rest] - discrete * at.z[:n, rest]
    scale = at.reach[1 : 1 + n, rest] + at.size[:n, rest] * at.sizes.pace[:n, -1:]
    interest = (1 if discrete else at.values.discount) * at.costate[:n, rest]
    return largest(
        worst(ratio(motion, scale), at.names, at.t[rest]),
        worst(
            ratio(at.gradient[:n, rest] - interest, at.gradient_scale[:n, rest]), at.price_names, at.t[rest]
        ),
        stationarity(at, rest),
    )


def arrival(at: Samples) -> Finding:
    """The last interval ends at the steady state."""
    n, rest = at.visible, slice(at.count, at.count + 1)
    states = ratio(at.final("x")[:n] - at.raw[:n, rest], at.size[:n, rest])
    costates = ratio(at.final("costate")[:n] - at.costate[:n, rest], at.costate_size[:n, rest])
    return largest(worst(states, at.names, at.path.end), worst(costates, at.price_names, at.path.end))


def cycle(at: Samples, tail: Tail) -> Finding:
    """The last lap ends where it began, and the data repeat with it."""
    n, path, start = at.visible, at.path, at.path.end - tail.period
    if start < -1e-9 * path.end:
        return Finding(math.inf, "the path is shorter than its period")
    lap = since(at, start)
    first = int(np.argmax(lap))
    found = []
    for key, sampled, size, names in (
        ("x", at.raw, at.sizes.z, at.names),
        ("costate", at.costate, at.sizes.costate, at.price_names),
    ):
        begun = sampled[:n, at.starts[first], None]
        if key == "costate":
            begun = begun + (at.jumps[:n, first, None] if path.atoms[:, first].any() else at.jumps[:n, -1:])
        found.append(
            worst(
                ratio(at.final(key)[:n] - begun, size[:n, [first, -1]].max(axis=1)[:, None]), names, path.end
            )
        )
    columns = np.flatnonzero(lap[at.interval])
    if not at.model.discrete:
        columns = np.setdiff1d(columns, [at.starts, at.ends])
    now, labels = at.levels[:, columns], ["the objective", *at.names[: at.n], *at.constraint_names]
    for count in np.unique(np.ceil((at.later() - start) / tail.period)) if not at.model.autonomous else ():
        times = at.t[columns] + count * tail.period
        change = at.call(at.jacobian.levels, times, at.z[:, columns]) - now
        found.append(worst(ratio(change, at.reach[:, columns] + np.abs(now)), labels, times))
    return largest(*found)


def vanishing(at: Samples, totals: Totals) -> Finding:
    """The discounted flow dies out. With no tail, so does discounted λ·x, and what is left is negligible."""
    if not math.isfinite(totals.rest[0]):
        return Finding(math.inf, "the discounted flow is not dying out")
    if at.path.tail is not None:
        return Finding(0.0)
    n, end = at.visible, at.path.end
    flow = Finding(float(ratio(totals.rest[0], totals.scale[0])), f"the flow after t = {end:.6g}")
    worth = np.abs(at.costate * at.z[: at.n])[:n] * at.model.weight(at.t, at.values)
    left = np.abs(at.final("costate") * at.final("x"))[:n] * at.model.weight(end, at.values)
    residuals = ratio(left, totals.scale[0] + worth.max(initial=0))
    earlier = worth[:, since(at, laps(at.model, at.path)[0])[at.interval]].max(axis=1, keepdims=True)
    residuals[(left >= earlier) & (residuals > 100 * NOTHING)] = np.inf
    return largest(flow, worst(residuals, [printable("discounted λ·") + name for name in at.names], end))
