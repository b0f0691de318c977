"""What is wrong with a mesh's plan: defects in the dynamics, breaches of constraints, lost value."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bioecon_opt._solve.collocation import accuracy, hamiltonian, integration, scales, transfer
from bioecon_opt._solve.collocation.nlp import HIGH, Window
from bioecon_opt._solve.context.task import Task
from bioecon_opt._solve.context.units import TINY
from bioecon_opt._statement.parts import Array
from bioecon_opt._trajectory.path import Path
from bioecon_opt._transcription.grid import Grid
from bioecon_opt._transcription.trial import Mask, Trial

_DEFECT = 3e-7  # the states' relative error within an interval; the certificate allows 1e-5 in all
_BREACH = 2e-7  # the relative amount by which a constraint may fail between nodes
TOLERABLE = 15.0  # times those, once the work is spent; that is still within the certificate's limit
_SLIGHT = 0.01  # where a state is below this share of its usual size, an error of that scale is tolerable
_PROBES = np.linspace(1e-9, 1 - 1e-9, 33)  # where in an interval the constraints are tested
_BACK_OFF = 1.5  # a margin is so many times the dip between nodes, since the path moves a little in answer
_AT_BOUND = 2e-3  # the barrier keeps a control this far off a bound that is worth little
_CLEARLY = 1e-2  # a limit on the states binds if its slack is below this share of its price
_ASTRAY = 1e-2  # a state this far from the collocation, in its size so far, has drifted off an unstable path
_GAP_NODES = 5  # in each interval; they are not the mesh's own, at which IPOPT has made the gap vanish


@dataclass(frozen=True)
class Inspected:
    """A solution on one mesh, with its faults on the reliable intervals."""

    trial: Trial
    whole: Path  # to the window's end
    path: Path  # the reliable part, which is the plan
    defects: Array  # by interval, in multiples of what is allowed
    breaches: Array  # by interval, likewise
    margins: Array  # by constraint and interval, the slack at the nodes that would prevent a breach
    losses: Array  # by interval, the value lost, in money of the window's start

    @property
    def fault(self) -> float:
        """The worst defect or breach. Up to 1 is the aim."""
        return float(max(self.defects.max(), self.breaches.max()))


def inspected(task: Task, window: Window, trial: Trial, mixed: Mask) -> Inspected:
    """`mixed` marks the controls in which H is not concave."""
    grid, reliable = trial.grid, trial.grid.knots[:-1] < window.reliable
    fading = task.model.weight(grid.times - task.start, task.values)
    whole = transfer.to_path(task, trial, _active(task, trial, fading))
    path = whole if reliable.all() else whole.until(int(reliable.sum()))
    # A constraint that binds somewhere in an interval costs its price times the slack left elsewhere in it.
    paid = grid.group(np.abs(trial.mass) * fading).sum(axis=2) * np.abs(_slacks(trial)).mean(axis=2)
    if grid.discrete:
        none = np.zeros(grid.intervals)
        return Inspected(trial, whole, path, none, none, 0 * paid, paid.sum(axis=0) * reliable)
    losses = _gaps(task, whole, mixed) + paid[task.forms.pure].sum(axis=0)
    # The gap trusts the costates. At the horizon, where a control may be singular, they can be far off.
    unsure = np.abs(whole.series["costate"][:, -1, -1] * 2 * whole.series["x"][:, -1, 1]).sum()
    losses[-1] += unsure * fading[-1]
    unequal, breaches, margins = _breaches(task, trial, _least_slacks(task, whole, grid))
    faults = np.maximum(defects(task, trial, whole), unequal)
    return Inspected(trial, whole, path, *(part * reliable for part in (faults, breaches, margins, losses)))


def _slacks(trial: Trial) -> Array:
    """The constraints themselves, whatever their margins, by interval and node."""
    return trial.grid.group(trial.slack + (0 if trial.setup.margin is None else trial.setup.margin))


def _breaches(task: Task, trial: Trial, least: Array) -> tuple[Array, Array, Array]:
    """From each interval's `least` slacks: the breaches of equalities, those of inequalities, and margins.

    An equality cannot be backed off. Like the dynamics, it is mended only by a finer mesh.
    """
    grid, forced = trial.grid, accuracy.forced(task, trial.grid)
    breaches = -least / (_BREACH * grid.group(scales.measure(task, trial, local=True).slack).max(axis=2))
    # A constraint that nearly fails between nodes gets a margin too, or it would fail in the next run.
    dips = _BACK_OFF * (_slacks(trial).min(axis=2) - least)
    unequal, short = ((breaches * kind).max(axis=0, initial=0) for kind in (forced, ~forced))
    return unequal, short, dips * ((least < dips) & (dips > 0) & ~forced)


def _active(task: Task, trial: Trial, fading: Array) -> Mask:
    """By constraint and interval, what binds: a control's fixed bound throughout, and any other somewhere."""
    size, forms, group = trial.setup.scales, task.forms, trial.grid.group
    # In the solver's own units a binding constraint has a price above its slack. Their product is the
    # barrier, so a stock that is merely small has the two alike, and must pass by a wide margin.
    price = trial.mass * fading * size.slack / size.objective * np.where(forms.pure, _CLEARLY, 1)[:, None]
    slack = trial.slack / size.slack
    bounds = (forms.simple & ~forms.pure)[:, None]
    return np.where(
        bounds, group(slack < _AT_BOUND).all(axis=2), group(slack < np.maximum(price, _BREACH)).any(axis=2)
    )


