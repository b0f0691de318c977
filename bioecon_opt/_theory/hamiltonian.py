"""The current-value Hamiltonian and Lagrangian in the user's own sense, with their symbols."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

import sympy

from bioecon_opt._statement.model import Model
from bioecon_opt._statement.parts import Constraint, Expr
from bioecon_opt._theory.calculus import Calculus
from bioecon_opt._theory.notation import Notation


class Hamiltonian:
    """H = F + λ·f, or F + λ_{t+1}·f/(1 + δ), less a charge for what each budget spends.

    Mappings are keyed by the symbols of states and controls, and by the names of constraints.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.notation = notation = Notation(model.draft)
        self.clocks = {model.t, *(s.symbol for s in model.series), *(s.slope for s in model.series)}
        self.end = sympy.oo if model.infinite else notation.mark(notation.letter("TτN"), dated=False)
        self.states = [s.symbol for s in model.states if not s.hidden]
        letter = notation.letter("λψπξ")
        self.costates = {x: notation.mark(letter, x) for x in self.states}
        self.prices = self.costates  # those that multiply the dynamics
        if model.discrete:
            self.prices = {x: notation.at(price, model.t + 1) for x, price in self.costates.items()}

        letter, count = notation.letter("νμκω"), iter(range(1, len(model.constraints) + 1))
        self.multipliers = {
            c.name: notation.mark(letter, c.variable if c.side else next(count), c.side or "")
            for c in model.constraints
        }
        self.equalities = [c for c in model.constraints if c.equality]
        self.budgets = {b.symbol.name.removesuffix(" left"): b for b in model.draft.budgets}
        # A constraint on states alone binds at the horizon too, with a multiplier of its own.
        self.endings = list(model.draft.final_constraints)
        if not model.infinite:
            fixed = {s.symbol for s in model.states if s.final is not None}
            pure = [
                c
                for c in model.constraints
                if c.expr.free_symbols.isdisjoint(model.u) and c.variable not in fixed
            ]
            self.endings += [Constraint(f"{c.name} at the end", c.expr, c.equality) for c in pure]
            self.endings += model.final_constraints[: len(fixed)]
        for choices, names in (("ηζχ", list(self.budgets)), ("γθφ", [c.name for c in self.endings])):
            letter = notation.letter(choices)
            self.multipliers |= {
                name: notation.mark(letter, k + 1, dated=False) for k, name in enumerate(names)
            }

    def weight(self, date: Expr) -> Expr:
        """The discount factor."""
        rate = self.model.discount
        return (1 + rate) ** -date if self.model.discrete else sympy.exp(-rate * date)

    @cached_property
    def formula(self) -> Expr:
        model = self.model
        factor = self.weight(1) if model.discrete else 1
        charges = [
            -model.sense * self.multipliers[name] * b.flow * (1 if b.discounted else self.weight(-model.t))
            for name, b in self.budgets.items()
        ]
        laws = zip(self.prices.values(), model.dynamics, strict=False)
        return sympy.Add(model.flow, *(sympy.Mul(factor, price, law) for price, law in laws), *charges)

    def priced(self, constraints: Iterable[Constraint]) -> Expr:
        """Σ ν·g, signed so that no inequality has a negative multiplier."""
        sense = self.model.sense
        return sympy.Add(
            *((1 if c.equality else sense) * self.multipliers[c.name] * c.expr for c in constraints)
        )

    @cached_property
    def _calculus(self) -> Calculus:
        return Calculus([*self.states, *self.model.u])

    def gradient(self, expr: Expr) -> dict[Expr, Expr]:
        """The derivative of `expr` by each state and control."""
        found = self._calculus.gradient(expr)
        return {symbol: found.get(j, sympy.S.Zero) for j, symbol in enumerate(self._calculus.variables)}

    @cached_property
    def slopes(self) -> dict[Expr, Expr]:
        """Those of the Lagrangian while no inequality binds."""
        return self.gradient(self.formula + self.priced(self.equalities))

    def partial_t(self, expr: Expr) -> Expr:
        return self.model.partial_t(expr) if expr.free_symbols & self.clocks else sympy.S.Zero

    def at_end(self, expr: Expr) -> Expr:
        """`expr` at the horizon."""
        moving = {*self.states, *self.model.u, *self.costates.values(), *self.clocks} - {self.model.t}
        dates = {s: self.notation.at(s, self.end) for s in expr.free_symbols & moving}
        return expr.xreplace(dates | {self.model.t: self.end})
