"""Reformulations: a model that is easier to solve than the user's, with a map of its paths back.

Each one changes the controls, u = φ(x, v). That leaves the states, the costates and the prices of the user's
constraints as they are, and divides the price of a control's own bound by |∂φ/∂v|. The ladder runs on the
easier model. The certificate and the user see only the original.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import sympy
from numpy.polynomial import legendre

from bioecon_opt._solve.collocation import transfer
from bioecon_opt._solve.context.task import Task
from bioecon_opt._statement.model import Model
from bioecon_opt._statement.parts import Array, Constraint, Control, Expr, State
from bioecon_opt._theory.concavity import bases
from bioecon_opt._trajectory.optimum import Optimum
from bioecon_opt._transcription.grid import Grid, radau

_TERMS = 16  # of a control that is mapped back: enough for the square of a polynomial of the highest degree
# The points of an interval at which such a control is kept from going below zero.
_SHARES = np.cos(np.linspace(0, np.pi, 200))
_MOST_DENOMINATOR, _SAME_NUMBER = 10**6, 1e-14  # of a fraction that a user wrote, and its rounding as a float
_NIL = 1e-8  # the share of its peak below which a root is zero, as its square is then only rounding


@dataclass(frozen=True)
class Reformulation:
    name: str
    task: Task
    back: Callable[[Optimum], Optimum]


@dataclass(frozen=True)
class _Change:
    """A control's old `level` in terms of the new control, which takes its symbol and has these bounds."""

    level: Expr
    lower: Expr | None
    upper: Expr | None
    falls: bool = False  # whether the old control falls as the new one rises
    power: Expr = sympy.S.One  # the new control is the old one to this power


_Changes = tuple[tuple[int, _Change], ...]  # by control


def applies(task: Task) -> bool:
    """Whether any change of controls would make the problem easier."""
    return any(propose(task) for propose in (_catches, _escapements, _roots))


def easier(task: Task) -> Reformulation:
    """The problem after every change of controls that applies to it."""
    names, backs = [], []
    for name, propose in (("in catches", _catches), ("in escapements", _escapements), ("in roots", _roots)):
        if changes := propose(task):
            names.append(name)
            model = task.model.cached(("restated", changes), lambda t=task, c=changes: _restated(t.model, c))  # type: ignore[misc]
            backs.append(_Back(task, task := replace(task, model=model), changes))

    def back(optimum: Optimum) -> Optimum:
        for step in reversed(backs):
            optimum = step(optimum)
        return optimum

    return Reformulation(" and ".join(names), task, back)


def _catches(task: Task) -> _Changes:
    """The catch u·x in place of a rate u that has no upper limit.

    As a stock decays for ever, the rate at which a window's end empties it would grow without bound.
    """
    model = task.model
    return tuple(
        (j, _Change(c.symbol / stock, c.lower and c.lower * stock, None))
        for j, c in enumerate(model.controls)
        if c.upper is None
        and (stock := bases(model).get(c.symbol)) in model.x
        and task.values.x0[model.x.index(stock)] > 0
    )


def _steep_powers(task: Task) -> list[Expr]:
    """The powers with an exponent between 0 and 1, whose slope is infinite at zero. The least comes first."""
    model = task.model
    found = {p for e in model.expressions for p in e.atoms(sympy.Pow) if p.exp.free_symbols <= set(model.p)}
    powers = sorted((p for p in found if not p.exp.is_Integer), key=sympy.default_sort_key)
    exponents = model.function([p.exp for p in powers])(0.0, (), (), task.values.p)
    return [powers[k] for k in np.argsort(exponents, kind="stable").tolist() if 0 < exponents[k] < 1]


