"""Singular arcs: what must hold while the switching functions of some linear controls stay at zero."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import sympy

from bioecon_opt._spelling import verbatim
from bioecon_opt._statement.parts import Expr
from bioecon_opt._theory.algebra import LARGEST, Elimination, size, slope, tidy, vanishes
from bioecon_opt._theory.calculus import Calculus
from bioecon_opt._theory.hamiltonian import Hamiltonian


@dataclass
class Singular:
    """What could be derived for one group of controls."""

    laws: dict[Expr, Expr] = field(default_factory=dict)  # by control, an equation
    surface: Expr | None = None  # zero along the arc; the last such formula before the control appears
    curvature: Expr | None = None  # at most zero at a maximum


def singular_arc(h: Hamiltonian, group: Sequence[Expr]) -> Singular:
    """The arc on which all of `group` are singular, whatever the other controls do."""
    return (_in_periods if h.model.discrete else _in_time)(h, group)


def _without(expr: Expr, symbols: Sequence[Expr]) -> Expr:
    """`expr` without those of the symbols, in which it is linear, that cancel out of it."""
    held = expr.free_symbols
    return expr.xreplace({s: sympy.S.Zero for s in symbols if s in held and vanishes(slope(expr, s))})


def _in_time(h: Hamiltonian, group: Sequence[Expr]) -> Singular:
    """Differentiate σ = 0 until the controls appear, and spend each equation on a costate."""
    model, arc, known = h.model, Singular(), Elimination()
    motion = dict(zip(model.x, model.dynamics, strict=False))
    motion |= {price: model.discount * price - h.slopes[x] for x, price in h.costates.items()}
    rated = {*model.u, *(h.multipliers[c.name] for c in h.equalities)}

    def rate(expr: Expr) -> Expr:
        moving = sorted(expr.free_symbols & (motion.keys() | rated), key=verbatim)
        for symbol in moving:
            if symbol not in motion:
                motion[symbol] = h.notation.dot(symbol)
                rated.add(motion[symbol])
        parts = (tidy(d) * known(motion[moving[j]]) for j, d in Calculus(moving).gradient(expr).items())
        return sympy.Add(*parts, h.partial_t(expr))

    prices, scale = list(h.costates.values()), sympy.S.One
    homogeneous = h.formula.xreplace(dict.fromkeys(prices, sympy.S.Zero)) == 0
    pending, final = [h.slopes[u] for u in group], []
    for order in range(7):
        fixed = []
        for expr in pending:
            if size(expr := known(expr)) > 4 * LARGEST:
                return arc
            expr = _without(expr, [*group, *prices])
            left = [price for price in prices if price not in known.solved]
            if homogeneous and len(left) == 1 and expr.has(left[0]):
                # Costates matter here only up to a common factor, which cannot be zero.
                expr, scale = expr.xreplace({left[0]: sympy.S.One}), left[0]
            if vanishes(expr):
                continue
            if expr.has(*group):
                final.append(expr)
                if len(group) == 1 and order % 2 == 0:
                    arc.curvature = (-1) ** (order // 2) * scale * tidy(slope(expr, group[0]))
            elif not expr.free_symbols & {*motion, *rated, *h.clocks}:
                return Singular()  # a constant other than zero: no singular arc can exist
            else:
                arc.surface = expr = tidy(expr)
                fixed.append(expr)
                known.solve(expr, prices, nonzero=True)
        pending = [rate(expr) for expr in fixed]
    arc.laws = _laws([known(expr) for expr in final], group)
    return arc


def _laws(equations: list[Expr], group: Sequence[Expr]) -> dict[Expr, Expr]:
    """The controls from as many equations, solved for if they are linear and not too long."""
    if len(equations) != len(group):
        return {}
    known = Elimination()
    if all(known.solve(expr, group) is not None for expr in equations):
        return {u: sympy.Eq(u, tidy(known.solved[u]), evaluate=False) for u in group}
    return {u: sympy.Eq(expr, 0, evaluate=False) for u, expr in zip(group, equations, strict=True)}


def _in_periods(h: Hamiltonian, group: Sequence[Expr]) -> Singular:
    """σ = 0 in this period and the last, joined by the adjoint equations."""
    model, arc, known = h.model, Singular(), Elimination()
    laws = dict(zip(model.x, model.dynamics, strict=False))
    for u in group:
        known.solve(h.slopes[u], h.prices.values(), nonzero=True)
    joined = []
    for u in group:
        held = h.slopes[u].free_symbols
        back = {s: h.notation.at(s, model.t - 1) for s in held & {*model.x, *model.u, *h.clocks} - {model.t}}
        back |= {model.t: model.t - 1} | {
            h.prices[x]: known(h.slopes[x]) for x in h.prices if h.prices[x] in held
        }
        joined.append(tidy(_without(h.slopes[u].xreplace(back), [*group, *h.prices.values()])))
    moved = [x for x in h.prices if laws[x].has(*group)]
    if all(expr.has(*group) for expr in joined):
        arc.laws = _laws(joined, group)
    elif not any(expr.has(*group) for expr in joined) and all(expr.has(*moved) for expr in joined):
        arc.surface = joined[-1]
        if len(moved) == len(group) and all(expr.free_symbols <= {*moved, *model.p} for expr in joined):
            arc.laws = _laws([laws[x] - x for x in moved], group)  # the stocks are held where they are
    if len(group) == len(moved) == 1 and not any(laws[x].has(*moved) for x in h.prices if x not in moved):
        # The second variation when a change in the stock is undone in the next period.
        x, u = moved[0], group[0]
        undo = -slope(laws[x], x) / slope(laws[x], u)
        arc.curvature = tidy(known(slope(h.slopes[x], x) + 2 * slope(h.slopes[u], x) * undo))
    return arc
