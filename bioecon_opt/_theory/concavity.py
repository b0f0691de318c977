"""Proofs that a path which meets the necessary conditions is a global optimum."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace

import sympy

from bioecon_opt._statement.model import Model
from bioecon_opt._statement.parts import Constraint, Expr, Free, Values
from bioecon_opt._theory import hessians, intervals
from bioecon_opt._theory.calculus import Calculus, calculus_of
from bioecon_opt._theory.curvature import AFFINE, CONCAVE, Curvature, times
from bioecon_opt._theory.intervals import ANYTHING, Interval

_BY_SIGN: dict[int | None, Interval] = {1: (0, math.inf), -1: (-math.inf, 0), 0: (0, 0), None: ANYTHING}


def sufficiency(
    model: Model,
    values: Values,
    signs: Sequence[int | None],
    ranges: Iterable[Sequence[float]] | None = None,
) -> str | None:
    """``"Mangasarian"`` or ``"Arrow"`` if that condition is proved on the feasible set, and otherwise None.

    Mangasarian's asks that H be concave in states and controls, and Arrow's that max_u H be concave in the
    states; both need concave constraints and scrap. The caller answers for the rest of the theorem: the
    necessary conditions, that the control maximises H, and transversality at infinity.

    `signs` gives the sign that each costate of the maximised objective keeps along the path: 0 if it is
    always zero, None if it changes. `ranges`, the least and greatest value of each, can prove more.
    """
    if isinstance(model.horizon, Free) or model.shocks or not model.sense:
        return None
    prices = [_BY_SIGN[sign] for sign in signs]
    if ranges is not None:
        beta = 1 / (1 + values.discount) if model.discrete else 1.0
        spans = zip(prices, ranges, strict=True)
        prices = [(min(max(beta * r[0], a), b), min(max(beta * r[1], a), b)) for (a, b), r in spans]
    # A solve asks several times, and a sweep often varies only what no formula holds.
    used = model.cached("parameters in formulas", lambda: _in_formulas(model))
    question = values.p[used].tobytes(), (values.x0 > 0).tobytes(), tuple(prices)
    last: list[tuple[object, str | None]] = model.cached("last proof", lambda: [(None, None)])
    if (answered := last[0])[0] != question:
        answered = last[0] = question, _proved(model, values, prices)
    return answered[1]


def _in_formulas(model: Model) -> list[int]:
    exprs = [*model.expressions, model.scrap, *(c.expr for c in model.final_constraints)]
    held = set().union(*(expr.free_symbols for expr in exprs))
    return [i for i, symbol in enumerate(model.p) if symbol in held]


def _proved(model: Model, values: Values, prices: Sequence[Interval]) -> str | None:
    weights = [(float(model.sense), float(model.sense)), *prices]
    calculus = calculus_of(model)
    box = intervals.box(model, values)

    ending = Curvature(calculus, box, ())
    if not (
        _sum(model, ending, weights[:1], [model.scrap])
        and _convex_set(model, ending, model.final_constraints)
    ):
        return None
    box = _within_domains(model, calculus, box)
    rules = Curvature(calculus, box, [c.expr for c in model.constraints])
    formulas = [model.flow, *model.dynamics]
    if _convex_set(model, rules, model.constraints):
        if _sum(model, rules, weights, formulas):
            return "Mangasarian"
        aside = model.cached("separate controls", lambda: _separate(model, calculus))
        if aside and not model.discrete and _sum(model, rules, weights, formulas, aside):
            return "Arrow"

    # max H is the same if a rate u, such as effort, gives way to the quantity u·φ(x) that it moves.
    moved = bases(model)
    if not moved or not all(_positive(model, values, rules, base) for base in moved.values()):
        return None
    formulas, constraints = model.cached("quantities", lambda: _in_quantities(model, calculus, moved))
    box = box | {u: intervals.multiply([box[u], rules(base)]) for u, base in moved.items()}
    rules = Curvature(calculus, box, [c.expr for c in constraints])
    return (
        "Arrow" if _convex_set(model, rules, constraints) and _sum(model, rules, weights, formulas) else None
    )


def _within_domains(model: Model, calculus: Calculus, box: dict[Expr, Interval]) -> dict[Expr, Interval]:
    """`box`, narrowed by what logarithms, roots and constraints require of a single variable."""

    def needs(expr: Expr) -> Iterator[tuple[Expr, Expr]]:
        if calculus.held(expr) and not expr.is_Piecewise:
            if isinstance(expr, sympy.log):
                yield expr.args[0], sympy.S.Half
            elif expr.is_Pow and not expr.exp.is_Integer:
                yield expr.base, expr.exp
            for part in expr.args:
                yield from needs(part)

    def build() -> list[tuple[Expr, Expr]]:
        found = [need for expr in model.expressions for need in needs(expr)]
        found += [(c.expr, sympy.S.Half) for c in model.draft.constraints]
        return [(base, power) for base, power in dict.fromkeys(found) if len(calculus.held(base)) == 1]

    rules, box = Curvature(calculus, box, ()), dict(box)
    for base, power in model.cached("domains", build):
        line, (j,) = rules.line(base), calculus.held(base)
        if line and line[j] and intervals.fractional(rules(power)):
            symbol, edge = calculus.variables[j], -line.get(-1, 0.0) / line[j] + 0.0
            low, high = box[symbol]
            box[symbol] = (max(low, edge), high) if line[j] > 0 else (low, min(high, edge))
    return box


def _convex_set(model: Model, rules: Curvature, constraints: Iterable[Constraint]) -> bool:
    return all(
        rules.shape(c.expr) == AFFINE or (not c.equality and _sum(model, rules, [(1.0, 1.0)], [c.expr]))
        for c in constraints
    )


def _sum(
    model: Model,
    rules: Curvature,
    weights: Sequence[Interval],
    formulas: Sequence[Expr],
    aside: Collection[int] = (),
) -> bool:
    """Whether Σ weight·formula is proved concave, leaving out the terms in the variables `aside`."""
    pairs = list(zip(weights, formulas, strict=True))
    if all(times(rules.shape(formula), weight) & CONCAVE for weight, formula in pairs):
        return True
    groups = [
        (intervals.multiply([weight, rules(clock)]), [t for t in terms if rules.held(t).isdisjoint(aside)])
        for weight, formula in pairs
        for clock, terms in model.cached(("by clock", formula), lambda f=formula: _by_clock(model, rules, f))  # type: ignore[misc]
    ]

    def alone(weight: Interval, terms: list[Expr]) -> bool:
        signs = [sign for sign, end in ((-1.0, -weight[0]), (1.0, weight[1])) if end > 0]
        return all(hessians.concave(rules, [((sign, sign), term) for term in terms]) for sign in signs)

    if all(alone(*group) for group in groups):
        return True
    return len(groups) > 1 and hessians.concave(rules, [(w, term) for w, terms in groups for term in terms])


def _by_clock(model: Model, rules: Curvature, formula: Expr) -> list[tuple[Expr, list[Expr]]]:
    """The terms of `formula` that hold a variable, grouped by their factor that changes with time."""
    clocks = [model.t, *(s.symbol for s in model.series)]
    groups: dict[Expr, list[Expr]] = {}
    for term in filter(rules.held, rules.calculus.terms(formula)):
        factors = sympy.Mul.make_args(term)
        timed = [f for f in factors if not rules.held(f) and f.has(*clocks)]
        groups.setdefault(sympy.Mul(*timed), []).append(sympy.Mul(*(f for f in factors if f not in timed)))
    return list(groups.items())


def _separate(model: Model, calculus: Calculus) -> set[int]:
    """The controls that no term or constraint ties to another variable: they add a constant to max H."""
    links = [calculus.held(term) for f in (model.flow, *model.dynamics) for term in calculus.terms(f)]
    links += [calculus.held(c.expr) for c in model.constraints]
    return set(range(len(model.x), len(model.variables))).difference(
        *(link for link in links if len(link) > 1)
    )


def bases(model: Model) -> dict[Expr, Expr]:
    """For each control u that enters some dynamics as u·φ(x), that φ."""
    return model.cached("bases", lambda: _bases(model, calculus_of(model)))


def _bases(model: Model, calculus: Calculus) -> dict[Expr, Expr]:
    n = len(model.x)
    bases: dict[Expr, Expr] = {}
    for term in (term for law in model.dynamics for term in calculus.terms(law)):
        factors = [f for f in sympy.Mul.make_args(term) if calculus.held(f)]
        stocks = [f for f in factors if max(calculus.held(f)) < n]
        rates = [f for f in factors if f not in stocks]
        if (
            stocks
            and len(rates) == 1
            and len(calculus.held(rates[0])) == 1
            and calculus.degree(rates[0]) == 1
        ):
            bases.setdefault(calculus.variables[max(calculus.held(rates[0]))], sympy.Mul(*stocks))
    return bases


def _in_quantities(
    model: Model, calculus: Calculus, bases: dict[Expr, Expr]
) -> tuple[list[Expr], list[Constraint]]:
    """The flow, dynamics and constraints, with each control of `bases` standing for u·φ(x)."""
    changed = {j for j, symbol in enumerate(calculus.variables) if symbol in bases}

    def rewrite(expr: Expr) -> Expr:
        if calculus.held(expr).isdisjoint(changed):
            return expr
        if expr.is_Symbol:
            return expr / bases[expr]
        rebuilt = expr.func(*map(rewrite, expr.args))
        return sympy.Add(*calculus.multiplied_out(rebuilt)) if rebuilt.is_Mul else rebuilt

    constraints = [replace(c, expr=rewrite(c.expr * bases.get(c.variable, 1))) for c in model.constraints]
    return [rewrite(f) for f in (model.flow, *model.dynamics)], constraints


def _positive(model: Model, values: Values, rules: Curvature, base: Expr) -> bool:
    """Whether φ stays above zero on every path. Where it vanishes, the rate would not fix the quantity."""
    if rules(base)[0] > 0:
        return True
    for factor in sympy.Mul.make_args(base):
        stock = factor.as_base_exp()[0]
        if not (stock.is_Symbol and rules.held(stock) and rules(stock)[0] >= 0):
            return False
        (i,) = rules.held(stock)
        terms = [
            t for term in rules.calculus.terms(model.dynamics[i]) for t in rules.calculus.multiplied_out(term)
        ]
        losses = [term for term in terms if rules(term)[0] < 0]
        if model.discrete:
            kept = [rules.factors(term) for term in terms]
            survival = intervals.add(share for share, moving in kept if moving == [stock])
            safe = survival[0] > 0 and all(rules.factors(term)[1] == [stock] for term in losses)
        else:  # losses in proportion to the stock never empty it
            safe = all(_proportional(rules, term, stock) for term in losses)
        if not (safe and values.x0[i] > 0):
            return False
    return True


def _proportional(rules: Curvature, term: Expr, stock: Expr) -> bool:
    return rules.calculus.degree(term) < math.inf and any(
        f.as_base_exp()[0] == stock for f in sympy.Mul.make_args(term)
    )
