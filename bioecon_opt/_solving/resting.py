"""Closing an infinite horizon with the steady state that the path is heading for."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from bioecon_opt._errors import SolveError
from bioecon_opt._solution.path import Path, Tail
from bioecon_opt._solving import calendar, mesh, outline, pieces, scales
from bioecon_opt._solving.outline import Outline
from bioecon_opt._solving.polish import Ending, polish
from bioecon_opt._solving.task import Task, Unresolved
from bioecon_opt._statement.parts import Array
from bioecon_opt._theory.rest import RestPoint, settle
from bioecon_opt._transcription.grid import Grid
from bioecon_opt._transcription.trial import Closure

_MOST_WINDOWS = 400


def depth(task: Task) -> float:
    """The logarithm of the most by which discounting may shrink the objective within one window."""
    return 10 - math.log(min(task.tolerance, 1e-4))


def closure(task: Task, path: Path, end: float, target: Array, price: Array, level: float = 0.0) -> Closure:
    """A concave quadratic through `target` with slope `price`, curved more than the true value is likely to be."""
    t = max(end - task.model.discrete, task.start)
    grid = (
        Grid(np.array([t, t + 1]), 1, True) if task.model.discrete else Grid(np.array([t * (1 - 1e-6), t]), 1)
    )
    u = pieces.sample(task, path, grid).u
    x = np.where(
        np.abs(target) > 1e-9 * np.nan_to_num(task.units.x), np.abs(target), np.nan_to_num(task.units.x)
    )
    x = np.where(x > 0, x, np.abs(path.series["x"]).max(axis=(1, 2), initial=1e-30))
    du = np.where(u != 0, np.abs(u), np.nan_to_num(task.units.u)[:, None])
    money = scales.response(task, [task.model.flow], grid.times, target[:, None], u, x[:, None], du)[0, 0]
    worth = np.abs(price) * x
    worth = np.maximum(worth, 1e-2 * max(money * task.units.span, worth.max(initial=0)))
    return Closure(target, price, 20 * worth / x**2, level)


def rest_closure(task: Task, path: Path, rest: RestPoint) -> Closure:
    rate = task.values.discount
    level = task.model.sense * rest.flow * (1 + rate * task.model.discrete) / rate if rate > 0 else 0.0
    return closure(task, path, path.end, rest.x, rest.costate, level)


def slowest_rate(task: Task, rest: RestPoint) -> float:
    """The (negative) rate at which paths close in on `rest`; 0 if they arrive in finite time."""
    with np.errstate(divide="ignore"):
        rates = np.log(np.abs(rest.eigenvalues)) if task.model.discrete else np.real(rest.eigenvalues)
    stable = rates[(rates < -1e-9 / task.units.span)].clip(min=-700 if task.model.discrete else None)
    return float(stable.max()) if len(stable) else 0.0


def tail_of(task: Task, rest: RestPoint) -> Tail:
    limits = {"x": rest.x, "u": rest.u, "costate": rest.costate, "multiplier": rest.multipliers}
    return Tail(limits=limits, rate=slowest_rate(task, rest))


def nearest(task: Task, path: Path, binding: np.ndarray) -> RestPoint | None:
    """The rest point that Newton's method finds from the end of `path`, if the data have come to rest by then."""
    t = path.end - task.model.discrete
    x, u, costate, prices = (path.at(key, t, "left") for key in ("x", "u", "costate", "multiplier"))
    if any(s.hidden for s in task.model.states) or (quiet := calendar.quiet_from(task, x, u)) > path.end:
        return None
    late = 0.0 if task.model.autonomous else float(np.ceil(quiet + 1000 * task.units.span))
    return settle(task.model, task.values, x, u, costate, prices * binding, binding, t=late)


def heading_for(task: Task, sketch: Outline) -> RestPoint | None:
    """The steady state that the sketch is closing in on, with no junction left on the way."""
    path, binding = sketch.guess, sketch.binding[:, -1]
    rest = nearest(task, path, binding)
    if rest is None or rest.kind not in ("saddle", "degenerate"):
        return None
    if ((rest.multipliers != 0) & ~binding & ~task.forms.pure).any() or (binding & ~rest.active).any():
        return None
    late = np.linspace((task.start + path.end) / 2, path.end, 9)
    x = path.at("x", np.floor(late) if task.model.discrete else late)
    size = np.fmax(np.abs(x).max(axis=1), 0.01 * task.units.x) + 1e-300
    gap = (np.abs(x - rest.x[:, None]) / size[:, None]).max(axis=0, initial=0)
    return rest if gap[-1] < 0.01 or gap[-3:].max() < 0.98 * gap[:3].max() else None


