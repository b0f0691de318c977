"""An infinite horizon, closed with the value of the steady state that the path is heading for.

The linearised system says how long the approach should take. Windows of that length are solved, each with the
steady state's quadratic value at its end, until the path has arrived to within the tolerance.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from bioecon_opt._errors import SolveError
from bioecon_opt._solve.collocation import accuracy, calendar, mesh, scales, transfer
from bioecon_opt._solve.collocation.nlp import HIGH
from bioecon_opt._solve.context.failures import Reason, Unresolved
from bioecon_opt._solve.context.task import Task
from bioecon_opt._solve.context.units import TINY
from bioecon_opt._solve.horizon import continuum, terminals
from bioecon_opt._solve.horizon.chain import WINDOW_INTERVALS, Chain, Outcome
from bioecon_opt._solve.structure import detection
from bioecon_opt._solve.structure.arcs import ArcStructure
from bioecon_opt._solve.switching.newton import Ending
from bioecon_opt._solve.switching.optimise import ExactPath, optimise_switching
from bioecon_opt._statement.parts import Array
from bioecon_opt._theory.rest import RestPoint, settle
from bioecon_opt._trajectory.path import Path, Tail
from bioecon_opt._transcription.trial import TerminalValue

ATTRACTING = ("saddle", "degenerate")  # the kinds of steady state at which an optimal path can end
_EXTRA_DEPTH = 10  # powers of e past the tolerance, for a window's end to leave a useful part of it untouched
_LOOSEST = 1e-4  # a looser tolerance than this makes windows no shorter
_ZERO = 1e-9  # a relative rate or difference that is rounding error
_FASTEST_RATE = -700  # per period, for an eigenvalue of zero; its exponential does not yet underflow
_LONG_AFTER = 1000  # so many spans after the data become constant, they stand for their limit

# Gaps are distances from the steady state, relative to the states' sizes.
_THERE = 0.01  # a preview with a smaller gap is heading there; no size is below this share of its unit
_SAMPLES, _CLOSING = 3, 0.98  # so is one whose gap shrinks to this share, over three groups of so many times
_LINEAR = 0.02  # within this gap the linearised system says how long the rest of the approach takes
_AIM = 2e-3  # the last gap aimed for, as a share of the tolerance, since a window's end is not trusted
_RATE_SAMPLES, _LEAST_SAMPLES = 200, 3  # of the gap to observe its decay, and the fewest that show a rate
_VISIBLE, _NOISE = 1e-4, 1e-12  # a gap below that share of the first, or below the second number, is noise
_ON_ENTRY = 1e-3  # a last arc that starts with a smaller gap has arrived in finite time

_LAST_ARC_SPANS = 5  # a window goes at least so far past the last junction, however late that is
_MOST_PERIODS, _LAST_ARC_PERIODS = 2000, 500  # of a discrete window, unless its last arc would get too few
_SHORT_PERIODS, _SHORT_SPANS = 64, 8  # the least length of one: the lesser of these
_SINGULAR_ENDS = 3  # intervals that a singular arc's junction and impulses will add to a mesh
_USABLE = (0.9, 1.6)  # suggested knots are used if they end within these multiples of the end wanted
_CANCELLATION = 100  # raises the floor of a control that dies away as a small difference of large terms

_MOST_WINDOWS = 1000  # a slow approach under fast discounting takes many, and each is cheap
_MOST_STRETCH = 4  # a window of which nothing is trusted is doubled, up to this multiple
_MOST_DEPTHS = 2.2  # or until it is so deep that nothing is left of the objective to decide the path
_ALL_BUT = 0.99  # of the time at which the data become constant, which is known only roughly
_SLOW = 8  # an approach so many times slower than discounting is not followed to its end
_WINDOWS_FOR_AIM = 30  # after so many, a path on a continuum is returned although its destination is unknown
_FIRST_WINDOWS = 3  # in which a path need not yet come nearer
_LEAST_PREVIEW = 1.01  # times the end of what is kept, lest the next preview be empty
_NO_FLOW = 1e-13  # a long-run flow below this share of the money at stake is zero


def depth(task: Task) -> float:
    """The logarithm of the most by which discounting may shrink the objective within one window."""
    return _EXTRA_DEPTH - math.log(min(task.tolerance, _LOOSEST))


def slowest_rate(task: Task, steady: RestPoint) -> float:
    """The (negative) rate at which paths close in on `steady`; 0 if they arrive in finite time."""
    with np.errstate(divide="ignore"):
        rates = np.log(np.abs(steady.eigenvalues)) if task.model.discrete else np.real(steady.eigenvalues)
    stable = rates[(rates < -_ZERO / task.units.span)].clip(
        min=_FASTEST_RATE if task.model.discrete else -np.inf
    )
    return float(stable.max()) if len(stable) else 0.0


def rows_of(steady: RestPoint) -> Array:
    """Its states, controls and costates, in the order of a yardstick's rows."""
    return np.concatenate([steady.x, steady.u, steady.costate])


