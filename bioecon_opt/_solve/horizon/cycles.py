"""The end of an endless path: it repeats, stands still, or leaves next to nothing of the objective."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from bioecon_opt._errors import SolveError
from bioecon_opt._solve.collocation import calendar, transfer
from bioecon_opt._solve.context.task import Task
from bioecon_opt._solve.context.units import TINY
from bioecon_opt._solve.horizon.chain import Chain, Outcome
from bioecon_opt._statement.parts import Array
from bioecon_opt._trajectory.path import Path, Tail

_NEGLIGIBLE = 1e-9  # a relative amount that stands for zero
# The test of repetition. Its times are irregular, so as not to fall on knots or in step with a cycle.
_PHASES, _OFFSET = 97, 0.382  # the number of times in a period, and the first one's share of a step
_LAGS = (7, 9.7)  # a path that repeats after one part in each so many of a window is constant
_STRICTER = 3  # than the tolerance, since differences between laps add up
_LEAST_LAPS = 3  # a cycle must fit so often into a window to be seen
_MOST_MULTIPLE = 100  # and is sought up to so many seasons or periods long, which bounds the work
_KEYS = ("x", "u", "costate")


def completed(task: Task, chain: Chain, length: float) -> Outcome | None:
    """The path so far as the whole answer, if it has faded out or repeats over that last `length`."""
    if outcome := closed(task, chain, length):
        return outcome
    assert chain.path is not None
    left = transfer.remainder(task, chain.path)
    return None if left is None else Outcome(chain.path, chain.error, left)


def closed(task: Task, chain: Chain, length: float) -> Outcome | None:
    """The path so far with its tail, if it repeats over its last stretch of that `length`."""
    path = chain.path
    assert path is not None
    if (tail := _repetition(task, path, length, chain.sizes)) is None:
        return None
    return Outcome(replace(path, tail=tail), chain.error, _repeated_value(task, path, tail))


def _repetition(task: Task, path: Path, length: float, sizes: Array) -> Tail | None:
    """The tail, if over that last `length` the path repeats or is constant. `sizes` measured its errors."""
    model, end = task.model, path.end
    x, u = (path.at(key, end - task.scheme.tick, "left") for key in ("x", "u"))
    quiet, lap = calendar.quiet_from(task, x, u) < end - length, calendar.period(task, x, u)
    if not quiet and lap is None:
        return None
    shown = np.append(~task.hidden, np.ones(len(model.u) + len(model.x), dtype=bool))

    def table(t: np.ndarray) -> np.ndarray:
        return np.asarray(np.vstack([path.at(key, t) for key in _KEYS])[shown])

    def repeats(period: float) -> bool:
        back = np.arange(period) + 1 if model.discrete else period * (np.arange(_PHASES) + _OFFSET) / _PHASES
        t = end - back
        now, laps = table(t), max(1, int(length / period / 2))
        size = np.maximum(np.abs(now).max(axis=1, keepdims=True), least)
        allowed = task.tolerance / _STRICTER * size
        return all((np.abs(table(t - k * period) - now) <= allowed).all() for k in {1, laps})

    peak = np.abs(table(path.knots[:-1])).max(axis=1, keepdims=True) * (task.force <= 0) + TINY
    # A costate that should be zero holds only the errors that its size allowed.
    least, prices = _NEGLIGIBLE * peak, slice(len(peak) - len(model.x), None)
    least[prices] = np.maximum(least[prices], sizes[shown, None][prices])
    if quiet and all(map(repeats, [1] if model.discrete else [length / parts for parts in _LAGS])):
        return Tail(limits={key: path.at(key, end - task.scheme.tick, "left") for key in path.series})
    step = lap or 1.0
    laps = (
        range(1, min(int(length / step / _LEAST_LAPS + _NEGLIGIBLE), _MOST_MULTIPLE) + 1)
        if lap or model.discrete
        else ()
    )
    return next((Tail(period=k * step) for k in laps if repeats(k * step)), None)


def _repeated_value(task: Task, path: Path, tail: Tail) -> float:
    """The present value of the `tail` that follows `path`: a geometric series."""
    lap = tail.period or task.scheme.tick or path.end - path.knots[-2]
    last, gross = transfer.accrued(task, path, path.end - lap, path.end)
    if task.force > 0:
        return last / math.expm1(task.force * lap)
    if gross > _NEGLIGIBLE * transfer.accrued(task, path, task.start, path.end)[1]:
        raise SolveError(
            f"The objective of {task.model.name!r} diverges: its flow never dies out, and with discount = "
            f"{task.values.discount:g} nothing shrinks it. Give a positive discount rate or a horizon.",
            "divergent",
        )
    return 0.0
