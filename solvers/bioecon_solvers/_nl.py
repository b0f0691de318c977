"""Write a scaled problem as an AMPL ``.nl`` file, and read the ``.sol`` file that answers it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pyomo.core import ConcreteModel, Constraint, Objective, Suffix, Var

from ._arrays import Floats, Scaled
from ._model import Model
from ._options import Options, tolerance
from ._rewriting import Rewriter

_OBJECTIVE = -1  # its place among the rows


@dataclass
class Answer:
    """The contents of a ``.sol`` file, in the order of the ``.nl`` file."""

    message: str
    code: int
    duals: Floats
    values: Floats


class Decided(Exception):
    """The Params' values leave nothing for a solver to do. The argument is the status."""


def _finite(bound: float) -> float | None:
    return float(bound) if math.isfinite(bound) else None


def _varying(bodies: dict[int, Any], problem: Scaled, slack: float) -> list[int]:
    """The rows that still have a variable, once those that a condition has made constant are seen to hold."""
    constant = {row: body for row, body in bodies.items() if isinstance(body, float)}
    if not all(map(math.isfinite, constant.values())):
        raise Decided("Invalid_Number_Detected")
    for row, body in constant.items():
        if row != _OBJECTIVE and not problem.row_lower[row] - slack <= body <= problem.row_upper[row] + slack:
            raise Decided("Infeasible_Problem_Detected")
    if len(constant) == len(bodies):
        raise Decided("Solve_Succeeded")
    return [row for row in bodies if row != _OBJECTIVE and row not in constant]


def _scaled_copy(model: Model, problem: Scaled, options: Options) -> Any:
    copy = ConcreteModel()
    copy.z = Var(range(len(model.variables)))
    swaps: dict[int, Any] = dict(zip(map(id, model.params), map(float, problem.parameters), strict=True))
    for column, variable in enumerate(model.variables):
        z = copy.z[column]
        if problem.stretch[column]:
            z.set_value(float(problem.z[column]))
            z.bounds = _finite(problem.lower[column]), _finite(problem.upper[column])
            swaps[id(variable)] = float(problem.stretch[column]) * z
        else:
            swaps[id(variable)] = float(problem.offset[column])
    rewriter = Rewriter(swaps)
    bodies = {
        row: float(problem.weight[row]) * rewriter.walk_expression(model.bodies[row])
        for row in [*np.flatnonzero(problem.weight[:-1]).tolist(), _OBJECTIVE]
    }
    kept = _varying(bodies, problem, tolerance(options))
    copy.rows = Constraint(kept)
    for row in kept:
        copy.rows[row] = _finite(problem.row_lower[row]), bodies[row], _finite(problem.row_upper[row])
    copy.objective = Objective(expr=bodies[_OBJECTIVE])
    if options.get("warm_start_init_point") == "yes":
        copy.dual, copy.ipopt_zL_in, copy.ipopt_zU_in = (Suffix(direction=Suffix.EXPORT) for _ in range(3))
        copy.dual.update((copy.rows[row], float(problem.duals[row])) for row in kept)
        for column in np.flatnonzero(problem.stretch).tolist():
            multiplier = float(problem.bound_duals[column])
            copy.ipopt_zL_in[copy.z[column]] = max(multiplier, 0.0)
            copy.ipopt_zU_in[copy.z[column]] = min(multiplier, 0.0)
    return copy


def write(model: Model, problem: Scaled, options: Options, path: Path) -> tuple[list[int], list[int]]:
    """Write the file from a scaled copy of the model, and return its columns and rows in order."""
    from pyomo.repn.plugins.nl_writer import NLWriter

    copy = _scaled_copy(model, problem, options)
    with path.open("w", encoding="utf-8", newline="") as stream:
        written = NLWriter().write(
            copy, stream, linear_presolve=False, scale_model=False, skip_trivial_constraints=False
        )
    return [z.index() for z in written.variables], [row.index() for row in written.constraints]


def read(path: Path) -> Answer:
    """Read a ``.sol`` file in text form."""
    message, _, rest = path.read_text(encoding="utf-8", errors="replace").partition("\nOptions\n")
    words = rest.split()
    options = int(words[0])
    # A count above 4 signals two fewer options, and one more number after the sizes.
    extra = int(options > 4)
    at = 1 + options - 2 * extra
    _, duals, _, values = (int(word) for word in words[at : at + 4])
    at += 4 + extra
    numbers = np.array(words[at : at + duals + values], dtype=float)
    code = int(words[words.index("objno", at) + 2])
    return Answer(message.strip(), code, numbers[:duals], numbers[duals:])