def _arrival(task: Task, sketch: Outline, rest: RestPoint) -> float:
    """When the path should be at rest to within the tolerance, or else the end of the longest window."""
    path, rate = sketch.guess, slowest_rate(task, rest)
    t = np.union1d(path.knots[path.knots > sketch.edges[-2]], sketch.edges[-2])
    x = (
        np.hstack([task.values.x0[:, None], path.at("x", t)])
        if t[0] == task.start
        else path.at("x", np.append(t[0], t))
    )
    gap = np.abs(x - rest.x[:, None])
    overall = np.fmax(np.maximum(gap.max(axis=1), np.abs(rest.x)), 1e-3 * task.units.x) + 1e-300
    far = np.flatnonzero((gap[:, 1:] > 0.02 * overall[:, None]).any(axis=0))
    k = far[-1] if len(far) else 0
    left = max((gap[:, k + 1] / np.maximum(np.abs(rest.x), 1e-4 * overall)).max(initial=0), 0.02)
    wait = math.log(left / (2e-3 * task.tolerance)) / -rate if rate else 0.0
    end = max(
        t[min(k + 1, len(t) - 1)] if not rate else t[k] + wait, 2 * t[0] - task.start, t[0] + task.units.fast
    )
    if task.force > 0:
        end = min(end, max(task.start + depth(task) / task.force, t[0] + 5 / task.force))
    if task.model.discrete:
        end = task.start + mesh.rung(min(end - task.start + 2, max(2000, t[0] - task.start + 500)))
    return float(end)


def settled(
    task: Task, sketch: Outline, rest: RestPoint, *, knots: Array | None = None
) -> tuple[Path, float, float]:
    """The path into `rest`, with its error and the present value of its tail. `knots` may suggest a mesh."""
    done, error, stretch = None, 0.0, 1.0
    for _ in range(_MOST_WINDOWS):
        end = task.start + stretch * (_arrival(task, sketch, rest) - task.start)
        if knots is None or not 0.9 * end < knots[-1] < 1.6 * end or sketch.edges[-2] > 0.9 * knots[-1]:
            knots = mesh.resolving(
                task, mesh.graded(task, end, 16 if len(sketch.edges) == 2 else 13), 8, 1e-4
            )
        plan = replace(sketch.between(task.start, knots[-1]), knots=knots)
        plan = replace(plan, guess=replace(sketch.guess, tail=tail_of(task, rest)))
        plan = replace(plan, touches=np.pad(plan.touches[:, :-1], ((0, 0), (0, 1))))
        ending = Ending(
            rest_closure(task, sketch.guess, rest), np.concatenate([rest.x, rest.u, rest.costate])
        )
        _require_finite_value(task, rest, ending)
        window, knots = polish(task, plan, ending), None
        if not window.trusted:
            if (stretch := 2 * stretch) > 4:
                break
            continue
        path, error = window.path.until(window.trusted), max(error, window.error)
        done = path if done is None else done.then(path)
        if window.trusted == window.trial.grid.pieces:
            assert ending.closure is not None
            beyond = ending.closure.level + rest.costate @ (window.trial.x[:, -1] - rest.x)
            worth = task.model.sense * beyond * task.model.weight(path.end, task.values)
            return replace(done, tail=tail_of(task, rest)), error, float(worth)
        sketch = outline.of_path(window.path).between(path.end, window.path.end)
        if rest.kind == "degenerate" and len(sketch.edges) == 2:
            # Along a continuum of rest points, the path itself decides where it stops.
            rest = nearest(task, path, sketch.binding[:, -1]) or rest
        task = task.resumed(path.end, window.trial.x[:, window.trusted * window.trial.grid.degree])
    raise Unresolved("the path did not settle at the steady state that it seemed to be heading for")


def _require_finite_value(task: Task, rest: RestPoint, ending: Ending) -> None:
    assert ending.closure is not None
    money = (ending.closure.stiffness * np.nan_to_num(task.units.x) ** 2).max(initial=0) / task.units.span
    if task.force <= 0 and abs(rest.flow) > 1e-13 * money:
        raise SolveError(
            f"The objective of {task.model.name!r} diverges: with discount = {task.values.discount:g} it gains "
            f"{rest.flow:.6g} in every unit of time for ever. Give a positive discount rate or a finite horizon, "
            "or subtract that long-run flow from the objective.",
            "divergent",
        )
