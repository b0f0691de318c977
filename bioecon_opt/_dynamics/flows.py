"""Paths in continuous time."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.integrate import LSODA, OdeSolution, Radau

from bioecon_opt._dynamics.modes import Mode
from bioecon_opt._dynamics.runs import Run, Snapshot, breakdown
from bioecon_opt._dynamics.system import System
from bioecon_opt._errors import SolveError
from bioecon_opt._muting import muted
from bioecon_opt._statement.parts import Array, Values
from bioecon_opt._theory.stationary import Mask

_TOLERANCE = 1e-11
_VANISHED = 1e-100  # a stock that decays below this share of its largest size is zero
_STEPS = 400_000
_PROBES = np.array([0.25, 0.5, 0.75, 1.0])


@dataclass(frozen=True)
class _Stretch:
    start: float
    mode: Mode
    path: Any  # of the time since `start`


class Flow(Run):
    """Integrates mode by mode with LSODA, and with Radau where that fails."""

    def __init__(self, system: System, values: Values) -> None:
        super().__init__(system, values)
        self._stretches: list[_Stretch] = []
        self._knots = [0.0]
        self._work = 0
        self._held = np.zeros((2, system.n), dtype=bool)

    @property
    def knots(self) -> Array:
        return np.unique(self._knots)

    @property
    def junctions(self) -> Array:
        return np.array([s.start for s in self._stretches])

    def extend(self, until: float) -> None:
        if until <= self.end and self._stretches:
            return
        system, began = self.system, self.end
        breaks = system.model.breaks(self.values, began, until, [*system.rules, *system.edges])
        for stop in (*breaks, until):
            nudge = min(1e-12 * stop, (stop - self.end) / 4)
            window = np.array([self.end + (nudge if self.end else 1e-100 * stop), stop - nudge])
            stiff = False
            while self.end < stop:
                stiff = self._stretch(stop, window, (until - began) / 100, stiff)

    def at(self, t: Array, side: str = "right") -> Snapshot:
        system = self.system
        x, w = np.empty((system.n, t.size)), np.empty((len(system.weights), t.size))
        inside, propped = np.empty(t.size), np.empty(x.shape)
        which = np.searchsorted(self.junctions[1:], t, side="right" if side == "right" else "left")
        order = np.argsort(which, kind="stable")
        for here in np.split(order, np.flatnonzero(np.diff(which[order])) + 1) if t.size else ():
            stretch = self._stretches[which[here[0]]]
            mode, times = stretch.mode, t[here]
            x[:, here] = np.clip(stretch.path(times - stretch.start), *mode.bounds(times))
            _, w[:, here], propped[:, here] = mode.motion(times, x[:, here])
            inside[here] = mode.inside(times)
        return Snapshot(inside, x, w, (), propped)

    def _stretch(self, stop: float, window: Array, longest: float, stiff: bool) -> bool:
        """Integrate until the mode ends. Returns whether the next stretch needs the implicit method."""
        start, scale = self.end, self._scale(stop)
        shrinks = self._proportional(scale, float(np.clip(1.001 * start, *window)))
        size = np.where(shrinks & (self.state != 0), np.abs(self.state), scale)
        mode = Mode(self.system, self.values.p, start, self.state, size, window)
        self._record(mode, shrinks)
        gone = shrinks & (mode.start == 0)

        def rates(since: float, x: Array) -> Array:
            f = mode.motion(start + since, x)[0]
            if not np.isfinite(f).all():  # a trial step may overshoot a bound and leave a formula's domain
                f = mode.motion(start + since, np.clip(x, *mode.bounds(start + since)))[0]
                f[gone & (x == 0) & ~np.isfinite(f)] = 0
            return f

        if not np.isfinite(rates(0.0, mode.start)).all():
            raise breakdown(self, rates(0.0, mode.start))
        atol = np.maximum(scale * np.where(shrinks & ~gone, 1e-3 * _VANISHED, 1e-13), 1e-300)
        times, pieces, x, failed = [0.0], [], mode.start, False
        with muted(), np.errstate(all="ignore"):
            solver = (Radau if stiff else LSODA)(
                rates, 0.0, x.copy(), stop - start, rtol=_TOLERANCE, atol=atol, max_step=longest
            )
            while solver.status == "running":
                self._count(start + solver.t)
                if failed := not _step(solver):
                    break
                pieces.append(piece := solver.dense_output())
                ended = _first_change(mode, start, piece)
                times.append(solver.t if ended is None else ended)
                x = solver.y.copy() if ended is None else piece(ended)
                if len(pieces) % 1000 == 0 and times[-1] - times[-1000] < 1e-6 * (start + times[-1]):
                    stalled = np.allclose(x, pieces[-999](times[-1000]), rtol=1e-4, atol=10 * atol)
                    self._count(start + solver.t, _STEPS * stalled)
                tiny = shrinks & ~gone & (np.abs(x) < _VANISHED * scale)
                x[tiny] = 0
                if ended is not None or tiny.any() or (np.abs(x) > 1e6 * scale).any():
                    break
        many = 200 + 10 * (self.system.n + self.system.k)
        crowded = len(self._stretches) > many and self._stretches[-many].start > 0.999 * start
        self._count(start, _STEPS if crowded else 10)
        if pieces:
            self._stretches.append(_Stretch(start, mode, OdeSolution(times, pieces)))
            self._knots += [min(start + since, stop) for since in times[1:]]
            self.end = stop if times[-1] >= stop - start else start + times[-1]
            self.state = np.clip(x, *mode.bounds(self.end))
            self.scale = np.maximum(self.scale, np.abs(x))
        if failed and (stiff or not times[-1] > 1e-13 * start) and self._lands(mode, rates(times[-1], x)):
            return False
        if failed and stiff:
            raise breakdown(self, rates(times[-1], x))
        return failed

    def _count(self, t: float, steps: int = 1) -> None:
        self._work += steps
        if self._work > _STEPS:
            raise SolveError(
                f"The path of {self.system.model.name!r} turns or switches too often to follow past "
                f"t = {t:.7g}. Simulate a shorter time, or smooth the rule that chatters.",
                time=t,
            )

    def _lands(self, mode: Mode, rates: Array) -> bool:
        """Finish the last instant of a fall on to a bound, which no integrator can if it is vertical."""
        with np.errstate(all="ignore"):
            target = np.where(rates < 0, *mode.bounds(self.end))
            landing = (target != self.state) & (np.abs((target - self.state) / rates) < 1e-9 * self.end)
        self.state = np.where(landing, target, self.state)
        return bool(landing.any())

    def _record(self, mode: Mode, shrinks: Mask) -> None:
        bounds = np.array(mode.bounds(self.end))
        touching = np.abs(mode.start - bounds) <= 1e-13 * self.scale
        # A stock that shrinks in proportion to itself comes ever closer to zero, but never arrives.
        touching &= ~(shrinks & (bounds == 0) & (self.scale > 0))
        for side, i in zip(*np.nonzero(touching & ~self._held), strict=True):
            if self.end:
                self.arrive(int(i), int(side), self.end, float(bounds[side, i]))
        self._held = touching | (self._held & np.array([mode.low, mode.high]))

    def _probes(self, scale: Array, stop: float) -> tuple[Array, Array]:
        """Times and states scattered about the present ones."""
        spread = np.random.default_rng(0).uniform(-1, 1, (self.system.n + 1, 12))
        return self.end + (stop - self.end) * np.abs(spread[0]), scale[:, None] * 10 ** spread[1:]

    def _scale(self, stop: float) -> Array:
        """The largest size so far or, for a state that has only been zero, how far it may soon move."""
        scale, p = self.scale.copy(), self.values.p
        for _ in range(int((scale == 0).sum())):
            t, x = self._probes(scale, stop)
            rates = np.abs(self.system.rates(t, x, p, self.system.literal(t, x, p)))
            typical = np.array(
                [np.median(r[ok]) if (ok := (r > 0) & (r < np.inf)).any() else 0 for r in rates]
            )
            scale = np.where(scale == 0, 1e-4 * min(stop - self.end, stop) * typical, scale)
        return np.where(scale == 0, 1e-3 * (scale[scale > 0].min() if scale.any() else 1e-9), scale)

    def _proportional(self, scale: Array, now: float) -> Mask:
        """Which states have a rate that vanishes with them, so that even tiny values of them matter."""
        n, p = self.system.n, self.values.p
        x = np.repeat(np.where(self.state == 0, scale, self.state)[:, None], 3 * n, axis=1)
        x *= 1 - 1e-3 * np.arange(1, n + 1)[:, None] / n
        own = np.repeat(np.arange(n), 3), np.arange(3 * n)
        x[own] *= np.tile([0, 1e-60, 1e-30], n)
        t = np.full(3 * n, now)
        none, tiny, small = (
            np.abs(self.system.rates(t, x, p, self.system.literal(t, x, p))[own]).reshape(n, 3).T
        )
        proportional: Mask = ~(none > 0) & (tiny <= 1e-29 * small) & (small > 0)
        return proportional


def _step(solver: Any) -> bool:
    try:
        solver.step()
    except (ValueError, np.linalg.LinAlgError):  # SciPy's answer to a Jacobian that is not finite
        return False
    return bool(
        solver.status != "failed"
        and np.abs(solver.y).max() < 1e290
        and (solver.step_size > 1e-14 * solver.t or solver.status == "finished")
    )


def _first_change(mode: Mode, start: float, piece: Any) -> float | None:
    """The first time in this step at which the mode is over."""
    low, high, probes = piece.t_old, piece.t, _PROBES
    for attempt in range(40):
        times = low + (high - low) * probes
        times[-1] = high
        over = mode.over(start + times, piece(times))
        if not over.any():
            return float(high) if attempt else None
        first = int(over.argmax())
        low, high, probes = times[first - 1] if first else low, times[first], np.arange(1, 65) / 64
        if high - low <= 4e-16 * high:
            break
    return float(high)
