"""Optimal control for resource economists, checked against the maximum principle."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from bioecon_opt._errors import ModelError, SolveError

if TYPE_CHECKING:
    from sympy import Abs, Eq, Max, Min, Piecewise, cos, exp, log, pi, sin, sqrt, tanh

    from bioecon_opt._problem import Problem
    from bioecon_opt._statement.parts import Free

# Names load on first use, so that the command line starts at once.
_HOMES = {
    "Free": "bioecon_opt._statement.parts",
    "Problem": "bioecon_opt._problem",
}

__all__ = [
    "Abs",
    "Eq",
    "Free",
    "Max",
    "Min",
    "ModelError",
    "Piecewise",
    "Problem",
    "SolveError",
    "cos",
    "exp",
    "log",
    "pi",
    "sin",
    "sqrt",
    "tanh",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'bioecon_opt' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(_HOMES.get(name, "sympy")), name)
    return globals()[name]


def __dir__() -> list[str]:
    return list(__all__)