def tail_of(task: Task, steady: RestPoint, rate: float | None = None) -> Tail:
    limits = {"x": steady.x, "u": steady.u, "costate": steady.costate, "multiplier": steady.multipliers}
    return Tail(limits=limits, rate=slowest_rate(task, steady) if rate is None else rate)


def nearest(task: Task, path: Path, binding: np.ndarray) -> RestPoint | None:
    """The steady state that Newton's method finds from the end of `path`, if the data are then constant."""
    t = path.end - task.scheme.tick
    x, u, costate, prices = (path.at(key, t, "left") for key in ("x", "u", "costate", "multiplier"))
    if task.hidden.any() or (quiet := calendar.quiet_from(task, x, u)) > path.end:
        return None
    late = 0.0 if task.model.autonomous else float(np.ceil(quiet + _LONG_AFTER * task.units.span))
    return settle(task.model, task.values, x, u, costate, prices * binding, binding, t=late)


def heading_for(task: Task, preview: ArcStructure) -> RestPoint | None:
    """The steady state that the preview is closing in on, with no junction left on the way."""
    path, binding = preview.guess, preview.binding[:, -1]
    steady = nearest(task, path, binding)
    if steady is None or steady.kind not in ATTRACTING:
        return None
    if ((steady.multipliers != 0) & ~binding & ~task.forms.pure).any() or (binding & ~steady.active).any():
        return None
    late = np.linspace((task.start + path.end) / 2, path.end, 3 * _SAMPLES)
    x = path.at("x", task.scheme.snapped(late))
    size = np.fmax(np.abs(x).max(axis=1), _THERE * task.units.x) + TINY
    gap = (np.abs(x - steady.x[:, None]) / size[:, None]).max(axis=0, initial=0)
    return steady if gap[-1] < _THERE or gap[-_SAMPLES:].max() < _CLOSING * gap[:_SAMPLES].max() else None


def _arrival(task: Task, preview: ArcStructure, steady: RestPoint, rate: float) -> float:
    """When the path should have arrived to within the tolerance, or else the end of the longest window."""
    path = preview.guess
    t = np.union1d(path.knots[path.knots > preview.edges[-2]], preview.edges[-2])
    first = task.values.x0[:, None] if t[0] == task.start else path.at("x", t[:1])
    gap = np.abs(np.hstack([first, path.at("x", t)]) - steady.x[:, None])
    overall = np.fmax(np.maximum(gap.max(axis=1), np.abs(steady.x)), scales.UNIT_FLOOR * task.units.x) + TINY
    far = np.flatnonzero((gap[:, 1:] > _LINEAR * overall[:, None]).any(axis=0))
    k = far[-1] if len(far) else 0
    left = max((gap[:, k + 1] / np.maximum(np.abs(steady.x), scales.FLOOR * overall)).max(initial=0), _LINEAR)
    wait = math.log(left / (_AIM * task.tolerance)) / -rate if rate else 0.0
    end = max(
        t[min(k + 1, len(t) - 1)] if not rate else t[k] + wait,
        2 * t[0] - task.start,
        t[0] + max(task.units.fast, task.units.span / 2),
    )
    if task.force > 0:
        end = min(end, max(task.start + depth(task) / task.force, t[0] + _LAST_ARC_SPANS / task.force))
    if task.model.discrete:
        periods = min(end - task.start + 2, max(_MOST_PERIODS, t[0] - task.start + _LAST_ARC_PERIODS))
        # Short windows cost little, so most share one length, and with it one Pyomo model.
        end = task.start + mesh.standard_size(
            max(periods, min(_SHORT_PERIODS, _SHORT_SPANS * task.units.span))
        )
    return float(end)


