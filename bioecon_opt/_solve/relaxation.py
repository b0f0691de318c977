"""A plan for a Hamiltonian that is not concave in the controls, by way of the relaxed problem.

That problem has two values of each such control at all times, and a weight that mixes their effects
(Gamkrelidze 1978). It does not chatter, so a modest mesh finds its optimum, which is the supremum of the
user's problem. `pulses` turns that into a plan.
"""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, replace

import numpy as np
import sympy

from bioecon_opt._solve.collocation import hamiltonian, inspection, nlp, policies, transfer
from bioecon_opt._solve.collocation.nlp import Collocation
from bioecon_opt._solve.collocation.pulses import SECOND, Pulses
from bioecon_opt._solve.context.failures import Failure, Reason, Unresolved
from bioecon_opt._solve.context.task import Task
from bioecon_opt._solve.horizon import receding
from bioecon_opt._statement.model import Model
from bioecon_opt._statement.parts import Control, Expr
from bioecon_opt._statement.symbols import Name
from bioecon_opt._trajectory.optimum import Optimum
from bioecon_opt._transcription.grid import Grid

_FIRST_WEIGHT = 0.8  # with which a collocation's own controls start, beside their best rivals
_ITERATIONS = 200  # of the first relaxed run; one that needs more is lost among values of no weight
_ROUNDS = 3  # of those runs, while some rival still beats a value that does not mix
_MIXED, _SWITCHES = 0.02, 2  # a weight further from 0 and 1, on more intervals, is no mere switch within one
_RELAXED_SHARE = 0.6  # of the work, for the relaxed problem; the rest is for following the pulses
_SOUND, _TAIL = 0.85, 2e-4  # of an unrefined window that is kept, and of the value that may lie beyond
_TRIAL_PULSES, _MOST_PULSES = 400, 6000  # of a first plan, whose loss shows how many are needed; of any
_AIM = 5e-6  # the relative loss from pulses


@dataclass(frozen=True)
class Mixture:
    """A collocation of the relaxed `task`, in which the `mixed` controls have two values."""

    task: Task
    collocation: Collocation
    mixed: list[int]


def mixture(task: Task, found: Collocation) -> Mixture | None:
    """The relaxed optimum near `found`, if it mixes controls and pulses could follow it."""
    mixed = np.flatnonzero(hamiltonian.mixed(task, found.path)).tolist()
    # Where a value has no weight, only two bounds keep the barrier from carrying it off.
    bounded = all(None not in (task.model.controls[j].lower, task.model.controls[j].upper) for j in mixed)
    if not (mixed and bounded and _allows_ripple(task, found)):
        return None
    model = task.model.cached(("relaxed", *mixed), lambda: _relaxed(task.model, mixed))
    relaxed, rows = replace(task, model=model).using(relaxed=True, plain=True), _rows_of_values(task, mixed)
    knots, path = nlp.first_knots(relaxed, found.window, nlp.LOW), found.path
    t = Grid(knots, 1).middles
    first = second = path.at("u", t)
    weight, seen, best = np.ones(len(t)), t < found.window.reliable, None
    for turn in range(_ROUNDS + 1):
        # Values that gain nothing by mixing give way to their mean and its best rival, as a needle variation.
        mean = weight * first + (1 - weight) * second
        h = hamiltonian.Hamiltonian(task, t, path.at("x", t), mean, path.at("costate", t))
        apart = h.mixing_pays(first, second, weight) & (np.abs(weight - 0.5) < 0.5 - _MIXED)
        rival, gain = h.rival(mixed)
        if turn == _ROUNDS or (best and (h.is_clear(gain) & ~apart & seen).sum() <= _SWITCHES):
            break
        start = np.where(
            apart,
            np.vstack([first, second[mixed], weight]),
            np.vstack([mean, rival[mixed], 0 * t + _FIRST_WEIGHT]),
        )
        guess = policies.through(relaxed, knots, path.at("x", knots), start)
        with task.effort.limited(per_run=_ITERATIONS):
            best = nlp.collocate(relaxed, found.window, guess, knots, nlp.LOW, warm=True)
        u = (path := best.path).at("u", t)
        (first, second), weight = u[rows], u[-1]
    alternates = best is not None and (apart & seen).sum() > _SWITCHES and _allows_ripple(relaxed, best)
    return Mixture(relaxed, best, mixed) if best and alternates else None


