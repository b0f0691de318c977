"""Placing knots by equidistribution: each interval gets an equal share of a load that grows with time."""

from __future__ import annotations

import math

import numpy as np
import sympy

from bioecon_opt._solve.context.task import Task
from bioecon_opt._statement.model import Model
from bioecon_opt._statement.parts import Array, Expr
from bioecon_opt._trajectory.path import Path
from bioecon_opt._transcription.grid import Grid, radau

_SMALLEST_POWER = 3  # of two, for the smallest standard size
_ROUNDING = 1e-9  # a count that passes a standard size by this little is that size
_LOAD_POINTS = 200  # at which the load is tabulated on each half of a window
_DISCOUNT_LOAD = 3  # discounting by so many powers of e counts as much as one in the time since the start
_MOST_DISCOUNTING = 30  # powers of e that count, lest they take all the knots from the transition
_SLIVER = 0.05  # the part of an interval that is dropped, where more would be rounded up to a whole one
_SQUEEZE = 0.92  # a mesh may shrink to this share, to keep to the standard size below
_LEAST_SPLIT = 1.3  # growth that asks for less is not worth a new mesh
_MOST_SPLIT = 8  # of one interval for growth, since a guess that nears zero would ask for any number
_SAME_TIME = 1e-11  # a break this near an edge, relative to the end, would leave an empty interval
# The data are resolved in at most so many halvings, which stop at so many intervals, as some data never are.
_MOST_HALVINGS, _MOST_FOR_DATA = 10, 1000
_PROBES, _LEAST_PROBES = 40_000, 16  # in all and by interval: enough to catch a pulse far shorter than one
_FAINT = 0.01  # data below this share of their peak so far need not be followed in proportion
_EARLY_SPANS = 5  # a peak within so many spans counts from the start
DATA_ACCURACY = 1e-4  # how closely the data are resolved on the first mesh for exact arcs


