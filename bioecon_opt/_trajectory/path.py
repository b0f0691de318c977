"""States, controls and prices as functions of time."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from bioecon_opt._statement.parts import Array


@dataclass(frozen=True)
class Tail:
    """What follows the last interval: it repeats with `period`, or else closes in on `limits` at `rate`."""

    period: float = 0.0
    limits: dict[str, Array] = field(default_factory=dict)
    rate: float = 0.0


@dataclass(frozen=True)
class Path:
    """A path in intervals between `knots`.

    `series` has the keys ``"x"`` (states), ``"u"`` (controls), ``"costate"`` and ``"multiplier"`` (one row
    for each of the model's constraints). Each has the shape (rows, intervals, terms). In continuous time
    it holds Legendre coefficients on each interval; in discrete time, the values at the interval's two ends.

    Prices are in current value and belong to the maximised objective, with L = H + Σ ν·g and g ≥ 0. In
    discrete time the costate at t is ∂V/∂x_t, H_t = F + λ_{t+1}·f/(1 + δ), and a constraint on states
    alone has a multiplier at t = 1…T, so that λ_T = ∂(scrap + ν·g + γ·final constraints)/∂x.
    """

    discrete: bool
    knots: Array
    series: dict[str, Array]
    active: NDArray[np.bool_]  # (constraints, intervals): which bind throughout each interval
    # (constraints, knots): a state constraint's atom η, with λ(t-) = λ(t+) + η·∂g/∂x. Zero in discrete time.
    atoms: Array
    final_multipliers: Array  # γ, one for each of the model's final constraints
    tail: Tail | None = None
    # The limits of a path with no tail that is closing in on a steady state, but is still far from it.
    destination: dict[str, Array] | None = None

    @property
    def end(self) -> float:
        """Where the intervals stop."""
        return float(self.knots[-1])

    @property
    def limits(self) -> dict[str, Array] | None:
        """Each series at the steady state where the path ends, if it does."""
        return self.destination if self.tail is None else None if self.tail.period else self.tail.limits

    @property
    def junctions(self) -> Array:
        """The inner knots at which the binding constraints change or a costate jumps."""
        changed = (self.active[:, 1:] != self.active[:, :-1]).any(axis=0) | self.atoms[:, 1:-1].any(axis=0)
        times: Array = self.knots[1:-1][changed]
        return times

    def at(self, key: str, t: Any, side: str = "right") -> Array:
        """Rows of `series` at times `t`; at a jump, the limit from that `side`."""
        t = np.asarray(t, dtype=float)
        late = t >= self.end if side == "right" else t > self.end
        if self.tail is None or not late.any():
            return self._within(key, t, side)
        if self.tail.period:
            laps = np.floor((t - self.end) / self.tail.period) + 1
            if side == "left":
                laps = np.ceil((t - self.end) / self.tail.period)
            return self._within(key, np.where(late, t - laps * self.tail.period, t), side)
        near = self._within(key, np.minimum(t, self.end), side)
        limit = self.tail.limits[key].reshape(-1, *[1] * t.ndim)
        near = np.where(np.isnan(near), limit, near)  # nothing was chosen in the last discrete period
        fading = np.exp(self.tail.rate * np.clip(t - self.end, 0, 1e200)) if self.tail.rate else ~late
        result: Array = np.where(late, limit + (near - limit) * fading, near)
        return result

    def _within(self, key: str, t: Array, side: str) -> Array:
        terms = self.series[key]
        if self.discrete:
            interval = np.clip(np.floor(t - self.knots[0]).astype(int), 0, terms.shape[1] - 1)
            return np.where(t >= self.end, terms[:, interval, 1], terms[:, interval, 0])
        interval = np.searchsorted(self.knots[1:-1], t, side="right" if side == "right" else "left")
        left, right = self.knots[interval], self.knots[interval + 1]
        basis = legendre.legvander(np.clip(2 * (t - left) / (right - left) - 1, -1, 1), terms.shape[2] - 1)
        result: Array = (terms[:, interval] * basis.reshape(*t.shape, terms.shape[2])).sum(axis=-1)
        return result

    def until(self, intervals: int) -> Path:
        """The first `intervals` intervals."""
        series = {key: terms[:, :intervals] for key, terms in self.series.items()}
        return Path(
            self.discrete,
            self.knots[: intervals + 1],
            series,
            self.active[:, :intervals],
            self.atoms[:, : intervals + 1],
            self.final_multipliers,
        )

    def before(self, time: float) -> Path:
        """The intervals that start before `time`, and at least one."""
        return self.until(min(max(int(np.searchsorted(self.knots, time)), 1), len(self.knots) - 1))

    def then(self, later: Path) -> Path:
        """This path followed by one that starts where it ends."""
        assert math.isclose(later.knots[0], self.end, rel_tol=1e-9)
        series = {}
        for key, first in self.series.items():
            parts = first, later.series[key]
            width = max(part.shape[2] for part in parts)
            series[key] = np.hstack([np.pad(p, ((0, 0), (0, 0), (0, width - p.shape[2]))) for p in parts])
        if self.discrete:
            # Only this side knows the price of a limit on the states at the date where the two meet.
            for key in ("costate", "multiplier"):
                known, seam = self.series[key][:, -1, 1], series[key][:, len(self.knots) - 1, 0]
                seam[:] = np.where(np.isnan(known), seam, known)
        return Path(
            self.discrete,
            np.concatenate([self.knots, later.knots[1:]]),
            series,
            np.hstack([self.active, later.active]),
            np.hstack([self.atoms, later.atoms[:, 1:]]),
            later.final_multipliers,
            later.tail,
            later.destination,
        )
