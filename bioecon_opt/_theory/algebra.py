"""Linear algebra on formulas, with bounded work: nothing here searches for a simplification."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable

import numpy as np
import sympy

from bioecon_opt._statement.parts import Array, Expr
from bioecon_opt._theory.calculus import Calculus

LARGEST = 1500  # nodes in a formula that is still worth working on
_MOST_TERMS = 120


def size(expr: Expr, seen: dict[Expr, int] | None = None) -> int:
    """The number of nodes in `expr` when it is written out."""
    seen = {} if seen is None else seen
    if expr not in seen:
        seen[expr] = 1 + sum(size(part, seen) for part in expr.args)
    return seen[expr]


def slope(expr: Expr, symbol: Expr) -> Expr:
    return Calculus([symbol]).derivative(expr, 0)


def vanishes(expr: Expr) -> bool:
    """Whether `expr` is identically zero: at each of many random points its terms cancel to rounding."""
    if expr.is_Mul:
        return any(map(vanishes, expr.args))
    if not expr.is_Add:
        return bool(expr.is_Number and expr.is_zero)
    rng, decades = np.random.default_rng(0), np.repeat([0.1, 0.5, 3, 10], 8)
    known: dict[Expr, tuple[Array, Array]] = {}

    def evaluate(part: Expr) -> tuple[Array, Array]:
        """The values, and what they would be if nothing cancelled."""
        if part in known:
            return known[part]
        if part.is_Add or part.is_Mul:
            values, sizes = zip(*map(evaluate, part.args), strict=True)
            combine = np.add if part.is_Add else np.multiply
            known[part] = combine.reduce(values), combine.reduce(sizes)
            return known[part]
        if part.is_Number or part.is_NumberSymbol:
            value = np.full(len(decades), complex(part))
        elif part.is_Pow:
            value = evaluate(part.base)[0] ** evaluate(part.exp)[0]
        elif isinstance(part, _NUMPY):
            value = getattr(np, part.func.__name__)(evaluate(part.args[0])[0])
        else:  # a symbol, or a function that may as well be one
            value = 10 ** (decades * rng.uniform(-1, 1, len(decades))) + 0j
        known[part] = value, np.abs(value)
        return known[part]

    with np.errstate(all="ignore"):
        value, gross = evaluate(expr)
        usable = np.isfinite(gross) & (gross > 1e-250)
        return bool(usable.any() and (np.abs(value) <= 1e-11 * gross)[usable].all())


_NUMPY = (sympy.exp, sympy.log, sympy.sin, sympy.cos, sympy.tan, sympy.tanh, sympy.sinh, sympy.cosh)


def _multiplied_out(expr: Expr, powers: bool = False) -> list[Expr] | None:
    """The terms of `expr`, with small `powers` of sums opened up too; None if they are too many."""
    args = expr.args
    if powers and expr.is_Pow and expr.base.is_Add and expr.exp.is_Integer and 1 < expr.exp <= 4:
        args = [expr.base] * int(expr.exp)
    elif not (expr.is_Add or expr.is_Mul):
        return [expr]
    parts = []
    for part in args:
        if (terms := _multiplied_out(part, powers)) is None:
            return None
        parts.append(terms)
    if (sum if expr.is_Add else math.prod)(map(len, parts)) > _MOST_TERMS:
        return None
    if expr.is_Add:
        return [term for terms in parts for term in terms]
    return [_cancelled(sympy.Mul(*factors)) for factors in itertools.product(*parts)]


def _cancelled(product: Expr) -> Expr:
    """`product` with sums that are numerical multiples of one another merged."""
    factors: list[Expr] = []
    sums: list[tuple[Expr, dict[Expr, Expr]]] = []
    for factor in sympy.Mul.make_args(product):
        base, power = factor.as_base_exp()
        if base.is_Add and power.is_Integer:
            own = base.as_coefficients_dict()
            for other, theirs in sums:
                ratios = [own[key] / theirs[key] for key in own] if own.keys() == theirs.keys() else []
                if ratios and all(abs(r / ratios[0] - 1) < 1e-14 for r in ratios):
                    factors += [ratios[0] ** power, other**power]
                    break
            else:
                sums.append((base, own))
                factors.append(factor)
        else:
            factors.append(factor)
    return sympy.Mul(*factors) if sums else product


def _gathered(terms: list[Expr]) -> list[Expr]:
    """The sum with like terms gathered, and the same with their common factors taken out."""
    alike: dict[Expr, list[Expr]] = {}
    for term in terms:
        number, rest = term.as_coeff_Mul()
        alike.setdefault(rest, []).append(number)
    kept = {rest: sum(ns) for rest, ns in alike.items() if abs(sum(ns)) > 1e-13 * max(map(abs, ns))}
    factors = {rest: set(sympy.Mul.make_args(rest)) for rest in kept}
    common = set.intersection(*factors.values()) if len(kept) > 1 else set()
    inner = sympy.Add(*(number * sympy.Mul(*(factors[rest] - common)) for rest, number in kept.items()))
    return [sympy.Add(*(number * rest for rest, number in kept.items())), sympy.Mul(*common, inner)]


def tidy(expr: Expr) -> Expr:
    """The shortest of a few forms: as it is, multiplied out, and over a common denominator."""
    if size(expr) > LARGEST:
        return expr
    forms = [sympy.Add(*map(_cancelled, sympy.Add.make_args(expr)))]
    if (terms := _multiplied_out(forms[0])) is not None:
        forms += _gathered(terms)
        below: dict[Expr, Expr] = {}
        for base, power in (f.as_base_exp() for term in terms for f in sympy.Mul.make_args(term)):
            if base.is_Add and power.is_Integer and power < 0:
                below[base] = max(below.get(base, 0), -power)
        denominator = [base**power for base, power in below.items()]
        if len(below) == 1 and len(terms) <= 30:
            above = _multiplied_out(sympy.Add(*(sympy.Mul(t, *denominator) for t in terms)), powers=True)
            fractions = [form / denominator[0] for form in _gathered(above)] if above else []
            forms += [form for form in fractions if size(form) < 0.7 * min(map(size, forms))]
    return min(forms, key=size)


def quotient(above: Expr, below: Expr) -> Expr:
    """`above` over `below`, as one fraction or term by term, whichever is shorter."""
    apart = sympy.Add(*(term / below for term in sympy.Add.make_args(above)))
    return min(tidy(apart), tidy(tidy(above) / below), key=size)


class Elimination:
    """Unknowns solved for one at a time, each from an equation that is linear in it."""

    def __init__(self) -> None:
        self.solved: dict[Expr, Expr] = {}
        self._users: dict[Expr, set[Expr]] = {}

    def __call__(self, expr: Expr) -> Expr:
        """`expr` without the unknowns solved for so far."""
        return expr.xreplace(self.solved)

    def solve(self, expr: Expr, unknowns: Iterable[Expr], *, nonzero: bool = False) -> Expr | None:
        """Use ``expr == 0`` up on the unknown with the simplest coefficient; None if none can be had.

        With `nonzero`, an equation such as λ·a(x) = 0, which may as well fix x, is left alone.
        """
        expr, options = self(expr), []
        if size(expr) > LARGEST:
            return None
        held = expr.free_symbols
        for unknown in (u for u in unknowns if u in held):
            coefficient = slope(expr, unknown)
            if not coefficient.has(unknown) and not vanishes(coefficient):
                options.append((tidy(coefficient), unknown))
        for coefficient, unknown in sorted(options, key=lambda option: size(option[0])):
            rest = expr.xreplace({unknown: sympy.S.Zero})
            if nonzero and vanishes(rest) and not coefficient.is_number:
                continue
            value = sympy.S.Zero if vanishes(rest) else quotient(-rest, coefficient)
            users = self._users.get(unknown, set())
            updated = {other: self.solved[other].xreplace({unknown: value}) for other in users}
            if any(size(formula) > LARGEST for formula in updated.values()):
                continue
            self.solved |= {**updated, unknown: value}
            for symbol in value.free_symbols:
                self._users.setdefault(symbol, set()).update(users, [unknown])
            return unknown
        return None