def standard_size(count: float) -> int:
    """The next of 8, 12, 16, 24, 32, 48, …: few sizes, so that solves share their Pyomo models."""
    power: int = 2 ** max(_SMALLEST_POWER, math.floor(math.log2(max(count, 1))))
    return next(size for size in (power, power * 3 // 2, 2 * power) if size >= count - _ROUNDING)


def graded(task: Task, end: float, intervals: int, *, both_ends: bool = False) -> Array:
    """Knots up to `end` that start close together and spread out, as transitions die away."""
    start = task.start
    if task.model.discrete:
        return np.arange(start, end + 0.5)
    length, fast = end - start, 2 * task.units.fast
    half = np.expm1(np.linspace(0, math.log1p(length / 2 / fast), _LOAD_POINTS)) * fast
    t = np.concatenate([half, length - half[-2::-1]])
    # Discounting has to be resolved too, so late intervals stop growing.
    load = (
        np.log1p(t / fast)
        - both_ends * np.log1p((length - t) / fast)
        + min(abs(task.force) * length, _MOST_DISCOUNTING) / _DISCOUNT_LOAD * t / length
    )
    return np.append(start + np.interp(np.linspace(load[0], load[-1], intervals + 1)[:-1], load, t), end)


def remesh(knots: Array, wanted: Array, edges: Array, least: int = 0, each: int = 1, room: int = 0) -> Array:
    """New knots through all `edges`, with about `wanted` intervals in place of each old one.

    There are at least `least` in all, and `each` between two edges. With `room` more, the size is standard.
    """
    load = np.append(0.0, np.cumsum(wanted))
    if edges[-1] > knots[-1]:
        knots, load = np.append(knots, edges[-1]), np.append(load, load[-1] + 1)
    marks = np.interp(edges, knots, load)
    need = np.diff(marks)
    counts = np.maximum(np.ceil(need - _SLIVER), each).astype(int)
    spare = (
        standard_size(max(_SQUEEZE * counts.sum(), least, each * len(counts)) + room) - room - counts.sum()
    )
    for _ in range(spare):
        counts[np.argmax(need / counts)] += 1
    for _ in range(-spare):
        counts[np.argmin(np.where(counts > each, need / np.maximum(counts - 1, 1), np.inf))] -= 1
    parts = [edges[:1]]
    for a, b, count, edge in zip(marks, marks[1:], counts, edges[1:], strict=False):
        parts += [np.interp(np.linspace(a, b, count + 1)[1:-1], load, knots), np.array([edge])]
    return np.concatenate(parts)


def for_growth(task: Task, knots: Array, guess: Path, most: float) -> Array:
    """`knots`, split where the logarithm of a state in `guess` changes by well over `most` in an interval."""
    if task.model.discrete:
        return knots
    with np.errstate(all="ignore"):
        logs = np.log(np.abs(guess.at("x", knots)[~task.hidden]))
        growth = np.nan_to_num(np.abs(np.diff(logs)), posinf=0).max(axis=0, initial=0)
    wanted = np.clip(growth / most, 1, _MOST_SPLIT)
    return remesh(knots, wanted, with_breaks(task, knots[[0, -1]])) if wanted.max() > _LEAST_SPLIT else knots


def with_breaks(task: Task, edges: Array) -> Array:
    """`edges`, and the times between them at which the data jump or bend."""
    breaks = task.model.breaks(task.values, edges[0], edges[-1])
    apart = np.abs(breaks[:, None] - edges).min(axis=1) > _SAME_TIME * edges[-1]
    return np.union1d(edges, breaks[apart])


def _clocks(model: Model) -> list[Expr]:
    """The largest parts of the model that vary with time and hold no variable."""

    def build() -> list[Expr]:
        found: dict[Expr, None] = {}
        timed = {model.t, *(s.symbol for s in model.series)}
        known = timed | set(model.p)
        for expr in model.expressions:
            walk = sympy.preorder_traversal(expr)
            for part in walk:
                if not part.free_symbols & timed:
                    walk.skip()
                elif part.free_symbols <= known and isinstance(part, sympy.Expr):
                    found[part] = None
                    walk.skip()
        return list(found)

    return model.cached("clocks", build)


def resolving(task: Task, knots: Array, degree: int, accuracy: float) -> Array:
    """`knots`, aligned with the data's breaks and split until no season or pulse slips between nodes."""
    if task.model.autonomous or task.model.discrete:
        return knots
    edges = with_breaks(task, knots[[0, -1]])
    knots = remesh(knots, np.ones(len(knots) - 1), edges)
    for _ in range(_MOST_HALVINGS):
        error = _data_errors(task, Grid(knots, degree))
        if error.max() <= accuracy or len(error) > _MOST_FOR_DATA:
            break
        knots = remesh(knots, np.where(error > accuracy, 2.0, 1.0), edges)
    return knots


def _data_errors(task: Task, grid: Grid) -> Array:
    """By interval, the relative error of the polynomial through the data at the nodes."""
    data, count = task.model.function(_clocks(task.model)), max(_LEAST_PROBES, _PROBES // grid.intervals)
    probes = (np.arange(count) + 0.5) / count
    seen = data(grid.within(probes), (), (), task.values.p).reshape(-1, grid.intervals, count)
    terms = grid.group(data(grid.inner_times, (), (), task.values.p)) @ radau(grid.degree).fit.T
    fitted = terms @ np.polynomial.legendre.legvander(2 * probes - 1, grid.degree - 1).T
    early = grid.knots[:-1] <= grid.knots[0] + _EARLY_SPANS * task.units.span
    with np.errstate(all="ignore"):
        size = np.abs(seen).max(axis=2)
        size = np.maximum(size, _FAINT * np.maximum.accumulate(size, axis=1))
        size = np.maximum(size, _FAINT * size[:, early].max(axis=1)[:, None])
        return np.asarray(np.nan_to_num(np.abs(fitted - seen).max(axis=2) / size).max(axis=0, initial=0))
