"""The record of what a solve tried."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

from bioecon_opt._spelling import printable

if TYPE_CHECKING:
    import pandas as pd


@dataclasses.dataclass
class Attempt:
    """One use of one rung of the solver: its last mesh's intervals, IPOPT's iterations, and how it ended."""

    rung: str
    mesh: int = 0
    iterations: int = 0
    value: float = math.nan
    outcome: str = ""

    def __str__(self) -> str:
        value = "" if math.isnan(self.value) else f", value {self.value:.9g}"
        work = f"{self.mesh} intervals, {self.iterations} iterations"
        return printable(f"{self.rung}, {self.outcome} ({work}{value})")


def log_frame(attempts: Iterable[Attempt]) -> pd.DataFrame:
    import pandas as pd

    columns = [field.name for field in dataclasses.fields(Attempt)]
    return pd.DataFrame([dataclasses.astuple(attempt) for attempt in attempts], columns=columns)
