"""Optimal control for resource economists, checked against the maximum principle."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from bioecon_opt import _errors
from bioecon_opt._errors import AccuracyWarning, ModelError, SolveError

if TYPE_CHECKING:
    from sympy import Abs, Eq, Max, Min, Piecewise, cos, exp, log, pi, sin, sqrt, tanh

    from bioecon_opt._checking import check
    from bioecon_opt._compare import compare
    from bioecon_opt._explore import explore
    from bioecon_opt._files.reading import read_series, read_table, read_values
    from bioecon_opt._files.writing import write_table
    from bioecon_opt._loading import load
    from bioecon_opt._problem import Problem
    from bioecon_opt._solution import Solution
    from bioecon_opt._statement.parts import Free
    from bioecon_opt._sweeps.summaries import plot_sweep, quantiles, regime_map
    from bioecon_opt._sweeps.sweep import sweep

# Names load on first use, so that the command line starts at once.
_HOMES = {
    "Free": "bioecon_opt._statement.parts",
    "Problem": "bioecon_opt._problem",
    "Solution": "bioecon_opt._solution",
    "check": "bioecon_opt._checking",
    "compare": "bioecon_opt._compare",
    "explore": "bioecon_opt._explore",
    "plot_sweep": "bioecon_opt._sweeps.summaries",
    "quantiles": "bioecon_opt._sweeps.summaries",
    "regime_map": "bioecon_opt._sweeps.summaries",
    "sweep": "bioecon_opt._sweeps.sweep",
    "load": "bioecon_opt._loading",
    "read_series": "bioecon_opt._files.reading",
    "read_table": "bioecon_opt._files.reading",
    "read_values": "bioecon_opt._files.reading",
    "write_table": "bioecon_opt._files.writing",
}

__all__ = [
    "Abs",
    "AccuracyWarning",
    "Eq",
    "Free",
    "Max",
    "Min",
    "ModelError",
    "Piecewise",
    "Problem",
    "Solution",
    "SolveError",
    "check",
    "compare",
    "cos",
    "exp",
    "explore",
    "load",
    "log",
    "pi",
    "plot_sweep",
    "quantiles",
    "read_series",
    "read_table",
    "read_values",
    "regime_map",
    "sin",
    "sqrt",
    "sweep",
    "tanh",
    "write_table",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        hint = "The natural logarithm is bo.log." if name == "ln" else _errors.nearest(name, __all__)
        raise AttributeError(f"module 'bioecon_opt' has no attribute {name!r}. {hint}")
    from _bioecon_signals import Guard

    with Guard():
        globals()[name] = getattr(importlib.import_module(_HOMES.get(name, "sympy")), name)
    return globals()[name]


def __dir__() -> list[str]:
    return list(__all__)
