"""A model closed by a rule for each control."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from bioecon_opt._dynamics import policy
from bioecon_opt._dynamics.switches import Switches, derivative
from bioecon_opt._errors import ModelError
from bioecon_opt._statement.model import Model
from bioecon_opt._statement.numeric import Function
from bioecon_opt._statement.parts import Array, Expr, Values


class System:
    """The law of motion f(t, x, w) of the declared states.

    The weights `w` have a row for each of the `surfaces` (see `Switches`), then one for each `rationed`
    stock: the share of the controls that drain it which is really applied, 1 unless it is at its lower bound.
    """

    def __init__(self, model: Model, controls: Any, values: Values, until: float = 0) -> None:
        self.states = [s for s in model.states if not s.hidden]
        if not self.states:
            raise ModelError(f"{model.name!r} has no states. Declare one with m.state(...).")
        self.n, self.x, self.discrete = len(self.states), [s.symbol for s in self.states], model.discrete
        self.model, self.rules = policy.rules(model, controls, values, until)
        switches = Switches(self.x, discrete=self.discrete)
        self.asked = [switches.smooth(rule) for rule in self.rules]
        allowed, idle = (
            [_bounded(switches, control, rule) for control, rule in zip(model.controls, rules, strict=True)]
            for rules in (self.asked, [sympy.S.Zero] * len(model.u))
        )
        self.allowed = allowed
        chosen = dict(zip(model.u, allowed, strict=True))
        laws = [switches.smooth(_open(law, chosen)) for law in model.dynamics[: self.n]]
        self.surfaces = list(switches.weights)
        self.jumps = np.array([g in switches.jumps for g in self.surfaces], dtype=bool)
        self.k = len(self.surfaces)
        self.weights = list(switches.weights.values())

        self.rationed: list[int] = []
        flags, drains, shares = [], [], [sympy.S.One] * len(model.u)
        for i, (state, law) in enumerate(zip(self.states, laws, strict=True)):
            used = [j for j, u in enumerate(model.u) if law.has(u) and allowed[j] != idle[j]]
            if state.lower is None or not used:
                continue
            self.rationed.append(i)
            self.weights.append(share := sympy.Symbol(f"share {i}", real=True))
            for j in used:
                flags.append(flag := sympy.Symbol(f"drains {i} {j}", real=True))
                drains.append(law.xreplace(chosen | {model.u[j]: idle[j]}) - law.xreplace(chosen))
                shares[j] *= 1 - flag + flag * share
        self.applied = [s * a + (1 - s) * rest for s, a, rest in zip(shares, allowed, idle, strict=True)]
        self.laws = [law.xreplace(dict(zip(model.u, self.applied, strict=True))) for law in laws]
        # While a path slides, the objective must mix its cases as the dynamics do.
        flow = switches.smooth(_open(model.flow, chosen))
        self.flow = flow if len(switches.weights) == self.k else model.flow
        # Stocks that share no control can be rationed all at once.
        rows = np.arange(len(self.rationed))
        apart = all(sum(laws[i].has(u) for i in self.rationed) < 2 for u in model.u)
        self.batches = [rows] if apart else list(rows[:, None])
        self.shocks = [s.symbol for s in model.shocks]
        self._flags = flags
        self._drains = self.function(drains)
        self.rates = self.function(self.laws)
        self.sides = self.function(self.surfaces)
        self.controls = self.function(self.applied)
        self.edges = [-sympy.oo if s.lower is None else s.lower for s in self.states]
        self.edges += [sympy.oo if s.upper is None else s.upper for s in self.states]
        self._edges = model.function(self.edges)

    def function(self, exprs: Sequence[Expr]) -> Callable[..., Array]:
        """`exprs` as a vectorised ``f(t, x, p, w, shocks=(), u=())``.

        At an empty stock, 0/0 and 0·log 0 are read as their limits.
        """
        compiled = Function(self.model, exprs, [*self.weights, *self._flags, *self.shocks])
        idle, k = [0.0] * len(self._flags), self.k

        def evaluate(t: Any, x: Array, p: Any, w: Array, shocks: Any = (), u: Any = ()) -> Array:
            flags: Any = idle
            if idle and (w[k:] != 1).any():
                flags = self._drains(t, x, p, np.concatenate([w[:k], np.ones_like(w[k:])]), shocks) > 0
            extra: Any = [*w, *flags, *shocks]
            if len(extra) > 4 and w.shape[1:] == x.shape[1:]:  # one array is quicker to pass than many
                extra = np.concatenate(
                    [w, np.broadcast_to(np.transpose(flags), (*x.shape[:0:-1], len(idle))).T]
                )
                extra = np.concatenate([extra, shocks]) if len(shocks) else extra
            rows = compiled(t, x, u, p, extra)
            if np.isnan(rows).any() and not x.all():
                near, nearer = (compiled(t, np.where(x == 0, e, x), u, p, extra) for e in (1e-60, 1e-120))
                with np.errstate(all="ignore"):
                    limit = np.where(np.abs(nearer) > 1.5 * np.abs(near), np.inf * nearer, nearer)
                    limit = np.where(np.abs(nearer) < 0.6 * np.abs(near), 0.0, limit)
                rows = np.where(np.isnan(rows), limit, rows)
            return rows

        return evaluate

    def bounds(self, t: Any, p: Any) -> tuple[Array, Array]:
        both = self._edges(t, (), (), p)
        return both[: self.n], both[self.n :]

    def literal(self, t: Any, x: Array, p: Any, shocks: Any = ()) -> Array:
        """The weights as the formulas are written, with nothing rationed."""
        w = np.ones((len(self.weights), *x.shape[1:]))
        for _ in range(self.k):
            side = self.sides(t, x, p, w, shocks) > 0
            if (side == w[: self.k]).all():
                break
            w[: self.k] = side
        return w

    @cached_property
    def normals(self) -> Callable[..., Array]:
        """For each surface in turn, its slopes in the states and then in time."""
        slopes = [[*(derivative(g, x) for x in self.x), self.model.partial_t(g)] for g in self.surfaces]
        return self.function([slope for row in slopes for slope in row])

    @cached_property
    def clocks(self) -> list[str]:
        """What makes the law of motion change from one time to the next."""
        used = set().union(*(e.free_symbols for e in (*self.laws, *self.surfaces, *self.edges)))
        moving = [self.model.t, *(s.symbol for s in self.model.series), *self.shocks]
        return [symbol.name for symbol in moving if symbol in used]


def _bounded(switches: Switches, control: Any, rule: Expr) -> Expr:
    if control.lower is not None:
        rule = switches.larger(rule, switches.smooth(control.lower))
    if control.upper is not None:
        rule = switches.smaller(rule, switches.smooth(control.upper))
    return rule


def _open(expr: Expr, chosen: dict[Expr, Expr]) -> Expr:
    """`expr` with the rules put in only where a control decides between cases."""
    deciding = (sympy.Rel, sympy.Min, sympy.Max, sympy.Abs, sympy.sign, sympy.Heaviside)
    return expr.xreplace({part: part.xreplace(chosen) for part in expr.atoms(*deciding)})


def balance(excess: Callable[[Array], Array], at_zero: Array, at_one: Array, tie: Any) -> Array:
    """The weight in [0, 1] that a falling `excess` settles on: its root, or the end that it points to.

    Where it points to neither end or to both, the weight is `tie`.
    """
    inside = (at_zero > 0) & (at_one < 0)
    up, down = (at_zero > 0) | (at_one > 0), (at_zero < 0) | (at_one < 0)
    weight: Array = np.where(up == down, tie, up).astype(float)
    if not inside.any():
        return weight
    a, b = np.zeros(weight.shape), np.ones(weight.shape)
    fa, fb = np.where(inside, at_zero, 1.0), np.where(inside, at_one, -1.0)
    small = 1e-14 * np.minimum(fa - fb, 1e300)
    for _ in range(80):  # the Illinois method, exact at once for an affine function
        with np.errstate(all="ignore"):
            c = (a * fb - b * fa) / (fb - fa)
        c = np.where(np.isfinite(c), c, (a + b) / 2)
        weight = np.where(inside, c, weight)
        fc = excess(weight)
        inside = inside & (np.abs(fc) > small) & (np.abs(b - a) > 1e-15)
        if not inside.any():
            break
        crossed = np.sign(fc) != np.sign(fb)
        a, fa, b, fb = np.where(crossed, b, a), np.where(crossed, fb, fa / 2), c, fc
    return weight


def ration(system: System, t: Any, x: Array, p: Array, w: Array, floor: Array, shocks: Any = ()) -> Array:
    """Cut the shares in `w` until no law falls below its `floor`, as far as they can; return the laws."""
    w[system.k :] = 1
    rates = system.rates(t, x, p, w, shocks)
    stocks = np.array(system.rationed, dtype=int)
    for _ in range(3 * len(system.batches) - 2 if len(stocks) else 0):
        before = w.copy()
        for batch in system.batches:
            row, i = system.k + batch, stocks[batch]
            if not ((rates[i] < floor[i]).any() or (w[row] < 1).any()):
                continue

            def excess(share: Any, row: Any = row, i: Any = i) -> Array:
                w[row] = share
                gap: Array = system.rates(t, x, p, w, shocks)[i] - floor[i]
                return gap

            full = excess(1.0)
            w[row] = np.where(full < 0, balance(excess, excess(0.0), full, 0.0), 1.0)
            rates = system.rates(t, x, p, w, shocks)
        if np.abs(w - before).max() < 1e-13:
            break
    return rates
