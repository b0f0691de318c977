"""What the heading of a column says about it."""

from __future__ import annotations

import re

from bioecon_opt._files import dates
from bioecon_opt._files.cells import Cell, Names, Row, as_text, is_number

NAME = Names(("symbol", "code", "name", "parameter", "variable", "key", "item"))
UNIT = Names(("unit", "units", "unit of measure", "unit_measure", "uom", "einheit", "unité", "unidad"))
NOTE = Names((*UNIT.all, "note", "notes", "description", "comment", "comments", "source", "remarks"))
OBSERVED = Names(("value", "obs_value"))
VALUE = Names((*OBSERVED.all, "values", "amount", "wert", "valeur", "valor", "valore", "waarde"))
# What a long table stacks its series by.
GROUP = Names(
    (
        *("entity", "country", "country name", "geo", "area", "ref_area", "region", "station"),
        *("stock", "stockid", "species", "item", "element", "indicator", "indicator name", "series name"),
    )
)

YEAR = Names(("year", "years", "yr", "jahr", "année", "año", "ano"))
QUARTER = Names(("quarter", "qtr"))
MONTH = Names(("month", "months", "mon", "mo"))
DAY = Names(("day", "dy"))
DATE = Names(
    ("date", "observation_date", "time_period", "datetime", "decimal date", "decimal year", "decimal")
)
TIME = Names(("t", "time", "period", "week", *YEAR.all, *QUARTER.all, *MONTH.all, *DAY.all, *DATE.all))

_CODE = re.compile(r"(?:^|[ _])(?:code|id|flag)(?:$|[ _])|^index$", re.IGNORECASE)


def says(heading: Cell, names: Names) -> bool:
    """Whether `heading` is among `names`, apart from a remark in brackets."""
    return bool(names.matches(as_text(heading).partition("(")[0]))


def is_code(heading: str) -> bool:
    """Whether the numbers under `heading` only identify things."""
    return _CODE.search(heading) is not None


def times_across(header: Row) -> list[int]:
    """The positions of the years or dates that run across `header`, if they do."""
    texts = [as_text(cell) for cell in header.cells]
    years = {j: year for j, text in enumerate(texts) if (year := dates.year(text))}
    dated = [j for j, text in enumerate(texts) if any(dates.readings(text))]
    found = sorted([*years, *dated])
    if any(is_number(cell) and j not in years for j, cell in enumerate(header.cells)):
        return []
    if len(dated) > 1:
        return found
    # One bare year may be a quantity, and so may several that are out of order.
    order = list(years.values())
    enough = len(years) > 1 or any(not texts[j].isdecimal() for j in years)
    return found if enough and sorted(set(order)) in (order, order[::-1]) else []
