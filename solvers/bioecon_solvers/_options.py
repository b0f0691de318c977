"""IPOPT's options and return statuses."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from pyomo.opt import TerminationCondition

Options = dict[str, str | int | float]

# Relaxed bounds let IPOPT evaluate log(x) below zero and return points that break the bounds.
_DEFAULTS: Options = {"bound_relax_factor": 0.0}
_WARM_START: Options = {
    "warm_start_init_point": "yes",
    "mu_init": 1e-6,
    "warm_start_bound_push": 1e-9,
    "warm_start_bound_frac": 1e-9,
    "warm_start_slack_bound_push": 1e-9,
    "warm_start_slack_bound_frac": 1e-9,
    "warm_start_mult_bound_push": 1e-9,
}
_TOLERANCE = 1e-8  # IPOPT's default for the option tol
# The executable has keywords of its own. These are other names for options,
_ALIASES = {"maxit": "max_iter", "outlev": "print_level"}
# these choose the executable and its solution file, and so mean nothing here,
_IDLE = ("solver", "wantsol")
# and this makes it give up at the first point where a formula is undefined, rather than step back.
HALT = "halt_on_ampl_error"
_FOR_FILE = "OF_"  # Pyomo's prefix for an option that must go through an options file
# Each status has the code that IPOPT's executable gives it, and the condition that Pyomo reads into that.
STATUSES: dict[str, tuple[int, Any]] = {
    "Solve_Succeeded": (0, TerminationCondition.optimal),
    "Solved_To_Acceptable_Level": (1, TerminationCondition.optimal),
    "Feasible_Point_Found": (2, TerminationCondition.optimal),
    "Infeasible_Problem_Detected": (200, TerminationCondition.infeasible),
    "Diverging_Iterates": (300, TerminationCondition.unbounded),
    "Maximum_Iterations_Exceeded": (400, TerminationCondition.maxIterations),
    "Maximum_CpuTime_Exceeded": (401, TerminationCondition.maxTimeLimit),
    "Maximum_WallTime_Exceeded": (402, TerminationCondition.maxTimeLimit),
    "Search_Direction_Becomes_Too_Small": (500, TerminationCondition.internalSolverError),
    "Restoration_Failed": (501, TerminationCondition.internalSolverError),
    "Error_In_Step_Computation": (502, TerminationCondition.internalSolverError),
    "Not_Enough_Degrees_Of_Freedom": (504, TerminationCondition.internalSolverError),
    "Invalid_Number_Detected": (550, TerminationCondition.internalSolverError),
    "Internal_Error": (599, TerminationCondition.internalSolverError),
}


def termination(status: str) -> Any:
    """The Pyomo termination condition for one of IPOPT's return statuses."""
    return STATUSES.get(status, STATUSES["Internal_Error"])[1]


def tolerance(options: Options) -> float:
    """By how much a scaled row that IPOPT never sees may miss its bounds."""
    return float(options.get("tol", _TOLERANCE))


def _setting(name: str, given: Any) -> str | int | float:
    if isinstance(given, np.generic):
        given = given.item()
    if isinstance(given, bool):
        return "yes" if given else "no"
    if isinstance(given, int | float):
        return given
    if not name.endswith(("_file", "_file_name")):
        for number in (int, float):
            with suppress(ValueError):
                return number(str(given))
    return str(given)


def _plain(options: Mapping[str, Any]) -> Options:
    """The options by IPOPT's own names. As in IPOPT, one from the options file overrides its namesake."""
    direct: Options = {}
    filed: Options = {}
    for name, given in options.items():
        if given is not None and name not in _IDLE:
            chosen = filed if name.startswith(_FOR_FILE) else direct
            chosen[_ALIASES.get(name, name.removeprefix(_FOR_FILE))] = _setting(name, given)
    if filed and "option_file_name" in direct:
        raise ValueError(
            f"option_file_name cannot be used with options that start with {_FOR_FILE}, which stand for an "
            "options file of their own. Move them into your file, or drop the prefix."
        )
    return direct | filed


def settle(options: Mapping[str, Any] | None, *, warm: bool) -> Options:
    """The defaults, overridden by the caller's options in the types that IPOPT expects."""
    settled = _DEFAULTS | _WARM_START if warm else dict(_DEFAULTS)
    settled |= _plain(options or {})
    if (halt := settled.pop(HALT, "no")) == "yes":
        settled[HALT] = halt
    elif halt != "no":
        raise ValueError(f"The option {HALT} is 'yes' or 'no', but got {halt!r}.")
    if settled.get("nlp_scaling_method") == "user-scaling":
        settled["nlp_scaling_method"] = "none"  # The problem that IPOPT gets is already scaled.
    return settled
