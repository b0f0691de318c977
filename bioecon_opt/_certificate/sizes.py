"""How large each quantity is on each piece, so that errors can be judged locally and without units.

A quantity's size is its largest magnitude on the piece. Where it vanishes that would measure rounding
against rounding, so each has a floor: `FLOOR` times the amount of it that would matter just then.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bioecon_opt._certificate.derivatives import finite, running
from bioecon_opt._solution.path import Path
from bioecon_opt._statement.model import Model
from bioecon_opt._statement.parts import Array, Values
from bioecon_opt._statement.structure import on_states_only

FLOOR = 1e-3


@dataclass(frozen=True)
class Sizes:
    """Each array has a column for each piece."""

    z: Array  # states, then controls
    costate: Array
    pace: Array  # for each state, one over the time in which it or its price can change
    wealth: Array  # the money at stake
    income: Array  # the money at stake in a unit of time


def measure(
    model: Model, values: Values, path: Path, t: Array, z: Array, slopes: Array, costate: Array
) -> Sizes:
    """The sizes, from samples that run piece by piece, equally many on each."""
    n, pieces, jacobian = len(model.x), len(path.knots) - 1, running(model)

    def peak(samples: Array) -> Array:
        top: Array = np.abs(finite(samples)).reshape(len(samples), pieces, len(t) // pieces).max(axis=2)
        return top

    x, u, price, steep = peak(z[:n]), peak(z[n:]), peak(costate), peak(slopes)
    if model.discrete:
        x, price = (np.abs(path.series[key]).max(axis=2) for key in ("x", "costate"))
    own = jacobian.rows == jacobian.columns + 1
    own &= jacobian.columns < n
    slow = abs(values.discount) + 1 / path.end
    pace = np.full((n, pieces), slow)
    pace[jacobian.columns[own]] += peak(slopes[own] - model.discrete)

    reach = peak(jacobian.reach(slopes, np.abs(z)))
    flow = model.function([model.flow])
    less, same, more = (flow(t, z[:n] * k, z[n:] * k, values.p) for k in (0.99, 1, 1.01))
    income = reach[0] + peak(less - 2 * same + more)[0] / 0.01**2
    wealth = (price * x).sum(axis=0) + 0.01 * income / pace.max(axis=0, initial=slow)
    # Where all decays for ever, what was once at stake soon stops counting, unless a stock has run out.
    decays = model.infinite and path.tail is None
    memory = np.where(decays & ~path.active[on_states_only(model)].any(axis=0), 1e-6, 1.0)
    wealth, income = (np.maximum(a, memory * np.maximum.accumulate(a)) for a in (wealth, income))

    worth = wealth / price  # the amount of each state that is worth all that is at stake
    stock = np.maximum.accumulate(x, axis=1)
    for i, state in enumerate(model.states):
        if state.hidden:
            stock[i] = np.maximum(abs(values.x0[i]), reach[1 + i] / slow)
        elif x[i, 0] == 0 or values.x0[i] == 0:
            never_there = (x[i] <= 1e-7 * worth[i]).all() and price[i].all()
            stock[i] = worth[i] if never_there else x[i].max()
    amount = np.where(worth > 0, np.fmin(stock, worth), stock)

    # A control matters once it moves the flow, or any state, as much as all else does.
    flux = np.vstack([income, np.maximum(x, amount) * pace])
    steers = (jacobian.columns >= n) & (jacobian.rows <= n)
    needed = flux[jacobian.rows[steers]] / steep[steers]
    push = np.full(u.shape, np.inf)
    np.fmin.at(push, jacobian.columns[steers] - n, np.where(needed > 0, needed, np.inf))
    push = np.where(np.isfinite(push), push, u.max(axis=1, keepdims=True))

    sizes = np.vstack([np.maximum(x, FLOOR * amount), np.maximum(u, FLOOR * push)])
    return Sizes(sizes, np.maximum(price, FLOOR * finite(wealth / stock)), pace, wealth, income)
