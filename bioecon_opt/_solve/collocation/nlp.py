"""Direct collocation, solved by an interior-point method with all inequalities in place.

IPOPT runs to a moderate barrier, again if its result shows that the scales were wrong, and then on to smaller
barriers. A constraint binds where its slack shrinks with the barrier, which is a test that needs no units.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bioecon_opt._solve.collocation import accuracy, mesh, perturbations, scales, transfer
from bioecon_opt._solve.context import exhaustion, roles
from bioecon_opt._solve.context.failures import Reason, Unresolved
from bioecon_opt._solve.context.task import GLANCE, Task
from bioecon_opt._statement.parts import Array
from bioecon_opt._trajectory.path import Path
from bioecon_opt._transcription.grid import Grid
from bioecon_opt._transcription.trial import Mask, Point, Setup, TerminalValue, Trial

HIGH, LOW = 8, 3  # the degrees for smooth arcs, and for finding arcs
MOST_INTERVALS = 3100  # in one window, which bounds the time and memory of a run
# By degree: a first mesh's intervals, and the relative error within which it follows the data.
_FIRST_INTERVALS, _FIRST_ACCURACY = {LOW: 48, HIGH: 16}, {LOW: 2e-2, HIGH: 1e-3}
_MANY_STATES = 50  # with more, factorising costs more than building a second, finer model later
_LEAST_LAST_ARC = 1e-3  # the share of its length that a free end leaves to the time after the last break
_SAME_KNOTS, _SAME_PATH = 1e-2, 1e-3  # the relative differences within which two starts have met

_MOST_RESCALINGS = 5  # scales that have not settled by then are running away or vanishing
_MISSCALED = 1.7  # the decades by which a scale may be wrong before IPOPT's tolerances mislead
_RUNAWAY = 50  # a variable that outgrows its scale by this factor in the last rescaling has no limit
_LABOURED = 60  # a run of more iterations than this may lack an interior
_PRESSED, _PRESSED_NODES = 1e-12, 0.1  # it does if a state has so little slack at that share of the nodes

# Slacks are relative to their scales.
_SMALLER_BARRIERS = (1e-10, 1e-12, 1e-14)
_SHRUNK = 0.4  # in one such step a binding slack falls to a tenth or less, and any other hardly moves
_CLEAR = 0.01  # if every slack is above this, nothing binds and no smaller barrier is needed
_DOUBTFUL = 1e-4  # a slack that shrank but is still above this must shrink again to be believed
_NEAR = 1e-5  # where no smaller barrier can be solved, a slack below this is taken to bind
_ZERO = 1e-13  # a slack or stock this small is rounding error, and can shrink no further
_BARRIER_MADE = 0.03  # a variable that falls to this share of itself was kept off zero by the barrier alone

# IPOPT's options. The first barrier is moderate, so that slacks have room to shrink.
_BARRIER = {
    "tol": 1e-7,
    "mu_target": 1e-8,
    "acceptable_tol": 1e-5,
    "acceptable_iter": 8,
    "min_refinement_steps": 0,
}
COLD = {**_BARRIER, "mu_init": 1e-2, "bound_push": 1e-3, "bound_frac": 1e-3}
_SLIGHT_PUSH = {"bound_push": 1e-6, "bound_frac": 1e-6}
WARM = {**_BARRIER, "mu_init": 1e-5, **_SLIGHT_PUSH}
# From the same optimum on another mesh. So near it the line search only stalls, in flat and curved valleys.
NEAR = {**WARM, "accept_after_max_steps": 2}
# From a pattern of pulses. A larger barrier would smooth them away, to be found again one at a time.
_PULSES = {**COLD, "mu_init": 1e-7, "accept_after_max_steps": 0}
_DECAYED = 1e-5  # a stock that falls to this share of its size is lost in IPOPT's tolerance, under one scale
_MATTERS = 10  # and that matters if the flow grows by this factor as it falls
_TIGHT = {"tol": 1e-9, "max_iter": 60, "acceptable_tol": 1e-7, "acceptable_iter": 4}  # from a solved run
_ACCEPTABLE_BARRIERS = 10  # complementarity within so many times the barrier is acceptable
_PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
NO_PUSH = {f"warm_start_{name}": 1e-18 for name in _PUSHES}  # a resumed run starts just where it stopped


def tighter(barrier: float) -> dict[str, Any]:
    """Options that carry a collocation on to a smaller barrier."""
    aim = {"mu_init": barrier, "mu_target": barrier, "compl_inf_tol": barrier}
    return {**NO_PUSH, **_TIGHT, **aim, "acceptable_compl_inf_tol": _ACCEPTABLE_BARRIERS * barrier}


@dataclass(frozen=True)
class Window:
    """A stretch of the horizon from the task's start, whose end spoils the path after `reliable`."""

    end: float
    reliable: float = np.inf
    terminal: TerminalValue | None = None
    free: tuple[float, float] | None = None  # the range of a free end


