"""Which cells hold the names and the values of parameters."""

from __future__ import annotations

import re
from dataclasses import replace

from bioecon_opt._errors import ModelError
from bioecon_opt._files import headers, picking
from bioecon_opt._files.cells import (
    Fault,
    Grid,
    Names,
    Row,
    as_text,
    filled,
    is_comment,
    is_missing,
    is_nearly_number,
    is_number,
)
from bioecon_opt._files.headings import NAME, NOTE, TIME, VALUE, times_across
from bioecon_opt._files.tables import Table
from bioecon_opt._statement.inputs import quietly


def uncommented(grid: Grid, known: Names) -> Grid:
    """`grid` without its comments, other than a header and a name such as ``# of boats``."""

    def counts(row: Row) -> bool:
        if row.cells[0] == "#" and len(filled(row)) > 1:
            return True
        if any(map(VALUE.matches, row.cells[1:])) or any(map(known.matches, filled(row))):
            return True
        return not known.all and is_number(row.at(1))

    return replace(grid, rows=[row for row in grid.rows if not is_comment(row) or counts(row)] or grid.rows)


def runs_across(grid: Grid, known: Names) -> bool:
    """Whether the names stand side by side, above their values."""
    for row in grid.rows:
        given = filled(row)
        if sum(bool(known.matches(cell)) for cell in given) == len(given) > 1:
            return True
        if len(given) > 1 and any(VALUE.matches(cell) and not known.matches(cell) for cell in given[1:]):
            return False
    last = filled(grid.rows[-1])[0]
    no_name = is_nearly_number(last) or is_missing(last) or isinstance(last, Fault)
    return no_name or all(len(filled(row)) == 1 for row in grid.rows)


def pairs(grid: Grid, known: Names, decimal: str | None) -> tuple[Table, int, int]:
    """The rows of names and values, with the positions of these two columns."""
    rows = grid.rows

    def heads(row: Row) -> bool:
        given = filled(row)
        if len(given) < 2 or any(map(is_nearly_number, given)) or known.matches(given[0]):
            return False
        return bool(known.all or NAME.matches(given[0])) or any(map(VALUE.matches, given))

    def holds_pair(row: Row) -> bool:
        given = filled(row)
        return bool(known.matches(given[0])) or (len(given) > 1 and not heads(row))

    first = next((i for i, row in enumerate(rows) if any(map(is_number, row.cells))), len(rows))
    labelled = max(
        (i for i, row in enumerate(rows[:first]) if heads(row) and any(map(VALUE.matches, row.cells))),
        default=None,
    )
    if labelled is None:
        first = next((i for i, row in enumerate(rows) if holds_pair(row)), len(rows))
    else:
        first = labelled + 1
    header = rows[first - 1] if first and heads(rows[first - 1]) else None
    table = Table(grid, header, rows[first:], decimal)
    if not table.rows:
        raise ModelError(f"{grid.source} has no values. Each row needs a name and a number.")
    if header is not None:
        table.require_headers()
    used = sorted(
        {j for row in table.rows for j, cell in enumerate(row.cells) if cell != ""} | {*table.names}
    )
    headed = [j for word in NAME.all for j in used if NAME.matches(table.names.get(j, "")) == [word]]
    key = max([*headed, *used], key=lambda j: sum(bool(known.matches(cell)) for cell in table.column(j)))
    others = [j for j in used if j != key]
    values = [j for j in others if VALUE.matches(table.names.get(j, ""))]
    values = values or [j for j in others if any(map(is_number, table.column(j)))] or others[:1] or [key + 1]
    value = values[0]
    if len(values) > 1:
        _require_no_sets(grid, known, values[1])
    # An unquoted 400,000 would spill into the next column unseen, unless that is meant for numbers.
    beside = table.names.get(value + 1)
    second = (
        beside
        and not NOTE.matches(beside)
        and all(is_number(c) or is_missing(c) for c in table.column(value + 1))
    )
    for row in table.rows if grid.delimiter == "," else ():
        both = ",".join(map(as_text, row.cells[value : value + 2]))
        if re.fullmatch(r"[^.,]*\d,\d[\d.]*%?", both) and not second:
            raise table.fault(
                row, value, f'{both} may be one number or two. If it is one, quote it: "{both}".'
            )
    if len(values) > 1:
        raise ModelError(
            f"{grid.source} has numbers in columns {values[0] + 1} and {values[1] + 1}. "
            "Head the one to use 'value'."
        )
    return table, key, value


def _require_no_sets(grid: Grid, known: Names, column: int) -> None:
    """Refuse a table with a set of values, or a series, in each row. `column` holds its second numbers."""
    with quietly():
        _, header, rows = headers.parts(grid, known)
    if header is None or header.at(column) == "" or NOTE.matches(header.at(column)):
        return
    table = Table(grid, header, rows, None)
    if table.headed(NAME) and not table.headed(TIME) and not times_across(header):
        return
    if not any(known.matches(cell) for row in rows for cell in row.cells):
        remedy = picking.advice(
            table, [None] * len(rows), {j for j in table.names if table.holds_numbers(j)}, {}
        )
        raise ModelError(
            f"{grid.source} has several numbers in a row, but values need one to a name. For data over time "
            f"use read_series, and for one column of values head it 'value'. {remedy}".strip()
        )


def holds_names(table: Table, j: int) -> bool:
    """Whether column `j` is all that says which value is which."""
    return table.headed(NAME) == [j] and bool(table.headed(VALUE))


def holds_pairs(table: Table, known: Names) -> bool:
    """Whether each row of `table` is a name and its value."""
    if any(known.matches(name) for name in table.names.values()):
        return False
    named = any(known.matches(cell) for j in table.names for cell in table.column(j))
    return named or bool(table.headed(NAME) and table.headed(VALUE))


def named_cells(table: Table) -> list[Row]:
    """The header and the rows, blank in the columns that have no name any more."""
    assert table.header is not None
    return [
        Row(row.number, [cell if j in table.names else "" for j, cell in enumerate(row.cells)])
        for row in (table.header, *table.rows)
        if any(row.at(j) != "" for j in table.names)
    ]
