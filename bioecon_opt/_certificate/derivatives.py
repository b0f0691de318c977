"""Sparse first derivatives of a problem's formulas."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Sequence

import numpy as np
import sympy
from scipy import sparse

from bioecon_opt._statement.model import Model
from bioecon_opt._statement.parts import Array, Expr


def gradient(expr: Expr, symbols: Collection[Expr]) -> dict[Expr, Expr]:
    """The derivatives of `expr` by those of `symbols` that it holds, taken term by term."""
    parts = defaultdict(list)
    for term in sympy.Add.make_args(expr):
        for symbol in term.free_symbols:
            if symbol in symbols:
                parts[symbol].append(term.diff(symbol))
    return {symbol: sympy.Add(*parts[symbol]) for symbol in sorted(parts, key=str)}


def finite(numbers: Array) -> Array:
    """For scales only: what is infinite or undefined gives no room."""
    return np.where(np.isfinite(numbers), numbers, 0.0)


def _compiled(model: Model, exprs: Sequence[Expr]) -> Callable[..., Array]:
    """`model.function`, but a long sum that recurs, such as a total over patches, is added up only once."""
    sums: Counter[Expr] = Counter()
    for expr in exprs:
        walk = sympy.preorder_traversal(expr)
        for part in walk:
            if part.is_Add and len(part.args) > 8:
                sums[part] += 1
                walk.skip()
    shared = {part: sympy.Dummy(real=True) for part, count in sums.items() if count > 1}
    if not shared:
        return model.function(exprs)
    inner = model.function(list(shared))
    outer = model.function([e.xreplace(shared) for e in exprs], list(shared.values()))
    return lambda t, x, u, p: outer(t, x, u, p, inner(t, x, u, p))


class Jacobian:
    """Formulas (`levels`) and their non-zero derivatives (`slopes`) by the states, then the controls.

    Entry k of `slopes` belongs to the formula ``rows[k]`` and the variable ``columns[k]``.
    """

    def __init__(self, model: Model, exprs: Sequence[Expr]) -> None:
        place = {symbol: i for i, symbol in enumerate([*model.x, *model.u])}
        found = [(i, place[s], d) for i, e in enumerate(exprs) for s, d in gradient(e, place).items()]
        self.rows, self.columns = (np.array([entry[k] for entry in found], dtype=int) for k in (0, 1))
        self.entries = [entry[2] for entry in found]
        self.levels, self.slopes = _compiled(model, exprs), _compiled(model, self.entries)
        ones, order = np.ones(len(found)), np.arange(len(found))
        self._by_row = sparse.csr_array((ones, (self.rows, order)), (len(exprs), len(found)))
        self._by_column = sparse.csr_array((ones, (self.columns, order)), (len(place), len(found)))

    def priced(self, slopes: Array, prices: Array) -> Array:
        """The gradient of Σ price·formula. A formula with no price adds nothing, however steep it is."""
        weights = prices[self.rows]
        total: Array = self._by_column @ np.where(weights == 0, 0.0, slopes * weights)
        return total

    def reach(self, slopes: Array, sizes: Array) -> Array:
        """For each formula, Σ |slope|·size: how far it moves when each variable moves by its size."""
        total: Array = self._by_row @ finite(np.abs(slopes) * sizes[self.columns])
        return total

    def price_scales(self, slopes: Array, scales: Array) -> Array:
        """For each formula, the least price at which it adds `scales` to some part of the gradient."""
        least = np.full((self._by_row.shape[0], slopes.shape[1]), np.inf)
        np.fmin.at(least, self.rows, scales[self.columns] / np.abs(slopes))
        return least


def running(model: Model) -> Jacobian:
    """The maximised flow, the dynamics and the constraints: with prices (1, λ, ν), the Lagrangian."""
    exprs = [model.sense * model.flow, *model.expressions[1:]]
    return model.cached("certificate running", lambda: Jacobian(model, exprs))


def carried(model: Model, bounds: tuple[int, ...]) -> Jacobian:
    """The same formulas, with each control of those `bounds` replaced by that bound."""
    controls, held = {c.symbol: c for c in model.controls}, [model.constraints[k] for k in bounds]
    levels = {c.variable: getattr(controls[c.variable], str(c.side)) for c in held}
    exprs = [model.sense * model.flow, *model.expressions[1:]]
    return model.cached(
        ("certificate carried", bounds), lambda: Jacobian(model, [e.xreplace(levels) for e in exprs])
    )


def closing(model: Model) -> Jacobian:
    """The maximised scrap value and the final constraints, whose prices are (1, γ)."""
    exprs = [model.sense * model.scrap, *(c.expr for c in model.final_constraints)]
    return model.cached("certificate closing", lambda: Jacobian(model, exprs))
