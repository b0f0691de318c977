"""Derivatives term by term, without the tidying that makes `sympy.diff` slow."""

from __future__ import annotations

from collections.abc import Iterable

import sympy

from bioecon_opt._statement.parts import Expr


class Calculus:
    """Differentiates by the given variables, and remembers which of them each expression holds."""

    def __init__(self, variables: Iterable[Expr]) -> None:
        self.variables = list(variables)
        self._held = {symbol: frozenset([j]) for j, symbol in enumerate(self.variables)}

    def held(self, expr: Expr) -> frozenset[int]:
        """The positions of the variables in `expr`."""
        if expr not in self._held:
            self._held[expr] = frozenset().union(*map(self.held, expr.args))
        return self._held[expr]

    def terms(self, expr: Expr) -> list[Expr]:
        """`expr` as a list of summands, with constant factors multiplied in."""
        if expr.is_Add:
            return [term for part in expr.args for term in self.terms(part)]
        if expr.is_Mul:
            moving = [factor for factor in expr.args if self.held(factor)]
            if len(moving) == 1 and moving[0].is_Add:
                constant = [factor for factor in expr.args if factor is not moving[0]]
                return [sympy.Mul(*constant, term) for term in self.terms(moving[0])]
        return [] if expr is sympy.S.Zero else [expr]

    def derivative(self, expr: Expr, j: int) -> Expr:
        """The derivative by variable `j`."""
        if j not in self.held(expr):
            return sympy.S.Zero
        args = expr.args
        if not args:
            return sympy.S.One
        if expr.is_Add:
            return sympy.Add(*(self.derivative(a, j) for a in args if j in self.held(a)))
        if expr.is_Mul:
            places = [i for i, a in enumerate(args) if j in self.held(a)]
            return sympy.Add(
                *(sympy.Mul(*args[:i], self.derivative(args[i], j), *args[i + 1 :]) for i in places)
            )
        if expr.is_Pow and j not in self.held(args[1]):
            return sympy.Mul(args[1], args[0] ** (args[1] - 1), self.derivative(args[0], j))
        if isinstance(expr, sympy.exp):
            return expr * self.derivative(args[0], j)
        if isinstance(expr, sympy.log):
            return self.derivative(args[0], j) / args[0]
        return expr.diff(self.variables[j])

    def gradient(self, expr: Expr) -> dict[int, Expr]:
        """The derivatives by the variables that `expr` holds, in time linear in the length of a sum."""
        parts: dict[int, list[Expr]] = {}
        for term in sympy.Add.make_args(expr):
            for piece in self.terms(term) if len(self.held(term)) > 8 else [term]:
                for j in self.held(piece):
                    parts.setdefault(j, []).append(self.derivative(piece, j))
        return {j: sympy.Add(*parts[j]) for j in sorted(parts)}
