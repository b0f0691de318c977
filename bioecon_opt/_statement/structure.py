"""What depends on what, read off the formulas."""

from __future__ import annotations

from collections.abc import Collection

import sympy

from bioecon_opt._statement.model import Model
from bioecon_opt._statement.parts import Expr


def is_affine(expr: Expr, symbol: Expr) -> bool:
    if expr.is_Atom or symbol not in expr.free_symbols:
        return True
    if expr.is_Add:
        return all(is_affine(term, symbol) for term in expr.args)
    if expr.is_Piecewise:
        return all(is_affine(case, symbol) for case, _ in expr.args)
    holders = [factor for factor in expr.args if symbol in factor.free_symbols]
    return bool(expr.is_Mul) and len(holders) == 1 and is_affine(holders[0], symbol)


def linear_controls(model: Model, numbers: tuple[tuple[Expr, int], ...] = ()) -> list[bool]:
    """For each control, whether the Hamiltonian is linear in it, with some parameters set to `numbers`."""

    def build() -> list[bool]:
        swaps = {symbol: sympy.Integer(number) for symbol, number in numbers}
        terms = [
            term for e in (model.flow, *model.dynamics) for term in sympy.Add.make_args(e.xreplace(swaps))
        ]
        controls = set(model.u)
        curved = {u for term in terms for u in term.free_symbols & controls if not is_affine(term, u)}
        return [u not in curved for u in model.u]

    return model.cached(("linear", numbers), build)


def steering(model: Model, expr: Expr, held: Collection[int] = ()) -> tuple[int, list[int]]:
    """How often `expr` must be differentiated in time before controls not `held` appear, and which do."""

    def build() -> tuple[int, list[int]]:
        laws = dict(zip(model.x, model.dynamics, strict=True))
        reached, order = set(expr.free_symbols), 0
        while not (found := [j for j, u in enumerate(model.u) if u in reached and j not in held]):
            wider = reached.union(*(laws[x].free_symbols for x in reached & laws.keys()))
            if wider == reached:
                break
            reached, order = wider, order + 1
        return order, found

    return model.cached(("steering", expr, frozenset(held)), build)


def on_states_only(model: Model) -> list[bool]:
    """For each constraint, whether it is free of controls."""
    controls = set(model.u)
    return model.cached("pure", lambda: [not c.expr.free_symbols & controls for c in model.constraints])
