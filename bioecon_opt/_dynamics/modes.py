"""Motion in continuous time while the same bounds hold and the same cases apply."""

from __future__ import annotations

from typing import Any

import numpy as np

from bioecon_opt._dynamics.system import System, balance, ration
from bioecon_opt._statement.parts import Array
from bioecon_opt._theory.stationary import Mask

BAND = 1e-10  # how far, relatively, a path must move to have left a bound or a surface


class Mode:
    """The vector field from the point (t, x) until the path meets or leaves a bound or a surface.

    On a surface, its weight is whatever keeps the path there, if any between 0 and 1 does (Utkin's
    equivalent control). Otherwise the weight is 0 or 1 and the path leaves by itself. Bounds work alike, so
    no decision has to be made at the moment of contact.
    """

    def __init__(self, system: System, p: Array, t: float, x: Array, scale: Array, window: Array) -> None:
        self.system, self.p, self._window = system, p, window
        t = self.inside(t)
        lower, upper = system.bounds(t, p)
        self._band = BAND * np.maximum(np.abs(x), 1e-2 * scale)
        self.low, self.high = x <= lower + self._band / 2, x >= upper - self._band / 2
        self.start: Array = np.clip(x, lower, upper)
        self._w = system.literal(t, self.start, p)
        self._width = np.zeros(system.k)
        self._on: Mask = np.zeros(system.k, dtype=bool)
        if system.k:
            normals = system.normals(t, self.start, p, self._w).reshape(system.k, -1)
            self._width = np.nan_to_num(np.abs(normals[:, :-1]) @ self._band, posinf=0) + 1e-300
            self._on = np.abs(system.sides(t, self.start, p, self._w)) <= self._width / 2
        self._sliding = np.flatnonzero(self._on & system.jumps).tolist()
        self._held = bool(self.low.any() or self.high.any())
        self._bounded = bool(np.isfinite([lower, upper]).any())
        self._moving = None
        if any(edge.free_symbols - set(system.model.p) for edge in system.edges):
            slopes = [system.model.partial_t(edge) for edge in system.edges]
            self._moving = system.model.function(slopes)
        self._fixed = lower, upper

    def inside(self, t: Any) -> Any:
        """`t`, kept off the breaks in the data at either end of this stretch."""
        return np.minimum(np.maximum(t, self._window[0]), self._window[1])

    def bounds(self, t: Any) -> tuple[Array, Array]:
        if self._moving is not None:
            return self.system.bounds(self.inside(t), self.p)
        return _column(self._fixed[0], t), _column(self._fixed[1], t)

    def motion(self, t: Any, x: Array) -> tuple[Array, Array, Any]:
        """The rates, the weights, and by how much a lower bound has to prop each rate up."""
        t = self.inside(t)
        w = self._w.copy() if x.ndim == 1 else np.repeat(self._w[:, None], x.shape[1], axis=1)
        for _ in range(1 if len(self._sliding) == 1 else 200 if self._sliding else 0):
            before = w[self._sliding]
            for row in self._sliding:

                def speed(weight: Any, row: int = row) -> Array:
                    w[row] = weight
                    normal = self.system.normals(t, x, self.p, w).reshape(self.system.k, -1, *x.shape[1:])
                    across: Array = (normal[row, :-1] * self._rates(t, x, w)[0]).sum(axis=0) + normal[row, -1]
                    return across

                w[row] = balance(speed, speed(0.0), speed(1.0), self._w[row])
            if np.abs(w[self._sliding] - before).max() < 1e-13:
                break
        rates, propped = self._rates(t, x, w)
        return rates, w, propped

    def _rates(self, t: Any, x: Array, w: Array) -> tuple[Array, Any]:
        system = self.system
        if not self._held:
            return system.rates(t, x, self.p, w), 0.0
        drift: Any = 0.0, 0.0
        if self._moving is not None:
            drift = np.split(self._moving(t, (), (), self.p), 2)
        floor = np.where(_column(self.low, t), drift[0], -np.inf)
        ceiling = np.where(_column(self.high, t), drift[1], np.inf)
        rates = ration(system, t, x, self.p, w, floor)
        return np.minimum(np.maximum(rates, floor), ceiling), np.fmax(floor - rates, 0)

    def over(self, t: Array, x: Array) -> Mask:
        """At which of these points this mode no longer applies."""
        ended = np.zeros(t.shape, dtype=bool)
        if self._bounded:
            lower, upper = self.bounds(t)
            band = self._band[:, None]
            for gap, held in ((x - lower, self.low), (upper - x, self.high)):
                ended |= np.where(held[:, None], np.abs(gap) > band, gap < 0).any(axis=0)
        if self.system.k:
            side = self.system.sides(self.inside(t), x, self.p, self._w[:, None])
            crossed = (side > 0) != self._w[: self.system.k, None]
            ended |= np.where(self._on[:, None], np.abs(side) > self._width[:, None], crossed).any(axis=0)
        return ended


def _column(values: Any, t: Any) -> Any:
    return values[:, None] if np.ndim(t) else values
