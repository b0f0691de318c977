"""The points, weights and matrices of Radau collocation on one interval."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from bioecon_opt._statement.parts import Array


@dataclass(frozen=True)
class Rule:
    """The Radau IIA rule on (0, 1]. Each `fit` takes values to Legendre coefficients."""

    points: Array
    weights: Array
    fit: Array  # from the points
    fit_with_start: Array  # from 0 and the points
    fit_without_end: Array  # from all points but the last
    start: Array  # extrapolates the points to 0
    slope: Array  # the derivative at the points, from the values at 0 and the points


def basis(shares: Array, degree: int) -> Array:
    """The Legendre polynomials up to `degree` at fixed `shares` of an interval, as a shared array."""
    return _basis(shares.tobytes(), degree)


@functools.lru_cache(maxsize=64)  # each caller has a few sets of shares
def _basis(shares: bytes, degree: int) -> Array:
    return np.asarray(legendre.legvander(2 * np.frombuffer(shares) - 1, degree).T)


@functools.cache
def radau(degree: int) -> Rule:
    roots = np.sort(legendre.legroots([0] * (degree - 1) + [-1, 1]).real)
    roots[-1] = 1.0

    def fit(at: Array) -> Array:
        return np.asarray(
            np.linalg.inv(legendre.legvander(at, len(at) - 1)) if len(at) else np.empty((0, 0)), float
        )

    whole = fit(roots)
    start = (-1.0) ** np.arange(degree) @ whole
    # The differentiation matrix is in barycentric form, so that its rows add up to zero to the last digit.
    nodes = np.append(0.0, (roots + 1) / 2)
    gaps = nodes[:, None] - nodes + np.eye(degree + 1)
    slope = gaps.prod(axis=1)[:, None] / gaps.prod(axis=1) / gaps
    slope -= np.diag(slope.sum(axis=1))
    return Rule(nodes[1:], whole[0], whole, fit(np.append(-1.0, roots)), fit(roots[:-1]), start, slope[1:])
