"""One series from a table, whether its times run down or across."""

from __future__ import annotations

import datetime
import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from bioecon_opt._errors import ModelError, nearest
from bioecon_opt._files import clocks, dates, headings, picking, units
from bioecon_opt._files.cells import Names, as_text, is_data, is_date, is_missing, is_nearly_number, is_number
from bioecon_opt._files.clocks import Place
from bioecon_opt._files.dates import Moment
from bioecon_opt._files.gaps import Gaps
from bioecon_opt._files.tables import Table
from bioecon_opt._statement.inputs import number, warn

_GAP_HINT = " If it marks a gap, list it in missing=."


class Request(NamedTuple):
    column: str | None
    time: str | None
    picks: picking.Picks
    origin: Moment
    period: str | None


class _Found(NamedTuple):
    """A series as the file has it, gaps included."""

    name: str
    moments: list[Moment]
    values: list[float]
    places: list[Place]  # of the values


def start(origin: Any, period: Any) -> Moment:
    """The caller's `origin`, checked together with `period`."""
    if period is not None and period not in dates.PERIODS:
        raise ModelError(f"period={period!r} is unknown. {nearest(period, dates.PERIODS)}")
    if isinstance(origin, str | datetime.date | np.datetime64):
        one, other = dates.readings(text := str(origin).strip())
        moment = dates.year(text) or (one if one == other else None)
        if moment is None:
            raise ModelError(f"origin must be a number, or a date such as '1990-01-31', but got {origin!r}.")
        return moment
    year = number(origin, "origin")
    if period is not None and year == 0:
        raise ModelError(f"period={period!r} counts from origin=. Give that too, as in origin=1990.")
    return year


def read(table: Table, request: Request, gaps: Gaps) -> tuple[str, dict[float, float]]:
    """The name of the series, and its values by the problem's time."""
    source = table.grid.source
    if not table.rows:
        raise ModelError(f"{source} has no data under its header.")
    across = _times_across(table, request)
    found = _across(table, across, request) if across else _down(table, request)
    values = gaps.cleared(found.values, found.places, series=True)
    unit = units.column_of(table, {j for _, j in found.places})
    series: dict[float, float] = {}
    places: dict[float, Place] = {}
    times = dates.elapsed(found.moments, request.origin, request.period)
    for t, value, (row, j) in zip(times, values, found.places, strict=True):
        if math.isinf(value):
            raise table.fault(row, j, "a series needs finite numbers.")
        if math.isnan(value):
            places.setdefault(t, (row, j))
            continue
        if t in series:
            other = f"column {table.names[places[t][1]]!r}" if across else f"row {places[t][0].number}"
            if request.period is None:
                raise table.fault(row, j, f"its time is also that of {other}. Keep one.")
            raise table.fault(
                row,
                j,
                f"it is in the same {request.period} as {other}. Leave out period=, and take the mean or "
                "the sum as suits the data: by year, that is s.groupby(s.index // 1).mean().",
            )
        series[t] = value if unit is None else units.in_unit(value, row.at(j), row.at(unit))
        places[t] = row, j
    if not series:
        raise ModelError(f"{source} has only gaps for {found.name!r}.")
    first, last = min(series), max(series)
    if inside := sorted(t for t in places if t not in series and first < t < last):
        cause = (
            f"the value is missing{f', as are {len(inside) - 1:,} more' * (len(inside) > 1)}. The series "
            "leaves gaps out, so m.series will interpolate across them."
        )
        warn(str(table.fault(*places[inside[0]], cause)))
    return found.name, series


def _times_across(table: Table, request: Request) -> list[int]:
    """The columns that are headed by times, unless the caller or a column of times says to read down."""
    assert table.header is not None
    across = headings.times_across(table.header)
    names = Names(table.names[j] for j in across)
    if request.time is not None or (request.column is not None and names.matches(str(request.column))):
        return []
    return [] if any(is_data(table.rows[0].at(j)) for j in table.headed(headings.TIME)) else across


