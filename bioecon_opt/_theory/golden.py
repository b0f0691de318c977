"""The equations of a steady state at which no inequality binds, with its prices eliminated."""

from __future__ import annotations

import sympy

from bioecon_opt._statement.parts import Expr
from bioecon_opt._statement.structure import linear_controls
from bioecon_opt._theory.algebra import Elimination, quotient, slope, tidy, vanishes
from bioecon_opt._theory.hamiltonian import Hamiltonian


def stationary_equations(h: Hamiltonian) -> tuple[dict[str, Expr], dict[str, Expr]]:
    """By name, the equations of rest with the prices solved for; and the golden rules, which remain."""
    model, shift = h.model, int(h.model.discrete)
    # In discrete time the costate symbols stand for λ/(1 + δ) here, which leaves δ on one side only.
    growth = 1 + model.discount * shift
    now = {h.prices[x]: growth * price for x, price in h.costates.items()}
    slopes = {z: h.slopes[z].xreplace(now) for z in h.slopes}
    for x, price in h.costates.items():
        slopes[x] -= price * shift
    gaps = slopes | {x: slopes[x] - model.discount * price for x, price in h.costates.items()}

    prices, levels = Elimination(), Elimination()
    unknowns = [*h.costates.values(), *(h.multipliers[c.name] for c in h.equalities)]
    linear = [u for u, flag in zip(model.u, linear_controls(model), strict=True) if flag]
    order = [*linear, *(u for u in model.u if u not in linear)]
    left = [u for u in order if prices.solve(gaps[u], unknowns, nonzero=True) is None]
    for x in sorted(h.costates, key=lambda x: h.costates[x] in prices.solved):
        own = h.costates[x]
        if own in prices.solved or prices.solve(gaps[x], [own], nonzero=True) is None:
            left.append(x)
    left = [z for z in left if prices.solve(gaps[z], unknowns, nonzero=True) is None]

    rest = {}
    for x, law in zip(h.states, model.dynamics, strict=False):
        rest[x.name] = sympy.Eq(law, x if model.discrete else 0, evaluate=False)
        if levels.solve(law - x * shift, linear) is None:
            levels.solve(law - x * shift, order)
    for c in h.equalities:
        rest[c.name] = sympy.Eq(c.expr, 0, evaluate=False)
        levels.solve(c.expr, order)
    back = {price: price / growth for price in h.costates.values()}
    for symbol in unknowns:
        if symbol in prices.solved:
            value = prices.solved[symbol].xreplace(back) * (growth if symbol in h.costates.values() else 1)
            rest[symbol.name] = sympy.Eq(symbol, value, evaluate=False)

    def reduced(expr: Expr) -> Expr:
        return levels(prices(expr)).xreplace(back)

    rules = {}
    for z in (z for z in gaps if z in left):
        if z in h.costates and not vanishes(price := reduced(h.costates[z])):
            dividend = slopes[z].xreplace({h.costates[z]: sympy.S.Zero})
            # The stock's own rate of return comes first, then what it yields for each unit of its price.
            rate = tidy(reduced(slope(slopes[z], h.costates[z]))) + quotient(reduced(dividend), price)
            rules[z.name] = sympy.Eq(model.discount, rate, evaluate=False)
        else:
            rules[z.name] = sympy.Eq(tidy(reduced(gaps[z])), 0, evaluate=False)
    return rest, rules
