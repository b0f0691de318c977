"""A plan for the whole horizon, from refined windows of which only the reliable part of each is kept."""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bioecon_opt._solve.collocation import nlp, refinement, transfer, windows
from bioecon_opt._solve.collocation.nlp import Collocation, Window
from bioecon_opt._solve.context.failures import Reason, Unresolved
from bioecon_opt._solve.context.task import GLANCE, Task
from bioecon_opt._solve.context.units import TINY
from bioecon_opt._solve.horizon import doubling
from bioecon_opt._trajectory.optimum import Optimum
from bioecon_opt._trajectory.path import Path

AIM = 3e-6  # the relative shortfall at which refinement stops; the estimate errs on the high side
_TAIL = 2e-5  # the share of the value that may be extrapolated
_TAIL_ERROR = 0.3  # and the share of that which may be wrong, as where the flow comes in pulses
_MOST_DOUBLINGS = 2  # of the windows' length, where the flow grows so fast that their ends matter
_CURVATURE = 10  # a loss over the square of the error that causes it, erring on the high side
_MOST_WINDOWS = 60
_LEAST_ERROR = 3e-7  # what IPOPT's tolerance and its barrier may cost
_LONG = 14.5  # in units of 1/δ, a window of which the usual window's whole length is reliable
_FADED = -9  # the logarithm of the importance that its reliable part must reach
_FIRST_SHARE = 0.9  # of the work, for the first window, which holds nearly all of the value


class _Chain(NamedTuple):
    """The windows' reliable parts joined, with present values."""

    path: Path
    shortfall: float  # lost to the meshes
    seams: float  # lost because each window did not see beyond its end
    beyond: float  # of what follows the path


def plan(task: Task, found: Collocation, work: float, aim: float = AIM) -> Optimum:
    """The feasible plan near `found`, to a relative shortfall of `aim` or as near as `work` pays for."""
    task = task.using(plain=True)
    if task.model.infinite:
        found = _all_in_one(task, found) or doubling.lengthened(task, found, 0.0)
    allowed = aim * transfer.yardstick_of_value(task, found.path, found.trial.objective)
    limit = task.effort.spent + work
    chain = _receded(task, found, allowed, work)
    for _ in range(_MOST_DOUBLINGS if task.model.infinite else 0):
        if chain.seams <= max(allowed, chain.shortfall) or task.effort.spent > limit - work / 2:
            break
        with contextlib.suppress(Unresolved):
            found = windows.stretched(task, found, 2 * (found.window.end - task.start))
            chain = _receded(task, found, allowed, limit - task.effort.spent)
    result = transfer.valued(task, chain.path, 0.0, chain.beyond)
    lost = chain.shortfall + chain.seams + _TAIL_ERROR * abs(chain.beyond)
    error = lost / transfer.yardstick_of_value(task, chain.path, result.value)
    return replace(result, error=max(error, _LEAST_ERROR))


def _all_in_one(task: Task, found: Collocation) -> Collocation | None:
    """`found` on a window whose reliable part holds all but a sliver of the value, if discounting allows one.

    That spares a second window, which in continuous time would cost as much to make feasible as the first.
    """
    if task.model.discrete:
        return None
    window = Window(task.start + _LONG * task.units.span, task.start + windows.SPANS * task.units.span)
    guess = _continued(task, found.path, found.window.reliable, window.end)
    with contextlib.suppress(Unresolved):
        knots = nlp.first_knots(task, window, nlp.LOW)
        if found.detail >= GLANCE:
            # A mesh that was fitted to the path is kept, or a thin layer could be lost with it.
            kept = found.path.knots[found.path.knots <= min(found.window.reliable, window.reliable)]
            knots = np.concatenate([kept, knots[knots > kept[-1]]])
        longer = nlp.collocate(task, window, guess, knots, nlp.LOW, warm=True)
        if windows.importance(task, longer).min() < _FADED:
            return longer
    return None


def _continued(task: Task, path: Path, reliable: float, end: float) -> Path:
    """`path` as a guess up to `end`. Half of what follows its `reliable` part is too spoilt to use."""
    sound = path.before((reliable + path.end) / 2)
    return windows.carried_on(task, sound, end)


def onwards(task: Task, path: Path, until: float) -> Path:
    """The plan `path`, carried on past the time `until`."""
    task, found = _next_window(task.using(plain=True), path, path, windows.SPANS * task.units.span)
    return path.then(_receded(task, found, math.inf, 0.0, until).path)


def _receded(
    task: Task, found: Collocation, allowed: float, work: float, until: float | None = None
) -> _Chain:
    origin, done, shortfall, seams = replace(task, tolerance=_TAIL), None, 0.0, 0.0
    limit, length = task.effort.spent + work, found.window.end - task.start
    for _ in range(_MOST_WINDOWS):
        weight, last = float(task.model.weight(task.start, task.values)), math.isinf(found.window.reliable)
        left = (limit - task.effort.spent) * (1 if last else _FIRST_SHARE)
        window = refinement.refined(task, found, allowed / max(weight, np.finfo(float).tiny), left)
        kept = window.path
        seams += 0.0 if done is None else weight * _at_seam(done, kept) * abs(window.trial.objective)
        done, shortfall = (
            kept if done is None else done.then(kept),
            shortfall + weight * float(window.losses.sum()),
        )
        if last or (until is not None and done.end > until):
            return _Chain(done, shortfall, seams, 0.0)
        if (
            task.model.infinite
            and until is None
            and (beyond := transfer.remainder(origin, done, 1)) is not None
        ):
            return _Chain(done, shortfall, seams, beyond)
        task, found = _next_window(task, kept, window.whole, length)
    raise Unresolved(Reason.UNSETTLED)


def _at_seam(before: Path, after: Path) -> float:
    """The share of the later window's value that the earlier one lost, by pricing the stocks wrongly.

    Near an optimum a loss is the square of an error, here the relative gap between their costates.
    """
    x, price = after.at("x", before.end), after.at("costate", before.end)
    gap = np.abs((before.at("costate", before.end) - price) * x).sum()
    return float(min(_CURVATURE * (gap / (np.abs(price * x).sum() + TINY)) ** 2, 1.0))


def _next_window(task: Task, kept: Path, whole: Path, length: float) -> tuple[Task, Collocation]:
    """The problem that is left after `kept`, collocated from the way in which `whole` goes on."""
    # Without a price for the budgets, each window must keep within what is left of them.
    task = replace(task.resumed(kept), costate=None)
    ahead = windows.window(task, length)
    if task.model.infinite:
        whole = _continued(task, whole, kept.end, ahead.end)
    try:
        return task, nlp.collocate_coarsely(task, ahead, whole, warm=True)
    except Unresolved:
        # What IPOPT fails to settle is as a rule the most discounted part, which a shorter window lacks.
        return task, windows.onward(task, windows.window(task, length / 2), whole)
