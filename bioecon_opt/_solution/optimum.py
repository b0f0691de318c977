"""One local optimum, as plain data."""

from __future__ import annotations

from dataclasses import dataclass

from bioecon_opt._solution.path import Path
from bioecon_opt._statement.model import Model
from bioecon_opt._statement.parts import Values


@dataclass(frozen=True)
class Optimum:
    """What the solver found for `model` at `values`.

    On an infinite horizon the path has a tail if it settles or repeats. Otherwise it stops where the rest
    of the objective is below the tolerance, and can be carried further by solving on.
    """

    model: Model
    values: Values
    path: Path
    value: float  # in the sense that the user stated
    error: float  # the estimated relative error
    tolerance: float
    solver: str | None = None  # the path of an IPOPT executable, if one was used
