"""Tables, parameter values and data series from CSV and xlsx, as people save them."""

from __future__ import annotations

import datetime
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from bioecon_opt._calls import explained
from bioecon_opt._errors import ModelError
from bioecon_opt._files import headings, layouts, picking, series, units
from bioecon_opt._files.cells import (
    Names,
    Row,
    as_text,
    filled,
    is_date,
    is_missing,
    is_nearly_number,
)
from bioecon_opt._files.disk import FileName
from bioecon_opt._files.gaps import Gaps
from bioecon_opt._files.tables import Table, read_grid
from bioecon_opt._statement.inputs import warn
from bioecon_opt._statement.parts import Parameter, State

if TYPE_CHECKING:
    import pandas as pd

    from bioecon_opt._problem import Problem


@explained
def read_table(
    path: FileName,
    columns: Iterable[str] | Problem | None = None,
    *,
    text: Iterable[str] = (),
    where: Mapping[str, Any] | None = None,
    missing: Any = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """A table from a text or xlsx file. Numbers are floats, with NaN for a gap.

    Parameters
    ----------
    path
        The file. Its kind, delimiter and header row are found from its content.
    columns
        The names that headers may have, or a problem, for the names that its `values` take. An exact match
        wins; failing that, case and spacing are ignored. Without `columns` any header will do, and a column
        with no number in it holds words.
    text
        The columns that hold words. They need not be among `columns`.
    where
        The rows to keep, as ``{column: label}``, or with a list of labels. If `columns` are given, such a
        column is kept only if it is among them or in `text`.
    missing
        The numbers or words that stand for a gap, such as ``[-99.99, "***"]``. By default they are the
        numbers that the file's remarks declare.
    decimal
        ``"."`` or ``","``. Needed only if nothing in the file shows what a number such as ``1,250`` means.
    encoding
        The code page of a text file that is not Unicode, such as ``"cp1250"``.
    sheet
        A workbook's sheet, by name or by position from 0. Needed only if several hold tables.

    Raises
    ------
    ModelError
        With the row, the column and the cause, for anything that is faulty or ambiguous.
    """
    import pandas as pd

    wordy = Names(_listed(text, "text"))
    known = Names([*_listed(columns, "columns"), *wordy.all])
    picks = picking.checked(where)
    sought = Names([*known.all, *picks])
    table = Table.find(read_grid(path, sought, encoding, sheet), sought, decimal)
    gaps = Gaps(table, missing)
    for j in picking.pick(table, picks):
        if columns is not None and not known.matches(table.names[j]):
            del table.names[j]
    table.name_columns(None if columns is None else known)
    if columns is None:
        exact = {name: table.position(name) for name in wordy.all}
        table.names |= {j: name for name, j in exact.items()}
        table.name_columns(None)
    numeric = [
        j
        for j, name in table.names.items()
        if name not in wordy.all and (columns is not None or table.holds_numbers(j))
    ]
    hint = " If the column holds words, pass text=[{!r}]." if columns is None else ""
    found: dict[int, Any] = {
        j: gaps.cleared(values, [(row, j) for row in table.rows], series=False)
        for j, values in zip(numeric, table.numbers(numeric, gaps=True, hint=hint), strict=True)
    }
    for j, name in table.names.items():
        if j not in found:
            found[j] = table.words(j) if name in wordy.all else _inferred(table, j)
    found |= units.converted(table, {j: found[j] for j in numeric})
    _mind_total(table)
    return pd.DataFrame({name: found[j] for j, name in table.names.items()})


@explained
def read_values(
    path: FileName,
    names: Iterable[str] | Problem | None = None,
    *,
    text: Iterable[str] = (),
    where: Mapping[str, Any] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> dict[str, Any]:
    """Numbers by name, ready to pass as `values`.

    The file has a name and a value in each row, perhaps with a header, units and notes; or else one row of
    names above one row of values. A value whose unit is % is divided by 100.

    Parameters
    ----------
    names
        The names allowed, or a problem, for its parameters, states and ``"discount"``.
    text
        The names whose values are words.
    where
        The row, or the group of rows, to take from a table that holds several sets: ``{column: label}``.
    path, decimal, encoding, sheet
        As for `read_table`.
    """
    wordy = Names(_listed(text, "text"))
    known = Names([*_listed(names, "names"), *wordy.all])
    picks = picking.checked(where)
    sought = Names([*known.all, *picks])
    grid = read_grid(path, sought, encoding, sheet)
    plain, left_out = layouts.uncommented(grid, known), []
    if picks or layouts.runs_across(plain, known):
        table = Table.find(grid, sought, decimal)
        for j in picking.pick(table, picks):
            if not known.matches(table.names[j]) and not layouts.holds_names(table, j):
                del table.names[j]
        if not picks or not layouts.holds_pairs(table, known):
            return _values_across(table, None if names is None else known, wordy, picks)
        plain, left_out = replace(grid, rows=layouts.named_cells(table)), table.left_out
    table, key, value = layouts.pairs(plain, known, decimal)
    table.left_out = left_out
    rows: dict[str, Row] = {}
    labels = table.words(key) if names is None else [as_text(cell) for cell in table.column(key)]
    for row, label in zip(table.rows, labels, strict=True):
        if not label:
            raise table.fault(row, key, "the name is missing.")
        name = label if names is None else table.match(row, key, label, known, "name")
        if rows.setdefault(name, row) is not row:
            remedy = picking.advice(table, labels, {key, value}, picks) or "Keep one."
            raise table.fault(row, key, f"{name!r} is also in row {rows[name].number}. {remedy}")
    if names is None:
        _mind_total(table)
    result: dict[str, Any] = dict.fromkeys(rows)
    for words in (False, True):
        part = {name: row for name, row in rows.items() if bool(wordy.matches(name)) == words}
        table.rows = list(part.values())
        if words:
            result |= zip(part, table.words(value), strict=True)
        else:
            numbers = table.numbers([value], gaps=False)[0]
            result |= zip(part, units.of_values(table, value, numbers), strict=True)
    return result


def _values_across(table: Table, known: Names | None, wordy: Names, picks: picking.Picks) -> dict[str, Any]:
    """The one row of values under a row of names."""
    if len(table.rows) != 1:
        remedy = picking.advice(table, [None] * len(table.rows), set(), picks)
        raise ModelError(
            f"{table.grid.source} has {len(table.rows)} rows under its header, but values need one, or a "
            f"name and a value in each row. {remedy or 'For a table of scenarios use read_table.'}"
        )
    table.name_columns(known)
    numeric = [j for j, name in table.names.items() if not wordy.matches(name)]
    found = dict(zip(numeric, table.numbers(numeric, gaps=False), strict=True))
    return {name: (found.get(j) or table.words(j))[0] for j, name in table.names.items()}


@explained
def read_series(
    path: FileName,
    column: str | None = None,
    *,
    time: str | None = None,
    where: Mapping[str, Any] | None = None,
    origin: float | str | datetime.date = 0,
    period: str | None = None,
    missing: Any = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> pd.Series:
    """Data by time, in order, ready for `Problem.series`.

    The times may run down a column or across the header. Gaps are left out, with a warning for any that lie
    between two values.

    Parameters
    ----------
    column
        The column of data. Needed only if there are several.
    time
        The column of times. By default it is the one headed ``t``, ``year``, ``date`` or the like, or else
        a first column that holds dates or counts in even steps. Data alone are for t = 0, 1, 2, …
    where
        The country, stock or the like to take from a table that holds several: ``{column: label}``.
    origin
        The time in the file that is t = 0 in the problem: a number such as the first calendar year, or a
        date such as ``"1990-07-01"``. Dates become years since then.
    period
        ``"year"``, ``"quarter"``, ``"month"``, ``"week"`` or ``"day"``, to count whole periods from `origin`.
    path, missing, decimal, encoding, sheet
        As for `read_table`.
    """
    import pandas as pd

    start, picks = series.start(origin, period), picking.checked(where)
    known = Names([*(str(name) for name in (column, time) if name is not None), *picks, *headings.TIME.all])
    table = Table.find(read_grid(path, known, encoding, sheet), known, decimal, timed=True)
    gaps = Gaps(table, missing)
    name, values = series.read(table, series.Request(column, time, picks, start, period), gaps)
    index = pd.Index(list(values), name="t")
    return pd.Series(list(values.values()), index=index, name=column or name).sort_index()


def _mind_total(table: Table) -> None:
    last = as_text(filled(table.rows[-1])[0]) if len(table.rows) > 1 else ""
    if last.lower().rstrip(":") in ("total", "totals", "sum"):
        cause = "this looks like a total, but was read like any other row."
        warn(str(table.fault(table.rows[-1], None, cause)))


def _listed(names: Any, what: str) -> list[str]:
    if draft := getattr(names, "_draft", None):
        settable = [name for name, item in draft.items.items() if isinstance(item, Parameter | State)]
        families = [name for name, f in draft.families.items() if next(iter(f.values())).name in settable]
        return [*settable, *families, "discount"]
    if names is None or isinstance(names, str):
        return [] if names is None else [names]
    if not isinstance(names, Iterable):
        raise ModelError(f"{what} must list names, as in ['r', 'K'], but got {names!r}.")
    return [str(name) for name in names]


def _inferred(table: Table, j: int) -> list[str] | list[bool]:
    """A column with no number in it."""
    words, column = table.words(j), table.column(j)
    if all(type(cell) is str and cell.lower() in ("true", "false") for cell in column):
        return [word.lower() == "true" for word in words]
    given = [(row, cell) for row, cell in zip(table.rows, column, strict=True) if not is_missing(cell)]
    nearly = all(is_nearly_number(cell) and not is_date(cell) for _, cell in given)
    if given and nearly and not headings.is_code(table.names[j]):
        row, cell = given[0]
        cause = f"{cell!r} is not a number, so the column was read as words. If it should be, correct it"
        warn(f"{table.fault(row, j, cause)}; if not, pass text=[{table.names[j]!r}].")
    return words