def _escapements(task: Task) -> _Changes:
    """The distance from a control to its bound, in its place, where that distance is under such a power."""
    factors = [sympy.expand_mul(f) for p in _steep_powers(task) for f in sympy.Mul.make_args(p.base)]
    changes = []
    for j, c in enumerate(task.model.controls):
        for bound, other, sign in ((c.upper, c.lower, -1), (c.lower, c.upper, 1)):
            if bound is None or (sign > 0 and bound == 0):
                continue
            gap, held = sign * (c.symbol - bound), (f for f in factors if f.has(c.symbol))
            if any(not sympy.cancel(f / gap).has(c.symbol) for f in held):
                width = None if other is None else sign * (other - bound)
                changes.append((j, _Change(bound + sign * c.symbol, sympy.S.Zero, width, falls=sign < 0)))
                break
    return tuple(changes)


def _exact(exponent: Expr) -> Expr:
    """A decimal as the fraction that it stands for, so that a power and its root cancel."""
    if not exponent.is_Float:
        return exponent
    near = sympy.Rational(exponent).limit_denominator(_MOST_DENOMINATOR)
    return near if math.isclose(near, exponent, rel_tol=_SAME_NUMBER) else sympy.Rational(exponent)


def _roots(task: Task) -> _Changes:
    """v = u^p in place of a control with a floor of zero that is under such a power p.

    Where the control should be zero, the price of its floor is infinite, and IPOPT cannot converge.
    """
    changes: dict[int, _Change] = {}
    for power in _steep_powers(task):
        p = _exact(power.exp)
        for j, c in enumerate(task.model.controls):
            if j in task.forms.floors and c.symbol in sympy.Mul.make_args(power.base):
                # A limit that moves with the states would have an infinite slope under the same power.
                upper = None if c.upper is None or c.upper.has(*task.model.x) else c.upper**p
                changes.setdefault(j, _Change(c.symbol ** (1 / p), c.lower, upper, power=p))
    return tuple(sorted(changes.items()))


def _restated(model: Model, changes: _Changes) -> Model:
    draft, by_symbol = model.draft.copy(), {model.u[j]: change for j, change in changes}
    roots = {u: change.power for u, change in by_symbol.items() if change.power != 1}

    def restated(expr: Expr) -> Expr:
        if expr in by_symbol:
            return by_symbol[expr].level
        if not expr.free_symbols & by_symbol.keys():
            return expr
        if expr.is_Pow and expr.exp.free_symbols <= set(model.p):
            # A root of a root is multiplied out, or its slope at zero would be 0 × ∞.
            factors = sympy.Mul.make_args(expr.base)
            exponent = _exact(expr.exp)
            others = sympy.Mul(*(restated(factor) for factor in factors if factor not in roots))
            return sympy.Mul(others**expr.exp, *(f ** (exponent / roots[f]) for f in factors if f in roots))
        rebuilt = expr.func(*map(restated, expr.args))
        return sympy.expand_mul(rebuilt) if rebuilt.is_Add and not roots else rebuilt

    for j, change in changes:
        control: Control = model.controls[j]
        draft.items[control.name] = replace(control, lower=change.lower, upper=change.upper)
        if change.power != 1 and change.upper is None and control.upper is not None:
            draft.constraints.append(Constraint(f"{control.name}.upper", control.upper - control.symbol))
        # A rate cannot take a stock below zero, but a catch could.
        stock = draft.items.get(str(sympy.denom(change.level)))
        if isinstance(stock, State) and stock.lower is None:
            draft.items[stock.name] = replace(stock, lower=sympy.S.Zero)
    draft.objective = model.sense, restated(model.flow), model.scrap
    draft.dynamics = {name: restated(law) for name, law in draft.dynamics.items()}
    draft.constraints = [replace(c, expr=restated(c.expr)) for c in draft.constraints]
    draft.budgets = [replace(budget, flow=restated(budget.flow)) for budget in draft.budgets]
    return Model(draft)


