"""Numbers whose unit, in another column, is a percentage."""

from __future__ import annotations

import re
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

from bioecon_opt._files import headings
from bioecon_opt._files.cells import Cell, Row, Share, Words, as_text, is_number, share
from bioecon_opt._files.tables import Table
from bioecon_opt._statement.inputs import warn


def in_unit(value: float, cell: Cell, unit: Cell) -> float:
    """`value`, which was read from `cell`, as a fraction if `unit` is a percentage and the cell is not."""
    power = share(unit)[0]
    if not power or isinstance(cell, Share) or re.search("[%％‰]", as_text(cell)):
        return value
    return float(Decimal(repr(value)).scaleb(-power))  # 0.7 / 100 would not be 0.007


def of_values(table: Table, j: int, values: list[float]) -> list[float]:
    """Parameter values, whose unit stands in a column of units, next to them, or in their heading."""
    beside = [*table.headed(headings.UNIT), j + 1][0]
    heading = re.sub(r"^\w+ *\[?", "", table.names.get(j, ""))

    def unit(row: Row) -> Cell:
        # Under another heading, or none, "percent lost each year" may describe a value that is a fraction.
        cell = row.at(beside)
        plain = headings.says(table.names.get(beside, ""), headings.UNIT) or re.fullmatch(
            r"(?:/.*|(?:per|a) \w+|p\.? ?a\.?)?", share(cell)[1]
        )
        return cell if plain and cell != "" else heading

    return [in_unit(value, row.at(j), unit(row)) for row, value in zip(table.rows, values, strict=True)]


def column_of(table: Table, measured: Iterable[int]) -> int | None:
    """The column with the units of the `measured` columns, if it holds a percentage and is surely theirs."""
    assert table.header is not None
    for unit in table.headed(headings.UNIT):
        row = next((row for row in table.rows if share(row.at(unit))[0]), None)
        if row is None:
            continue
        quantities, asked = _quantities(table), set(measured)
        if asked <= {*headings.times_across(table.header), *table.headed(headings.VALUE)} or (
            asked == set(quantities) and len(asked) == 1
        ):
            return unit
        if asked & set(quantities):
            cause = (
                f"it is not clear which numbers have the unit {as_text(row.at(unit))!r}, so none was made a "
                "fraction. Write them as in 5%, or head their column 'value'."
            )
            warn(str(table.fault(row, unit, cause)))
    return None


def _quantities(table: Table) -> list[int]:
    """The columns of numbers that are neither times nor codes."""
    return [
        j
        for j, name in table.names.items()
        if not headings.says(name, headings.TIME)
        and not headings.is_code(name)
        and any(map(is_number, table.column(j)))
    ]


def converted(table: Table, columns: dict[int, list[float]]) -> dict[int, list[Any]]:
    """Those of a table's `columns` that become fractions, and their units without the percent sign."""
    units = [cell for j in table.headed(headings.UNIT) for cell in table.column(j)]
    # write_table marks its units as text, since its numbers must come back as they are.
    if not any(share(cell)[0] and not isinstance(cell, Words) for cell in units):
        return {}
    measured = [j for j in _quantities(table) if j in columns]
    unit = column_of(table, measured)
    if unit is None or not measured:
        return {}
    fractions = {j: list(map(in_unit, columns[j], table.column(j), table.column(unit))) for j in measured}
    return {**fractions, unit: [share(cell)[1] for cell in table.column(unit)]}
