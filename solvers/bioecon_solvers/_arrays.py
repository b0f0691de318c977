"""What goes into a solve and what comes out."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Mask = NDArray[np.bool_]


@dataclass
class Inputs:
    """The numbers in ``opt f(x, p)`` with ``row_lower <= g(x, p) <= row_upper``, ``lower <= x <= upper``.

    Everything is in the model's own units.

    Attributes
    ----------
    x
        The starting point.
    lower, upper
        Bounds on the columns. Equal bounds fix a column.
    parameters
        The values of the mutable Params in ``f`` and ``g``.
    row_lower, row_upper
        Bounds on the rows. A row with neither is left out, and may be undefined.
    x_scale, row_scale, objective_scale
        Typical magnitudes: IPOPT sees ``x / x_scale``, ``g / row_scale`` and ``f / objective_scale``.
    duals, bound_duals
        Multipliers as in `Result`. If ``duals`` is given the solve is warm-started.
    """

    x: Floats
    lower: Floats
    upper: Floats
    parameters: Floats
    row_lower: Floats
    row_upper: Floats
    x_scale: Floats
    row_scale: Floats
    objective_scale: float = 1.0
    duals: Floats | None = None
    bound_duals: Floats | None = None


@dataclass
class Result:
    """IPOPT's last iterate, at which ``∇f = Jᵀ duals + bound_duals`` if the solve succeeded.

    Everything is in the model's own units and sense.

    Attributes
    ----------
    status
        IPOPT's return status, such as ``"Solve_Succeeded"``.
    termination
        The same as a Pyomo ``TerminationCondition``.
    iterations
        How many iterations IPOPT took.
    objective, x, body
        The values of ``f``, ``x`` and ``g``.
    duals
        The derivative of the optimal objective with respect to each row's active bound.
    bound_duals
        The same for each column's active bound or fixed value.
    regularised
        How many of the iterations needed a further factorisation; 0 from an executable.
    evaluations
        At how many points the rows were evaluated, those of line searches included; likewise.
    """

    status: str
    termination: Any
    iterations: int
    objective: float
    x: Floats
    body: Floats
    duals: Floats
    bound_duals: Floats
    regularised: int = 0
    evaluations: int = 0


@dataclass
class Scaled:
    """The minimisation that IPOPT sees, in ``z`` where ``x = offset + stretch * z``.

    Its rows are ``weight[:-1] * g`` and its objective is ``weight[-1] * f``. A column that is held still
    has no stretch and a row that is left out has no weight. The multipliers are signed as in `Result`.
    """

    parameters: Floats
    offset: Floats
    stretch: Floats
    weight: Floats
    z: Floats
    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats
    duals: Floats
    bound_duals: Floats

    def unmoved(self, status: str) -> Iterate:
        """The end of a solve that took no step."""
        return Iterate(status, 0, self.z, np.zeros(len(self.duals)), np.zeros(len(self.z)))


@dataclass
class Iterate:
    """Where the solve of a `Scaled` problem ended; `bound_duals` is None if the solver gave none."""

    status: str
    iterations: int
    z: Floats
    duals: Floats
    bound_duals: Floats | None
    regularised: int = 0
    evaluations: int = 0
