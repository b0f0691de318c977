"""A statement shown as its mathematics, whether it is finished or not."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import sympy

from bioecon_opt._spelling import printable
from bioecon_opt._statement.draft import Draft
from bioecon_opt._statement.latex import words
from bioecon_opt._statement.parts import Constraint, Control, Expr, Free, Parameter, Series, Shock, State
from bioecon_opt._theory.notation import Notation, abridged, aligned, columns, figure

T = TypeVar("T")


def problem_latex(draft: Draft) -> str:
    """The statement as display mathematics for a notebook."""
    return f"$${aligned([('problem', words(draft.name)), *_Page(draft, latex=True).rows()])}$$"


def problem_text(draft: Draft) -> str:
    """The statement as plain text."""
    time = "discrete" if draft.discrete else "continuous"
    return columns(f"Problem {draft.name!r} in {time} time", list(_Page(draft, latex=False).rows()))


class _Page:
    """The rows of a statement, each a label and a formula, in LaTeX or in plain text."""

    def __init__(self, draft: Draft, *, latex: bool) -> None:
        self.draft, self.latex, self.notation = draft, latex, Notation(draft)
        self.end = sympy.oo
        self.shown: set[Expr] = set()
        if draft.horizon != math.inf:
            self.end = self.notation.mark(self.notation.letter("TτN"), dated=False)
        self.comma, self.at_most = self.pick(r",\quad ", ",  "), self.pick(r" \leq ", " ≤ ")

    def pick(self, latex: str, text: str) -> str:
        return latex if self.latex else text

    def show(self, expr: Expr) -> str:
        self.shown |= sympy.S(expr).free_symbols
        return (self.notation.latex if self.latex else self.notation.text)(abridged(sympy.S(expr)))

    def say(self, text: str) -> str:
        return self.pick(words(text), text)

    def some(self, items: Sequence[T], write: Callable[[T], str], most: int = 8) -> list[str]:
        if len(items) <= most:
            return list(map(write, items))
        gap = self.pick(r"\ldots\ ", "… ") + self.say(f"{len(items) - most // 2 - 1} more")
        return [*map(write, items[: most // 2]), gap, write(items[-1])]

    def packed(self, cells: list[str]) -> list[str]:
        return [self.comma.join(cells[i : i + 4]) for i in range(0, len(cells), 4)]

    def rows(self) -> Iterator[tuple[str, str]]:
        draft, items = self.draft, self.draft.items.values()
        states = [i for i in items if isinstance(i, State)]
        controls = [i for i in items if isinstance(i, Control)]
        bounded = [i for i in states if i.lower is not None or i.upper is not None]
        ends = [s for s in states if s.final is not None]
        limits = [
            *self.some(draft.constraints, self.constraint),
            *self.packed(self.some(bounded, self.bounds)),
        ]
        limits += self.some(
            draft.budgets, lambda b: self.total(b.flow, b.discounted) + self.at_most + self.show(b.limit)
        )
        last = self.packed(self.some(ends, lambda s: self.dated(s, self.end, s.final)))
        last += self.some(draft.final_constraints, lambda c: self.constraint(c, final=True))
        numbers = self.some([i for i in items if isinstance(i, Parameter)], self.value, 24)
        sections = [
            *self.objective(),
            (
                "by choice of" if draft.objective else "controls",
                self.packed(self.some(controls, self.bounds)),
            ),
            ("subject to" if draft.objective else "dynamics", self.some(states, self.motion) + limits),
            ("from", self.packed(self.some(states, lambda s: self.dated(s, 0, s.initial)))),
            ("to", last),
            (
                "outputs",
                self.some(list(draft.outputs), lambda n: f"{self.say(n)} = {self.show(draft.outputs[n])}"),
            ),
            ("data", self.some([i for i in items if isinstance(i, Series)], self.series)),
            ("shocks", self.some([i for i in items if isinstance(i, Shock)], self.shock)),
        ]
        if draft.discount.symbol in self.shown:
            numbers.append(self.value(draft.discount))
        sections.append(("with", self.packed([*numbers, *self.horizon()])))
        for label, lines in sections:
            yield from ((label * (not i), line) for i, line in enumerate(lines))

    def objective(self) -> Iterator[tuple[str, list[str]]]:
        if self.draft.objective:
            sense, flow, scrap = self.draft.objective
            parts = [self.total(flow, True)] if flow != 0 or scrap == 0 else []
            if scrap != 0:
                parts.append(self.weighted(self.finally_(scrap), self.end))
            yield "maximise" if sense > 0 else "minimise", [" + ".join(parts)]

    def weighted(self, expr: Expr, date: Expr | None) -> str:
        body = self.show(expr)
        if expr.is_Add or body.startswith("-"):
            body = self.pick(rf"\left[{body}\right]", f"[{body}]")
        if date is None:
            return body
        rate, when = self.show(self.draft.discount.symbol), self.show(date)
        if self.draft.discrete:
            return self.pick(rf"(1 + {rate})^{{-{when}}}\, {body}", f"(1 + {rate})^(-{when}) {body}")
        return self.pick(rf"e^{{-{rate} {when}}}\, {body}", f"e^(-{rate} {when}) {body}")

    def total(self, flow: Expr, discounted: bool) -> str:
        body = self.weighted(flow, self.draft.t if discounted else None)
        if not self.draft.discrete:
            end = self.show(self.end)
            return self.pick(rf"\int_0^{{{end}}} {body}\, dt", f"∫[0, {end}] {body} dt")
        end = self.show(self.end - 1)
        sign = "Σ" if printable("Σ") == "Σ" else "sum"
        total = self.pick(rf"\sum_{{t=0}}^{{{end}}} {body}", f"{sign}[t = 0…{end}] {body}")
        random = any(isinstance(item, Shock) for item in self.draft.items.values())
        return self.pick(r"\mathrm{E} ", "E ") * random + total

    def finally_(self, expr: Expr) -> Expr:
        moving = [s for s in expr.free_symbols if isinstance(self.draft.items.get(s.name), State | Series)]
        return expr.xreplace({self.draft.t: self.end} | {s: self.notation.at(s, self.end) for s in moving})

    def motion(self, state: State) -> str:
        symbol, law = state.symbol, self.draft.dynamics.get(state.name)
        left = (
            self.notation.at(symbol, self.draft.t + 1) if self.draft.discrete else self.notation.dot(symbol)
        )
        return f"{self.show(left)} = {self.say('(not stated yet)') if law is None else self.show(law)}"

    def dated(self, state: State, date: Expr, value: Expr) -> str:
        return (
            f"{self.show(self.notation.at(state.symbol, sympy.S(date)))} = {self.show(self.finally_(value))}"
        )

    def bounds(self, item: State | Control) -> str:
        if item.upper is None and item.lower is not None:
            return self.show(sympy.Ge(item.symbol, item.lower, evaluate=False))
        return self.at_most.join(self.show(e) for e in (item.lower, item.symbol, item.upper) if e is not None)

    def constraint(self, constraint: Constraint, *, final: bool = False) -> str:
        terms = sympy.Add.make_args(self.finally_(constraint.expr) if final else constraint.expr)
        more = sympy.Add(*(term for term in terms if not term.could_extract_minus_sign()))
        less = sympy.Add(*(-term for term in terms if term.could_extract_minus_sign()))
        if less.is_number and not more.is_number:
            return self.show((sympy.Eq if constraint.equality else sympy.Ge)(more, less, evaluate=False))
        return self.show((sympy.Eq if constraint.equality else sympy.Le)(less, more, evaluate=False))

    def value(self, parameter: Parameter) -> str:
        unit = str(parameter.unit or "").strip()
        if unit[:1].isdigit():  # it would run on from the number
            unit = f"({unit})"
        unit = unit and self.pick(r"\ ", " ") + self.say(unit)
        return f"{self.show(parameter.symbol)} = {self.show(sympy.Float(parameter.value))}{unit}"

    def horizon(self) -> list[str]:
        horizon, end = self.draft.horizon, self.show(self.end)
        if not isinstance(horizon, Free):
            return [f"{end} = {self.show(sympy.Float(horizon))}"] if math.isfinite(horizon) else []
        parts = [self.show(sympy.Float(horizon.lower)), end]
        parts += [self.show(sympy.Float(horizon.upper))] if math.isfinite(horizon.upper) else []
        return [self.at_most.join(parts) + self.pick(r"\ ", " ") + self.say("(free)")]

    def series(self, series: Series) -> str:
        first, last = (f"{series.values[i]:g} at t = {series.times[i]:g}" for i in (0, -1))
        about = f"{len(series.times)} values, from {first} to {last}"
        return self.show(series.symbol) + self.pick(r":\ ", ": ") + self.say(about)

    def shock(self, shock: Shock) -> str:
        law = shock.distribution
        if isinstance(law, dict):
            about = ", ".join(f"{figure(v)} with chance {p:.4g}" for v, p in law.items())
            about = about if len(law) <= 4 else f"{len(law)} values from {min(law):g} to {max(law):g}"
        else:
            given = [*map(str, law.args), *(f"{key}={value}" for key, value in law.kwds.items())]
            about = f"{law.dist.name}({', '.join(given)})"
        return self.show(shock.symbol) + self.pick(r" \sim ", " ~ ") + self.say(about)
