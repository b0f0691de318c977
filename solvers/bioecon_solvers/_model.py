"""Read numbers from a Pyomo model and write them back."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.core import Block, Constraint, Objective, Suffix, value
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent

from ._arrays import Floats, Inputs
from ._translate import translate

_FIXED_SLACK = 1e-8  # by how much Pyomo's NL writer lets a fixed value miss its bounds


class _FixedOutside(InfeasibleConstraintException, ValueError):  # type: ignore[misc]
    """What Pyomo's ``ipopt`` raises for it, and a ValueError like our other refusals."""


def names(components: list[Any]) -> str:
    """The first few names, for a message."""
    shown = ", ".join(f"'{component.name}'" for component in components[:5])
    return shown + (f" and {len(components) - 5} more" if len(components) > 5 else "")


def _discretising(model: Any, ctype: type) -> str:
    """What to do about a DerivativeVar or an Integral that Pyomo's discretisation has not replaced."""
    from pyomo.dae import ContinuousSet, Integral

    top, advice = model.model(), []
    sets = [s for s in top.component_objects(ContinuousSet) if "scheme" not in s.get_discretization_info()]
    if sets:
        advice.append(f"Discretise {names(sets)} first, with TransformationFactory('dae.collocation').")
    if ctype is Integral and not top.contains_component(Integral):
        advice.append(
            "Pyomo's discretisation passes over the Integrals of a sub-block, unless the block that it is "
            "applied to has one too. Move the Integral and its ContinuousSet to the top block, or apply the "
            "transformation to the sub-block before anything outside it uses the Integral."
        )
    if not sets:
        advice.append(f"Every {ctype.__name__} must be declared before the transformation is applied.")
    return " ".join(advice)


def _active_parts(model: Any) -> tuple[list[Any], list[Any]]:
    """The active constraints and objectives, after refusing anything else that would bear on a solution."""
    if not isinstance(model, BlockData):
        raise TypeError(f"Expected a Pyomo ConcreteModel or Block, but got {type(model).__name__}.")
    if not model.parent_component().is_constructed():
        raise ValueError(f"The model '{model.name}' is abstract. Solve what its create_instance() returns.")
    for ctype in model.collect_ctypes(active=True) - {Block, Constraint, Objective, Suffix}:
        if ctype.__name__ in ("DerivativeVar", "Integral"):
            found = list(model.component_objects(ctype, active=True))
            remedy = _discretising(model, ctype)
        elif issubclass(ctype, ActiveComponent):
            found = list(model.component_data_objects(ctype, active=True))
            remedy = "Transform it into ordinary constraints, or deactivate it."
        else:
            continue
        if found:
            raise ValueError(f"IPOPT cannot solve a model with the {ctype.__name__} {names(found)}. {remedy}")
    objectives = list(model.component_data_objects(Objective, active=True))
    if len(objectives) > 1:
        raise ValueError(f"The objectives {names(objectives)} are all active. Deactivate all but one.")
    return list(model.component_data_objects(Constraint, active=True)), objectives


def _interval(lower: float | None, upper: float | None) -> tuple[float, float]:
    return -math.inf if lower is None else lower, math.inf if upper is None else upper


def _optional(lower: float, upper: float) -> tuple[float | None, float | None]:
    return None if lower == -math.inf else lower, None if upper == math.inf else upper


def _outside(variable: Any) -> bool:
    """Whether a Var is fixed outside its bounds."""
    if not variable.fixed:
        return False
    lower, upper = _interval(*variable.bounds)
    return bool(variable.value < lower - _FIXED_SLACK or variable.value > upper + _FIXED_SLACK)


def _ends(intervals: list[tuple[float, float]]) -> tuple[Floats, Floats]:
    table = np.array(intervals, dtype=float).reshape(-1, 2)
    return table[:, 0].copy(), table[:, 1].copy()


