"""A tensor grid, and functions known at its nodes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import expit

from bioecon_opt._statement.parts import Array


@dataclass(frozen=True)
class Span:
    """The range of one state on which the equation is solved, from `start` to `end`.

    The state may never pass `floor` or `ceiling`. Where the problem is `singular` on one of them, the span
    stops short of it. Towards a finite one of the `poles`, the grid's coordinate is the logarithm of the
    distance, in which logarithms and powers are smooth.
    """

    start: float
    end: float
    floor: float
    ceiling: float
    singular: tuple[bool, ...] = (False, False)
    poles: tuple[float, ...] = (-math.inf, math.inf)

    def warp(self, x: Any) -> Any:
        """The grid's coordinate of the nearest point of the span."""
        x = np.fmin(np.fmax(x, self.start), self.end)
        (a, b), (below, above) = self.poles, map(math.isfinite, self.poles)
        return (np.log(x - a) if below else 0) - (np.log(b - x) if above else 0) if below or above else x

    def unwarp(self, y: Any) -> Any:
        (a, b), (below, above) = self.poles, map(math.isfinite, self.poles)
        if below and above:
            return a + (b - a) * expit(y)
        return a + np.exp(y) if below else b - np.exp(-y) if above else y

    def stretch(self, x: Array) -> Array:
        """The derivative of `warp`."""
        a, b = self.poles
        return 1 / (x - a) + 1 / (b - x) + float(math.isinf(a) and math.isinf(b))