@dataclass(frozen=True)
class Collocation:
    """A solved window, with the constraints that bind on it."""

    window: Window
    trial: Trial
    path: Path
    binding: Mask  # by constraint and node
    final: Mask
    loose: Trial | None = None  # at the first barrier, where another start can already be compared with it
    detail: int = GLANCE - 1  # how hard it has been sharpened
    sweeps: int = 0  # the passes of sharpening made so far, from which the next level of detail goes on


def first_degree(task: Task) -> int:
    return LOW if task.linear or task.tactics.plain else HIGH


def first_knots(task: Task, window: Window, degree: int) -> Array:
    count = _FIRST_INTERVALS[degree] // (2 if degree == HIGH and len(task.model.x) > _MANY_STATES else 1)
    knots = mesh.graded(task, window.end, count, both_ends=not task.model.infinite)
    return mesh.resolving(task, knots, degree, _FIRST_ACCURACY[degree])


def setup_for(task: Task, window: Window, guess: Path, knots: Array, degree: int) -> Setup:
    """The program for `window` on those `knots`, starting from `guess`."""
    grid = Grid.of(task.model, knots, degree)
    point = transfer.sample(task, guess, grid)
    smooth, ranges, terms = None, None, (degree,) * len(task.model.u) * (not grid.discrete)
    if task.linear and not grid.discrete:
        # One value an interval keeps singular arcs from chattering.
        smooth = roles.singular(task, roles.by_interval(task, accuracy.forced(task, grid)))
        terms = tuple(1 if flags.all() else degree for flags in smooth)
    if task.tactics.plain and not (grid.discrete or task.forms.equality.any()):
        terms = (1,) * len(terms)
    if window.free is not None:
        ranges = np.outer([-np.inf, np.inf], np.ones(len(knots)))
        edges = mesh.with_breaks(task, knots[[0, -1]])[:-1]
        pinned = np.isin(knots, edges)
        ranges[:, pinned] = knots[pinned]
        ranges[:, -1] = (
            max(window.free[0], edges[-1] + _LEAST_LAST_ARC * (knots[-1] - edges[-1])),
            window.free[1],
        )
    local = _decays(task, point)
    size, ends = scales.measure(task, point, local=local, drifting=local), window.terminal is None
    setup = Setup(point, size, window.terminal, ends, None, smooth, ranges, pinned=task.spent | task.vacuous)
    return perturbations.applied(task, replace(setup, control_terms=terms))


