"""The optimal motion near a rest point, and what kind of point that makes it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bioecon_opt._statement.parts import Array

SADDLE, UNSTABLE, DEGENERATE = "saddle", "unstable", "degenerate"
FAILS = "fails the second-order condition"
_RANK = 1e-10


@dataclass(frozen=True)
class Motion:
    """The necessary conditions to first order, with the constraints that have a price held binding.

    They read E·z′ = J·z, or E·(z at t + 1 − z) = J·z, where J is the `jacobian` of the stationary
    equations in z = (x, u, λ, ν). Singular arcs and constraints are algebraic rows of this one system.
    """

    jacobian: Array
    states: int
    width: int  # states and controls
    discrete: bool
    discount: float
    loose: bool  # whether some constraint binds without a price
    normals: Array | None = None  # the gradients of those constraints by (x, u), if they are known

    @cached_property
    def _pencil(self) -> tuple[Array, Array, float, Array]:
        """E and J with entries nearest to 1 (Ward's balancing), and the units of rate and of z."""
        n, width, jacobian = self.states, self.width, self.jacobian
        total, states = len(jacobian), np.arange(n)
        lead = np.zeros_like(jacobian)
        lead[width + states, states] = 1
        if self.discrete:
            lead[:width, width : width + n] = -jacobian[:width, width : width + n]
        lead[states, width + states] -= 1
        (i, j), (k, l) = np.nonzero(jacobian), np.nonzero(lead)
        logs = np.log(np.abs(np.concatenate([jacobian[i, j], lead[k, l]])))
        timed = np.concatenate([np.zeros(len(i)), np.full(len(k), float(not self.discrete))])
        places = [np.concatenate([i, k]), total + np.concatenate([j, l]), np.full(len(logs), 2 * total)]
        parts = list(zip(places, (np.ones(len(logs)), np.ones(len(logs)), timed), strict=True))
        normal, target = 1e-9 * np.eye(2 * total + 1), np.zeros(2 * total + 1)
        for a, first in parts:
            np.add.at(target, a, -first * logs)
            for b, second in parts:
                np.add.at(normal, (a, b), first * second)
        factors = np.exp(np.linalg.solve(normal, target))
        units, rate = np.outer(factors[:total], factors[total:-1]), float(factors[-1])
        return lead * units * rate, jacobian * units, rate, factors[total:-1]

    @cached_property
    def _reduced(self) -> tuple[Array, Array] | None:
        """The subspace in which motion is possible and its matrix there; None if it is undetermined."""
        lead, jacobian, _, _ = self._pencil
        ahead = jacobian + lead * self.discrete
        basis = _consistent(lead, ahead, np.eye(len(lead)))
        if self.discrete:  # a deviation that vanishes after one period has no partner root
            basis = _consistent(ahead, lead, basis)
        if len(_split(lead @ basis, np.abs(lead).max())[0].T) < basis.shape[1]:
            return None
        return basis, np.asarray(np.linalg.lstsq(lead @ basis, ahead @ basis)[0], dtype=float)

    @cached_property
    def eigenvalues(self) -> NDArray[Any]:
        if self._reduced is None:
            return np.empty(0)
        roots = np.linalg.eigvals(self._reduced[1]) * self._pencil[2]
        ordered: NDArray[Any] = roots[np.lexsort((roots.imag, abs(roots) if self.discrete else roots.real))]
        return ordered

    @cached_property
    def isolated(self) -> bool:
        """Whether the stationary equations leave no direction of (x, u) open, to first order."""
        _, sizes, directions = np.linalg.svd(self._pencil[1])
        return not (np.abs(directions[sizes <= _RANK * sizes[0], : self.width]) > 1e-6).any()

    @cached_property
    def kind(self) -> str:
        if self._reduced is None:
            return DEGENERATE
        if all(self._gains(s) for s in self._frequencies()):
            # A constraint that binds without a price may forbid the oscillation that would gain.
            return DEGENERATE if self.loose and not self._implied() else FAILS
        roots = self.eigenvalues
        if not len(roots):
            return SADDLE
        growth = abs(roots) - 1 if self.discrete else roots.real / max(abs(roots).max(), abs(self.discount))
        if not self.isolated or not (abs(growth) > 1e-7).all():
            return DEGENERATE
        from scipy.linalg import schur

        basis, matrix = self._reduced
        _, vectors, stable = schur(matrix, output="complex", sort="iuc" if self.discrete else "lhp")
        # The stable paths must start from every nearby state, not merely be enough in number.
        reach = np.linalg.matrix_rank((basis @ vectors[:, :stable])[: self.states], 1e-9) if stable else 0
        if 2 * stable > len(roots):
            return DEGENERATE
        return SADDLE if 2 * reach == len(roots) else UNSTABLE

    def _frequencies(self) -> list[complex]:
        """Where to test the second variation, whose signs change only at an eigenvalue.

        In continuous time its limit at high frequency is the Legendre condition, or that of Legendre and
        Clebsch for singular controls. In discrete time it fails if a gain exists at every frequency.
        """
        roots, rate = self.eigenvalues, self._pencil[2]
        if not self.discrete:
            fastest = np.abs(roots.imag).max(initial=0.0)
            return [complex(self.discount / 2, 2 * fastest + rate) / rate]
        radius = np.sqrt(1 + self.discount)
        angles = np.abs(np.angle(roots[np.isclose(abs(roots), radius, rtol=1e-6)]))
        edges = np.unique(np.round([0.0, *angles, np.pi], 6))
        return [radius * np.exp(0.5j * (a + b)) - 1 for a, b in pairwise(edges)]

    def _oscillations(self, s: complex) -> NDArray[Any]:
        """A basis for the (x, u) of complex frequency `s` that obey the dynamics and priced constraints."""
        lead, jacobian, _, _ = self._pencil
        _, sizes, directions = np.linalg.svd((jacobian - s * lead)[self.width :, : self.width])
        return directions[np.count_nonzero(sizes > _RANK * sizes.max(initial=0.0)) :].conj().T

    def _implied(self) -> bool:
        """Whether the constraints that bind without a price rule out none of the oscillations."""
        if self.normals is None:
            return False
        normals = self.normals * self._pencil[3][: self.width]
        effects = np.abs(normals @ self._oscillations(self._frequencies()[0]))
        return bool((effects <= 1e-9 * np.abs(normals).max(axis=1, keepdims=True)).all())

    def _gains(self, s: complex) -> bool:
        """Whether some feasible oscillation of complex frequency `s` raises the objective."""
        free, units, width = self._oscillations(s), self._pencil[3], self.width
        if not free.size or not self.jacobian[:width, :width].any():
            return False
        hessian = self.jacobian[:width, :width] * np.outer(units[:width], units[:width])
        gain = np.linalg.eigvalsh(free.conj().T @ hessian @ free)[-1]
        return bool(gain > 1e-12 * np.abs(hessian).max())


def _split(matrix: Array, size: float) -> tuple[Array, Array]:
    """Bases for the range of `matrix` and for what is orthogonal to it."""
    left, sizes, _ = np.linalg.svd(matrix)
    rank = np.count_nonzero(sizes > _RANK * size)
    return left[:, :rank], left[:, rank:]


def _consistent(lead: Array, ahead: Array, basis: Array) -> Array:
    """The largest part of `basis` whose image under `ahead` lies in its image under `lead`."""
    while basis.shape[1]:
        unreachable = _split(lead @ basis, np.abs(lead).max())[1]
        kept = _split((unreachable.T @ ahead @ basis).T, np.abs(ahead).max())[1]
        if kept.shape[1] == basis.shape[1]:
            break
        basis = basis @ kept
    return basis
