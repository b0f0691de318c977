"""Which columns of a table tell the time, and the moments that they hold."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Sequence
from datetime import datetime

from bioecon_opt._errors import ModelError
from bioecon_opt._files import dates, headings
from bioecon_opt._files.cells import Fault, Row, as_text, is_date, is_missing, is_number
from bioecon_opt._files.dates import Moment
from bioecon_opt._files.tables import Table

Place = tuple[Row, int]
_SERIALS = (10_000, 75_000)  # what spreadsheets count for the days from 1927 to 2105; no year is so high


def named(table: Table, data: int | None) -> int | None:
    """The column whose heading shows that it holds the times."""
    clocks = [j for j in table.headed(headings.TIME) if j != data]
    clocks = [j for j in clocks if any(is_number(c) or is_date(c) for c in table.column(j))] or clocks
    first = min(table.names)
    # Beside a year, a month or a date only completes it.
    lesser = [j for j in (*table.headed(headings.DATE), *table.headed(headings.QUARTER)) if j != first]
    if set(clocks) & set(table.headed(headings.YEAR)):
        lesser = [*_parts(table), *table.headed(headings.DATE)]
    clocks = [j for j in clocks if table.names[j] == "t"] or [j for j in clocks if j not in lesser] or clocks
    if len(clocks) > 1 and clocks[0] != first:
        raise ModelError(
            f"{table.grid.source} has several time columns. Choose, as in time={table.names[clocks[0]]!r}."
        )
    return clocks[0] if clocks else None


def _parts(table: Table) -> list[int]:
    return [j for names in (headings.QUARTER, headings.MONTH, headings.DAY) for j in table.headed(names)]


def moments(table: Table, clock: int, data: int) -> list[Moment]:
    """The time of each row. Where years repeat, a column of dates, months or quarters completes them."""
    found = _column(table, clock)
    if len(set(found)) == len(found) or clock not in table.headed(headings.YEAR):
        return found
    finer = [j for j in table.headed(headings.DATE) if j != data]
    finer += [j for j in _parts(table) if is_date(table.rows[0].at(j))]
    if finer and len(set(table.column(finer[0]))) > len(set(found)):
        return _column(table, finer[0])
    quarter, month, day = (
        next((j for j in table.headed(names) if j != data), None)
        for names in (headings.QUARTER, headings.MONTH, headings.DAY)
    )
    part = quarter if month is None else month
    if part is None or len(set(table.column(part))) == 1 == len(set(table.column(day or part))):
        return found
    found = []
    for row in table.rows:
        year, within = as_text(row.at(clock)), as_text(row.at(part))
        if month is None:
            text = f"{year}-Q{within.upper().removeprefix('Q')}"
        else:
            text = f"{year}-{dates.MONTHS.get(within.lower(), within)}"
            text += "" if day is None else f"-{as_text(row.at(day))}"
        start = dates.readings(text)[0]
        if start is None:
            cause = f"{text!r:.60} is no date. Correct it, or leave such rows out with where=."
            raise table.fault(row, part, cause)
        found.append(start)
    return found


def _column(table: Table, j: int) -> list[Moment]:
    column = table.column(j)
    for row, cell in zip(table.rows, column, strict=True):
        if is_missing(cell) or cell in table.gap_words:
            raise table.fault(row, j, "the time is missing. Fill it in, or delete the row.")
    texts = [as_text(cell) for cell in column]
    packed = [dates.unpacked(text) or "" for text in texts]
    places = [(row, j) for row in table.rows]
    if all(packed) and headings.says(table.names[j], headings.TIME) and table.names[j] != "t":
        return dated(table, places, packed)
    if any(is_date(cell) or (dates.year(as_text(cell)) and not is_number(cell)) for cell in column):
        return dated(table, places, texts)
    numbers = numbers_in(table, j, " Nor is it a date such as 1990-01-31 or 1990-Q1.")
    for row, t in zip(table.rows, numbers, strict=True):
        if math.isinf(t):
            raise table.fault(row, j, "a series needs finite numbers.")
    if j in table.headed(headings.DATE) and all(_SERIALS[0] <= t <= _SERIALS[1] for t in numbers):
        cause = f"{texts[0]} looks like a spreadsheet's count of days. Format the column as dates."
        raise table.fault(*places[0], cause)
    return list(numbers)


def numbers_in(table: Table, j: int, hint: str = "") -> list[float]:
    """Column `j`, with NaN for a gap. The other columns of numbers may have to show its decimal mark."""
    try:
        return table.numbers([j], gaps=True, hint=hint)[0]
    except ModelError:
        others = [k for k in table.names if all(is_number(c) or is_missing(c) for c in table.column(k))]
    return table.numbers([j, *(k for k in others if k != j)], gaps=True, hint=hint)[0]


def dated(table: Table, places: Sequence[Place], texts: Sequence[str]) -> list[Moment]:
    """The years and dates in `texts`. All must have the day on the same side of the month."""
    spans = [re.fullmatch(r"(\d{4})[-/](\d\d)", text) for text in texts]
    if len(set(texts)) > 1 and all(span and (int(span[1]) + 1) % 100 == int(span[2]) for span in spans):
        raise table.fault(*places[0], f"{texts[0]!r} spans two years. Write the one that it stands for.")
    pairs: list[tuple[Moment | None, Moment | None]] = []
    for (row, j), text in zip(places, texts, strict=True):
        year = dates.year(text)
        pairs.append((year, year) if year else dates.readings(text))
        if isinstance(cell := row.at(j), Fault):
            raise table.fault(row, j, cell.cause)
        if not any(pairs[-1]):
            raise table.fault(
                row, j, f"{text!r:.60} is no date with a four-digit year. Write it as in 1990-01-31."
            )
    whole = [[m for m in side if m] for side in zip(*pairs, strict=True) if all(side)]
    if len(whole) == 2 and whole[0] != whole[1]:
        whole = [side for side in whole if _is_regular(side)]
    if whole and whole[0] == whole[-1]:
        return whole[0]
    k = next(k for k, (one, other) in enumerate(pairs) if one != other)
    raise table.fault(
        *places[k],
        f"{texts[k]!r} is ambiguous: the dates do not agree on, or do not show, whether the day or the month "
        "comes first. Write them as in 1990-01-31.",
    )


def _is_regular(side: Sequence[Moment]) -> bool:
    """Whether these are first days of months, evenly spaced into a second year, as no days in January are."""
    starts = sorted({m for m in side if isinstance(m, datetime)})
    steps = {12 * (b.year - a.year) + b.month - a.month for a, b in itertools.pairwise(starts)}
    return (
        len(starts) > 2
        and len(steps) == 1
        and starts[0].year < starts[-1].year
        and all(m.day == 1 for m in starts)
    )
