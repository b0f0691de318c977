"""A Pyomo model translated once and solved many times."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from pyomo.common.errors import ApplicationError

from _bioecon_signals import Guard, check

from ._arrays import Floats, Inputs, Ints, Iterate, Mask, Result, Scaled
from ._executable import Executable
from ._functions import Functions
from ._ipopt import InProcess
from ._model import Model, names
from ._options import HALT, settle, termination, tolerance
from ._turns import turn


def _positions(known: dict[int, int], components: Iterable[Any]) -> Ints:
    return np.array([known.get(id(component), -1) for component in components], dtype=np.intp)


class Program:
    """``opt f(x, p)`` with bounds on ``x`` and ``g(x, p)``, taken from a Pyomo model and solved over arrays.

    The active objective and constraints are translated once. Every Var in them, fixed or not, is a column
    of ``x``, and every mutable Param in them is a slot of ``p``. Row ``i`` of ``g`` is a constraint's
    ``body``. A Param in a bound takes effect through the bounds that `read` returns.

    Threads may share a program. They take turns, so they gain no speed.

    Parameters
    ----------
    model
        A Pyomo ``ConcreteModel`` or block.
    executable
        An AMPL-protocol solver, such as ``find_ipopt()``, to run instead of the IPOPT in CasADi.
    poll
        Called often during the translation and the wait for a turn, which it can end by raising.

    Raises
    ------
    ValueError
        If the model holds something that IPOPT cannot solve. The message names it.
    """

    def __init__(
        self, model: Any, executable: str | None = None, *, poll: Callable[[], object] = lambda: None
    ) -> None:
        def pause() -> None:
            check()
            poll()

        with Guard(holding=True), turn(poll):
            self._model = Model(model, pause)
            self._functions = Functions(self._model.translation, pause)
            self._row_of = {id(row): position for position, row in enumerate(self._model.constraints)}
            self._solver = (
                InProcess(self._functions) if executable is None else Executable(self._model, executable)
            )

    @property
    def sizes(self) -> tuple[int, int, int]:
        """The numbers of columns, rows and slots."""
        return len(self._model.variables), len(self._model.constraints), len(self._model.params)

    def columns(self, variables: Iterable[Any]) -> Ints:
        """The position in ``x`` of each Var, or -1 if it appears nowhere."""
        return _positions(self._model.translation.column_of, variables)

    def rows(self, constraints: Iterable[Any]) -> Ints:
        """The row of each constraint, or -1 if it was not active at translation."""
        return _positions(self._row_of, constraints)

    def slots(self, params: Iterable[Any]) -> Ints:
        """The position in ``parameters`` of each mutable Param, or -1 if no body or objective uses it."""
        return _positions(self._model.translation.slot_of, params)

    def read(self) -> Inputs:
        """The model's present state. A fixed Var has equal bounds, and a deactivated row has none."""
        with Guard(holding=True), turn():
            return self._model.read()

    def write(self, inputs: Inputs) -> None:
        """Put values, Params, bounds, fixing, row activation and ``scaling_factor`` into the model.

        An inequality that `inputs` narrows to one of its own bounds is left as it is.
        """
        self._check(inputs)
        with Guard(holding=True), turn():
            self._model.write(inputs)

    def solve(
        self,
        inputs: Inputs,
        options: Mapping[str, Any] | None = None,
        *,
        tee: bool = False,
        time_limit: float | None = None,
    ) -> Result:
        """Find a local optimum, changing neither the Pyomo model nor `inputs`.

        Parameters
        ----------
        inputs
            The starting point, bounds, parameters and scales.
        options
            IPOPT's options. Tolerances apply to the scaled problem.
        tee
            Whether to print IPOPT's log.
        time_limit
            Seconds on the clock from this call, after which IPOPT does not start, or stops at its next
            iteration.

        Returns
        -------
        Result
            The last iterate, whether or not the solve succeeded.

        Raises
        ------
        pyomo.common.errors.ApplicationError
            If the option ``halt_on_ampl_error`` is ``"yes"`` and IPOPT tries a point where a formula is
            undefined.
        """
        self._check(inputs)
        if time_limit is not None and not time_limit >= 0:
            raise ValueError(f"The time limit is {time_limit}; it must be a number of seconds, 0 or more.")
        deadline = math.inf if time_limit is None else time.monotonic() + time_limit
        settled = settle(options, warm=inputs.duals is not None)
        start = np.clip(inputs.x, inputs.lower, inputs.upper).astype(float)
        with Guard(holding=True), turn():
            moving, kept, status = self._presolve(inputs, start, tolerance(settled))
            with np.errstate(over="ignore"):  # IPOPT reports what is not finite
                problem = self._scale(inputs, start, moving, kept)
            if status is None:
                end = self._solver.solve(problem, settled, tee, deadline)
            else:
                end = problem.unmoved(status)
            result = self._unscale(inputs, problem, end)
            if HALT in settled and result.status == "Invalid_Number_Detected":
                raise ApplicationError(
                    f"IPOPT cannot evaluate {self._undefined(inputs, problem, result.x)} at a point that it "
                    f"tried, and {HALT} is 'yes'. Add bounds that keep it away, or start elsewhere."
                )
            return result

    def _undefined(self, inputs: Inputs, problem: Scaled, x: Floats) -> str:
        """In words, what is not finite at `x`."""
        functions, parts = self._functions, self._model.constraints + self._model.objectives
        values, slopes = functions.evaluate(x, inputs.parameters)
        used = np.append(np.isfinite(inputs.row_lower) | np.isfinite(inputs.row_upper), True)
        steep = functions.rows[~np.isfinite(slopes) & (problem.stretch > 0)[functions.columns]]
        for words, rows in (("", np.flatnonzero(~np.isfinite(values))), ("the derivative of ", steep)):
            if found := [parts[row] for row in np.unique(rows) if used[row]]:
                return words + names(found)
        return "a formula or one of its derivatives"

    def _check(self, inputs: Inputs) -> None:
        model = self._model
        for parts, fields in (
            (model.variables, ("x", "lower", "upper", "x_scale", "bound_duals")),
            (model.constraints, ("row_lower", "row_upper", "row_scale", "duals")),
            (model.params, ("parameters",)),
        ):
            for name in fields:
                array = getattr(inputs, name)
                if array is None and name.endswith("duals"):
                    continue
                if np.shape(array) != (len(parts),):
                    raise ValueError(f"Inputs.{name} has shape {np.shape(array)}; expected ({len(parts)},).")
                if name.endswith("scale"):
                    good, need = (array > 0) & (array < math.inf), "positive and finite"
                elif name.endswith("lower"):
                    good, need = array < math.inf, "a number below infinity"
                elif name.endswith("upper"):
                    good, need = array > -math.inf, "a number above minus infinity"
                elif name == "parameters":
                    good, need = ~np.isnan(array), "a number"
                else:
                    continue
                if not good.all():
                    bad = np.flatnonzero(~good)
                    raise ValueError(
                        f"The entry of {name} for {names([parts[k] for k in bad])} is {array[bad[0]]}; "
                        f"it must be {need}."
                    )
        if not 0 < inputs.objective_scale < math.inf:
            raise ValueError(f"objective_scale is {inputs.objective_scale}; it must be positive and finite.")

    def _presolve(self, inputs: Inputs, start: Floats, tol: float) -> tuple[Mask, Mask, str | None]:
        """The columns and rows that IPOPT should see, and the status if it need not run.

        A row with no free column, or a column in no row, would make IPOPT's matrix singular.
        """
        functions = self._functions
        bounded = (inputs.row_lower > -math.inf) | (inputs.row_upper < math.inf)
        live = np.append(bounded, True)[functions.rows] & (inputs.lower < inputs.upper)[functions.columns]
        moving, reached = np.zeros(functions.n, dtype=bool), np.zeros(functions.m + 1, dtype=bool)
        moving[functions.columns[live]] = True
        reached[functions.rows[live]] = True
        kept = reached[:-1]
        if (inputs.lower > inputs.upper).any() or (inputs.row_lower > inputs.row_upper).any():
            return moving, kept, "Infeasible_Problem_Detected"
        if not np.isfinite(start[moving]).all():
            return moving, kept, "Invalid_Number_Detected"
        settled = np.flatnonzero(bounded & ~kept)
        if len(settled) or not moving.any():
            values, _ = functions.evaluate(start, inputs.parameters)
            body, slack = values[settled], tol * inputs.row_scale[settled]
            if not np.isfinite(body).all() or not (moving.any() or np.isfinite(values[-1])):
                return moving, kept, "Invalid_Number_Detected"
            if (
                (body < inputs.row_lower[settled] - slack) | (body > inputs.row_upper[settled] + slack)
            ).any():
                return moving, kept, "Infeasible_Problem_Detected"
        return moving, kept, None if moving.any() else "Solve_Succeeded"

    def _scale(self, inputs: Inputs, start: Floats, moving: Mask, kept: Mask) -> Scaled:
        objective_weight = self._model.sign / inputs.objective_scale

        def multipliers(given: Floats | None, scale: Floats, used: Mask) -> Floats:
            if given is None:
                return np.zeros(len(used))
            return np.where(used & np.isfinite(given), given * scale * objective_weight, 0.0)

        return Scaled(
            parameters=inputs.parameters,
            offset=np.where(moving, 0.0, start),
            stretch=np.where(moving, inputs.x_scale, 0.0),
            weight=np.append(kept / inputs.row_scale, objective_weight),
            z=np.where(moving, start / inputs.x_scale, 0.0),
            lower=np.where(moving, inputs.lower / inputs.x_scale, 0.0),
            upper=np.where(moving, inputs.upper / inputs.x_scale, 0.0),
            row_lower=np.where(kept, inputs.row_lower / inputs.row_scale, -math.inf),
            row_upper=np.where(kept, inputs.row_upper / inputs.row_scale, math.inf),
            duals=multipliers(inputs.duals, inputs.row_scale, kept),
            bound_duals=multipliers(inputs.bound_duals, inputs.x_scale, moving),
        )

    def _unscale(self, inputs: Inputs, problem: Scaled, end: Iterate) -> Result:
        functions, moving = self._functions, problem.stretch > 0
        with np.errstate(all="ignore"):
            x = np.clip(problem.offset + problem.stretch * end.z, inputs.lower, inputs.upper)
            values, slopes = functions.evaluate(x, inputs.parameters)
            duals = end.duals * problem.weight[:-1] / problem.weight[-1]
            # Where IPOPT gives no multiplier for a bound, stationarity does.
            factors = np.append(-duals, 1.0)[functions.rows]
            shares = np.where(factors == 0, 0.0, factors * slopes)
            bound_duals = np.bincount(functions.columns, shares, functions.n).astype(float)
            if end.bound_duals is None:
                bound_duals[np.isinf(inputs.lower) & np.isinf(inputs.upper)] = 0.0
            else:
                bound_duals[moving] = (end.bound_duals / inputs.x_scale / problem.weight[-1])[moving]
        return Result(
            status=end.status,
            termination=termination(end.status),
            iterations=end.iterations,
            regularised=end.regularised,
            evaluations=end.evaluations,
            objective=float(values[-1]),
            x=x,
            body=values[:-1],
            duals=duals,
            bound_duals=bound_duals,
        )
