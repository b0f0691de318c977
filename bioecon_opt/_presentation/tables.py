"""Small tables for terminals and notebooks. Every cell is treated as text."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from html import escape
from numbers import Real

from bioecon_opt._spelling import printable


def cell(value: object) -> str:
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value) + 0.0
        return f"{number:,.0f}" if 1e7 <= abs(number) < 1e13 else f"{number:,.7g}"
    return "" if value is None else str(value)


def root_text(root: complex) -> str:
    """An eigenvalue, with its imaginary part only if it has one."""
    return f"{root:.5g}".replace("j", "i") if root.imag else f"{root.real:.5g}"


def as_text(title: str, header: Sequence[str], rows: Iterable[Sequence[object]], note: str = "") -> str:
    cells = [line for line in (list(header), *([cell(v) for v in row] for row in rows)) if line]
    whole = "\n".join([title, *map(" ".join, cells), note])
    title, note = printable(title, within=whole), printable(note, within=whole)
    cells = [[printable(c, within=whole) for c in row] for row in cells]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ["  " + "  ".join(c.ljust(w) for c, w in zip(row, widths, strict=True)).rstrip() for row in cells]
    return "\n".join(line for line in (title, *lines, note) if line)


def as_html(title: str, header: Sequence[str], rows: Iterable[Sequence[object]], note: str = "") -> str:
    def line(tag: str, row: Sequence[object]) -> str:
        return (
            "<tr>"
            + "".join(f'<{tag} style="text-align:left">{escape(cell(v))}</{tag}>' for v in row)
            + "</tr>"
        )

    head = f"<thead>{line('th', header)}</thead>" if header else ""
    body = "".join(line("td", row) for row in rows)
    foot = f"<p>{escape(note)}</p>" if note else ""
    # These classes keep MathJax from reading users' dollar signs as mathematics.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(title)}</b></p>'
        f"<table>{head}<tbody>{body}</tbody></table>{foot}</div>"
    )


class Tabular:
    """Shows as a table, as text or HTML, given `_table`."""

    def _table(self) -> tuple[str, Sequence[str], Iterable[Sequence[object]], str]:
        """The title, header, rows and closing note."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return as_text(*self._table())

    def _repr_html_(self) -> str:
        return as_html(*self._table())