def _structure(task: Task, preview: ArcStructure, end: float, knots: Array | None) -> ArcStructure:
    """The preview up to about `end`, on the suggested `knots` if they reach about as far."""
    least, most = _USABLE
    if knots is None or not least * end < knots[-1] < most * end or preview.edges[-2] > least * knots[-1]:
        count = WINDOW_INTERVALS - _SINGULAR_ENDS * bool(task.linear)
        knots = mesh.resolving(task, mesh.graded(task, end, count), HIGH, mesh.DATA_ACCURACY)
    structure = preview.between(task.start, knots[-1])
    return replace(structure, knots=knots, touches=np.pad(structure.touches[:, :-1], ((0, 0), (0, 1))))


def settled(
    task: Task, preview: ArcStructure, steady: RestPoint, *, knots: Array | None = None, until: float = 0.0
) -> Outcome:
    """The path into `steady`. `knots` may suggest a mesh.

    If discounting is much faster than the approach, the path stops short of `steady`, but not of `until`.
    """
    return _Approach(task, preview, steady, until).run(knots)


class _Approach:
    def __init__(self, task: Task, preview: ArcStructure, steady: RestPoint, until: float) -> None:
        self._preview, self._steady, self._until = preview, steady, until
        self._quiet = calendar.quiet_from(task, steady.x, steady.u)
        series = preview.guess.series
        x, u, costate = (np.nan_to_num(np.abs(series[key])).max(axis=(1, 2)) for key in ("x", "u", "costate"))
        u *= np.where((steady.u == 0) & steady.x.all(), _CANCELLATION, 1)
        self._chain = Chain(task, scales.FLOOR * np.concatenate([x, u, costate]))

    def run(self, knots: Array | None) -> Outcome:
        chain, stretch, gaps = self._chain, 1.0, []
        for count in range(_MOST_WINDOWS):
            task, steady = chain.task, self._steady
            rate = slowest_rate(task, steady) or _observed_rate(task, self._preview, steady)
            end, tail = self._end(rate, stretch), tail_of(task, steady, rate)
            if stretch > 1 and task.force * (end - task.start) > _MOST_DEPTHS * depth(task):
                break
            (window, ending), knots = self._solved(end, tail, knots), None
            if not window.trusted:
                if (stretch := 2 * stretch) > _MOST_STRETCH:
                    break
                continue
            chain.check_seam(window)
            kept, whole = chain.keep(window)
            beyond = self._beyond(window, ending, kept.end)
            if self._has_arrived(window, ending) and kept.end >= _ALL_BUT * self._quiet:
                # A state that never leaves zero has no size against which rounding could be judged.
                limits = tail.limits | {"x": steady.x * whole.series["x"].any(axis=(1, 2))}
                return Outcome(replace(whole, tail=replace(tail, limits=limits)), chain.error, beyond)
            if outcome := self._stopped(window, kept, whole) or self._faded(kept, whole, rate, beyond, count):
                return outcome
            gaps.append(np.abs(kept.at("x", kept.knots) - steady.x[:, None]).max(axis=1))
            if _no_nearer(gaps, count):
                break
            self._resume(window, kept)
        raise Unresolved(Reason.UNSETTLED)

    def _end(self, rate: float, stretch: float) -> float:
        """Where the next window ends: on arrival, or later if the data are still changing then."""
        task = self._chain.task
        end = task.start + stretch * (_arrival(task, self._preview, self._steady, rate) - task.start)
        if self._quiet <= end:
            return end
        end = max(end, min(self._quiet, task.start + depth(task) / max(task.force, TINY)))
        return float(task.scheme.snapped(end, up=True))

    def _solved(self, end: float, tail: Tail, knots: Array | None) -> tuple[ExactPath, Ending]:
        task, preview, steady = self._chain.task, self._preview, self._steady
        structure = replace(_structure(task, preview, end, knots), guess=replace(preview.guess, tail=tail))
        terminal = terminals.of_steady_state(task, preview.guess, steady)
        _require_finite_value(task, steady, terminal)
        decaying = not (steady.x.all() or steady.active.any() or task.linear)
        ending = Ending(terminal, rows_of(steady), self._chain.least, decaying=decaying)
        return optimise_switching(task, structure, ending), ending

    def _present(self, value: float, t: float) -> float:
        """A maximised value at time `t`, as the objective counts it."""
        task = self._chain.task
        return float(task.model.sense * task.model.weight(t, task.values) * value)

    def _beyond(self, window: ExactPath, ending: Ending, t: float) -> float:
        """The present value of all that follows the trusted part of `window`, to first order."""
        assert ending.terminal is not None
        x, steady = window.trial.x[:, window.trusted * window.trial.grid.degree], self._steady
        return self._present(ending.terminal.level + float(steady.costate @ (x - steady.x)), t)

    def _has_arrived(self, window: ExactPath, ending: Ending) -> bool:
        chain, grid = self._chain, window.trial.grid
        gap = accuracy.rows(window.trial)[:, window.trusted * grid.degree - 1] - rows_of(self._steady)
        there = not ending.drifting and bool((np.abs(gap) <= chain.task.tolerance / 2 * chain.sizes).all())
        return there or window.trusted == grid.intervals

    def _stopped(self, window: ExactPath, kept: Path, whole: Path) -> Outcome | None:
        """The whole path, if it has stopped at some other point of a continuum of steady states."""
        task, steady = self._chain.task, self._steady
        among_many = steady.kind == "degenerate" and task.force > 0
        if not (among_many and kept.end >= self._quiet and (at := continuum.standstill(task, kept, window))):
            return None
        worth = terminals.steady_value(
            task, replace(steady, flow=float(task.flow(kept.end, at["x"], at["u"])))
        )
        return Outcome(
            replace(whole, tail=Tail(limits=at)), self._chain.error, self._present(worth, kept.end)
        )

    def _faded(self, kept: Path, whole: Path, rate: float, beyond: float, count: int) -> Outcome | None:
        """The whole path, if discounting has left nothing of the objective long before it arrives."""
        task, steady = self._chain.task, self._steady
        slow = 0 < -_SLOW * rate < task.force and kept.end > self._until
        # A flow that is passing through zero would look spent, so the steady state's worth must be small too.
        spent = slow and abs(beyond) < task.tolerance * transfer.accrued(task, whole, 0, whole.end)[1]
        if not spent or (left := transfer.remainder(task, whole)) is None:
            return None
        aim = steady if steady.kind == "saddle" else continuum.along_line(task, kept, steady)
        if aim is None and count <= _WINDOWS_FOR_AIM:
            return None
        destination = tail_of(task, aim, rate).limits if aim else None
        return Outcome(replace(whole, destination=destination), self._chain.error, left)

    def _resume(self, window: ExactPath, kept: Path) -> None:
        """Go on from `kept`, with the rest of its window as the preview."""
        end = max(window.path.end, _LEAST_PREVIEW * kept.end)
        self._preview = preview = detection.of_path(window.path).between(kept.end, end)
        if self._steady.kind == "degenerate" and len(preview.edges) == 2:
            # Along a continuum of steady states, the path itself decides where it stops.
            self._steady = nearest(self._chain.task, kept, preview.binding[:, -1]) or self._steady
        self._chain.resume(kept)