def _allows_ripple(task: Task, found: Collocation) -> bool:
    """Whether the only constraints in play are the controls' fixed bounds, and stocks that have died out."""
    model, seen = task.model, found.path.knots[:-1] < found.window.reliable
    floors = np.array([c.expr == c.variable for c in model.constraints], dtype=bool)
    pressed = found.path.active[~(task.forms.simple & (~task.forms.pure | floors))][:, seen].any()
    return not (pressed or model.final_constraints or found.window.free is not None)


def _rows_of_values(task: Task, mixed: list[int]) -> np.ndarray:
    """For each of the two values, the relaxed problem's controls that stand for those of `task`."""
    rows = np.tile(np.arange(len(task.model.u)), (2, 1))
    rows[1, mixed] = len(task.model.u) + np.arange(len(mixed))
    return rows


def plan(task: Task, found: Mixture, work: float) -> Optimum:
    """The pulsing plan near `found`, for about so much `work`."""
    try:
        with task.effort.limited(work=work):
            best = receding.plan(found.task, found.collocation, _RELAXED_SHARE * work)
    except Failure:
        best = _as_it_stands(found)
    pulses = Pulses(task, found.task, best, _rows_of_values(task, found.mixed))
    trials = {}
    for steered in (False, True):
        with contextlib.suppress(Unresolved):
            trials[steered] = pulses.plan(_TRIAL_PULSES, steered=steered)
    if not trials:
        raise Unresolved(Reason.MESH)
    steered = max(trials, key=lambda key: trials[key].score)
    result, stake = trials[steered], transfer.yardstick_of_value(found.task, best.path, best.value)
    wanted = _TRIAL_PULSES * np.sqrt(max(best.score - result.score, 0.0) / stake / _AIM)
    if wanted > _TRIAL_PULSES:
        result = pulses.plan(min(wanted, _MOST_PULSES), steered=steered)
    return replace(result, error=best.error + abs(best.value - result.value) / stake)


def _as_it_stands(found: Mixture) -> Optimum:
    """The coarse relaxed optimum. It need not be feasible between nodes, as pulses are integrated anew."""
    task, path, beyond = found.task, found.collocation.path, 0.0
    if task.model.infinite:
        path = path.before(_SOUND * path.end)
        if (left := transfer.remainder(replace(task, tolerance=_TAIL), path, 1)) is None:
            raise Unresolved(Reason.UNSETTLED)
        beyond = left
    best = transfer.valued(task, path, 0.0, beyond)
    lost = inspection.shortfall(task, path) + abs(beyond)
    return replace(best, error=lost / transfer.yardstick_of_value(task, path, best.value))


def _relaxed(model: Model, mixed: list[int]) -> Model:
    """The model with a second value of each `mixed` control, and then the weight of the first values."""
    draft, second = model.draft.copy(), {}
    for control in (model.controls[j] for j in mixed):
        second[control.symbol] = twin = Name(control.name + SECOND, draft.owner)
        draft.items[twin.name] = replace(control, symbol=twin)
    weight = Name("weight (first)", draft.owner)
    draft.items[weight.name] = Control(symbol=weight, lower=sympy.S.Zero, upper=sympy.S.One)

    def mixed_by_weight(expr: Expr) -> Expr:
        common, own = expr.as_independent(*second, as_Add=True)
        return common + weight * own + (1 - weight) * own.xreplace(second)

    draft.objective = model.sense, mixed_by_weight(model.flow), model.scrap
    draft.dynamics = {name: mixed_by_weight(law) for name, law in draft.dynamics.items()}
    draft.constraints += [
        replace(c, name=c.name + SECOND, expr=c.expr.xreplace(second))
        for c in draft.constraints
        if c.expr.has(*second)
    ]
    return Model(draft)
