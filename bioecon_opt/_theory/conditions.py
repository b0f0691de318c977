"""The necessary conditions of a problem, as SymPy objects."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import sympy

from bioecon_opt._calls import ReadByMethods
from bioecon_opt._errors import ModelError
from bioecon_opt._spelling import printable
from bioecon_opt._statement.latex import words
from bioecon_opt._statement.model import Model
from bioecon_opt._statement.parts import Expr, Free
from bioecon_opt._statement.structure import linear_controls
from bioecon_opt._statement.symbols import find
from bioecon_opt._statement.validation import require_smooth_optimum
from bioecon_opt._theory.golden import stationary_equations
from bioecon_opt._theory.hamiltonian import Hamiltonian
from bioecon_opt._theory.notation import Notation, abridged, aligned, columns
from bioecon_opt._theory.singular import Singular, singular_arc
from bioecon_opt._theory.steady import require_autonomous

_SHOWN = 8  # rows of one part on the screen
_LABELS = {
    "hamiltonian": "Hamiltonian",
    "lagrangian": "Lagrangian",
    "maximum": "first-order",
    "adjoint": "adjoint",
    "transversality": "transversality",
    "slackness": "slackness",
    "switching": "switching function",
    "singular_surface": "singular surface",
    "singular": "singular control",
    "jointly_singular": "jointly singular",
    "legendre_clebsch": "Legendre-Clebsch",
    "steady_state": "steady state",
    "golden_rule": "golden rule",
}
_AT_REST = ("steady_state", "golden_rule")
_INTERIOR = "Interior means that no bound or inequality binds. For corners too, see m.steady_states()."


def _equal(left: Expr, right: Expr) -> Expr:
    return sympy.Eq(left, right, evaluate=False)


class Formulas(Mapping[str, Expr]):
    """SymPy objects by the user's names."""

    def __init__(
        self, notation: Notation, what: str, entries: dict[str, Expr], *, dated: bool = True, note: str = ""
    ) -> None:
        self._note = note
        self._notation, self._what, self._entries, self._dated = notation, what, entries, dated

    def __getitem__(self, name: Any) -> Expr:
        try:
            return find(name, self._entries, self._what)
        except ModelError as error:
            raise _Missing(str(error)) from None

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __repr__(self) -> str:
        lines = [f"{name}: {self._notation.text(abridged(e))}" for name, e in self.items()]
        return printable("\n".join(filter(None, [*lines, self._note]))) if lines else "(none)"

    def _repr_latex_(self) -> str | None:
        rows = [
            rf"{words(n)}:\quad {self._notation.latex(abridged(e), dated=self._dated)}"
            for n, e in self.items()
        ]
        note = [words(self._note)] if self._note else []
        return f"$${aligned(('', row) for row in rows + note)}$$" if rows else None


class _Missing(ModelError, KeyError):
    """A name for which there is no formula."""


