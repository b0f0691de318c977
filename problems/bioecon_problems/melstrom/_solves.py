"""The replication's slow solves, for separate processes to share."""

from __future__ import annotations

from collections.abc import Callable

import bioecon_opt as bo
from bioecon_problems.melstrom._model import problem

BREAK_EVEN = "eradication where it begins to pay"
_WORTHS = (
    100_000,
    112_000,
)  # of the foxes: perpetual control is best at the first, and eradication at the last


def _break_even() -> bo.Solution:
    (point,) = problem().break_even("worth", _WORTHS)
    return point.solutions[1]


SOLVES: dict[str, Callable[[], bo.Solution]] = {BREAK_EVEN: _break_even}
