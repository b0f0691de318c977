"""The replication's slow solves, longest first, for separate processes to share."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import bioecon_opt as bo
from bioecon_problems.fleming._model import CASES, case, problem

CONTINUOUS = "elephant + rhino in continuous time"
BREAK_EVEN = "rhino in continuous time, where it loses its land"
_LAND_PRICES = (31_000, 34_000)  # the rhino is kept at the first, and given up at the last


def _break_even() -> bo.Solution:
    (point,) = problem("rhino").break_even("p_L", _LAND_PRICES)
    return point.solutions[0]


def _discrete(name: str) -> bo.Solution:
    return case(name).solve(progress=False)


SOLVES: dict[str, Callable[[], bo.Solution]] = {
    BREAK_EVEN: _break_even,
    **{name: partial(_discrete, name) for name in sorted(CASES, key=lambda name: -len(CASES[name]))},
    CONTINUOUS: lambda: problem().solve(progress=False),
}
