"""Formulas as LaTeX and as text, with letters for the theory that do not clash with the user's names."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable
from typing import Any

import sympy
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

from bioecon_opt._spelling import printable
from bioecon_opt._statement.draft import Draft
from bioecon_opt._statement.latex import split_name, subscripted, word, words
from bioecon_opt._statement.parts import Expr, Parameter, Series
from bioecon_opt._statement.symbols import Name


class Mark(Name):
    """A symbol of the theory, such as a costate. Its `owner` is its LaTeX, so no user's equals it."""

    __slots__ = ()

    def __str__(self) -> str:
        return printable(self.name)

    def _latex(self, printer: Any, **_: Any) -> str:
        return self.owner


class Notation:
    """How the symbols of one statement are written."""

    def __init__(self, draft: Draft) -> None:
        self.discrete, self.t = draft.discrete, draft.t
        self._parts: dict[Expr, tuple[str, list[str]]] = {draft.t: ("t", [])}
        self._dated: set[Expr] = set()
        self._names: dict[Expr, str] = {}
        written = {"t"}
        for item in draft.items.values():
            parts = split_name(item.name)
            if subscripted(*parts) in written:  # as with x1 and x_1
                parts = words(item.name), []
            while subscripted(*parts) in written:
                parts = rf"\tilde{{{parts[0]}}}", []
            written.add(subscripted(*parts))
            self._parts[item.symbol] = parts
            if not isinstance(item, Parameter):
                self._dated.add(item.symbol)
            if isinstance(item, Series):
                self._parts[item.slope] = rf"\dot{{{parts[0]}}}", parts[1]
        self._taken = {stem for stem, _ in self._parts.values()} | {split_name(n)[0] for n in draft.outputs}
        letter = self.letter("δρri")
        self._parts[draft.discount.symbol], self._names[draft.discount.symbol] = split_name(letter), letter

    def letter(self, choices: str) -> str:
        """The first of the `choices` that nothing uses yet, which is then taken."""
        doubled = (choices[0] * count for count in itertools.count(2))
        letter = next(c for c in itertools.chain(choices, doubled) if word(c) not in self._taken)
        self._taken.add(word(letter))
        return letter

    def mark(self, letter: str, of: Expr | int | None = None, side: str = "", *, dated: bool = True) -> Expr:
        """A new symbol: `letter`, with a symbol or a number below it, and a bar for a bound's `side`."""
        stem, name, labels = word(letter), letter, []
        if of is not None:
            name, labels = f"{name}_{of}", [str(of) if isinstance(of, int) else subscripted(*self._parts[of])]
        if side:
            stem, name = rf"\{'under' if side == 'lower' else 'over'}line{{{stem}}}", f"{name}.{side}"
        return self._new(name, stem, labels, dated)

    def _new(self, name: str, stem: str, labels: list[str], dated: bool = False) -> Expr:
        symbol = Mark(name, subscripted(stem, labels))
        self._parts[symbol] = stem, labels
        if dated:
            self._dated.add(symbol)
        return symbol

    def dot(self, symbol: Expr) -> Expr:
        """The symbol for its rate of change."""
        stem, labels = self._parts[symbol]
        return self._new(f"{symbol.name}′", rf"\dot{{{stem}}}", labels)

    def at(self, symbol: Expr, date: Expr) -> Expr:
        """The symbol for its value at a `date`."""
        stem, labels = self._parts[symbol]
        name, when = f"{symbol.name}({self.text(date).replace(' ', '')})", self.latex(date)
        if self.discrete:
            return self._new(name, stem, [*labels, when.replace(" ", "")])
        return self._new(name, f"{subscripted(stem, labels)}({when})", [])

    def latex(self, expr: Expr, *, dated: bool = True) -> str:
        """`expr` as LaTeX. In discrete time, what changes is `dated` with a subscript t."""

        def write(symbol: Expr) -> str:
            stem, labels = self._parts.get(symbol) or split_name(symbol.name)
            return subscripted(
                stem, [*labels, "t"] if dated and self.discrete and symbol in self._dated else labels
            )

        return str(_Latex(write).doprint(expr))

    def text(self, expr: Expr) -> str:
        """`expr` as one line of plain text."""
        return str(_Text(self._names).doprint(expr)).replace("\n", " ")


def figure(number: Any) -> str:
    """A number without trailing zeros or the noise in its last digits."""
    return f"{float(number):.12g}"


def _without_one(product: Expr) -> Expr:
    """`product` without a coefficient of 1.0."""
    number, rest = product.as_coeff_Mul()
    if not number.is_Float or figure(abs(number)) != "1" or rest.is_Add:
        return product
    return rest if number > 0 else -rest


