"""Whether a problem's data become constant in the long run, or repeat: found by probing them over time."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np
import sympy

from bioecon_opt._solve.collocation import scales
from bioecon_opt._solve.context.task import Task
from bioecon_opt._solve.context.units import HUGE
from bioecon_opt._statement.parts import Array

# Times are in multiples of the problem's own span.
_FAR = 400  # data that still change by then count as changing for ever
_LAST_PROBE, _PROBES = 10 * _FAR, 6001  # the data there stand for their limit; the probes thin out towards it
_BREAKS = 30  # breaks are probed so far, as periodic data have no last one
_JUST_BEFORE = 1e-9  # a series is also probed this share of the time before each date, to see a jump
_QUIET = 0.01  # the share of the tolerance below which a change does not matter
# The point probed is off the given one, and off zero, lest a term that holds the data vanish there.
_OFF_STATE, _OFF_CONTROL = 0.97, 0.93  # times the given value
_STATE_PARTS, _CONTROL_PARTS = 3, 7  # for a zero, one part in so many of the unit
_MOST_DENOMINATOR = 100  # of the ratio between two periods that have a common one
_LONG_RUN = 20  # repetition is tested from then on, when passing changes have died away
_PHASES = np.linspace(0.013, 7.3, 200)  # in periods, and out of step with them
_LAPS, _SAME = 5, 1e-9  # data repeat if so many periods later they differ by no more than rounding error


def _probe(task: Task, t: Array, x: Array, u: Array) -> tuple[Array, Array]:
    """The model's expressions at a fixed point over time, and their magnitudes."""
    exprs = task.model.expressions
    x = np.where(x == 0, np.nan_to_num(task.units.x, nan=1.0) / _STATE_PARTS, x * _OFF_STATE)
    u = np.where(u == 0, np.nan_to_num(task.units.u, nan=1.0) / _CONTROL_PARTS, u * _OFF_CONTROL)
    x, u = np.outer(x, np.ones(len(t))), np.outer(u, np.ones(len(t)))
    seen = np.nan_to_num(task.model.function(exprs)(t, x, u, task.values.p)).clip(-HUGE, HUGE)
    return seen, np.maximum(scales.response(task, exprs, t, x, u, np.abs(x), np.abs(u)), np.abs(seen))


def quiet_from(task: Task, x: Array, u: Array) -> float:
    """The time after which the data no longer change enough to matter near (x, u); infinite if never."""
    if task.model.autonomous:
        return 0.0
    span = task.units.span
    knots = [t + step for s in task.model.series for t in s.times for step in (-_JUST_BEFORE * t, 0)]
    t = np.union1d(np.expm1(np.linspace(0, math.log1p(_LAST_PROBE), _PROBES)) * span, knots)
    t = np.unique(task.scheme.snapped(np.append(t, task.model.breaks(task.values, 0, _BREAKS * span))))
    seen, size = _probe(task, t, x, u)
    with np.errstate(all="ignore"):
        allowed = _QUIET * task.tolerance * np.minimum(size, size[:, -1:])
        moving = (np.abs(seen - seen[:, -1:]) > allowed).any(axis=0)
    last = t[np.flatnonzero(moving)[-1] + 1] if moving.any() else 0.0
    return float(last) if last < _FAR * span else math.inf


def rhythm(task: Task) -> float | None:
    """The common period of the data's periodic parts, if they have any. There may be trends besides."""
    model, lengths = task.model, []
    for expr in model.expressions:
        for call in expr.atoms(sympy.sin, sympy.cos, sympy.tan, sympy.Mod, sympy.floor, sympy.frac):
            lap = {sympy.Mod: call.args[-1], sympy.floor: 1, sympy.frac: 1}.get(call.func, 2 * math.pi)
            speed = model.partial_t(call.args[0])
            if speed != 0 and (speed * lap).free_symbols <= set(model.p):
                lengths.append(abs(float(model.function([lap / speed])(0.0, (), (), task.values.p)[0])))
    lengths = [length for length in (*lengths, task.scheme.tick) if 0 < length < math.inf]
    if not lengths:
        return None
    common = max(lengths)
    for length in lengths:
        common *= Fraction(common / length).limit_denominator(_MOST_DENOMINATOR).denominator
    return float(common)


def period(task: Task, x: Array, u: Array) -> float | None:
    """The period with which the data repeat in the long run, if they do."""
    if (common := rhythm(task)) is None:
        return None
    t = task.scheme.snapped(task.units.span * _LONG_RUN + common * _PHASES)
    for multiple in (1, 2):
        lap = round(common * multiple) if task.model.discrete else common * multiple
        (now, size), (later, _) = _probe(task, t, x, u), _probe(task, t + _LAPS * lap, x, u)
        if (np.abs(now - later) <= _SAME * size).all() and np.ptp(now, axis=1).any():
            return float(lap)
    return None