class Model:
    """The parts of a Pyomo model that were active when it was translated."""

    def __init__(self, block: Any, poll: Callable[[], object]) -> None:
        self.block = block
        self.constraints, self.objectives = _active_parts(block)
        poll()
        parts = self.constraints + self.objectives
        self._expressions = [part.expr for part in parts]
        self.bodies = [row.to_bounded_expression()[1] for row in self.constraints]
        self.bodies.append(self.objectives[0].expr if self.objectives else 0.0)
        self.translation = translate(list(zip([*parts, None], self.bodies, strict=False)), poll)
        self.variables, self.params = self.translation.variables, self.translation.params
        self.sign = self._sign()

    def _sign(self) -> float:
        return -1.0 if self.objectives and not self.objectives[0].is_minimizing() else 1.0

    def is_current(self) -> bool:
        """Whether translating the model again would give the same functions."""
        constraints, objectives = _active_parts(self.block)
        now, then = constraints + objectives, self.constraints + self.objectives
        return (
            len(now) == len(then)
            and all(a is b and a.expr is e for a, b, e in zip(now, then, self._expressions, strict=True))
            and all(named.arg(0) is inner for named, inner in self.translation.named.values())
            and self.sign == self._sign()
        )

    def read(self) -> Inputs:
        """The model's present values, bounds and scaling factors."""
        discrete = [v for v in self.variables if not (v.fixed or v.is_continuous())]
        if discrete:
            raise ValueError(
                f"IPOPT cannot solve for integer or binary variables: {names(discrete)}. "
                "Fix them, give them a continuous domain, or use a mixed-integer solver."
            )
        parameters = [param(exception=False) for param in self.params]
        empty = [v for v in self.variables if v.fixed and v.value is None]
        empty += [param for param, number in zip(self.params, parameters, strict=True) if number is None]
        if empty:
            raise ValueError(
                f"Every Param and fixed Var needs a value, but there is none for {names(empty)}."
            )
        if outside := list(filter(_outside, self.variables)):
            raise _FixedOutside(
                f"The model is infeasible, since it fixes {names(outside)} outside the bounds: "
                f"{outside[0].value} is not in {list(_interval(*outside[0].bounds))}."
            )
        lower, upper = _ends(
            [(v.value, v.value) if v.fixed else _interval(*v.bounds) for v in self.variables]
        )
        x = np.array([v.value or 0.0 for v in self.variables], dtype=float)
        active = {id(row) for row in self.block.component_data_objects(Constraint, active=True)}
        row_lower, row_upper = _ends(
            [
                _interval(*row.to_bounded_expression(True)[::2])
                if id(row) in active
                else _interval(None, None)
                for row in self.constraints
            ]
        )
        factors = self._scaling_factors()
        return Inputs(
            x=x,
            lower=lower,
            upper=upper,
            parameters=np.array(parameters, dtype=float),
            row_lower=row_lower,
            row_upper=row_upper,
            x_scale=_magnitudes(self.variables, factors),
            row_scale=_magnitudes(self.constraints, factors),
            objective_scale=float(_magnitudes(self.objectives, factors)[0]) if self.objectives else 1.0,
        )

    def _scaling_factors(self) -> dict[int, Any]:
        """Factors by component; as in Pyomo, an outer block's suffix overrides an inner one's."""
        factors: dict[int, Any] = {}
        for block in self.block.block_data_objects(active=True):
            suffix = block.component("scaling_factor")
            if isinstance(suffix, Suffix) and suffix.active:
                factors = {id(component): factor for component, factor in suffix.items()} | factors
        return factors

    def write(self, inputs: Inputs) -> None:
        """Make the model state these inputs. A bound that already has its value keeps its expression."""
        for param, number in zip(self.params, inputs.parameters.tolist(), strict=True):
            param.set_value(number)
        columns = zip(
            self.variables, inputs.x.tolist(), inputs.lower.tolist(), inputs.upper.tolist(), strict=True
        )
        for variable, start, lower, upper in columns:
            variable.fixed = lower == upper
            variable.set_value(lower if variable.fixed else start, skip_validation=True)
            if not variable.fixed or _outside(variable):
                old_lower, old_upper = _interval(*variable.bounds)
                if lower != old_lower:
                    variable.setlb(_optional(lower, upper)[0])
                if upper != old_upper:
                    variable.setub(_optional(lower, upper)[1])
        rows = zip(
            self.constraints, self.bodies, inputs.row_lower.tolist(), inputs.row_upper.tolist(), strict=False
        )
        for row, body, lower, upper in rows:
            if (lower, upper) == (-math.inf, math.inf):
                row.deactivate()
                continue
            row.activate()
            old = _interval(*row.to_bounded_expression(True)[::2])
            if lower == upper and lower not in old:
                row.set_value((body, lower))
            elif lower != upper and (lower, upper) != old:
                low, high = _optional(lower, upper)
                row.set_value((low, body, high))
        if self.block.component("scaling_factor") is None:
            self.block.scaling_factor = Suffix(direction=Suffix.EXPORT)
        scales = [*inputs.x_scale.tolist(), *inputs.row_scale.tolist(), inputs.objective_scale]
        for part, scale in zip(self.variables + self.constraints + self.objectives, scales, strict=False):
            self.block.scaling_factor[part] = 1.0 / scale


def _magnitudes(components: list[Any], factors: dict[int, Any]) -> Floats:
    magnitudes = np.ones(len(components))
    for position, component in enumerate(components if factors else ()):
        factor = value(factors.get(id(component), factors.get(id(component.parent_component()), 1.0)))
        if not 0 < factor < math.inf:
            raise ValueError(f"The scaling_factor of '{component.name}' is {factor}; it must be positive.")
        magnitudes[position] = 1.0 / factor
    return magnitudes
