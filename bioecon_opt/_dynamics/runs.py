"""A path under way, and how it is followed in discrete time."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bioecon_opt._dynamics.system import System, ration
from bioecon_opt._errors import SolveError
from bioecon_opt._spelling import with_printable_repr
from bioecon_opt._statement.parts import Array, Expr, Values


@with_printable_repr
class Hit(NamedTuple):
    """A state's arrival at its ``"lower"`` or ``"upper"`` bound."""

    state: str
    side: str
    time: float


@dataclass(frozen=True)
class Snapshot:
    """A path at some times, one column each."""

    t: Array
    x: Array
    w: Array
    shocks: Any
    propped: Array  # what a lower bound adds to each law, beyond cutting the controls back


class Run(ABC):
    """A path from t = 0 to `end` that can be carried on."""

    def __init__(self, system: System, values: Values) -> None:
        self.system, self.values = system, values
        self.end = 0.0
        self.state: Array = values.x0[: system.n].copy()
        self.scale: Array = np.abs(self.state)
        self.hits: list[Hit] = []
        self.extinctions: dict[str, float] = {}
        self._compiled: dict[tuple[Expr, ...], Any] = {}

    @abstractmethod
    def extend(self, until: float) -> None: ...

    @abstractmethod
    def at(self, t: Array, side: str = "right") -> Snapshot: ...

    @property
    @abstractmethod
    def knots(self) -> Array:
        """Times close enough together to show all that happens."""

    @property
    def junctions(self) -> Array:
        """The times at which something may jump."""
        return np.empty(0)

    def arrive(self, i: int, side: int, t: float, bound: float) -> None:
        name = self.system.states[i].name
        self.hits.append(Hit(name, ("lower", "upper")[side], t))
        if side == 0 and bound == 0:
            self.extinctions.setdefault(name, t)

    def evaluate(self, exprs: Sequence[Expr], at: Snapshot) -> Array:
        """Expressions in anything that the model names."""
        system, p, key = self.system, self.values.p, tuple(exprs)
        if key not in self._compiled:
            self._compiled[key] = system.function(exprs)
        u = system.controls(at.t, at.x, p, at.w, at.shocks)
        rows: Array = self._compiled[key](at.t, at.x, p, at.w, at.shocks, u)
        return rows


def breakdown(run: Run, rates: Array) -> SolveError:
    """The error for a path that cannot go on from where `run` stands."""
    system, t = run.system, run.end
    where = ", ".join(f"{s.name} = {v:.6g}" for s, v in zip(system.states, run.state, strict=True))
    with np.errstate(all="ignore"):
        growth = np.where(np.isinf(rates), np.inf, np.nan_to_num(rates / run.state, posinf=0))
    i = int(np.argmax(growth))
    huge = np.abs(run.state) > 1e150
    if huge.any() or (np.isinf(rates[i]) and run.state[i]) or (not system.discrete and growth[i] * t > 1e6):
        name = system.states[int(np.argmax(huge)) if huge.any() else i].name
        return SolveError(
            f"The state {name!r} blows up at t = {t:.7g} ({where}). Simulate a shorter time, or check "
            "the signs in its dynamics.",
            "divergent",
            time=t,
        )
    name = system.states[int(np.argmax(~np.isfinite(rates)))].name
    which = f" of {name!r}" if not np.isfinite(rates).all() else ""
    return SolveError(
        f"The dynamics{which} have no value beyond t = {t:.7g} ({where}). Look for a root or logarithm of a "
        "negative number or a division by zero, and give the state a bound such as lower=0.",
        time=t,
    )


class Orbit(Run):
    """Iterates x ↦ f(t, x), held within the bounds."""

    def __init__(self, system: System, values: Values, seed: int) -> None:
        super().__init__(system, values)
        self._generators = np.random.default_rng(seed).spawn(len(system.shocks))
        self._draws = np.empty((len(system.shocks), 0))
        self._periods: list[tuple[Array, Array, Array]] = []
        self._next = self.state
        self._arrays: list[Array] = []

    @property
    def knots(self) -> Array:
        return np.arange(self.end + 1)

    def extend(self, until: float) -> None:
        system, p, first = self.system, self.values.p, len(self._periods)
        if first > until:
            return
        self._draw(int(until) + 1)
        lower, upper = system.bounds(np.arange(first + 1, until + 2), p)
        for t, low, high in zip(range(first, int(until) + 1), lower.T, upper.T, strict=True):
            if not np.isfinite(self._next).all():
                raise breakdown(self, self._next)
            x, shocks = self._next, self._draws[:, t]
            self.end, self.state = float(t), x
            w = system.literal(t, x, p, shocks)
            law = ration(system, t, x, p, w, low, shocks)
            # Rounding must not leave behind a remnant from which an emptied stock regrows.
            emptied = law - low <= 1e-13 * np.abs(x) * self._cut(w)
            self._next = np.where(emptied, low, np.minimum(law, high))
            self._periods.append((x, w, np.fmax(low - law - 1e-12 * np.abs(x), 0)))
        self._arrays = [np.array(column).T for column in zip(*self._periods, strict=True)]
        self.scale = np.abs(self._arrays[0]).max(axis=1)
        self._record()

    def at(self, t: Array, side: str = "right") -> Snapshot:
        period = t.astype(int)
        x, w, propped = (array[:, period] for array in self._arrays)
        return Snapshot(t, x, w, self._draws[:, period], propped)

    def _cut(self, w: Array) -> Array:
        cut = np.zeros(self.system.n)
        cut[self.system.rationed] = w[self.system.k :] < 1
        return cut

    def _record(self) -> None:
        x, bounds = self._arrays[0], np.array(self.system.bounds(self.knots, self.values.p))
        touching = (x == bounds).transpose(2, 0, 1)
        self.hits, self.extinctions = [], {}
        for t, side, i in zip(*np.nonzero(touching[1:] & ~touching[:-1]), strict=True):
            if abs(x[i, t]) > 1e-300 or bounds[side, i, t + 1]:  # underflow is no arrival
                self.arrive(int(i), int(side), int(t) + 1, float(bounds[side, i, t + 1]))

    def _draw(self, periods: int) -> None:
        """Each shock has its own stream, so that all policies and lengths of run meet the same draws."""
        rows = []
        for shock, generator in zip(self.system.model.shocks, self._generators, strict=True):
            chance, law = generator.random(periods - self._draws.shape[1]), shock.distribution
            if isinstance(law, dict):
                rows.append(np.array(list(law))[np.searchsorted(np.cumsum(list(law.values()))[:-1], chance)])
            else:
                rows.append(law.ppf(chance))
        self._draws = np.hstack([self._draws, rows]) if rows else np.empty((0, periods))
