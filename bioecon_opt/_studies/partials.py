"""Derivatives of a statement's formulas by one parameter, and the dates that move with it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import sympy

from bioecon_opt._errors import ModelError
from bioecon_opt._statement import kinks
from bioecon_opt._statement.model import Model
from bioecon_opt._statement.parts import Array, Expr, Values
from bioecon_opt._theory.calculus import Calculus

SIDE = 1e-10  # how far from a break, relatively, its two sides are read


class NoDerivative(ModelError):
    """The quantity has a kink, a jump or a pole at this value of the parameter."""


def partial(model: Model, expr: Expr, symbol: Expr) -> Expr:
    """∂`expr`/∂`symbol` between the breaks."""

    def build() -> Expr:
        switches: dict[Expr, Expr] = {}
        slope = Calculus([symbol]).derivative(kinks.split(sympy.S(expr), switches), 0)
        return slope.xreplace({dummy: step for step, dummy in switches.items()})

    return model.cached(("partial", expr, symbol), build)


def evaluated(model: Model, exprs: Sequence[Expr], t: Array, x: Array, u: Array, p: Array) -> Array:
    """`exprs`, with limits such as that of x·ln x taken where a variable is zero."""
    function = model.function(exprs)
    rows = function(t, x, u, p)
    if np.isnan(rows).any():
        beside = function(t, np.where(x == 0, 1e-300, x), np.where(u == 0, 1e-300, u), p)
        rows = np.where(np.isnan(rows), beside, rows)
    return rows


def priced(prices: Array, rows: Array) -> Array:
    """Their product, in which a price of zero makes anything worth nothing."""
    with np.errstate(invalid="ignore"):
        return np.where((prices == 0) | (rows == 0), 0.0, prices * rows)


class Switches:
    """The discrete choices (of `Piecewise`, `Min` and the like) in `exprs`, as parameter `index` moves."""

    def __init__(self, model: Model, exprs: Sequence[Expr], index: int) -> None:
        self._model, self._index, self._symbol = model, index, model.p[index]
        found: dict[Expr, Expr] = {}
        self._smooth = [kinks.split(e, found) for e in exprs]
        self._steps, self._dummies = list(found), list(found.values())
        self.moving = [step for step in found if step.has(self._symbol)]

    def _refuse(self, t: float, why: str) -> NoDerivative:
        name = self._symbol.name
        return NoDerivative(
            f"The value has no derivative in {name!r} here: at t = {t:g} {why}. "
            f"Solve at two values of {name!r} and take the difference."
        )

    def require_steady(self, values: Values, t: Array) -> None:
        """Refuse if the least change in the parameter flips a choice at one of the times `t`."""
        if not self.moving:
            return
        steps, shift = self._model.function(self.moving), np.zeros(len(values.p))
        shift[self._index] = 1e-13 * abs(values.p[self._index]) or 1e-300
        flips = (steps(t, (), (), values.p - shift) != steps(t, (), (), values.p + shift)).any(axis=0)
        if flips.any():
            raise self._refuse(t[flips][0], "the least change in it switches between two formulas")

    def speeds(self, values: Values, t: Array, x: Array, u: Array) -> Array:
        """dτ/dθ for the breaks at times `t`, where the states and controls are `x` and `u`."""
        model = self._model
        steps = model.function(self._steps)
        early, late = t * (1 - SIDE), t * (1 + SIDE)
        before, after = steps(early, (), (), values.p), steps(late, (), (), values.p)
        own = np.zeros(before.shape)
        for k, step in enumerate(self._steps):
            if step in self.moving and (level := _level(step)) is not None:
                slopes = model.function([partial(model, level, self._symbol), model.partial_t(level)])
                by_parameter, by_time = slopes(t, (), (), values.p)
                with np.errstate(all="ignore"):
                    own[k] = np.where(before[k] != after[k], -by_parameter / by_time, 0.0)
        speeds: Array = own[np.abs(own).argmax(axis=0), np.arange(len(t))]
        # Whatever else changes at the same moment must not jump, or the order of the two would matter.
        smooth = model.function(self._smooth, self._dummies)
        apart = ~np.isclose(own, speeds, rtol=1e-9, atol=0)
        simple = np.array([[_level(step) is not None] for step in self._steps])
        fixed = np.array([[step not in self.moving] for step in self._steps])
        start = smooth(early, x, u, values.p, before)
        others = smooth(late, x, u, values.p, np.where(fixed, after, before))
        size = np.maximum(
            np.abs(start), np.abs(smooth(t * (1 - 1e-3), 1.001 * x, 1.002 * u, values.p, before))
        )
        clash = (np.abs(others - start) > 1e-5 * size).any(axis=0) & (speeds != 0)
        clash |= (apart & simple & ~fixed & (own != 0)).any(axis=0) | ~np.isfinite(speeds)
        if clash.any():
            raise self._refuse(t[clash][0], "the date that it moves falls on another jump in the data")
        return speeds

    def breaks(self, values: Values, start: float, end: float) -> Array:
        """The times between `start` and `end` at which a choice that holds the parameter changes."""
        found = [np.empty(0)]
        for step in self.moving:
            f = self._model.function([step])
            found.append(kinks.changes(lambda t, f=f: f(t, (), (), values.p)[0], start, end, np.empty(0)))  # type: ignore[misc]
        times = np.sort(np.concatenate(found))
        distinct: Array = times[np.diff(times, prepend=-np.inf) > SIDE * times]
        return distinct


def _level(step: Expr) -> Expr | None:
    """The expression whose crossing of a fixed level flips `step`; None if `step` combines other steps."""
    if not isinstance(step, sympy.Piecewise):
        return step.args[0]
    condition = step.args[0].cond
    return condition.lhs - condition.rhs if isinstance(condition, sympy.Rel) else None