class _Readable:
    """What LaTeX and plain text have in common."""

    def _as_ordered_terms(self, expr: Expr, order: Any = None) -> list[Expr]:
        """The terms of a sum, opening with a positive one if it has any."""
        terms = expr.as_ordered_terms()
        first = next((i for i, term in enumerate(terms) if not term.could_extract_minus_sign()), 0)
        return [terms.pop(first), *terms]


class _Latex(_Readable, LatexPrinter):  # type: ignore[misc]
    def __init__(self, write: Any) -> None:
        super().__init__({"ln_notation": True})
        self._write = write

    def _print(self, expr: Expr, **options: Any) -> str:
        if isinstance(expr, sympy.Symbol):
            return str(self._write(expr))
        return str(super()._print(_without_one(expr) if isinstance(expr, sympy.Mul) else expr, **options))

    def _print_Mul(self, product: Expr) -> str:
        # A word beside another factor would read as one name, or as a function.
        sides = [
            [f for f in side.args if f != -1] for side in sympy.fraction(product, exact=True) if side.is_Mul
        ]
        bases = [f.as_base_exp()[0] for side in sides if len(side) > 1 for f in side]
        wordy = any(base.is_Symbol and self._write(base).startswith(r"\mathrm") for base in bases)
        outer = self._settings["mul_symbol_latex"]
        self._settings["mul_symbol_latex"] = r" \cdot " if wordy else " "
        written = str(super()._print_Mul(product))
        self._settings["mul_symbol_latex"] = outer
        return written

    def _print_Float(self, number: Expr) -> str:
        digits, _, power = figure(number).partition("e")
        return rf"{digits} \cdot 10^{{{int(power)}}}" if power else digits


class _Text(_Readable, StrPrinter):  # type: ignore[misc]
    def __init__(self, names: dict[Expr, str]) -> None:
        super().__init__()
        self._names = names

    def _print(self, expr: Expr, **options: Any) -> str:
        if isinstance(expr, Name):  # as it is: only a whole page can be spelt out with no two names alike
            return self._print_Symbol(expr)
        return str(super()._print(_without_one(expr) if isinstance(expr, sympy.Mul) else expr, **options))

    def _print_Symbol(self, symbol: Expr) -> str:
        name = str(self._names.get(symbol, symbol.name))
        return name if isinstance(symbol, Mark) or re.fullmatch(r"\w+'?(\[.+\])?", name) else f"‹{name}›"

    def _print_Float(self, number: Expr) -> str:
        return figure(number)

    def _print_Relational(self, relation: Expr) -> str:
        sign = {"==": "=", "<=": "≤", ">=": "≥"}.get(relation.rel_op, relation.rel_op)
        return f"{self._print(relation.lhs)} {sign} {self._print(relation.rhs)}"

    def _print_Infinity(self, _: Expr) -> str:
        return "∞"

    def _print_Limit(self, limit: Expr) -> str:
        return f"lim {self._print(limit.args[0])}"


def aligned(rows: Iterable[tuple[str, str]]) -> str:
    """Rows of a label and a formula as one LaTeX block, without the signs that open and close mathematics."""
    lines = [(rf"&\text{{{label}}}" if label else "&") + f" && {formula}" for label, formula in rows]
    return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"


def columns(title: str, rows: list[tuple[str, str]]) -> str:
    """Rows of a label and a formula as plain text."""
    width = max((len(label) for label, _ in rows), default=0)
    return printable("\n".join([title, *(f"  {label.ljust(width)}  {formula}" for label, formula in rows)]))


def abridged(expr: Expr) -> Expr:
    """`expr` with dots for the tail of each long sum over many symbols."""
    if len(expr.free_symbols) <= 40:
        return expr
    if expr.is_Add and len(expr.args) > 12:
        ordered = sorted(expr.args, key=lambda term: sorted((len(s.name), s.name) for s in term.free_symbols))
        return _Unfinished(*map(abridged, ordered[:3]))
    options = {"evaluate": False} if expr.is_Relational else {}
    return expr.func(*map(abridged, expr.args), **options)


class _Unfinished(sympy.Expr):  # type: ignore[misc]
    """A sum that goes on beyond its arguments."""

    is_commutative = True

    def _latex(self, printer: Any) -> str:
        return rf"\left({printer._print(sympy.Add(*self.args))} + \cdots\right)"

    def _sympystr(self, printer: Any) -> str:
        return f"({printer._print(sympy.Add(*self.args))} + …)"
