"""Which cells hold the names, the values and the times."""

from __future__ import annotations

import re

from bioecon_opt._errors import ModelError, nearest
from bioecon_opt._files.cells import (
    Fault,
    Grid,
    Names,
    Row,
    as_text,
    is_missing,
    is_nearly_number,
    is_number,
)
from bioecon_opt._files.tables import Table, filled

_NAME = Names(("symbol", "code", "name", "parameter", "variable", "key", "item"))
_NOTE = Names(("unit", "units", "note", "notes", "description", "comment", "comments", "source", "remarks"))
_VALUE = Names(("value", "values", "amount", "wert", "valeur", "valor", "valore", "waarde"))
TIME = Names(("t", "time", "period", "year", "years", "month", "week", "day", "jahr", "année", "año", "ano"))


def position(table: Table, name: str, headers: Names) -> int:
    found = headers.matches(str(name))
    if len(found) != 1:
        raise ModelError(f"{table.grid.source} has no column {name!r}. {nearest(name, headers.all)}")
    return next(j for j, header in table.names.items() if header == found[0])


def runs_across(grid: Grid, known: Names) -> bool:
    """Whether the names stand side by side, above their values."""
    for row in grid.rows:
        given = filled(row)
        if sum(bool(known.matches(cell)) for cell in given) == len(given) > 1:
            return True
        if len(given) > 1 and any(_VALUE.matches(cell) and not known.matches(cell) for cell in given[1:]):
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
        return bool(known.all or _NAME.matches(given[0])) or any(map(_VALUE.matches, given))

    def holds_pair(row: Row) -> bool:
        given = filled(row)
        return bool(known.matches(given[0])) or (len(given) > 1 and not heads(row))

    first = next((i for i, row in enumerate(rows) if any(map(is_number, row.cells))), len(rows))
    labelled = max(
        (i for i, row in enumerate(rows[:first]) if heads(row) and any(map(_VALUE.matches, row.cells))),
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
    headed = [j for word in _NAME.all for j in used if _NAME.matches(table.names.get(j, "")) == [word]]
    key = max([*headed, *used], key=lambda j: sum(bool(known.matches(cell)) for cell in table.column(j)))
    others = [j for j in used if j != key]
    values = [j for j in others if _VALUE.matches(table.names.get(j, ""))]
    values = values or [j for j in others if any(map(is_number, table.column(j)))] or others[:1] or [key + 1]
    value = values[0]
    # An unquoted 400,000 would spill into the next column unseen, unless that is meant for numbers.
    beside = table.names.get(value + 1)
    second = (
        beside
        and not _NOTE.matches(beside)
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


def series_columns(table: Table, column: str | None, time: str | None) -> tuple[int, int | None, bool]:
    """The positions of the data and of the times, and whether the header vouches for the times."""
    headers = Names(table.names.values())
    data = None if column is None else position(table, column, headers)
    clocks = [j for j, name in table.names.items() if j != data and TIME.matches(name.partition("(")[0])]
    if time is not None:
        clocks = [position(table, time, headers)]
    clocks = [j for j in clocks if table.names[j] == "t"] or clocks
    first = min(table.names)
    if len(clocks) > 1 and clocks[0] != first:
        raise ModelError(
            f"{table.grid.source} has several time columns. Choose, as in time={table.names[clocks[0]]!r}."
        )
    clock = clocks[0] if clocks else None if first == data or len(table.names) == 1 else first
    if data is None:
        others = [j for j in table.names if j != clock]
        others = [j for j in others if any(map(is_number, table.column(j)))] or others
        if not others:
            raise ModelError(
                f"{table.grid.source} has times but no data. Add a column, or name it with column=."
            )
        if len(others) > 1:
            listed = [table.names[j] for j in others]
            raise ModelError(f"{table.grid.source} has several series. Choose column= from {listed}.")
        data = others[0]
    if clock is None and len(table.names) > 1:
        raise ModelError(
            f"{table.grid.source} has no column headed 't', 'time' or 'year'. Name one with time=."
        )
    return data, clock, bool(clocks)