class Grid:
    """The product of one increasing array of nodes for each span."""

    def __init__(self, spans: Sequence[Span], axes: Sequence[Array]) -> None:
        self.spans, self.axes = list(spans), list(axes)
        self.warped = [span.warp(axis) for span, axis in zip(spans, axes, strict=True)]
        self.gaps = [np.diff(y) for y in self.warped]
        self.shape = tuple(map(len, axes))
        self.size = math.prod(self.shape)
        self.strides = [math.prod(self.shape[d + 1 :]) for d in range(len(axes))]
        self.index = np.indices(self.shape).reshape(len(axes), -1)
        self.nodes = np.array([axis[i] for axis, i in zip(axes, self.index, strict=True)])

    def locate(self, x: Any) -> tuple[list[Any], list[Any]]:
        """For each state, the cell that holds `x` and the share of it that lies below."""
        cells, shares = [], []
        for span, nodes, gaps, row in zip(self.spans, self.warped, self.gaps, x, strict=True):
            y = span.warp(row)
            cells.append(nodes[1:-1].searchsorted(y, side="right"))
            shares.append((y - nodes[cells[-1]]) / gaps[cells[-1]])
        return cells, shares

    def corners(self, x: Any) -> list[tuple[Any, Any, list[Any]]]:
        """For each corner of the cell round `x`: its node, its weight, and the weights of its curvatures."""
        found: list[tuple[Any, Any, list[Any]]] = []
        for d, (cell, s) in enumerate(zip(*self.locate(x), strict=True)):
            square, first = self.gaps[d][cell] ** 2 / 6, cell * self.strides[d]
            ends = [(first, 1 - s, square * s * (s - 2)), (first + self.strides[d], s, square * (s * s - 1))]
            if d:
                found = [(i + j, w * v, [*bends, b]) for i, w, bends in found for j, v, b in ends]
            else:
                found = [(j, v, [b]) for j, v, b in ends]
        return found

    def blend(self, table: Array, x: Any) -> Array:
        """Multilinear interpolation along the last axis of `table`."""
        return np.asarray(sum(w * table[..., i] for i, w, _ in self.corners(x)))

    def unwarped(self) -> Grid:
        """The same nodes, with the states themselves as coordinates."""
        return Grid([Span(s.start, s.end, s.floor, s.ceiling) for s in self.spans], self.axes)

    def nearest(self, x: Any) -> Any:
        cells, shares = self.locate(x)
        return sum((c + (s > 0.5)) * k for c, s, k in zip(cells, shares, self.strides, strict=True))

    def beside(self, d: int, step: int, margin: int = 0) -> Any:
        """Each node's neighbour along axis `d`, kept `margin` nodes from the ends."""
        moved = np.clip(self.index[d] + step, margin, self.shape[d] - 1 - margin)
        return np.arange(self.size) + (moved - self.index[d]) * self.strides[d]

    @cached_property
    def windows(self) -> list[Any]:
        """For each axis, the five inner nodes nearest to each node."""
        centres = [self.beside(d, 0, min(3, (n - 1) // 2)) for d, n in enumerate(self.shape)]
        return [np.array([self.beside(d, k)[c] for k in range(-2, 3)]) for d, c in enumerate(centres)]

    @cached_property
    def second(self) -> list[Any]:
        """For each axis, the matrix of second differences. End nodes take their neighbours'."""
        matrices = []
        for d, gaps in enumerate(self.gaps):
            centre = self.beside(d, 0, 1)
            left, right = gaps[self.index[d][centre] - 1], gaps[self.index[d][centre]]
            data = 2 / (left + right) * np.array([1 / left, -1 / left - 1 / right, 1 / right])
            columns = centre[:, None] + self.strides[d] * np.arange(-1, 2)
            matrices.append(rows_of(data.T, columns, self.size))
        return matrices


def rows_of(data: Array, columns: Any, width: int) -> Any:
    """A sparse matrix from equally many entries in each row."""
    count, each = data.shape
    pointers = each * np.arange(count + 1)
    matrix = sparse.csr_array((data.flatten(), columns.flatten(), pointers), shape=(count, width))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


class Surface:
    """A function on a grid: multilinear, plus a cubic term in the second differences at the nodes.

    Each second difference is kept within a factor of two of the median of the nearest five, so kinks
    do not ring. A node with the value NaN is dead: no plan from it is feasible, and its cells are barred.

    Where nodes are `wary` (by axis), they take the least concave of the five. Between two nodes that lead
    to each other, too much concavity would pay for going to and fro, and so prop up a false peak.
    """

    def __init__(self, grid: Grid, values: Array, bends: list[Array] | None = None, wary: Any = None) -> None:
        self.grid, self.values = grid, values
        self.dead = np.isnan(values)
        self.mortal = bool(self.dead.any())
        self.filled = np.where(self.dead, 0.0, values)
        self._choices = [self._limit(d, wary) for d in range(len(grid.shape))] if bends is None else []
        self.bends = bends or [bend for bend, _, _ in self._choices]

    def _limit(self, d: int, wary: Any) -> tuple[Array, Any, Array]:
        grid = self.grid
        raw, every = np.nan_to_num(grid.second[d] @ self.values), np.arange(grid.size)
        window = grid.windows[d]
        middle = window[np.argpartition(raw[window], 2, axis=0)[2], every]
        ratio = np.divide(raw, raw[middle], out=np.zeros(grid.size), where=raw[middle] != 0)
        free = (ratio > 0.5) & (ratio < 2)
        source, factor = np.where(free, every, middle), np.where(free, 1.0, np.clip(ratio, 0.5, 2))
        if wary is not None:
            pick = np.where(wary[d], window[(factor * raw[source])[window].argmax(axis=0), every], every)
            source, factor = source[pick], factor[pick]
        return factor * raw[source], source, factor

    def bend_matrices(self) -> list[Any]:
        """The derivatives of `bends` with respect to `values`; none if the bends were given."""
        return [
            sparse.diags_array(factor) @ second[source]
            for (_, source, factor), second in zip(self._choices, self.grid.second, strict=False)
        ]

    def at(self, x: Any) -> tuple[Any, Any]:
        """The value at `x`, and the weight that falls on dead nodes."""
        total = barred = 0.0
        for node, weight, bends in self.grid.corners(x):
            local = self.filled[node]
            for table, bend in zip(self.bends, bends, strict=True):
                local += table[node] * bend
            total += weight * local
            if self.mortal:
                barred += weight * self.dead[node]
        return total, np.where(barred > 1e-9, barred, 0.0) if self.mortal else 0.0

    def __call__(self, x: Any) -> Array:
        total, barred = self.at(x)
        return np.where(barred > 0, np.nan, total)

    @cached_property
    def slopes(self) -> Array:
        """The one-sided derivatives at the nodes, by side (down, up) and state; NaN where no node lies."""
        grid = self.grid
        slopes = np.empty((2, len(grid.shape), grid.size))
        for d, bend in enumerate(self.bends):
            for side, step in enumerate((-1, 1)):
                other = grid.beside(d, step)
                gap = grid.warped[d][grid.index[d][other]] - grid.warped[d][grid.index[d]]
                chord = (self.values[other] - self.values) / np.where(gap == 0, np.nan, gap)
                slopes[side, d] = chord - gap * (2 * bend + bend[other]) / 6
        return slopes

    @cached_property
    def gradient(self) -> list[list[Surface]]:
        """The `slopes` between the nodes. Where one side has none, it takes the other's."""
        slopes = np.where(np.isnan(self.slopes), self.slopes[::-1], self.slopes)
        return [[Surface(self.grid, slope) for slope in side] for side in slopes]
