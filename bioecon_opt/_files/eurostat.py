"""Eurostat's wide tables, made into plain ones."""

from __future__ import annotations

import re
from dataclasses import replace

from bioecon_opt._files.cells import Cell, Grid, Row, as_text, filled
from bioecon_opt._files.headings import times_across

_CORNER = re.compile(r"([\w, ]+)\\(?:time|time_period)", re.IGNORECASE)
_FLAGS = "[a-z]{1,4}|@[A-Z]"  # such as p for provisional, or be for a break and an estimate
_DIMENSION = re.compile(r".+ \((?:Labels|Codes)\)")


def unpacked(grid: Grid) -> Grid:
    r"""Under ``unit,geo\TIME_PERIOD``, each label gets a column of its own and ``12.5 p`` loses its flag."""
    header, *rows = grid.rows
    corner = _CORNER.fullmatch(as_text(header.cells[0]))
    if corner is None:
        return grid

    def value(cell: Cell) -> Cell:
        return re.sub(rf"(?<=[\d:]) (?:{_FLAGS})$", "", cell) if type(cell) is str else cell

    body = [Row(row.number, [*as_text(row.cells[0]).split(","), *map(value, row.cells[1:])]) for row in rows]
    return replace(grid, rows=[Row(header.number, [*corner[1].split(","), *header.cells[1:]]), *body])


def unflagged(header: Row, rows: list[Row]) -> tuple[Row, list[Row]]:
    """In a workbook, ``GEO (Labels)`` joins the years above it, and the unheaded columns of flags go."""
    times = times_across(header)
    if not times or not rows or not all(_DIMENSION.fullmatch(as_text(cell)) for cell in filled(rows[0])):
        return header, rows

    def value(j: int, cell: Cell) -> Cell:
        return "" if j > times[0] and header.at(j) == "" and re.fullmatch(_FLAGS, as_text(cell)) else cell

    names = [*map(rows[0].at, range(times[0])), *header.cells[times[0] :]]
    body = [Row(row.number, [value(j, cell) for j, cell in enumerate(row.cells)]) for row in rows[1:]]
    return Row(header.number, names), [row for row in body if filled(row)]
