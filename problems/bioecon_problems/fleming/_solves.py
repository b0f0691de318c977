"""The replication's slow solves, longest first, for separate processes to share."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import bioecon_opt as bo
from bioecon_problems.fleming._model import CASES, case, problem

CONTINUOUS = "elephant + rhino in continuous time"


def _discrete(name: str) -> bo.Solution:
    return case(name).solve(progress=False)


SOLVES: dict[str, Callable[[], bo.Solution]] = {
    **{name: partial(_discrete, name) for name in sorted(CASES, key=lambda name: -len(CASES[name]))},
    CONTINUOUS: lambda: problem().solve(progress=False),
}
