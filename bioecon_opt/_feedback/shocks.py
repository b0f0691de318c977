"""Expectations over shocks, and draws of them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.special import ndtr

from bioecon_opt._statement.parts import Array, Shock

_REACH = 6.0  # laws are cut where a normal law has this many standard deviations
_ATOMS = 40  # a discrete law with no more values than this is summed exactly


@dataclass(frozen=True)
class Quadrature:
    """E g(z) ≈ Σ weights · g(nodes). Constraints must also hold at the `extremes` of the support."""

    nodes: Array
    weights: Array
    extremes: Array


def quadrature(shocks: Sequence[Shock], order: int) -> Quadrature:
    """The product of Gaussian rules with `order` nodes for each continuous law."""
    rules = [_rule(shock.distribution, order) for shock in shocks]
    nodes, weights, ends = (np.array(list(itertools.product(*(r[i] for r in rules)))).T for i in range(3))
    return Quadrature(nodes, weights.prod(axis=0), ends)


def count(shocks: Sequence[Shock], order: int) -> int:
    """How many nodes `quadrature` would have."""
    return math.prod(len(_rule(shock.distribution, order)[0]) for shock in shocks)


def unbounded(shock: Shock) -> bool:
    law = shock.distribution
    return not isinstance(law, Mapping) and not np.isfinite(law.support()).all()


def draw(shocks: Sequence[Shock], rng: np.random.Generator, size: int) -> Array:
    """One row of `size` draws for each shock, by inversion, so that a seed pairs runs of similar laws."""
    draws = np.clip(rng.random((len(shocks), size)), ndtr(-_REACH), ndtr(_REACH))
    for row, shock in zip(draws, shocks, strict=True):
        law = shock.distribution
        if isinstance(law, Mapping):
            values, chances = _table(law)
            row[:] = np.take(values, np.searchsorted(np.cumsum(chances), row), mode="clip")
        else:
            row[:] = law.ppf(row)
    return draws


def _table(law: Mapping[float, float]) -> tuple[Array, Array]:
    values, chances = np.array(sorted(pair for pair in law.items() if pair[1] > 0)).T
    return values, chances


def _rule(law: Any, order: int) -> tuple[Array, Array, Array]:
    scores = np.linspace(-_REACH, _REACH, 2401)
    if isinstance(law, Mapping):
        values, chances = _table(law)
        return values, chances, values[[0, -1]]
    values = law.ppf(ndtr(scores))
    ends = values[[0, -1]]
    if hasattr(law.dist, "pmf"):
        values = np.unique(values)
        chances = np.diff(law.cdf(values[:-1]), prepend=0, append=1)
        if len(values) <= max(_ATOMS, 2 * order):
            return values, chances, ends
        return *_gauss(values, chances, order), ends
    chances = np.exp(-(scores**2) / 2)
    if np.isfinite(law.support()).all():
        return *_gauss(values, chances, order), ends
    # Polynomials in the normal score suit long tails, whose own moments may not exist.
    nodes, weights = _gauss(scores, chances, order)
    return law.ppf(ndtr(nodes)), weights, ends


def _gauss(points: Array, masses: Array, order: int) -> tuple[Array, Array]:
    """The Gaussian rule of a discrete measure, by Lanczos's recurrence."""
    centre, width = points.mean(), np.ptp(points)
    z = (points - centre) / width
    basis = np.zeros((order + 1, len(z)))
    basis[0] = np.sqrt(masses / masses.sum())
    diagonal, beside = np.zeros(order), np.zeros(order)
    for k in range(order):
        vector = z * basis[k]
        diagonal[k] = vector @ basis[k]
        for _ in range(2):
            vector -= (basis @ vector) @ basis
        beside[k] = np.linalg.norm(vector)
        basis[k + 1] = vector / beside[k]
    nodes, vectors = eigh_tridiagonal(diagonal, beside[:-1])
    return centre + width * nodes, vectors[0] ** 2