def _no_nearer(gaps: list[Array], count: int) -> bool:
    """Whether the path is as far off as two windows ago: it circles the steady state, or stays at another."""
    return count > _FIRST_WINDOWS and any(gaps[-1]) and np.allclose(gaps[-1], gaps[-3], rtol=_ZERO, atol=0)


def _observed_rate(task: Task, preview: ArcStructure, steady: RestPoint) -> float:
    """The rate at which the last arc closes in on `steady`, for corners at which theory gives none."""
    if steady.regime == "singular" and len(steady.x) == 1:
        return 0.0  # The singular arc is the steady state itself.
    t = np.linspace(preview.edges[-2], min(preview.edges[-1], preview.guess.end), _RATE_SAMPLES)
    t = np.unique(task.scheme.snapped(t))
    size = scales.state_sizes(task, preview.guess)
    gap = (np.abs(preview.guess.at("x", t) - steady.x[:, None]) / size[:, None]).max(axis=0, initial=0)
    clear = np.flatnonzero(gap > max(_VISIBLE * gap[0], _NOISE))
    if len(clear) < _LEAST_SAMPLES or (gap[0] < _ON_ENTRY and len(preview.edges) > 2):
        return 0.0
    a, b = clear[len(clear) // 2], clear[-1]
    return min(math.log(gap[b] / gap[a]) / float(t[b] - t[a]), 0.0)


def _require_finite_value(task: Task, steady: RestPoint, terminal: TerminalValue) -> None:
    money = (terminal.stiffness * np.nan_to_num(task.units.x) ** 2).max(initial=0) / task.units.span
    if task.force <= 0 and abs(steady.flow) > _NO_FLOW * money:
        raise SolveError(
            f"The objective of {task.model.name!r} diverges: with discount = {task.values.discount:g} it "
            f"gains {steady.flow:.6g} in every unit of time for ever. Give a positive discount rate or a "
            "finite horizon, or subtract that long-run flow from the objective.",
            "divergent",
        )
