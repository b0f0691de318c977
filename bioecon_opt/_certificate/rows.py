"""The certificate as the user sees it."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bioecon_opt._calls import ReadByMethods
from bioecon_opt._presentation.tables import Tabular
from bioecon_opt._spelling import with_printable_repr
from bioecon_opt._statement.parts import Array

if TYPE_CHECKING:
    import pandas as pd


class Finding(NamedTuple):
    """A unit-free residual, and where it arose."""

    residual: float
    note: str = ""


def ratio(error: Any, scale: Any) -> Array:
    """|error| / scale, where no error is no residual even if nothing gives a scale."""
    return np.where(error == 0, 0.0, np.abs(error) / scale)


def worst(residuals: Array, labels: Sequence[str], times: Any) -> Finding:
    """The largest of `residuals`, with a row for each label and a column for each time. NaN is largest."""
    if not residuals.any():
        return Finding(0.0)
    row, column = np.unravel_index(np.argmax(residuals), residuals.shape)
    time = np.broadcast_to(times, residuals.shape)[row, column]
    return Finding(float(residuals[row, column]), f"{labels[int(row)]} at t = {time:.6g}")


def largest(*findings: Finding) -> Finding:
    return findings[int(np.argmax([f.residual for f in findings]))] if findings else Finding(0.0)


@with_printable_repr
@dataclasses.dataclass(frozen=True)
class Row:
    """One condition: its worst unit-free `residual`, the `limit` on that, and a `note` of where it arose."""

    name: str
    residual: float
    limit: float
    note: str = ""

    @property
    def passed(self) -> bool:
        """Whether the residual is within the limit. NaN is not."""
        return self.residual <= self.limit


class Certificate(Tabular, ReadByMethods):
    """How well a path meets the necessary conditions of the maximum principle.

    It is true if it passed, and iterates over its rows.

    Attributes
    ----------
    rows
        One for each condition that applies, with ``name``, ``residual``, ``limit``, ``passed`` and ``note``.
    gap
        The discounted total of max H − H along the path, relative to the money at stake. It estimates the
        shortfall in value, and the table's note says when it is a bound. It has no part in ``passed``.
    """

    _reading = "Read .passed, .verdict, .gap or .rows, or one condition with .to_frame().loc[{name}]."

    def __init__(
        self,
        name: str,
        rows: Sequence[Row],
        theorem: str | None = None,
        note: str = "",
        gap: float = math.nan,
        cause: str | None = None,
    ) -> None:
        self.rows, self.gap = tuple(rows), gap
        self._name, self._theorem, self._note, self._cause = name, theorem, note, cause

    @property
    def passed(self) -> bool:
        """Whether every row passed."""
        return all(row.passed for row in self.rows)

    @property
    def verdict(self) -> str:
        """Locally optimal, globally optimal and by which theorem, approximate, or the rows that failed."""
        if not self.passed:
            return "failed: " + ", ".join(row.name for row in self.rows if not row.passed)
        if self._cause is not None:
            # Scripts look for the word "optimal" in a verdict, so a cause that holds it is left out.
            but = "" if "optimal" in self._cause.lower() else f", but {self._cause}"
            return f"approximate: meets the necessary conditions{but}"
        return f"globally optimal ({self._theorem})" if self._theorem else "locally optimal"

    def to_frame(self) -> pd.DataFrame:
        """The rows, indexed by condition."""
        import pandas as pd

        columns = {
            key: [getattr(row, key) for row in self.rows] for key in ("residual", "limit", "passed", "note")
        }
        return pd.DataFrame(columns, index=pd.Index([row.name for row in self.rows], name="condition"))

    def __bool__(self) -> bool:
        return self.passed

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def _table(self) -> tuple[str, Sequence[str], list[Sequence[object]], str]:
        rows: list[Sequence[object]] = [
            (r.name, f"{r.residual:.1e}", f"{r.limit:.2g}", "pass" if r.passed else "FAIL", r.note)
            for r in self.rows
        ]
        header = ("condition", "residual", "limit", "result", "worst")
        return f"Certificate for {self._name}: {self.verdict}", header, rows, self._note
