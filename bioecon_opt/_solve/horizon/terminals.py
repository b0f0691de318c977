"""The quadratics that stand for all that follows a window of the horizon."""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np

from bioecon_opt._solve.collocation import scales
from bioecon_opt._solve.context.task import Task
from bioecon_opt._solve.structure.arcs import ArcStructure
from bioecon_opt._statement.parts import Array
from bioecon_opt._theory.calculus import calculus_of
from bioecon_opt._theory.rest import RestPoint
from bioecon_opt._trajectory.path import Path
from bioecon_opt._transcription.trial import Mask, TerminalValue

_STIFF = 20  # a terminal price changes by so many times itself over a state's size, to hold the path near it
_LEAST_WORTH = 1e-2  # of the most at stake, for a state with no price, whose quadratic would be flat
# A state's size is read over the last share of a window, at so many times, as it may end near zero by chance.
_RECENT, _RECENT_POINTS = 0.02, 9
_ZERO = 1e-9  # a steady state below this share of the path's size gives no size of its own


def _quadratic(
    task: Task, t: float, x: Array, u: Array, price: Array, size: Array, curvature: float
) -> TerminalValue:
    """A concave quadratic through `x`, whose slope changes by `curvature` times itself over `size`."""
    du = np.where(u != 0, np.abs(u), np.nan_to_num(task.units.u))
    columns = (a[:, None] for a in (x, u, size, du))
    money = scales.response(task, [task.model.flow], np.array([t]), *columns)[0, 0]
    worth = np.abs(price) * size
    least = _LEAST_WORTH * max(money * task.units.span, worth.max(initial=0))
    # A stock that has dwindled to insignificance is not held to its size, which a preview hardly knows.
    with np.errstate(divide="ignore", invalid="ignore"):
        size = np.fmax(size, np.fmin(least / np.abs(price), task.usual))
    return TerminalValue(x, price, curvature * np.maximum(worth, least) / size / size)


def of_preview(task: Task, preview: ArcStructure, end: float) -> TerminalValue:
    """The terminal value that a preview suggests at `end`. It is stiff, as stocks are surer than prices."""
    path, held = preview.guess, preview.at(np.array([end]))[:, 0] & task.forms.pure
    before = end - task.scheme.tick
    recent = np.linspace(end - _RECENT * (end - task.start), end, _RECENT_POINTS)
    size = np.abs(path.at("x", task.scheme.snapped(recent))).max(axis=1)
    bound = {c.variable for c, binds in zip(task.model.constraints, held, strict=True) if binds}
    size = np.where((size > 0) & [x not in bound for x in task.model.x], size, scales.state_sizes(task, path))
    x, u, price = path.at("x", end), path.at("u", before, "left"), path.at("costate", end, "left")
    return _quadratic(task, before, x, u, price, size, _STIFF)


def steady_value(task: Task, steady: RestPoint) -> float:
    """The maximised objective from staying at `steady` for ever."""
    rate = task.values.discount
    return task.model.sense * steady.flow * (1 + rate * task.scheme.tick) / rate if rate > 0 else 0.0


def of_steady_state(task: Task, path: Path, steady: RestPoint) -> TerminalValue:
    """The value near `steady`. A linear control would exploit a quadratic flatter than the true value."""
    size, level = scales.state_sizes(task, path), steady_value(task, steady)
    size = np.where(np.abs(steady.x) > _ZERO * size, np.abs(steady.x), size)
    late = 0.0 if task.model.autonomous else path.end
    terminal = _quadratic(task, late, steady.x, steady.u, steady.costate, size, _STIFF if task.linear else 1)
    return replace(terminal, level=level, stiffness=terminal.stiffness * _matters(task, steady))


def _matters(task: Task, steady: RestPoint) -> Mask:
    """Which states affect anything but themselves near `steady`. Carbon under its ceiling does not."""
    model, held = task.model, calculus_of(task.model).held
    binding = itertools.compress(model.constraints, steady.active)
    felt = set(held(model.flow)).union(*(held(c.expr) for c in binding))
    for i, law in enumerate(model.dynamics):
        felt |= held(law) - {i}
    return np.array([i in felt or price != 0 for i, price in enumerate(steady.costate)], dtype=bool)