class Conditions(ReadByMethods):
    """The maximum principle in current value, for the objective as stated.

    With H = F + λ·f and L = H + ν·g (H − ν·g when minimising), an optimum has ∂L/∂u = 0, λ′ = δλ − ∂L/∂x
    and ν·g = 0. In discrete time H = F + λ_{t+1}·f/(1 + δ) and λ_t = ∂L/∂x. The costate λ is ∂V/∂x.

    Each attribute is derived when first read. Apart from `hamiltonian` and `lagrangian`, they map the user's
    names to SymPy objects; an equation has ``.lhs`` and ``.rhs``.
    """

    _reading = "Its parts are attributes, such as .hamiltonian and .adjoint['x']."

    def __init__(self, model: Model) -> None:
        require_smooth_optimum(model)
        self._model, self._h = model, Hamiltonian(model)
        self._notation = self._h.notation

    def _by_name(self, what: str, entries: Mapping[Any, Expr]) -> Formulas:
        return Formulas(self._notation, what, {str(key): e for key, e in entries.items()})

    def _at_rest(self, what: str, entries: dict[str, Expr]) -> Formulas:
        note = "This holds only at a steady state where no bound or inequality binds." * self._has_corners
        return Formulas(self._notation, what, entries, dated=False, note=note)

    @property
    def _has_corners(self) -> bool:
        return any(not c.equality for c in self._model.constraints)

    @property
    def hamiltonian(self) -> Expr:
        """H, in which a budget's spending is charged at its multiplier."""
        return self._h.formula

    @cached_property
    def lagrangian(self) -> Expr:
        """H with the bounds and constraints g ≥ 0 priced in."""
        return self.hamiltonian + self._h.priced(self._model.constraints)

    @cached_property
    def costates(self) -> Formulas:
        """The symbol λ of each state."""
        return self._by_name("state", self._h.costates)

    @cached_property
    def next_costates(self) -> Formulas:
        """The symbol λ_{t+1} of each state; empty in continuous time."""
        return self._by_name("state in discrete time", self._h.prices if self._model.discrete else {})

    @cached_property
    def multipliers(self) -> Formulas:
        """The symbol of each bound (``"h.lower"``), constraint, final constraint and budget."""
        return self._by_name("constraint", self._h.multipliers)

    @cached_property
    def _slopes(self) -> dict[Expr, Expr]:
        h = self._h
        extra = h.gradient(h.priced(c for c in self._model.constraints if not c.equality))
        return {z: h.slopes[z] + extra[z] for z in extra}

    @cached_property
    def maximum(self) -> Formulas:
        """∂L/∂u = 0, by control."""
        return self._by_name("control", {u: _equal(self._slopes[u], 0) for u in self._model.u})

    @cached_property
    def adjoint(self) -> Formulas:
        """λ′ = δλ − ∂L/∂x, or λ_t = ∂L/∂x, by state."""
        laws = {
            x: _equal(price, self._slopes[x])
            if self._model.discrete
            else _equal(self._notation.dot(price), self._model.discount * price - self._slopes[x])
            for x, price in self._h.costates.items()
        }
        return self._by_name("state", laws)

    @cached_property
    def transversality(self) -> Formulas:
        """The condition at the horizon, by state; under ``"t"``, that for a free final time."""
        model, h = self._model, self._h
        if model.infinite:
            worth = {x: h.weight(model.t) * price * x for x, price in h.costates.items()}
            return self._by_name(
                "state", {x: _equal(sympy.Limit(w, model.t, h.end), 0) for x, w in worth.items()}
            )
        ends = {}
        fixed = {f"{s.name}.final" for s in model.states if s.final is not None}
        slopes = h.gradient(model.scrap + h.priced(c for c in h.endings if c.name not in fixed))
        for state in model.states[: len(h.states)]:
            x = state.symbol
            sides = (h.costates[x], slopes[x]) if state.final is None else (x, state.final)
            ends[x] = _equal(*map(h.at_end, sides))
        if isinstance(model.horizon, Free) and not model.discrete:
            waiting = h.partial_t(model.scrap + h.priced(h.endings)) - model.discount * model.scrap
            ends[model.t] = _equal(h.at_end(self.hamiltonian + waiting), 0)
        return self._by_name("state", ends)

    @cached_property
    def _slack(self) -> dict[str, Expr]:
        model, h = self._model, self._h
        slack = {c.name: c.expr for c in model.constraints if not c.equality}
        slack |= {c.name: h.at_end(c.expr) for c in h.endings if not c.equality}
        for name, budget in h.budgets.items():
            spent = budget.flow * (h.weight(model.t) if budget.discounted else 1)
            total = sympy.Sum if model.discrete else sympy.Integral
            slack[name] = budget.limit - total(spent, (model.t, 0, h.end - int(model.discrete)))
        return slack

    @cached_property
    def slackness(self) -> Formulas:
        """ν·g = 0, by inequality or budget. Neither factor may be negative."""
        products = {name: sympy.Mul(self._h.multipliers[name], g) for name, g in self._slack.items()}
        return self._by_name("inequality", {name: _equal(product, 0) for name, product in products.items()})

    @cached_property
    def _linear(self) -> list[Expr]:
        """The controls in which H is linear, budgets included, and which no equality ties down."""
        tied = set().union(*(c.expr.free_symbols for c in self._h.equalities))
        flags = zip(self._model.u, linear_controls(self._model), strict=True)
        return [u for u, flag in flags if flag and u not in tied and not self._h.slopes[u].has(u)]

    @cached_property
    def switching(self) -> Formulas:
        """σ = ∂H/∂u for each control that enters linearly. Where σ > 0 a maximiser takes the upper bound."""
        return self._by_name("linear control", {u: self._h.slopes[u] for u in self._linear})

    @cached_property
    def _arcs(self) -> dict[Expr, Singular]:
        return {u: singular_arc(self._h, [u]) for u in self._linear}

    @cached_property
    def singular(self) -> Formulas:
        """The law of each linear control while σ stays at zero and no inequality with a state in it binds.

        It holds whatever the other controls do, so it may contain them and their rates of change. A control
        is left out if no singular arc fixes it, or if its law would run to thousands of terms.
        """
        laws = {u: arc.laws[u] for u, arc in self._arcs.items() if arc.laws}
        return self._by_name("control with a singular law", laws)

    @cached_property
    def singular_surface(self) -> Formulas:
        """Where each control can be singular: the last derivative of σ = 0 that is free of that control."""
        surfaces = {u: _equal(arc.surface, 0) for u, arc in self._arcs.items() if arc.surface is not None}
        return self._by_name("control with a singular surface", surfaces)

    @cached_property
    def jointly_singular(self) -> Formulas:
        """The laws while all of two to six linear controls are singular at once, if that fixes them."""
        laws = singular_arc(self._h, self._linear).laws if 2 <= len(self._linear) <= 6 else {}
        return self._by_name("jointly singular control", laws)

    @cached_property
    def legendre_clebsch(self) -> Formulas:
        """(−1)^k ∂/∂u d^{2k}σ/dt^{2k} ≤ 0 on a singular arc of order k; ≥ 0 when minimising.

        In discrete time it is the second variation for a change in the stock that the next period undoes.
        """
        relation = sympy.Le if self._model.sense > 0 else sympy.Ge
        tests = {
            u: relation(a.curvature, 0, evaluate=False)
            for u, a in self._arcs.items()
            if a.curvature is not None
        }
        return self._by_name("control with a singular arc", tests)

    @cached_property
    def _stationary(self) -> tuple[dict[str, Expr], dict[str, Expr]]:
        require_autonomous(self._model)
        return stationary_equations(self._h)

    @cached_property
    def steady_state(self) -> Formulas:
        """Rest with no inequality binding: f = 0 (or f = x) by state, and each costate under its own name."""
        return self._at_rest("state or costate", self._stationary[0])

    @cached_property
    def golden_rule(self) -> Formulas:
        """At an interior steady state: δ = the stock's return by state, and ∂H/∂u = 0 by control.

        Equations spent on eliminating the costates are not among them. Where f = 0 gives a control, it is
        eliminated too. Where a bound or an inequality binds at rest these need not hold, as its multiplier
        is left out; `Problem.steady_states` finds such corners.
        """
        return self._at_rest("golden rule", self._stationary[1])

    def to_latex(self, *parts: str | Expr) -> str:
        """An ``aligned`` block for a paper, to go inside ``equation`` or ``\\[ \\]`` (it needs amsmath).

        Parameters
        ----------
        parts
            Names of attributes, such as ``"adjoint"``, or SymPy objects in this problem's symbols. By
            default, all the conditions.
        """
        return aligned(self._rows(parts or self._all(), latex=True, short=False))

    def __repr__(self) -> str:
        rows = self._rows(self._all(short=True), latex=False, short=True)
        text = columns(f"Necessary conditions of {self._model.name!r}, in current value", rows)
        return f"{text}\n{_INTERIOR}" if self._needs_note else text

    def _repr_latex_(self) -> str:
        rows = self._rows(self._all(short=True), latex=True, short=True)
        return f"$${aligned(rows + [('', words(_INTERIOR))] * self._needs_note)}$$"

    @property
    def _needs_note(self) -> bool:
        return self._has_corners and "golden_rule" in self._all(short=True)

    def _all(self, *, short: bool = False) -> list[str]:
        model, parts = self._model, list(_LABELS)
        if short and len(model.states) > _SHOWN:
            return parts[: parts.index("singular_surface")]
        rests = model.infinite and model.autonomous and not model.draft.budgets
        return parts if rests else parts[: parts.index("steady_state")]

    @cached_property
    def _letters(self) -> tuple[Expr, Expr, dict[str, Expr]]:
        notation = self._notation
        first, second = (notation.mark(notation.letter(choices)) for choices in ("HGJ", "LΛM"))
        letter = notation.letter("σΣS")
        return first, second, {u.name: notation.mark(letter, u) for u in self._linear}

    def _lines(self, part: str) -> Iterator[list[Expr]]:
        """The rows of one part, each with one formula or several."""
        hamiltonian, lagrangian, switches = self._letters
        if part == "hamiltonian":
            yield [_equal(hamiltonian, self.hamiltonian)]
        elif part == "lagrangian":
            if self._model.constraints:
                yield [_equal(lagrangian, hamiltonian + self._h.priced(self._model.constraints))]
        else:
            for name, formula in getattr(self, part).items():
                line = [_equal(switches[name], formula) if part == "switching" else formula]
                if part == "slackness":
                    line += [
                        sympy.Ge(e, 0, evaluate=False) for e in (self.multipliers[name], self._slack[name])
                    ]
                yield line

    def _rows(self, parts: Any, *, latex: bool, short: bool) -> list[tuple[str, str]]:
        rows = []
        for part in parts:
            if isinstance(part, sympy.Basic):
                rows.append(("", self._notation.latex(part)))
                continue
            label = find(part, _LABELS, "part of the conditions")
            if part in _AT_REST and self._has_corners:
                label = f"interior {label}"
            lines = list(itertools.islice(self._lines(part), 2 * _SHOWN + 1 if short else None))
            cut, dated = short and len(lines) > 2 * _SHOWN, part not in _AT_REST
            for k, line in enumerate(lines[:3] if cut else lines):
                line = list(map(abridged, line)) if short else line
                cells = [
                    self._notation.latex(e, dated=dated) if latex else self._notation.text(e) for e in line
                ]
                rows.append((label * (not k), (r",\quad " if latex else ",  ").join(cells)))
            rows += [("", r"\vdots" if latex else "…")] * cut
        return rows
