"""bioecon-opt, from the bare statements that the tests use."""

import sys
import time
from pathlib import Path

import numpy as np

import bioecon_opt as bo
from contenders import scoring

sys.path.append(str(Path(__file__).parents[2] / "tests"))
import reference

PACKAGES = ["bioecon-opt", "pyomo", "casadi", "sympy"]
TIMES = np.concatenate([[0], np.geomspace(0.01, 100, 100)])


def warm_up():
    """Unrelated problems of each kind, so that every lazy import is done."""
    for statement in (reference.hotelling, reference.catalyst, reference.brock_mirman):
        statement().solve()


def solve(problem, starts):
    m = reference.melstrom(floor=30) if problem == "melstrom" else getattr(reference, problem)()
    return m.solve(starts=starts)


def read(problem, s):
    if problem == "ramsey":
        return scoring.Result(s.value, TIMES, s.at("k", TIMES))
    return scoring.Result(s.value, switches=[] if problem == "dice" else [arc.end for arc in s.arcs()[:-1]])


def path_error(s):
    return scoring.ramsey_errors(s.values["discount"], s.value, TIMES, s.at("k", TIMES))["path"]


def clock(_):
    return time.time()


def sweep(discounts):
    """The worst errors, and the seconds from the first row to the last."""
    measures = {"path": path_error, "clock": clock}
    table = bo.sweep(reference.ramsey(), {"discount": discounts}, measures=measures, progress=False)
    if (failed := table["status"] != "optimal").any():
        raise RuntimeError(f"{failed.sum()} scenarios failed: {table['message'][failed].iloc[0]}")
    misses = np.abs(table["value"] / scoring.ramsey_value(table["discount"]) - 1)
    return {"value": misses.max(), "path": table["path"].max(skipna=False)}, np.ptp(table["clock"].to_numpy())