def _decays(task: Task, point: Point) -> bool:
    """Whether a collocation needs local scales.

    As a rule each variable has one scale, since a guess may be far off. That would lose sight of a stock that
    decays for ever while the flow grows.
    """
    if not task.model.infinite or point.grid.discrete:
        return False
    flow, x = np.abs(task.flow(*scales.at_nodes(point))), np.abs(point.x)
    grows = flow[-1] > _MATTERS * flow[: len(flow) // 2].max()
    return bool(grows and (x[:, -1] < _DECAYED * x.max(axis=1)).any())


def collocate_coarsely(
    task: Task, window: Window, guess: Path, *, warm: bool = False, known: Sequence[Collocation] = ()
) -> Collocation:
    """A first collocation, on a mesh that knows nothing of the solution; or the `known` one it repeats."""
    degree = first_degree(task)
    setup = setup_for(task, window, guess, first_knots(task, window, degree), degree)
    loose = interior(task, window, setup, warm)
    return next((other for other in known if alike(loose, other)), None) or _tightened(task, window, loose)


def collocate(
    task: Task, window: Window, guess: Path, knots: Array, degree: int, *, warm: bool
) -> Collocation:
    setup = setup_for(task, window, guess, knots, degree)
    return _tightened(task, window, interior(task, window, setup, warm))


def alike(a: Trial, other: Collocation) -> bool:
    """Whether a trial is the same path as a collocation, on much the same mesh."""
    b = other.trial
    if a.x.shape != b.x.shape or not np.allclose(a.grid.knots, b.grid.knots, rtol=_SAME_KNOTS):
        return False
    return bool(min(gaps(a, c, other.window).max(initial=0) for c in (b, other.loose or b)) < _SAME_PATH)


def gaps(a: Trial, b: Point, window: Window) -> Array:
    """By reliable node, the largest relative gap between two sets of states or, with none, of controls."""
    size = a.setup.scales
    apart = np.abs(a.x - b.x)[:, 1:] / size.x[:, 1:] if len(a.x) else np.abs(a.u - b.u) / size.u
    return np.asarray(apart[:, a.grid.times <= window.reliable].max(axis=0, initial=0))


def interior(task: Task, window: Window, setup: Setup, warm: bool) -> Trial:
    """The run to the first barrier, repeated until its scales suit its result."""
    local = _decays(task, setup.start)
    for _ in range(_MOST_RESCALINGS):
        loose = converged(task, setup, warm)
        used = loose.setup.scales
        # A guess of the wrong magnitude misjudges the scales, and with them IPOPT's tolerances.
        found = scales.measure(task, loose, local=local, drifting=local)
        objective = found.objective / used.objective
        states = (found.x / used.x)[~task.hidden][:, loose.grid.state_times <= window.reliable]
        if np.abs(np.log10(np.append(objective, states))).max() < _MISSCALED:
            return loose
        setup, warm = replace(loose.setup, start=loose, scales=found), True
    if states.max(initial=0) > _RUNAWAY or (found.u / used.u).max(initial=0) > _RUNAWAY:
        raise Unresolved(Reason.RUNAWAY, replace(loose, solved=False))
    return loose


def _warmed(task: Task, setup: Setup) -> tuple[Setup, dict[str, float]]:
    """The setup and IPOPT's options for a warm start."""
    if not task.tactics.near:
        return setup, WARM
    if not task.model.discrete:
        return setup, NEAR
    x = np.abs(setup.start.x)
    if (x[:, -1] < _PULSES["bound_push"] * x.max(axis=1)).any():
        # A stock that dies out would be pushed back to life, and the pattern lost.
        return replace(setup, eased=True), {**_PULSES, **_SLIGHT_PUSH}
    return setup, _PULSES


def converged(task: Task, setup: Setup, warm: bool) -> Trial:
    """A solved run to the first barrier, from a cold start or with eased bounds if need be."""
    setup, options = _warmed(task, setup) if warm else (setup, COLD)
    trial, size = task.run(setup, options), setup.scales
    if not trial.solved and warm and trial.raw.iterations < task.effort.per_run:
        trial = task.run(setup, COLD)
    if not setup.eased and (not trial.solved or trial.raw.iterations > _LABOURED):
        # A stock that can only dwindle leaves an interior-point method no interior.
        pressed = task.forms.pure[:, None] & (trial.slack < _PRESSED * size.slack)
        if pressed[~task.spent].mean(axis=1).max(initial=0) > _PRESSED_NODES:
            trial = task.run(replace(setup, eased=True), COLD)
    if not trial.solved:
        raise Unresolved.of(trial)
    # A stock that starts at zero and cannot leave it holds only what the barrier leaves.
    absent = (trial.x[:, :1] == 0) & (np.abs(trial.x) < _ZERO * size.x).all(axis=1, keepdims=True)
    # Rounding in a control with no unit would become its scale.
    unused = np.isnan(task.units.u)[:, None] & (np.abs(trial.u) < _ZERO * size.u).all(axis=1, keepdims=True)
    return replace(trial, x=trial.x * ~absent, u=trial.u * ~unused, costate=trial.costate * ~absent)


def _tightened(task: Task, window: Window, loose: Trial) -> Collocation:
    """The collocation that a run to the first barrier leads to."""
    trial, binding, final = _shrinking_slacks(task, window, loose)
    trial = replace(
        trial, x=_zeroed(task.units.x, trial.x, loose.x), u=_zeroed(task.units.u, trial.u, loose.u)
    )
    binding = _with_implied(task, trial.grid, binding)
    final |= np.array([c.equality for c in task.model.final_constraints], dtype=bool)
    # A control's bound needs most of an interval's nodes. For any other constraint one will do, as a control
    # with one value an interval meets a moving limit only once. Under a tilt that goes for bounds too, since
    # a control that ties with such a one fills in between its steps.
    votes, by_majority = trial.grid.group(binding), task.forms.simple & ~task.forms.pure
    by_majority &= not task.tactics.tilted
    active = np.where(by_majority[:, None], votes.mean(axis=2) > 0.5, votes.any(axis=2))
    path = transfer.to_path(task, trial, active)
    return Collocation(window, trial, path, binding, final & loose.setup.final, loose)


def _shrinking_slacks(task: Task, window: Window, trial: Trial) -> tuple[Trial, Mask, Mask]:
    """The trial at a smaller barrier, with the path constraints and final ones whose slack shrank with it."""
    setup, size, seen = trial.setup, trial.setup.scales, trial.grid.times <= window.reliable
    binding, final = trial.slack < _NEAR * size.slack, trial.final_slack < _NEAR * size.final
    if (trial.slack > _CLEAR * size.slack)[:, seen].all() and (trial.final_slack > _CLEAR * size.final).all():
        return trial, binding, final
    doubtful = _DOUBTFUL * (perturbations.SEED if task.tactics.seeded else 1) * size.slack
    for barrier in _SMALLER_BARRIERS:
        if not (tight := task.run(setup, tighter(barrier), trial)).solved:
            break
        binding = (tight.slack < _SHRUNK * trial.slack) | (tight.slack < _ZERO * size.slack)
        final = (tight.final_slack < _SHRUNK * trial.final_slack) | (tight.final_slack < _ZERO * size.final)
        trial = tight
        if not (binding & (trial.slack > doubtful))[:, seen].any():
            break
    return trial, binding, final


def _zeroed(units: Array, tight: Array, loose: Array) -> Array:
    """`tight`, with zero for each row that shrank with the barrier and, having no unit, would set its own."""
    shrank = np.abs(tight).max(axis=1) < _BARRIER_MADE * np.abs(loose).max(axis=1)
    return np.where((np.isnan(units) & shrank)[:, None], 0.0, tight)


def _with_implied(task: Task, grid: Grid, binding: Mask) -> Mask:
    """`binding`, corrected by what the statement shows must bind, or need not."""
    binding = np.asarray(binding | grid.spread(accuracy.forced(task, grid)))
    binding[task.spent & (not task.tactics.seeded)] = True
    for c in np.flatnonzero(binding.any(axis=1) & task.forms.pure & (not task.model.discrete)).tolist():
        binding[exhaustion.idled(task.model, task.values, c)] |= binding[c]
    binding[task.vacuous & ~task.spent] = False
    return binding
