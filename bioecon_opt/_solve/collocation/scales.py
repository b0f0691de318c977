"""Magnitudes along a path, by which the program is scaled.

Each kind of magnitude has one owner, and builds on the one before:

- `context/units.py` reads units off the statement, before there is any path.
- This module measures a path: `measure` on a grid, node by node, and `state_sizes` as a whole.
- `accuracy.yardstick` adds the costates, and the floors below which an error does not count.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import sympy

from bioecon_opt._solve.context.task import Task
from bioecon_opt._solve.context.units import HUGE
from bioecon_opt._statement.parts import Array, Expr, Free
from bioecon_opt._trajectory.path import Path
from bioecon_opt._transcription.grid import Grid
from bioecon_opt._transcription.trial import Point, Scales

FLOOR = 1e-4  # a variable's local size is at least this share of its overall size, as it may pass zero
UNIT_FLOOR = 1e-3  # and its overall size at least this share of its unit, as it may be zero throughout
_DRIFTING_FLOOR = 1e-40  # by how much the floor is lowered for a row that decays without reaching zero
_COLLAPSE = 1e-5  # a row that falls to this share within one interval has reached zero, and is not decaying
_NEIGHBOUR = 0.01  # an interval's size is at least this share of the next one's, on either side
_SPANS_AHEAD = 2  # with no horizon, the overall size at the start looks so far ahead
_STEP = 0.1  # the most by which variables are moved to measure a response, relative to their sizes
_EMPTY = 1e-12  # a stock below this share of its size is what the barrier leaves of none
_LEAST_IMPORTANCE = 1e-16  # a node that matters less than rounding error is not scaled up any further
_GOLDEN = 0.618  # multiples of the golden ratio spread evenly over the unit interval


def uneven(count: int) -> Array:
    """Fractions of which no two are alike, so that weights made from them neither cancel nor tie."""
    return np.asarray(np.arange(count) * _GOLDEN % 1, dtype=float)


def overall(task: Task, grid: Grid, y: Array, units: Array) -> Array:
    """The largest size of each row so far. With no horizon it looks little ahead, as paths may grow."""
    size = np.maximum.accumulate(np.nan_to_num(np.abs(y), posinf=0), axis=1)
    head = len(grid.times) - 1
    if task.model.infinite:
        head = min(int(np.searchsorted(grid.times, grid.knots[0] + _SPANS_AHEAD * task.units.span)), head)
    size = np.fmax(np.maximum(size, size[:, head, None]), UNIT_FLOOR * units[:, None])
    return np.where(size > 0, size, 1.0)


def nearby(grid: Grid, y: Array, floor: Array, *, drifting: bool = False) -> Array:
    """The size of each row on and around each interval, by node, and no less than `floor`.

    A `drifting` path may decay for ever, so its rows are followed further down unless they reach zero.
    """
    peak = grid.group(np.abs(y)).max(axis=2)
    around = np.pad(peak, ((0, 0), (1, 1)))
    size = np.maximum(peak, _NEIGHBOUR * np.maximum(around[:, 2:], around[:, :-2]))
    if drifting:
        one_sided = (y > 0).all(axis=1) | (y < 0).all(axis=1)
        one_sided &= (peak[:, 1:] > _COLLAPSE * peak[:, :-1]).all(axis=1)
        floor = np.where(one_sided[:, None], _DRIFTING_FLOOR * floor, floor)
    result: Array = np.maximum(grid.spread(size), floor)
    return result


def response(task: Task, exprs: Sequence[Expr], t: Array, x: Array, u: Array, dx: Array, du: Array) -> Array:
    """How much each expression changes when the variables move by `dx` and `du`."""
    model, p = task.model, task.values.p

    def build() -> tuple[list[Expr], list[int]]:
        terms = [sympy.Add.make_args(sympy.S(e)) for e in exprs]
        return [term for group in terms for term in group], np.cumsum([0, *map(len, terms)])[:-1].tolist()

    terms, starts = model.cached(("terms", tuple(exprs)), build)
    if not terms:
        return np.empty((0, len(t)))
    # The steps are unequal, so that no two variables cancel.
    steps = (_STEP - _STEP / 2 * uneven(len(x) + len(u)))[:, None, None] * np.array([[0.0], [1.0], [-1.0]])
    moved = np.vstack([x, u])[:, None] + steps * np.vstack([dx, du])[:, None]
    here, up, down = model.function(terms)(t, moved[: len(x)], moved[len(x) :], p).transpose(1, 0, 2)
    with np.errstate(all="ignore"):
        change = np.nan_to_num(np.fmin(np.abs(up - here), np.abs(down - here)), posinf=0).clip(max=HUGE)
    return np.asarray(1 / _STEP * np.add.reduceat(change, starts), dtype=float)


def _positive(sizes: Array) -> Array:
    largest = sizes.max(axis=-1, keepdims=True, initial=0)
    return np.where(sizes > 0, sizes, np.where(largest > 0, largest, 1.0))


def state_sizes(task: Task, path: Path) -> Array:
    """One size for each state over the whole of `path`. Any will do for one that stays at zero."""
    size: Array = np.fmax(np.abs(path.series["x"]).max(axis=(1, 2), initial=0), task.units.x)
    return np.where(size > 0, size, 1.0)


def span(task: Task, grid: Grid) -> float:
    """The time over which the objective accrues on `grid`."""
    return float(min(task.units.span, grid.knots[-1] - grid.knots[0]))


def measure(task: Task, point: Point, *, local: bool = False, drifting: bool = False) -> Scales:
    """Scales at `point`: one for the whole path, or `local` ones."""
    model, grid = task.model, point.grid
    x = np.maximum(np.abs(point.x[:, 1:]), np.abs(point.x[:, :-1]))
    sx, su = overall(task, grid, x, task.units.x), overall(task, grid, point.u, task.units.u)
    if model.infinite:
        sx[task.hidden] = sx[task.hidden, :1]
    if local:
        near = nearby(grid, x * np.sign(point.x[:, 1:]), FLOOR * sx, drifting=drifting)
        sx = np.where(task.hidden[:, None], sx, near)
        su = nearby(grid, point.u, FLOOR * su, drifting=drifting)
    if local and grid.discrete:
        # An empty class is the difference of full ones, and carries their rounding error.
        sx = np.maximum(sx, FLOOR * response(task, model.dynamics, *at_nodes(point), sx, su))
    along = response(task, [model.flow, *(c.expr for c in model.constraints)], *at_nodes(point), sx, su)
    ending = [model.scrap, *(c.expr for c in model.final_constraints)]
    final = response(task, ending, grid.knots[-1:], *(y[:, -1:] for y in (point.x, point.u, sx, su)))[:, 0]
    fading = model.weight(grid.times - grid.knots[0], task.values)
    money = _money(task, point, along[0], x, sx, su)
    if not point.costate.any():
        # A guess has no prices, through which the scrap value would show.
        money = np.maximum(money, final[0] * fading[-1] / span(task, grid))
    money = _positive(money)
    weight = fading * money
    share = weight / weight.max()
    return Scales(
        x=np.hstack([sx[:, :1], sx]),
        u=su,
        slack=_positive(along[1:]),
        final=np.where(final[1:] > 0, final[1:], 1.0),
        money=money,
        objective=float(np.mean(weight * grid.weights)),
        importance=(share / np.average(share, weights=share * grid.weights)).clip(_LEAST_IMPORTANCE, 1),
    )


def at_nodes(point: Point) -> tuple[Array, Array, Array]:
    """The times, states and controls at which the flow and the dynamics are evaluated."""
    return point.grid.inner_times, point.grid.at_nodes(point.x), point.u


def _money(task: Task, point: Point, flow: Array, x: Array, sx: Array, su: Array) -> Array:
    """By node, what is at stake per unit of time: the response of the `flow`, or the stocks' worth."""
    model = task.model
    # The stock `x` is valued and not its scale, since a collocation's price for an empty one can be anything.
    stock = np.where(np.abs(point.x[:, 1:]) > _EMPTY * sx, x, 0.0)
    worth = (np.abs(point.costate[:, 1:]) * stock)[~task.hidden].max(axis=0, initial=0)
    money: Array = np.maximum(flow, np.nan_to_num(worth) / span(task, point.grid))
    if isinstance(model.horizon, Free):
        # With a free end the level of the flow matters too, and not only its changes.
        money = np.fmax(money, np.abs(task.flow(*at_nodes(point))))
    return money
