"""The motion near a rest point, and what kind of point that makes it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bioecon_opt._dynamics.regimes import FREE, Equations, Regime
from bioecon_opt._statement.parts import Array


@dataclass(frozen=True)
class Spectrum:
    """The Jacobian of the motion, with bounds and thresholds acting, and its eigenvalues by growth."""

    jacobian: Array
    eigenvalues: NDArray[Any]
    discrete: bool

    @property
    def growth(self) -> Array:
        """Positive for each unstable eigenvalue."""
        return growth(self.eigenvalues, self.discrete)


def growth(eigenvalues: NDArray[Any], discrete: bool) -> Array:
    return np.asarray(np.abs(eigenvalues) - 1 if discrete else eigenvalues.real, dtype=float)


def spectrum(equations: Equations, slopes: Array, regime: Regime) -> Spectrum:
    """From the `slopes` of `Equations.raw`.

    A bound or threshold that holds the point removes a deviation in finite time. Its direction gets the
    eigenvalue −∞, or 0 in a map; a threshold that repels gets +∞.
    """
    n, k, system = equations.n, equations.k, equations.system
    ordinary = np.abs(slopes[np.isfinite(slopes)]).max(initial=0) or 1.0
    steep = min(1e30 * ordinary, 1e300)
    full = np.nan_to_num(slopes, nan=steep, posinf=steep, neginf=-steep)
    matrix = full[:n, :n] + system.discrete * np.eye(n)
    held, sliding = np.flatnonzero(regime[:n] != FREE), n + np.flatnonzero(regime[n : n + k] == FREE)
    levers = np.eye(n)
    for row, i in enumerate(system.rationed, n + k):
        if regime[row] == FREE:
            levers[:, i] = full[:n, row]
    normals, levers = (
        np.vstack([np.eye(n)[held], full[sliding, :n]]),
        np.hstack([levers[:, held], full[:n, sliding]]),
    )
    grip = normals @ levers
    fast = [0.0 if system.discrete else -np.inf] * len(held)
    fast += [-np.inf if g < 0 else np.inf for g in np.diag(grip)[len(held) :]]
    try:
        matrix = matrix - levers @ np.linalg.solve(grip, normals @ matrix)
        matrix[held] = 0.0
        slow = np.linalg.eigvals(_restricted(matrix, normals))
    except np.linalg.LinAlgError:  # the threshold does not act on its own surface directly
        slow, fast = np.full(n, np.nan), []
    if not np.isfinite(slopes).all():
        matrix = np.where(np.abs(matrix) > 1e-10 * steep, np.inf * matrix, matrix)
        slow = np.where(np.abs(slow) > 1e-20 * steep, np.copysign(np.inf, slow.real), slow)
    roots = np.concatenate([fast, slow])
    order = np.lexsort((roots.imag, growth(roots, system.discrete)))
    return Spectrum(matrix + 0.0, roots[order] + 0.0, system.discrete)


def _restricted(matrix: Array, normals: Array) -> Array:
    """`matrix` on the subspace that the `normals` leave, found by elimination so that units do not matter."""
    for _ in range(len(normals)):
        pivot = int(np.abs(normals[0]).argmax())
        basis = np.eye(len(matrix))
        basis[pivot] = -normals[0] / normals[0, pivot]
        basis = np.delete(basis, pivot, axis=1)
        matrix, normals = np.delete(matrix, pivot, axis=0) @ basis, normals[1:] @ basis
    return matrix


def classify(equations: Equations, y: Array, p: Array, regime: Regime) -> tuple[Spectrum, str]:
    """The spectrum and the kind. On a kink, the two sides must agree about stability."""
    n, raw = equations.n, equations.raw(y[None], p)
    linear, kind = _classify(equations, y, p, regime)
    lower, upper = equations.ranges(p)
    inside = ((y > lower) & (y < upper))[:n]
    for row in range(n, n + equations.k):
        on = abs(raw.residual[0, row]) <= 1e-10 * raw.size[0, row]
        if on and not equations.slides[row] and raw.jacobian[0, row, :n][inside].any():
            other, flipped = y.copy(), regime.copy()
            other[row] = flipped[row] = 1 - regime[row]
            if _classify(equations, other, p, flipped)[1].split()[0] != kind.split()[0]:
                return linear, "degenerate"
    return linear, kind


def _classify(equations: Equations, y: Array, p: Array, regime: Regime) -> tuple[Spectrum, str]:
    """An eigenvalue counts as neutral if the rounding in the point or in the Jacobian could make it so."""
    noise = np.random.default_rng(0).uniform(-1, 1, (7, len(y), len(y) + 1))
    noise[0] = 0
    lower, upper = equations.ranges(p)
    raw = equations.raw(y * (1 + 2e-7 * noise[:, :, -1] * ((y > lower) & (y < upper))), p)
    shaken = raw.jacobian + 1e-9 * noise[:, :, :-1] * np.nan_to_num(raw.gross, posinf=0)
    exact, *others = (spectrum(equations, slopes, regime) for slopes in shaken)
    roots, rates = exact.eigenvalues, exact.growth
    doubt = np.nan_to_num(np.abs([o.growth - rates for o in others]), posinf=0).max(axis=0)
    neutral = ~(np.abs(rates) > 2 * doubt)
    turning = np.sort(np.abs([s.eigenvalues.imag for s in (exact, *others)]), axis=1)
    spirals = int((turning[0] > 10 * np.ptp(turning, axis=0)).sum())
    if neutral.any():
        circles = spirals >= neutral.sum() and roots[neutral].imag.all() and not (rates[~neutral] > 0).any()
        return exact, "centre" if circles else "degenerate"
    if (rates > 0).any() and (rates < 0).any():
        return exact, "saddle"
    return exact, f"{'stable' if rates[0] < 0 else 'unstable'} {'focus' if spirals else 'node'}"
