"""A starting path in discrete time, by forward dynamic programming on a beam of states.

Where harvests come in pulses, every sequence of pulses is a local optimum, and random starts would not find
the best. Here paths are grown a period at a time from a few levels of each control. Of those that reach the
same small cell of the state space only the best goes on (Bellman's principle), and what is left of their
difference is valued at the costates of the best path so far.
"""

from __future__ import annotations

import itertools

import numpy as np

from bioecon_opt._solve.collocation import policies, windows
from bioecon_opt._solve.context.task import Task
from bioecon_opt._statement.parts import Array
from bioecon_opt._statement.validation import limits
from bioecon_opt._trajectory.path import Path
from bioecon_opt._transcription.trial import Trial

_WIDTH = 600  # paths kept in each period
_NARROWER = 8  # so many times fewer are kept where discounting leaves little to gain
_CELLS = 60  # across a state's size on the best path
_CHOICES = 36  # sets of controls tried from each state
_MOST_LEVELS = 12  # of one control
_ENTRIES = 4e7  # periods × paths × choices × variables; a larger problem has a narrower beam
_WORK = 3e-8  # for each of those entries
_BREACH = 1e-7  # the share of its scale by which a constraint may fail, so that the best path itself passes


def _shares(controls: int) -> Array:
    """By control and choice, a share of the control's range; NaN stands for its level on the best path."""
    count = min(max(int(_CHOICES ** (1 / controls) + 1e-9), 3), _MOST_LEVELS)
    levels = [np.nan, *np.linspace(0, 1, count - 1)]
    if count**controls <= _CHOICES:
        return np.array(list(itertools.product(levels, repeat=controls))).T
    drawn = np.random.default_rng(0).choice([np.nan, *levels], (controls, _CHOICES))
    return np.hstack([np.full((controls, 1), np.nan), drawn])


def applies(task: Task) -> bool:
    model = task.model
    return bool(model.discrete and model.x and model.u and not task.forms.equality.any())


def _stand_ins(task: Task, periods: int, reliable: int) -> np.ndarray:
    """For each period, the one whose prices and sizes it takes. Late ones repeat a stretch of sound ones."""
    k = np.arange(periods)
    if not task.model.infinite:
        return k
    lap = int(windows.season(task) or 1)
    stretch = lap * max(reliable // (2 * lap), 1)
    return np.where(k < reliable, k, (k - reliable) % stretch + max(reliable - stretch, 0))


def _cut_back(task: Task, t: float, x: Array, u: Array, least: Array) -> Array:
    """The choices `u`, with the controls that overrun a shared limit scaled down towards their `least`."""
    model = task.model
    for c in np.flatnonzero(~task.forms.pure).tolist():
        if not model.constraints[c].side:
            slack, eased = model.function([model.constraints[c].expr]), u.copy()
            eased[task.steerers(c)] = least.reshape(u.shape)[task.steerers(c)]
            now, then = (slack(t, x, v, task.values.p)[0] for v in (u, eased))
            with np.errstate(all="ignore"):
                u = u + (eased - u) * np.where((now < 0) & (then > 0), now / (now - then), 0.0)
    return u


def improved(task: Task, trial: Trial, until: float) -> Path | None:
    """The best path of a beam that is priced by `trial`, whose prices are sound before the time `until`.

    None if every path broke a constraint.
    """
    model, p = task.model, task.values.p
    count, knots, size = len(model.x), trial.grid.knots, trial.setup.scales
    reliable = int(np.searchsorted(knots[:-1], until))
    periods = len(knots) - 1 if model.infinite else reliable
    alike = _stand_ins(task, periods, reliable)
    shares = _shares(len(model.u))[:, None, :]
    entries = (reliable + (periods - reliable) / _NARROWER) * shares.shape[2] * len(model.variables)
    width = int(np.clip(_ENTRIES / entries, 1, _WIDTH))
    task.effort.charge(_WORK * entries * width)
    step = model.function([model.sense * model.flow, *model.dynamics])
    slacks = model.function([c.expr for c in model.constraints])
    weights = model.weight(knots - knots[0], task.values)
    # One number that tells cells apart: their coordinates, mixed by weights with no rational relation.
    mixing = np.random.default_rng(0).random(count)
    x, earned = task.values.x0[:, None], np.zeros(1)
    history = []
    for k, (t, like) in enumerate(zip(knots, alike, strict=False)):
        task.effort.keep_time()
        low, high = (side[count:, :, None] for side in limits(model, task.values, t, x))
        least, most = (f(trial.u, axis=1)[:, None, None] for f in (np.min, np.max))
        first, last = np.where(np.isfinite(low), low, least), np.where(np.isfinite(high), high, most)
        u = np.where(np.isnan(shares), trial.u[:, like, None, None], first + shares * (last - first))
        u, parent = u.clip(low, high).reshape(len(u), -1), np.repeat(np.arange(len(earned)), shares.shape[2])
        u = _cut_back(task, t, x[:, parent], u, np.broadcast_to(first, (*first.shape[:2], shares.shape[2])))
        flow, *later = step(t, x[:, parent], u, p)
        ahead, total = np.array(later), earned[parent] + weights[k] * flow
        slack = np.where(task.forms.pure[:, None], slacks(t + 1, ahead, u, p), slacks(t, x[:, parent], u, p))
        score = total + weights[k + 1] * trial.costate[:, like + 1] @ ahead
        alive = np.flatnonzero(
            (slack >= -_BREACH * size.slack[:, like, None]).all(axis=0) & np.isfinite(score)
        )
        if not len(alive):
            return None
        alive = alive[np.argsort(-score[alive], kind="stable")]
        cells = mixing @ np.round(_CELLS * ahead[:, alive] / size.x[:, like + 1, None])
        kept = alive[
            np.sort(np.unique(cells, return_index=True)[1])[
                : width if k < reliable else 1 + width // _NARROWER
            ]
        ]
        x, earned = ahead[:, kept], total[kept]
        history.append((parent[kept], x, u[:, kept]))
    # The first path has the best score. With a scrap value, that itself is the better judge.
    scrap = model.function([model.sense * model.scrap])(knots[-1], x, (), p)[0]
    exact = periods == len(knots) - 1 and not (model.final_constraints or model.infinite)
    path = int(np.argmax(np.nan_to_num(earned + weights[-1] * scrap, nan=-np.inf))) if exact else 0
    states, controls = trial.x.copy(), trial.u.copy()
    for k, (parent, x, u) in reversed(list(enumerate(history))):
        states[:, k + 1], controls[:, k], path = x[:, path], u[:, path], parent[path]
    return policies.through(task, knots, states, controls)
