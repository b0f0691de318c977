"""Thresholds and kinks in the states, as weights between smooth cases."""

from __future__ import annotations

from collections.abc import Collection

import sympy

from bioecon_opt._statement import kinks
from bioecon_opt._statement.parts import Expr


class Switches:
    """Rewrites expressions with a weight σ for each surface g = 0: 1 where g > 0, and 0 elsewhere.

    While the weights are held the result is smooth. On a surface, a weight between 0 and 1 mixes the two
    cases, which is how a path slides along a threshold.
    """

    def __init__(self, states: Collection[Expr], *, discrete: bool) -> None:
        self._discrete = discrete
        self._states = set(states)
        self.weights: dict[Expr, Expr] = {}  # by surface, inner ones first
        self.jumps: set[Expr] = set()  # the surfaces across which something is discontinuous

    def larger(self, a: Expr, b: Expr) -> Expr:
        """max(a, b), which is `a` at a tie."""
        return self._either(b - a, b, a, sympy.Max(a, b, evaluate=False))

    def smaller(self, a: Expr, b: Expr) -> Expr:
        """min(a, b), which is `a` at a tie."""
        return self._either(a - b, b, a, sympy.Min(a, b, evaluate=False))

    def smooth(self, expr: Expr) -> Expr:
        if not expr.has(*kinks.KINKS) or not self._moves(expr):
            return expr
        if isinstance(expr, sympy.Heaviside | sympy.sign):
            rise = self._weight(expr.args[0] > 0)
            return rise if isinstance(expr, sympy.Heaviside) else 2 * rise - 1
        if isinstance(expr, sympy.Piecewise):
            return self._cases(expr)
        args = [self.smooth(a) for a in expr.args]
        if isinstance(expr, sympy.floor | sympy.ceiling | sympy.frac | sympy.Mod) and not self._discrete:
            sign, size = -1 if isinstance(expr, sympy.ceiling) else 1, args[1] if len(args) > 1 else 1
            whole = sign * size * self._floor(sign * args[0] / size)
            return whole if isinstance(expr, sympy.floor | sympy.ceiling) else args[0] - whole
        if isinstance(expr, sympy.Abs):
            return self.larger(args[0], -args[0])
        if isinstance(expr, sympy.Min | sympy.Max):
            best = args[0]
            for other in args[1:]:
                best = (self.smaller if isinstance(expr, sympy.Min) else self.larger)(best, other)
            return best
        return expr.func(*args)

    def _moves(self, expr: Expr) -> bool:
        return bool(expr.free_symbols & {*self._states, *self.weights.values()})

    def _switch(self, surface: Expr) -> Expr:
        return self.weights.setdefault(surface, sympy.Symbol(f"switch {len(self.weights)}", real=True))

    def _either(self, surface: Expr, above: Expr, below: Expr, plain: Expr) -> Expr:
        if surface.is_number:
            return above if surface > 0 else below
        if not self._moves(surface):
            return plain
        weight = self._switch(surface)
        return weight * above + (1 - weight) * below

    def _floor(self, level: Expr) -> Expr:
        """A switch between the nearest even and odd steps, each of which holds a little beyond its own."""
        surface = sympy.sin(sympy.pi * level)
        self.jumps.add(surface)
        even, quarter = self._switch(surface), sympy.Rational(1, 4)
        return even * 2 * sympy.floor(level / 2 + quarter) + (1 - even) * (
            2 * sympy.floor(level / 2 - quarter) + 1
        )

    def _cases(self, expr: Expr) -> Expr:
        rest = sympy.nan
        cases = list(expr.args)
        sides = [(c.gts, c.lts) if hasattr(c, "gts") else () for _, c in cases]
        if sides[-1] and sides[-1][::-1] in sides[:-1]:  # x < a and x > a leave out only the threshold
            cases[-1] = cases[-1][0], sympy.true
        for case, condition in reversed(cases):
            case, w = self.smooth(case), self._weight(condition)
            if condition is sympy.true:
                rest = case
            elif rest is sympy.nan:
                rest = sympy.Piecewise((case, w > 0), (rest, True), evaluate=False)
            elif case.is_polynomial() and rest.is_polynomial():
                rest = w * case + (1 - w) * rest
            else:  # a case may be undefined where it does not apply
                mixed = w * case + (1 - w) * rest
                pure = (case, sympy.Eq(w, 1)), (rest, sympy.Eq(w, 0))
                rest = sympy.Piecewise(*pure, (mixed, True), evaluate=False)
        return rest

    def _weight(self, condition: Expr) -> Expr:
        if not self._moves(condition) or isinstance(condition, sympy.Eq | sympy.Ne):
            return sympy.Piecewise((1, condition), (0, True))
        if isinstance(condition, sympy.And):
            return sympy.Mul(*map(self._weight, condition.args))
        if isinstance(condition, sympy.Or):
            return 1 - sympy.Mul(*(1 - self._weight(c) for c in condition.args))
        if not isinstance(condition, sympy.Rel):
            return self._weight(condition.to_nnf())
        strict = condition.rel_op in ("<", ">")
        surface = self.smooth(condition.gts - condition.lts if strict else condition.lts - condition.gts)
        self.jumps.add(surface)
        return self._switch(surface) if strict else 1 - self._switch(surface)


def derivative(expr: Expr, symbol: Expr) -> Expr:
    """The derivative away from the steps of floor, ceiling and their like."""
    steps: dict[Expr, Expr] = {}
    if not expr.has(sympy.floor, sympy.ceiling, sympy.Mod, sympy.frac):
        return expr.diff(symbol).replace(sympy.DiracDelta, lambda *_: sympy.S.Zero)
    slope = kinks.split(expr, steps).diff(symbol)
    return slope.xreplace({weight: step for step, weight in steps.items()})
