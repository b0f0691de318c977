"""Numbers such as -99.99 that stand for a gap."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

from bioecon_opt._files.cells import Row, as_text, is_comment, readings
from bioecon_opt._files.tables import Table
from bioecon_opt._statement.inputs import number, warn

_ABOUT_GAPS = re.compile(r"missing|no[ _]?data|fill[ _]?value|not available", re.IGNORECASE)
_DECLARED = re.compile(r"(?:missing|fill)[ _]?(?:values?|data)?\W*?[:= ] *(-[\d.]*\d)\W*$", re.IGNORECASE)
_NUMBER = re.compile(r"(?<![\w.])-?\d+(?:\.\d+)?(?![\w%]| %|\.\d)")
_NINES = re.compile(r"-?0?9{2,}")
_GLARING = -99.9  # nines from here down seldom are a measurement; -99 and -9.9 often are
_FAR = 10  # positive nines are suspect only if they are so many times every other value


def _is_nines(value: float) -> bool:
    return _NINES.fullmatch(as_text(value).replace(".", "")) is not None


def _declared(remarks: Iterable[Row]) -> set[float]:
    """The numbers that remarks such as ``Missing: -999`` or ``(-99.99 missing data)`` declare."""
    found: set[float] = set()
    for row in remarks:
        line = " ".join(map(as_text, row.cells)).replace("−", "-")
        if _ABOUT_GAPS.search(line):
            # Other numbers in such a sentence are years and counts, or hold for one column only.
            found.update(v for v in map(float, _NUMBER.findall(line)) if _is_nines(v) and not 0 < v < 99.9)
            found.update(v for text in _DECLARED.findall(line) if (v := readings(text)[0]) is not None)
    return found


class Gaps:
    """What stands for a gap in `table`: that which `missing` lists, or else that which the file shows."""

    def __init__(self, table: Table, missing: Any) -> None:
        self._table, self._settled = table, missing is not None
        self._commented = any(map(is_comment, table.remarks))
        self._numbers = set() if self._settled else _declared(table.remarks)
        several = isinstance(missing, Iterable) and not isinstance(missing, str)
        for entry in missing if several else [missing] * self._settled:
            value = readings(entry)[0] if isinstance(entry, str) else number(entry, "An entry of missing=")
            if value is None:
                table.gap_words.add(entry)
            else:
                self._numbers.add(value)

    def cleared(self, values: list[float], places: Sequence[tuple[Row, int]], *, series: bool) -> list[float]:
        """`values`, with NaN for each gap.

        Nines that the file does not declare, but that lie far from the other values, get a warning. They are
        gaps in a `series` and in a file with comments; in any other table they may well be a scenario.
        """
        gaps = set(self._numbers)
        for suspect in () if self._settled else self._suspects(set(values) - gaps):
            dropped = series or self._commented
            if dropped:
                gaps.add(suspect)
            cause = (
                f"{as_text(suspect)} looks like a mark for a gap, {'and' if dropped else 'but'} was read as "
                f"{'one' if dropped else 'a number'}. Pass missing=[{as_text(suspect)}] if it is a gap, or "
                "missing=[] if it is a number."
            )
            warn(str(self._table.fault(*places[values.index(suspect)], cause)))
        return [math.nan if value in gaps else value for value in values]

    def _suspects(self, values: set[float]) -> list[float]:
        nines = {v for v in values if (v <= _GLARING or self._commented) and _is_nines(v)}
        others = [v for v in values - nines if not math.isnan(v)]
        low, size = min(others, default=0), max(map(abs, others), default=math.inf)
        return sorted(
            v for v in nines if (v <= -99 and low > v / 2) or v < 0 <= low or v > max(_FAR * size, 99)
        )
