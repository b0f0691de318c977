"""Rules of composition that prove an expression concave or convex on the feasible set."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

import sympy

from bioecon_opt._statement.parts import Expr
from bioecon_opt._theory import intervals
from bioecon_opt._theory.calculus import Calculus
from bioecon_opt._theory.intervals import Interval, Ranges

UNKNOWN, CONCAVE, CONVEX, AFFINE = range(4)  # bit flags: what is affine is both
Line: TypeAlias = dict[int, float]  # slopes by variable, and the constant under -1
_ROUNDING = 1e-14  # so that 0.1 + 0.2 + 0.7 counts as constant returns


def times(shape: int, factor: Interval) -> int:
    """The shape of an expression after it is multiplied by a constant in that range."""
    if shape == AFFINE or factor == (0, 0):
        return AFFINE
    if shape == UNKNOWN or factor[0] < 0 < factor[1]:
        return UNKNOWN
    return shape if factor[0] >= 0 else AFFINE - shape


class Curvature(Ranges):
    """Ranges and shapes on a box, cut by those of the `constraints` g ≥ 0 that are affine."""

    def __init__(
        self, calculus: Calculus, symbols: Mapping[Expr, Interval], constraints: Sequence[Expr]
    ) -> None:
        super().__init__(symbols)
        self.calculus, self.held = calculus, calculus.held
        self._shapes: dict[Expr, int] = {}
        self._cuts: dict[int, list[Expr]] = {}
        for constraint in constraints:
            for j in self.held(constraint) if len(self.held(constraint)) > 1 else ():
                self._cuts.setdefault(j, []).append(constraint)

    def _work_out(self, expr: Expr) -> Interval:
        low, high = super()._work_out(expr)
        if self._cuts and expr.is_Add and len(self.held(expr)) > 1 and (line := self.line(expr)):
            # With expr = k·g + rest and g ≥ 0, the rest bounds it on one side.
            for j in self.held(expr):
                for cut in filter(None, map(self.line, self._cuts.get(j, ()))):
                    if cut.get(j) and (k := line[j] / cut[j]):
                        rest = _less(line, k, cut)
                        a, b = intervals.add(
                            intervals.multiply([(c, c), self._side(i)]) for i, c in rest.items()
                        )
                        low, high = (max(low, a), high) if k > 0 else (low, min(high, b))
        return low, high

    def _side(self, j: int) -> Interval:
        return (1.0, 1.0) if j < 0 else self(self.calculus.variables[j])

    def line(self, expr: Expr) -> Line | None:
        """The coefficients of `expr`, if it is affine and they do not change over time."""
        if not self.held(expr):
            low, high = self(expr)
            return {-1: low} if low == high else None
        if expr.is_Symbol:
            return dict.fromkeys(self.held(expr), 1.0)
        if expr.is_Mul:
            (low, high), moving = self.factors(expr)
            inner = self.line(moving[0]) if len(moving) == 1 and low == high else None
            return inner and {j: low * c for j, c in inner.items()}
        if not expr.is_Add:
            return None
        total: Line = {}
        for part in map(self.line, expr.args):
            if part is None:
                return None
            for j, c in part.items():
                total[j] = total.get(j, 0.0) + c
        return total

    def factors(self, expr: Expr) -> tuple[Interval, list[Expr]]:
        """The range of a product's constant part, and its other factors."""
        parts = sympy.Mul.make_args(expr)
        return intervals.multiply(self(f) for f in parts if not self.held(f)), [
            f for f in parts if self.held(f)
        ]

    def shape(self, expr: Expr) -> int:
        """`CONCAVE`, `CONVEX`, `AFFINE`, or `UNKNOWN` where no rule applies."""
        if expr.is_Symbol or not self.held(expr):
            return AFFINE
        if expr not in self._shapes:
            self._shapes[expr] = self._shape(expr)
        return self._shapes[expr]

    def _shape(self, expr: Expr) -> int:
        if expr.is_Add:
            return _common(map(self.shape, expr.args))
        if expr.is_Mul:
            constant, moving = self.factors(expr)
            shape = (
                self.shape(moving[0]) if len(moving) == 1 else self._monomial(moving) or self._ratio(moving)
            )
            if shape == UNKNOWN and (terms := self.calculus.multiplied_out(expr)) != [expr]:
                return _common(map(self.shape, terms))
            return times(shape, constant)
        if expr.is_Piecewise:
            timed = not any(self.held(condition) for _, condition in expr.args)
            return _common(self.shape(case) for case, _ in expr.args) if timed else UNKNOWN
        inner = expr.args[0]
        if expr.is_Pow and not self.held(inner):
            low, high = self(inner)
            logarithm = (math.log(low), math.log(high)) if low > 0 else None
            return times(self.shape(expr.exp), logarithm) & CONVEX if logarithm else UNKNOWN
        if expr.is_Pow:
            return UNKNOWN if self.held(expr.exp) else self._power(inner, self(expr.exp))
        if isinstance(expr, sympy.exp):
            return self.shape(inner) & CONVEX
        if isinstance(expr, sympy.log):
            constant, moving = self.factors(inner)
            powers = self._powers(moving) if constant[0] >= 0 else None
            product = powers and all(p >= 0 and self.shape(base) & CONCAVE for base, p in powers)
            return CONCAVE if product else self.shape(inner) & CONCAVE
        if isinstance(expr, sympy.tanh | sympy.atan) and self(inner)[0] >= 0:
            return self.shape(inner) & CONCAVE
        return UNKNOWN

    def _power(self, base: Expr, exponent: Interval) -> int:
        shape, (low, high), (least, most) = self.shape(base), self(base), exponent
        if exponent in ((0, 0), (1, 1)):
            return shape if least else AFFINE
        even = intervals.whole(exponent) and least % 2 == 0
        if even and least > 0 and shape == AFFINE:
            return CONVEX
        sign = (1.0, 1.0)
        if intervals.whole(exponent) and high <= 0:
            shape, low, sign = times(shape, (-1.0, -1.0)), -high, (1.0, 1.0) if even else (-1.0, -1.0)
        if low < 0 and not (intervals.fractional(exponent) and shape & CONCAVE):
            return self._ces(base, exponent)
        if least >= 1:
            found = shape & CONVEX
        elif most <= 0:
            found = CONVEX if shape & CONCAVE else UNKNOWN
        else:
            found = shape & CONCAVE if least >= 0 and most <= 1 else UNKNOWN
        return times(found, sign) or self._ces(base, exponent)

    def _powers(self, factors: Iterable[Expr]) -> list[tuple[Expr, float]] | None:
        """The factors as fixed powers of bases that are never negative, if they are."""
        powers = []
        for factor in factors:
            base, (p, most) = (factor.base, self(factor.exp)) if factor.is_Pow else (factor, (1.0, 1.0))
            if p != most or (factor.is_Pow and self.held(factor.exp)):
                return None
            if self(base)[0] < 0 and not (intervals.fractional((p, p)) and self.shape(base) & CONCAVE):
                return None
            powers.append((base, p))
        return powers

    def _monomial(self, factors: list[Expr]) -> int:
        """Cobb–Douglas forms, and a cost such as q²/R that is divided by powers of stocks."""
        squares = [f for f in factors if f.is_Pow and f.exp == 2 and self.shape(f.base) == AFFINE][:1]
        powers = self._powers(f for f in factors if f not in squares)
        if powers is None:
            return UNKNOWN
        powers += [(f.base, 2.0) for f in squares]
        degree, above = sum(p for _, p in powers), [base for base, p in powers if p > 0]
        if len(above) == len(powers):
            return _common(map(self.shape, above)) & CONCAVE if degree <= 1 + _ROUNDING else UNKNOWN
        if not all(self.shape(base) & CONCAVE for base, p in powers if p < 0):
            return UNKNOWN
        if len(above) == 1 and degree >= 1 - _ROUNDING:
            return self.shape(above[0]) & CONVEX
        return UNKNOWN if above else CONVEX

    def _ratio(self, factors: list[Expr]) -> int:
        """Saturating forms such as s/(1 + b·s), which equal k + d/(1 + b·s)."""
        below = [f for f in factors if f.is_Pow and f.exp == -1]
        if len(factors) != 2 or len(below) != 1:
            return UNKNOWN
        top, bottom = self.line(factors[factors[0] is below[0]]), self.line(below[0].base)
        if not top or not bottom or not bottom[j := max(bottom)]:
            return UNKNOWN
        rest = _less(top, top.get(j, 0.0) / bottom[j], bottom)
        d = rest.pop(-1, 0.0)
        return UNKNOWN if rest else times(self.shape(below[0]), (d, d))

    def _ces(self, base: Expr, exponent: Interval) -> int:
        """(Σ a·z^ρ)^p, with constant elasticity of substitution and returns to scale pρ of at most 1."""
        orders: set[float] = set()
        for term in sympy.Add.make_args(base):
            constant, moving = self.factors(term)
            powers = self._powers(moving)
            if constant[0] < 0 or powers is None or len(powers) > 1:
                return UNKNOWN
            if not all(self.shape(z) & CONCAVE for z, _ in powers):
                return UNKNOWN
            orders.update(rho for _, rho in powers)
        if len(orders) != 1 or (rho := orders.pop()) > 1:
            return UNKNOWN
        return CONCAVE if all(0 <= p * rho <= 1 + _ROUNDING for p in exponent) else UNKNOWN

    def smooth(self, expr: Expr) -> bool:
        """Whether `expr` has no pole, cusp or gap inside the feasible set, so that its Hessian decides."""
        if expr.is_Symbol or not self.held(expr):
            return True
        polynomial = expr.is_Pow and intervals.whole(self(expr.exp)) and self(expr.exp)[0] >= 0
        if isinstance(expr, sympy.log) or (expr.is_Pow and not polynomial):
            if not self._positive_inside(expr.args[0]):
                return False
        elif not isinstance(expr, _ENTIRE):
            return False
        return all(map(self.smooth, expr.args))

    def _positive_inside(self, expr: Expr) -> bool:
        low = self(expr)[0]
        if low != 0:
            return low > 0
        if expr.is_Mul or expr.is_Pow:
            return all(map(self._positive_inside, self.factors(expr)[1] if expr.is_Mul else [expr.base]))
        # What is concave and never negative can vanish only on the edge.
        return bool(self.shape(expr) & CONCAVE)


_ENTIRE = (sympy.Add, sympy.Mul, sympy.Pow, sympy.exp, sympy.tanh, sympy.atan, sympy.sin, sympy.cos)


def _common(shapes: Iterable[int]) -> int:
    result = AFFINE
    for shape in shapes:
        if not (result := result & shape):
            break
    return result


def _less(line: Line, k: float, other: Line) -> Line:
    """line − k·other, without the entries that cancel."""
    pairs = {j: (line.get(j, 0.0), k * other.get(j, 0.0)) for j in line.keys() | other.keys()}
    return {j: a - b for j, (a, b) in pairs.items() if abs(a - b) > _ROUNDING * abs(a)}