def _across(table: Table, across: list[int], request: Request) -> _Found:
    assert table.header is not None
    source, picks = table.grid.source, request.picks
    labels = [j for j in table.names if j < across[0] or headings.says(table.names[j], headings.GROUP)]
    if request.column is not None:  # where times run across, a series is a row
        holders = [j for j in labels if Names(map(as_text, table.column(j))).matches(str(request.column))]
        if not holders:
            raise ModelError(
                f"{source} has its times across and no series {request.column!r}. Leave out column=. "
                + picking.advice(table, [None] * len(table.rows), set(table.names) - set(labels), picks)
            )
        picking.pick(table, {table.names[holders[0]]: [str(request.column)]})
    picking.pick(table, picks)
    if len(table.rows) > 1:
        remedy = picking.advice(table, [None] * len(table.rows), set(table.names) - set(labels), picks)
        raise ModelError(
            f"{source} has {len(table.rows):,} series, one to a row. "
            + (remedy or f"No label tells rows {table.rows[0].number} and {table.rows[1].number} apart.")
        )
    row = table.rows[0]
    moments = clocks.dated(table, [(table.header, j) for j in across], [table.names[j] for j in across])
    values = [column[0] for column in table.numbers(across, gaps=True, hint=_GAP_HINT)]
    name = as_text(row.at(labels[0])) if labels else "value"
    return _Found(name, moments, values, [(row, j) for j in across])


def _down(table: Table, request: Request) -> _Found:
    data = None if request.column is None else table.position(request.column)
    sure = clocks.named(table, data) if request.time is None else table.position(request.time)
    picked = {table.position(column) for column in request.picks}
    free = [j for j in table.names if j not in picked] or list(table.names)
    clock = sure
    if clock is None and len(free) > 1:
        if free[0] == data:
            raise ModelError(
                f"{table.grid.source} has no column headed 't', 'year' or 'date'. Name one with time=."
            )
        clock = free[0]
    if data is None:
        data = _data(table, [j for j in free if j != clock])
    picking.pick(table, request.picks)
    places = [(row, data) for row in table.rows]
    if clock is None:
        if request.period is not None:
            raise ModelError(f"{table.grid.source} has no times, so its rows are periods. Leave out period=.")
        first = dates.elapsed([request.origin], 0.0, None)[0]
        counted: list[Moment] = [first + k for k in range(len(places))]
        return _Found(table.names[data], counted, clocks.numbers_in(table, data, _GAP_HINT), places)
    if sure is None:
        _require_steps(table, clock)
    moments = clocks.moments(table, clock, data)
    _require_one_series(table, moments, clock, data, request.picks)
    return _Found(table.names[data], moments, clocks.numbers_in(table, data, _GAP_HINT), places)


def _data(table: Table, others: list[int]) -> int:
    """The one column of data among `others`."""

    def observed(j: int) -> bool:
        column = table.column(j)
        numeric = any(map(is_number, column)) or all(is_nearly_number(c) or is_missing(c) for c in column)
        return numeric and bool(headings.OBSERVED.matches(table.names[j]))

    for test in (
        observed,
        lambda j: any(map(is_number, table.column(j))),
        lambda j: not headings.says(table.names[j], headings.TIME) and not headings.is_code(table.names[j]),
    ):
        others = list(filter(test, others)) or others
    if not others:
        raise ModelError(f"{table.grid.source} has times but no data. Add a column, or name it with column=.")
    if len(others) > 1:
        listed = [table.names[j] for j in others]
        raise ModelError(f"{table.grid.source} has several series. Choose column= from {listed}.")
    return others[0]


def _require_steps(table: Table, clock: int) -> None:
    """With no heading to vouch for it, a column holds times only if it has dates or counts in even steps."""
    if is_date(table.rows[0].at(clock)):
        return
    if all(map(is_number, table.column(clock))):
        times = clocks.numbers_in(table, clock)
        if len({b - a for a, b in itertools.pairwise(times)}) <= 1 and all(t.is_integer() for t in times):
            return
    likely = [j for j in table.names if is_data(table.rows[0].at(j))]
    name = table.names[likely[0] if likely else clock]
    raise ModelError(
        f"{table.grid.source} has no column headed 't', 'year' or 'date'. If {name!r} holds the times, "
        f"pass time={name!r}."
    )


def _require_one_series(
    table: Table, moments: list[Moment], clock: int, data: int, picks: picking.Picks
) -> None:
    seen: dict[Moment, int] = {}
    for row, moment in zip(table.rows, moments, strict=True):
        if seen.setdefault(moment, row.number) != row.number:
            remedy = picking.advice(table, moments, {clock, data}, picks) or "Keep one."
            shown = as_text(moment) if isinstance(moment, float) else str(moment).removesuffix(" 00:00:00")
            raise table.fault(row, clock, f"the time {shown} is also in row {seen[moment]}. {remedy}")
    # Groups that share no time would be strung together unseen.
    groups = {j for j in table.headed(headings.GROUP) if not any(map(is_data, table.column(j)))}
    groups -= {data, *map(table.position, picks)}
    if remedy := picking.advice(table, [None] * len(moments), set(table.names) - groups, picks):
        warn(f"{table.grid.source} seems to hold several series, which were read as one. {remedy}")
