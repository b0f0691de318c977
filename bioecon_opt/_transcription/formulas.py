"""The symbolic work of a transcription, done once for a model."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import sympy

from bioecon_opt._statement.model import Model
from bioecon_opt._statement.parts import Expr
from bioecon_opt._statement.structure import on_states_only, steering
from bioecon_opt._transcription.algebra import Data, Recipe


class Formulas:
    """A model's expressions, sorted by how Pyomo takes them.

    A bound that is constant on each piece is `simple` and becomes a Var's bound, which IPOPT never crosses.
    Every other constraint becomes a row.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.data = data = Data(model)
        self.pure = np.array(on_states_only(model), dtype=bool)
        self.equality = np.array([c.equality for c in model.constraints], dtype=bool)
        self.position = {symbol: i for i, symbol in enumerate([*model.x, *model.u])}
        stripped = [data.strip(c.expr) for c in model.constraints]
        moving = {model.t, *self.position}
        self.simple = np.array(
            [
                c.variable is not None and expr.free_symbols & moving == {c.variable}
                for c, expr in zip(model.constraints, stripped, strict=True)
            ],
            dtype=bool,
        )
        # In discrete time a constraint on states alone belongs to the end of a period.
        later = self.pure & model.discrete
        self.rows = np.flatnonzero(~self.simple & ~later).tolist()
        self.later_rows = np.flatnonzero(~self.simple & later).tolist()
        self.along = Recipe(
            [*map(data.strip, [model.flow, *model.dynamics]), *(stripped[c] for c in self.rows)]
        )
        self.later = Recipe([stripped[c] for c in self.later_rows])
        self.ending = Recipe([*map(data.strip, [model.scrap, *(c.expr for c in model.final_constraints)])])
        self.orders = [steering(model, c.expr)[0] for c in model.constraints]
        self.deep = [c for c, order in enumerate(self.orders) if order > 1 and not model.discrete]
        self.tangents = Recipe([data.strip(self.rate(c)) for c in self.deep])

    def rate(self, constraint: int) -> Expr:
        """The time derivative of a constraint on states alone."""
        model, expr = self.model, self.model.constraints[constraint].expr
        states = [x for x in model.x if x in expr.free_symbols]
        return model.partial_t(expr) + sum(expr.diff(x) * model.dynamics[self.position[x]] for x in states)

    @cached_property
    def one_signed(self) -> np.ndarray:
        """Which variables cannot cross zero, being under a logarithm or a root, or in a denominator."""
        model = self.model
        inside = set()
        for expr in (*model.expressions, model.scrap):
            inside |= {call.args[0] for call in expr.atoms(sympy.log)}
            for power in expr.atoms(sympy.Pow):
                if power.exp.is_number and (power.exp < 0 or not float(power.exp).is_integer()):
                    inside.add(power.base)
        alone = {
            base.as_independent(*base.free_symbols & self.position.keys(), as_Add=False)[1] for base in inside
        }
        return np.array([symbol in alone for symbol in self.position], dtype=bool)


def formulas(model: Model) -> Formulas:
    return model.cached("formulas", lambda: Formulas(model))
