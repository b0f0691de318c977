"""What the user gave as `controls`, as one expression for each control."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

import sympy

from bioecon_opt._errors import ModelError
from bioecon_opt._statement import inputs
from bioecon_opt._statement.model import Model
from bioecon_opt._statement.parts import Control, Expr, Series, Values
from bioecon_opt._statement.symbols import Family, Name, find


def rules(model: Model, controls: Any, values: Values, until: float = 0) -> tuple[Model, list[Expr]]:
    """Each control's rule, and the model with any schedules added as series."""
    given, draft = _given(model, controls), model.draft.copy()
    found = []
    for control in model.controls:
        name, rule = control.name, given.get(control.name, 0)
        single = isinstance(rule, str | Family) or getattr(rule, "ndim", None) == 0
        if isinstance(rule, Iterable) and not single:
            schedule = _schedule(name, rule, until)
            draft.items[schedule.name] = schedule
            rule, levels = schedule.symbol, schedule.values
        else:
            rule = draft.expression(rule, f"The rule for {name!r}", ("parameter", "time", "series", "state"))
            levels = (float(rule),) if rule.is_number else ()
        _check_levels(model, values, control, levels, stated=name in given)
        found.append(rule)
    return model if len(draft.items) == len(model.draft.items) else Model(draft), found


def _given(model: Model, controls: Any) -> dict[str, Any]:
    if controls is None:
        return {}
    if not hasattr(controls, "items"):
        raise ModelError(f"controls must map names to rules, as in {{'h': 0.1 * x}}, but got {controls!r}.")
    return by_name(model, controls, model.u, "control")


def by_name(model: Model, entries: Any, symbols: Sequence[Expr], what: str) -> dict[str, Any]:
    """`entries` under the full names of `symbols`, with those for a family spread over its members."""
    known: dict[str, Any] = {symbol.name: symbol for symbol in symbols}
    known |= {name: f for name, f in model.draft.families.items() if set(f.values()) <= set(symbols)}
    given: dict[str, Any] = {}
    for key, value in entries.items():
        entry = find(key, known, what)
        if isinstance(entry, Family):
            members = inputs.by_label(value, list(entry), f"The entry for {key!r}", partial=True)
            given |= {entry[label].name: one for label, one in members.items()}
        else:
            given[entry.name] = value
    return given


def _schedule(name: str, data: Any, until: float) -> Series:
    times, levels = inputs.knots(data, name)
    if times[0] > 0:
        raise ModelError(f"The schedule for {name!r} starts at t = {times[0]:g}. Add its value at t = 0.")
    if not hasattr(data, "items") and len(times) < until < math.inf:
        inputs.warn(
            f"The schedule for {name!r} has {len(times)} values for a run to t = {until:g}. "
            "Its last value holds from there on."
        )
    symbol, slope = Name(f"the schedule for {name}", "schedule"), Name(f"{name}'", "schedule")
    return Series(symbol=symbol, times=times, values=levels, stepwise=True, slope=slope)


def _check_levels(
    model: Model, values: Values, control: Control, levels: Iterable[float], *, stated: bool
) -> None:
    """Refuse numbers that lie beyond a fixed bound. Bounds that move are met along the way."""
    for side, bound, sign in (("below its lower", control.lower, 1), ("above its upper", control.upper, -1)):
        if bound is None or not sympy.S(bound).free_symbols <= set(model.p):
            continue
        edge = float(model.function([bound])(0.0, (), (), values.p)[0])
        for level in levels:
            if sign * (level - edge) >= -1e-9 * abs(edge):
                continue
            if stated:
                raise ModelError(
                    f"The control {control.name!r} is set to {level:g}, {side} bound of {edge:g}. "
                    "Change the value or the bound."
                )
            raise ModelError(
                f"The control {control.name!r} was left out, but 0 is {side} bound of {edge:g}. "
                f"Give it a value, as in controls={{{control.name!r}: {edge:g}}}."
            )
