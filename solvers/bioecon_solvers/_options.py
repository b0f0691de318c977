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


def settle(options: Mapping[str, Any] | None, *, warm: bool) -> Options:
    """The defaults, overridden by the caller's options in the types that IPOPT expects."""
    settled = _DEFAULTS | _WARM_START if warm else dict(_DEFAULTS)
    settled |= {name: _setting(name, given) for name, given in (options or {}).items() if given is not None}
    if settled.get("nlp_scaling_method") == "user-scaling":
        settled["nlp_scaling_method"] = "none"  # The problem that IPOPT gets is already scaled.
    return settled
