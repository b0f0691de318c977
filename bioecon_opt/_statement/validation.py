"""Checks that need the whole statement, or the numbers of a run."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy

from bioecon_opt._errors import ModelError
from bioecon_opt._statement import inputs, kinks
from bioecon_opt._statement.draft import crossed
from bioecon_opt._statement.parts import Array, Expr, Free, Parameter, State, Values
from bioecon_opt._statement.symbols import Family, find

if TYPE_CHECKING:
    from bioecon_opt._statement.model import Model

_SMOOTH_WAYS = {
    sympy.Abs: "add a control z with z >= a and z >= -a and charge for z, or use bo.sqrt(a**2 + 1e-6)",
    sympy.Min: "add a control z with z <= a and z <= b, or put the limit in upper= or m.constraint",
    sympy.Max: "add a control z with z >= a and z >= b, or put the limit in lower= or m.constraint",
}


def overrides(model: Model, values: Mapping[Any, Any] | None) -> dict[str, float]:
    """`values` as plain numbers under full names."""
    if values is None:
        return {}
    if not hasattr(values, "items"):
        raise ModelError(f"values must map names to numbers, as in {{'r': 0.1}}, but got {values!r}.")
    draft = model.draft
    known: dict[str, Any] = {**draft.items, **draft.families, "discount": draft.discount}
    result = {}
    for key, value in values.items():
        if key == "horizon" and key not in known:
            raise ModelError(
                "The horizon is part of the statement. State the problem in a function of it, and call that."
            )
        entry = find(key, known, "parameter or state")
        pairs = [(entry, value)]
        if isinstance(entry, Family):
            given = inputs.by_label(value, list(entry), f"The value of {key!r}", partial=True)
            pairs = [(draft.items[entry[label].name], one) for label, one in given.items()]
        for item, one in pairs:
            if not isinstance(item, Parameter | State):
                raise ModelError(
                    f"{item.name!r} is a {type(item).__name__.lower()}. Values can be given only for "
                    "parameters, 'discount' and the initial values of states."
                )
            if item is draft.discount:
                result["discount"] = inputs.discount_rate(one, discrete=model.discrete)
            else:
                result[item.name] = inputs.number(one, f"The value of {item.name!r}")
    return result


def bind(model: Model, values: Mapping[Any, Any] | None, *, check_start: bool = True) -> Values:
    """The numbers for one run. Analyses that never use the start need not `check_start`."""
    given = overrides(model, values)
    p = np.array([given.get(item.name, item.value) for item in model.parameters])
    x0 = model.function([s.initial for s in model.states])(0.0, (), (), p)
    for i, state in enumerate(model.states):
        if not state.hidden:
            x0[i] = given.get(state.name, x0[i])
        inputs.number(x0[i], f"The initial value of {state.name!r}")
    bound = Values(p, x0, given)
    _check_bounds(model, bound, check_start)
    return bound


def box(model: Model, within: Mapping[Any, Any], *, complete: bool = True) -> tuple[Array, Array]:
    """The two corners of `within`, by state. Unless it must be `complete`, a state left out is unlimited."""
    if not isinstance(within, Mapping):
        raise ModelError(f"within must map states to ranges, as in {{'x': (0, 100)}}, but got {within!r}.")
    rows = {s.name: [i] for i, s in enumerate(model.states) if not s.hidden}
    families = model.draft.families.items()
    rows |= {
        name: [rows[s.name][0] for s in f.values()] for name, f in families if set(f.values()) <= set(model.x)
    }
    low, high = np.full(len(model.x), -np.inf), np.full(len(model.x), np.inf)
    for name, ends in within.items():
        chosen = find(name, rows, "state")
        low[chosen], high[chosen] = inputs.interval(ends, f"The range of {str(name)!r}")
    for state, end in zip(model.states, high, strict=True):
        if complete and math.isinf(end) and not state.hidden:
            raise ModelError(
                f"within has no range for the state {state.name!r}. Add {state.name!r}: (low, high)."
            )
    return low, high


def limits(model: Model, values: Values, t: Any, x: Any) -> tuple[Array, Array]:
    """The lower and upper bounds of the states, then the controls; infinite where there are none."""

    def build() -> Any:
        items = model.variables
        lower = [-sympy.oo if i.lower is None else i.lower for i in items]
        return model.function(lower + [sympy.oo if i.upper is None else i.upper for i in items])

    both = model.cached("limits", build)(t, x, (), values.p)
    return both[: len(both) // 2], both[len(both) // 2 :]


def _check_bounds(model: Model, values: Values, check_start: bool) -> None:
    end = model.horizon.lower if isinstance(model.horizon, Free) else model.horizon
    times = np.zeros(1)
    if not model.autonomous and math.isfinite(end):
        times = np.arange(max(end, 1)) if model.discrete else np.linspace(0, end, 201)
    lower, upper = limits(model, values, times, values.x0[:, None])
    slack = 1e-12 * np.abs(np.nan_to_num(upper, posinf=0))
    items, states = model.variables, set(model.x)
    for i in np.flatnonzero(~(lower <= upper + slack).all(axis=1)).tolist():
        k, item = int(np.argmin(lower[i] <= upper[i] + slack[i])), items[i]
        moves = any(b is not None and b.free_symbols & states for b in (item.lower, item.upper))
        if moves and (k or not check_start):
            continue
        if np.isnan(lower[i, k]) or np.isnan(upper[i, k]):
            raise ModelError(f"A bound of {item.name!r} is NaN at t = {times[k]:g}. Check its parameters.")
        raise ModelError(crossed(item.name, lower[i, k], upper[i, k], f" at t = {times[k]:g}" * bool(k)))
    for i, start in enumerate(values.x0 if check_start else ()):
        for side, edge, sign in (("below its lower", lower[i, 0], 1), ("above its upper", upper[i, 0], -1)):
            if sign * (start - edge) < -1e-12 * abs(start):
                raise ModelError(
                    f"The state {items[i].name!r} starts at {start:g}, {side} bound of {edge:g}. "
                    "Change the initial value or the bound."
                )


def labelled(model: Model) -> list[tuple[str, Expr]]:
    """Each expression that shapes the optimum, with what the user would call it."""
    return [
        ("the objective", model.flow),
        ("the scrap value", model.scrap),
        *((f"the dynamics of {s.name!r}", f) for s, f in zip(model.states, model.dynamics, strict=True)),
        *((f"the constraint {c.name!r}", c.expr) for c in model.constraints + model.final_constraints),
    ]


def require_objective(model: Model) -> None:
    if not model.sense:
        raise ModelError(
            f"{model.name!r} has no objective. State one with m.maximize(...) or m.minimize(...), "
            "or study it as it is with m.simulate(...)."
        )


def require_smooth_optimum(model: Model) -> None:
    """Refuse what the maximum principle cannot treat."""
    require_objective(model)
    if model.shocks:
        raise ModelError(
            f"{model.name!r} has the shock {model.shocks[0].name!r}, so its optimum is a rule and not one "
            "path. Use m.feedback(within={...})."
        )
    variables = {*model.x, *model.u}
    for what, expr in labelled(model):
        for kink in sorted(expr.atoms(*kinks.KINKS), key=sympy.default_sort_key):
            tests = [c for _, c in kink.args] if isinstance(kink, sympy.Piecewise) else [kink]
            if any(test.free_symbols & variables for test in tests):
                way = _SMOOTH_WAYS.get(kink.func, "use a smooth step, 1 / (1 + bo.exp(-a / width))")
                raise ModelError(
                    f"{kink} in {what} is not smooth in a state or control. To say it smoothly, {way}."
                )
    used = set().union(*(e.free_symbols for e in (model.flow, *model.dynamics)))
    used = used.union(*(c.expr.free_symbols for c in model.draft.constraints))
    for control in model.controls:
        if control.symbol not in used:
            raise ModelError(
                f"The control {control.name!r} is in neither the objective nor the dynamics, so any value "
                "would do. Use it, or remove it."
            )


def require_feasible_start(model: Model, values: Values) -> None:
    """Refuse a start that already breaks a constraint, and data that are not numbers."""
    controls = set(model.u)
    for constraint in model.draft.constraints:
        if not constraint.expr.free_symbols & controls:
            terms = model.function(sympy.Add.make_args(constraint.expr))(0.0, values.x0, (), values.p)
            slack = -abs(terms.sum()) if constraint.equality else terms.sum()
            if not slack >= -1e-10 * np.abs(terms).sum():
                raise ModelError(
                    f"The initial values break the constraint {constraint.name!r} at t = 0, by {-slack:g}. "
                    "Change them or the constraint."
                )

    def constants() -> list[tuple[str, Expr]]:
        parameters = set(model.p)
        parts = ((what, part) for what, expr in labelled(model) for part in _unconditional(expr))
        return list(
            dict.fromkeys(
                (what, part) for what, part in parts if part.args and part.free_symbols <= parameters
            )
        )

    parts = model.cached("constants", constants)
    for (what, part), number in zip(
        parts, model.function([p for _, p in parts])(0.0, (), (), values.p), strict=True
    ):
        if not np.isfinite(number):
            raise ModelError(
                f"{part} in {what} is {number} at these values. Change the parameters in it.".replace(
                    "nan", "NaN"
                )
            )


def _unconditional(expr: Expr) -> Iterator[Expr]:
    """The parts of `expr` that are evaluated whatever the case."""
    if not expr.is_Piecewise:
        for part in expr.args:
            yield from _unconditional(part)
        if not expr.has(sympy.Piecewise):
            yield expr