class _Back:
    """Maps an optimum of the task `easier` to one of `task`."""

    def __init__(self, task: Task, easier: Task, changes: _Changes) -> None:
        self._task, self._easier, self._changes = task, easier, changes
        names = [c.name for c in easier.model.constraints]
        flipped: dict[str, str] = {}
        for name in (task.model.controls[j].name for j, change in changes if change.falls):
            flipped |= {f"{name}.lower": f"{name}.upper", f"{name}.upper": f"{name}.lower"}
        self._rows = [names.index(flipped.get(c.name, c.name)) for c in task.model.constraints]

    def __call__(self, optimum: Optimum) -> Optimum:
        path, keys = optimum.path, ("x", "u", "costate", "multiplier")
        peaks = np.nan_to_num(np.abs(path.series["u"][..., 0])).max(axis=1)
        if path.discrete:
            t = np.stack([path.knots[:-1], path.knots[1:]], axis=1)
            ahead = path.series["costate"][..., [1, 1]] / (1 + self._task.values.discount)
            series = self._mapped(t, path.series | {"costate": ahead}, peaks)
            for terms in series.values():
                terms[:, :-1, 1] = terms[:, 1:, 0]
        else:
            grid = Grid(path.knots, _TERMS)
            nodes = self._mapped(grid.inner_times, {k: path.at(k, grid.inner_times) for k in keys}, peaks)
            series = {key: transfer.fit(grid.group(rows), radau(_TERMS).fit) for key, rows in nodes.items()}
            for j, change in self._changes:
                if change.power != 1:  # No polynomial follows a power of time to zero without passing it.
                    series["u"][j, :, 0] -= legendre.legval(_SHARES, series["u"][j].T).min(axis=1).clip(max=0)

        def limits(at_rest: dict[str, Array]) -> dict[str, Array]:
            return at_rest | self._mapped(np.array(path.end), at_rest, peaks) if at_rest else at_rest

        mapped = replace(
            path,
            series=path.series | series,
            active=path.active[self._rows],
            atoms=path.atoms[self._rows],
            tail=path.tail and replace(path.tail, limits=limits(path.tail.limits)),
            destination=path.destination and limits(path.destination),
        )
        # What follows the path's end is worth the same either way.
        beyond = optimum.value - transfer.accrued(self._easier, path, 0, path.end)[0]
        result = transfer.valued(self._task, mapped, optimum.error, beyond)
        return replace(result, tolerance=optimum.tolerance, cause=optimum.cause)

    def _mapped(self, t: Array, at: dict[str, Array], peaks: Array) -> dict[str, Array]:
        """The original controls and multipliers, from the easier model's series `at` the times `t`."""
        model, p, x = self._task.model, self._task.values.p, at["x"]
        u, prices, nil = at["u"].copy(), at["multiplier"][self._rows], {}
        for j, change in self._changes:
            v, least = at["u"].copy(), _NIL * (peaks[j] or 1.0)
            if change.power != 1:
                nil[j] = v[j] <= least
                # An infinite price comes out as a very large one.
                v[j] = np.where(nil[j], least, v[j])
            level, slope = model.function([change.level, change.level.diff(model.u[j])])(t, x, v, p)
            u[j] = np.where(nil.get(j, False), 0.0, level)
            bounds = [self._easier.model.constraints[c].variable == model.u[j] for c in self._rows]
            with np.errstate(all="ignore"):
                prices[bounds] = np.where(prices[bounds] == 0, 0.0, prices[bounds] / np.abs(slope))
        for j, zero in nil.items():
            # Where the root is worth nothing, the floor's price is finite, and follows from ∂L/∂u = 0.
            c, formulas = self._task.forms.floors[j], [model.sense * model.flow, *model.expressions[1:]]
            slopes = model.function([f.diff(model.u[j]) for f in formulas])(t, x, u, p)
            weights = np.concatenate([np.ones((1, *t.shape)), at["costate"], prices])
            weights[1 + len(x) + c] = 0
            with np.errstate(all="ignore"):
                finite = -np.where(weights == 0, 0.0, weights * slopes).sum(axis=0)
            vast = np.where(prices[c] == 0, 0.0, np.nanmax(np.abs(prices[c])))
            prices[c] = np.where(zero, np.where(np.isfinite(finite), finite, vast), prices[c])
        return {"u": u, "multiplier": prices}
