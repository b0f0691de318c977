"""Dates as statistical offices write them, and the time that passes between them."""

from __future__ import annotations

import calendar
import functools
import math
import re
from collections.abc import Sequence
from datetime import MAXYEAR, MINYEAR, datetime, timedelta
from typing import TypeAlias

from bioecon_opt._errors import ModelError

Moment: TypeAlias = float | datetime  # a number is a year, with its fraction

_A_YEAR = {"year": 1, "quarter": 4, "month": 12}
_DAYS = {"week": 7, "day": 1}
PERIODS = (*_A_YEAR, *_DAYS)
_ROUNDING = 5e-4  # of a year: with three decimals, February starts at 1990.083, just inside January

# In English whatever the locale, which the calendar module follows.
_MONTHS = "january february march april may june july august september october november december"
MONTHS = {name[:size]: k for k, name in enumerate(_MONTHS.split(), 1) for size in (3, 4, None)}

_CALENDAR = r"(?:1[7-9]|2[01])\d\d"  # a bare number outside these centuries is more likely a quantity
_BARE_YEAR = re.compile(rf"(?:YR?|X|\[)?({_CALENDAR})\]?")
_PACKED = re.compile(rf"({_CALENDAR})(0[1-9]|1[0-2])(\d\d)?")
_Y, _M, _D, _NAME = r"(?P<year>\d{4})", r"(?P<month>\d\d?)", r"(?P<day>\d\d?)", "(?P<name>[a-z]{3,9})"
_HOUR = r"(?:[T ](?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:\.\d+)?)?(?:Z|[-+]\d\d:?\d\d)?)?"
_PART = r"(?P<part>[QSH])(?P<count>[1-4])"
_FORMS = [
    re.compile(form, re.IGNORECASE)
    for form in (
        rf"{_Y}[-/.M]{_M}[-/.D]{_D}{_HOUR}",
        rf"{_Y}(?:[-/]|[- ]?M){_M}",
        rf"{_M}[-/]{_Y}",
        rf"{_Y}[-: ]?{_PART}",
        rf"{_PART}[- ]{_Y}",
        rf"{_Y}-?W(?P<week>\d\d)",
        rf"{_Y}[- ]{_NAME}",
        rf"(?:{_D}[-. ]+)?{_NAME}[-. ]*{_Y}",
        rf"{_NAME}\.? {_D},? {_Y}",
        rf"{_D}\.{_M}\.{_Y}{_HOUR}",
        rf"{_M}(?P<either>[-/]){_D}[-/]{_Y}{_HOUR}",
    )
]


def year(text: str) -> float | None:
    """The calendar year that ``1990``, ``Y1990`` or ``1990 [YR1990]`` names."""
    match = _BARE_YEAR.fullmatch(text.partition(" [")[0])
    return float(match[1]) if match else None


def unpacked(text: str) -> str | None:
    """``199001`` as ``1990-01``, and ``19900131`` as ``1990-01-31``."""
    match = _PACKED.fullmatch(text)
    return "-".join(filter(None, match.groups())) if match else None


@functools.lru_cache(maxsize=1 << 16)
def readings(text: str) -> tuple[datetime | None, datetime | None]:
    """When the date or period `text` starts, if a month comes before a day and if it comes after."""
    text = text.partition(" [")[0]
    for form in _FORMS:
        if match := form.fullmatch(text):
            parts = {key: value for key, value in match.groupdict().items() if value}
            swapped = {"month": parts["day"], "day": parts["month"]} if "either" in parts else {}
            return _start(parts), _start(parts | swapped)
    return None, None


def _start(parts: dict[str, str]) -> datetime | None:
    whole = {key: int(text) for key, text in parts.items() if text.isdecimal()}
    if "name" in parts:
        whole["month"] = MONTHS.get(parts["name"].lower(), 0)
    if "part" in parts:
        whole["month"] = 1 + (whole["count"] - 1) * (3 if parts["part"] in "Qq" else 6)
    try:
        if "week" in whole:
            return datetime.fromisocalendar(whole["year"], whole["week"], 1)
        hour, minute, second = (whole.get(key, 0) for key in ("hour", "minute", "second"))
        return datetime(whole["year"], whole.get("month", 1), whole.get("day", 1), hour, minute, second)
    except ValueError:
        return None


def elapsed(moments: Sequence[Moment], origin: Moment, period: str | None) -> list[float]:
    """The years from `origin` to each of `moments`, or else the number of the `period` that holds it."""
    if period in _DAYS:
        first = _day(origin)
        return [float((_day(moment) - first) // _DAYS[period]) for moment in moments]
    # Monthly data count in twelfths and others in days, so that either kind stays evenly spaced.
    monthly = period is not None or all(
        moment == datetime(moment.year, moment.month, 1)
        for moment in (origin, *moments)
        if isinstance(moment, datetime)
    )
    start, *times = (_years(moment, monthly) for moment in (origin, *moments))
    if period is None:
        return [(whole - start[0]) + (part - start[1]) for whole, part in times]
    first, *counts = (math.floor((sum(time) + _ROUNDING) * _A_YEAR[period]) for time in (start, *times))
    return [float(count - first) for count in counts]


def _length(year: int) -> timedelta:
    return timedelta(days=365 + calendar.isleap(year))


def _years(moment: Moment, monthly: bool) -> tuple[float, float]:
    """The year and the share of it that is gone, apart so that a difference keeps its digits."""
    if not isinstance(moment, datetime):
        return moment, 0.0
    if monthly:
        return moment.year, (moment.month - 1) / 12
    return moment.year, (moment - datetime(moment.year, 1, 1)) / _length(moment.year)


def _day(moment: Moment) -> int:
    if isinstance(moment, datetime):
        return moment.toordinal()
    if not MINYEAR <= moment < MAXYEAR:
        raise ModelError(f"period= counts from dates or calendar years, but {moment:g} is neither.")
    whole = int(moment)
    return (datetime(whole, 1, 1) + (moment - whole) * _length(whole)).toordinal()