def defects(task: Task, trial: Trial, path: Path) -> Array:
    """By interval, the states' error between the nodes, in multiples of what is allowed."""
    grid, usual = trial.grid, trial.setup.scales.x[:, 1:]
    local = accuracy.yardstick(task, trial).rows[: len(trial.x)]
    errors = accuracy.defects(task, path, grid, np.ones(1)) / _DEFECT
    strict, lenient = (
        errors / grid.group(size)[..., 0] for size in (local, np.maximum(local, _SLIGHT * usual))
    )
    return np.asarray(np.minimum(strict, np.maximum(lenient, TOLERABLE)).max(axis=0, initial=0))


def _least_slacks(task: Task, path: Path, grid: Grid) -> Array:
    """By constraint and interval, the least slack between the nodes. That of an equality is at most zero."""
    between = np.nan_to_num(accuracy.slacks(task, path, grid, _PROBES))
    return np.asarray(np.where(task.forms.equality[:, None, None], -np.abs(between), between).min(axis=2))


def integrated(task: Task, now: Inspected) -> Inspected | None:
    """`now` with its states integrated again, which leaves no defects but may breach a constraint."""
    model, trial, knots = task.model, now.trial, now.path.knots
    size, count = scales.measure(task, trial, local=True), len(knots) - 1
    states = trial.grid.group(size.x[:, 1:]).max(axis=2)[:, :count]
    if (path := integration.integrated(task, now.path, states, HIGH)) is None:
        return None
    strayed = np.abs(path.at("x", knots[1:]) - now.path.at("x", knots[1:]))
    if (strayed > _ASTRAY * np.maximum.accumulate(states, axis=1)).any():
        return None
    least = _slacks(trial).min(axis=2).clip(0)
    finer = _least_slacks(task, path, Grid(path.knots, HIGH))
    least[:, :count] = np.minimum.reduceat(finer, np.searchsorted(path.knots, knots[:-1]), axis=1)
    unequal, breaches, margins = _breaches(task, trial, least)
    if now.path is now.whole or model.infinite:
        ending = model.function([c.expr for c in model.final_constraints])
        final = ending(path.end, path.at("x", path.end), (), task.values.p) / size.final
        misses = np.where([c.equality for c in model.final_constraints], abs(final), -final)
        unequal = np.maximum(unequal, misses.max(initial=0) / _BREACH)
    # The controls were chosen for slightly other states, and may lose as much as the value has moved.
    before, after = (transfer.accrued(task, one, knots[0], path.end)[0] for one in (now.path, path))
    moved = abs(after - before) / (task.model.weight(task.start, task.values) + TINY)
    losses = now.losses + moved / len(now.losses)
    return replace(now, path=path, defects=unequal, breaches=breaches, margins=margins, losses=losses)


def feasible(task: Task, path: Path) -> bool:
    """Whether a path that has been integrated keeps its constraints at all times."""
    grid = Grid(path.knots, path.series["u"].shape[2])
    size = grid.group(scales.measure(task, transfer.sample(task, path, grid), local=True).slack).max(axis=2)
    return bool((_least_slacks(task, path, grid) >= -TOLERABLE * _BREACH * size).all())


def shortfall(task: Task, path: Path) -> float:
    """The present value that a path found by other means loses, to first order."""
    return 0.0 if path.discrete else float(_gaps(task, path, hamiltonian.mixed(task, path)).sum())


def _gaps(task: Task, path: Path, mixed: Mask) -> Array:
    """By interval, the total of the Hamiltonian gap, in money of the window's start.

    Controls lose their highest term first. One that has as many terms as the costates can match them exactly,
    however poor the mesh, and that term shows what the mesh cannot follow.
    """
    grid = Grid(path.knots, _GAP_NODES)
    path = replace(path, series=path.series | {"u": path.series["u"][..., :-1]})
    gaps = hamiltonian.gaps(task, transfer.sample(task, path, grid), path.active, mixed)
    fading = task.model.weight(grid.times - task.start, task.values)
    return np.asarray(grid.group(gaps * fading * grid.weights).sum(axis=1))
