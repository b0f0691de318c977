"""Global maximisation over the controls, at many states at once and without derivatives.

A score ranks every choice on one scale. Feasible choices have their value. The rest lie below `BARRED`,
lower the more they break the constraints, so a search that starts among them finds its way out.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from bioecon_opt._statement.parts import Array

BARRED = -1e100
HUGE = 1e40  # a control this large has run away
_UNDEFINED = -1e300
_PEAKS = 3

Score = Callable[[Any, Array], Array]  # (rows, controls by row and candidate) -> scores by row and candidate


def ranked(value: Any, violation: Any) -> Array:
    score = np.where(np.isfinite(value), np.clip(value, BARRED / 10, -BARRED), _UNDEFINED)
    if np.any(violation):
        broken = np.where(np.isnan(violation), _UNDEFINED, -1e200 * np.clip(violation, 1e-90, 1e90))
        return np.where(violation == 0, score, broken)
    return score


def maximise(
    score: Score, lower: Array, upper: Array, guess: Array | None, scan: int, retries: int = 2
) -> tuple[Array, Array]:
    """The best controls between `lower` and `upper`, one column for each state, and their scores."""
    count, rows = len(lower), np.arange(lower.shape[1])
    crossed = ~(lower <= upper + 1e-13 * np.abs(lower)).all(axis=0)
    lower, upper = np.where(crossed, 0.0, lower), np.where(crossed, 0.0, np.maximum(lower, upper))
    anchor = np.where(np.isfinite(lower), lower, np.where(np.isfinite(upper), upper, 0.0))
    u = np.clip(anchor if guess is None else np.where(np.isnan(guess), anchor, guess), lower, upper)
    reach = upper - lower
    for j in range(count):
        if np.isinf(reach[j]).any():
            size = _size(_along(score, u, j), lower[j], upper[j], anchor[j], u[j])
            reach[j] = np.where(np.isinf(reach[j]), size, reach[j])
            if guess is None:
                u[j] = np.clip(anchor[j] + np.where(np.isinf(upper[j]), size, -size), lower[j], upper[j])
    best = score(rows, u[:, :, None])[:, 0]
    if count > 1:
        _jointly(score, u, best, lower, upper, anchor, reach)
    joint = u.copy()
    for j in range(count):
        points = _candidates(lower[j], upper[j], anchor[j], reach[j], scan)
        _line(_along(score, u, j), points, u[j], best)
    if count > 1 and retries:
        # Where one control alone could still gain, or outgrew its guess, the joint search fell short.
        short = (np.abs(u - joint) > 1e-4 * reach) | (np.abs(u - anchor) > 2 * reach)
        if (again := np.flatnonzero(short.any(axis=0) & (best > BARRED))).size:
            low, high, start = (a[:, again] for a in (lower, upper, u))
            u[:, again], best[again] = maximise(
                lambda r, trial: score(again[r], trial), low, high, start, scan, retries - 1
            )
    return u, np.where(crossed, _UNDEFINED, best)


def _along(score: Score, u: Array, j: int) -> Score:
    """The score as a function of control `j` alone."""

    def line(rows: Any, points: Array) -> Array:
        trial = np.repeat(u[:, rows, None], points.shape[1], axis=2)
        trial[j] = points
        return score(rows, trial)

    return line


def _size(line: Score, lower: Array, upper: Array, anchor: Array, guess: Array) -> Array:
    """The order of magnitude of a control that lacks a bound: the guess's, or the best power of ten."""
    size = np.abs(guess - anchor)
    if not size.any():
        ladder = np.concatenate([[0.0], np.outer(10.0 ** np.arange(-30, 31), [1, -1]).ravel()])
        rows = np.arange(0, len(size), max(1, len(size) // 200))
        points = np.clip(anchor[rows, None] + ladder, lower[rows, None], upper[rows, None])
        size[rows] = np.abs(ladder[line(rows, points).argmax(axis=1)])
    usual = np.median(size[size > 0]) if size.any() else 1.0
    return np.clip(np.where(size > 1e-12 * usual, size, usual), 1 / HUGE, HUGE)


def _candidates(lower: Array, upper: Array, anchor: Array, reach: Array, scan: int) -> Array:
    """Increasing trial values for each row: even between two bounds, and otherwise geometric."""
    lower, upper, anchor, reach = (a[:, None] for a in (lower, upper, anchor, reach))
    closed = np.isfinite(upper - lower)
    if closed.all():
        return np.linspace(lower[:, 0], upper[:, 0], scan, axis=1)
    near = np.geomspace(1 / 20, 20, max(scan - 10, 3))
    ladder = np.concatenate([[0, 1e-9, 1e-5, 1e-3, 1e-2], near, [1e2, 1e3, 1e5, 1e9, 1e20]])
    if np.isinf(lower).any():
        ladder = np.concatenate([-ladder[:0:-1], ladder])
    even = anchor + reach * np.linspace(0, 1, len(ladder))
    return np.clip(np.where(closed, even, anchor + reach * ladder), lower, upper)


def _line(line: Score, points: Array, u: Array, best: Array) -> None:
    """Improve `u` and `best` in place by climbing the highest peaks among `points`."""
    every, last = np.arange(len(u)), points.shape[1] - 1
    scores = line(every, points)
    padded = np.pad(scores, ((0, 0), (1, 1)), constant_values=-np.inf)
    heights = np.where((scores > padded[:, :-2]) & (scores >= padded[:, 2:]), scores, -np.inf)
    order = np.argsort(-heights, axis=1, kind="stable")[:, :_PEAKS]
    chosen = np.take_along_axis(heights, order, axis=1) > _UNDEFINED
    chosen[:, 0] = True
    rows, rank = np.nonzero(chosen)
    k = order[rows, rank]
    after = np.minimum((points[rows] <= points[rows, k, None]).sum(axis=1), last)
    trio = np.stack([np.maximum(k - 1, 0), k, after], axis=1)
    place, height = _climb(line, rows, points[rows[:, None], trio], scores[rows[:, None], trio])
    found, top = np.empty(len(u)), np.full(len(u), -np.inf)
    for r in range(_PEAKS):
        wins = (rank == r) & (height > top[rows])
        found[rows[wins]], top[rows[wins]] = place[wins], height[wins]
    # A guess that beats them all sits on a peak too narrow for the scan.
    kept = best > top + 1e-14 * np.abs(top)
    rows = np.flatnonzero(kept & (np.abs(u - found) > 1e-5 * np.abs(u)))
    if rows.size:
        k = (points[rows] < u[rows, None]).sum(axis=1)
        ends = np.clip(np.stack([k - 1, k], axis=1), 0, last)
        pairs = ((points, u), (scores, best))
        around = [np.insert(table[rows[:, None], ends], 1, own[rows], axis=1) for table, own in pairs]
        u[rows], best[rows] = _climb(line, rows, *around)
    u[~kept], best[~kept] = found[~kept], top[~kept]


def _climb(line: Score, rows: Any, points: Array, scores: Array) -> tuple[Array, Array]:
    """Shrink brackets (left, best, right) onto their peaks, which may be kinks or edges."""
    width = points[:, 2] - points[:, 0]
    active = width > 0
    edge = np.flatnonzero(active & ((points[:, 0] == points[:, 1]) | (points[:, 1] == points[:, 2])))
    if edge.size:
        inward = points[edge, 1] + 1e-9 * (points[edge, 0] + points[edge, 2] - 2 * points[edge, 1])
        falls = line(rows[edge], inward[:, None])[:, 0] < scores[edge, 1] - 1e-14 * np.abs(scores[edge, 1])
        active[edge] = ~(falls & (scores[edge, 1] > BARRED))
    while (live := np.flatnonzero(active)).size:
        each = min(max(400 // live.size, 1), 12)  # few brackets are cut finely, to save calls
        shares = np.arange(1, each + 1) / (each + 1)
        p, s = points[live], scores[live]
        fresh = (p[:, :2, None] + np.diff(p)[:, :, None] * shares).reshape(live.size, -1)
        p, s = (
            np.hstack([old[:, :1], new[:, :each], old[:, 1:2], new[:, each:], old[:, 2:]])
            for old, new in ((p, fresh), (s, line(rows[live], fresh)))
        )
        at = np.arange(live.size)
        k = s[:, 1:-1].argmax(axis=1) + 1
        k = np.where(s[at, k] > s[:, each + 1] + 4e-16 * np.abs(s[:, each + 1]), k, each + 1)
        trio = at[:, None], k[:, None] + np.arange(-1, 2)
        points[live], scores[live] = p, s = p[trio], s[trio]
        wide = p[:, 2] - p[:, 0] > 1e-11 * np.abs(p[:, 1]) + 1e-13 * width[live]
        active[live] = wide & (s[:, 1] - s.min(axis=1) > 1e-14 * np.abs(s[:, 1]))
    return points[:, 1], scores[:, 1]


def _jointly(
    score: Score, u: Array, best: Array, lower: Array, upper: Array, anchor: Array, reach: Array
) -> None:
    """Improve several controls in place: scan their product, then cut down ellipsoids round the best."""
    count, rows = len(u), np.arange(u.shape[1])
    each = max(2, round(150 ** (1 / count)))
    axes = []
    for j in range(count):
        start = np.where(np.isinf(lower[j]), anchor[j] - 3 * reach[j], lower[j])
        end = np.where(np.isinf(upper[j]), anchor[j] + 3 * reach[j], upper[j])
        axes.append(np.linspace(start, end, each, axis=1))
    picks = np.array(list(itertools.product(range(each), repeat=count))).T
    trial = np.array([axis[:, pick] for axis, pick in zip(axes, picks, strict=True)])
    scores = score(rows, trial)
    k = scores.argmax(axis=1)
    wins = scores[rows, k] > best
    u[:, wins], best[wins] = trial[:, rows, k][:, wins], scores[rows, k][wins]
    extent = np.array([axis[:, -1] - axis[:, 0] for axis in axes])
    for radius, shrink in ((math.sqrt(count), 1e-3), (1 / each, 1e-6)):
        _ellipsoid(score, u, best, lower, upper, radius * extent, shrink)


def _ellipsoid(
    score: Score, u: Array, best: Array, lower: Array, upper: Array, radii: Array, shrink: float
) -> None:
    """Shor's method of central cuts, which follows ridges and constraints that stall a search by axes."""
    n, rows = len(u), np.arange(u.shape[1])
    centre, axes = u.copy(), radii[:, :, None] * np.eye(n)[:, None, :]
    grow, squeeze = n / math.sqrt(n * n - 1), 1 - math.sqrt((n - 1) / (n + 1))
    probes = np.hstack([np.zeros((n, 1)), 1e-5 * np.eye(n)])
    for _ in range(math.ceil(n * math.log(shrink) / math.log(grow**n * (1 - squeeze)))):
        inside = np.clip(centre, lower, upper)
        scores = score(rows, inside[:, :, None] + axes @ probes)
        wins = scores[:, 0] > best
        u[:, wins], best[wins] = inside[:, wins], scores[wins, 0]
        uphill = scores[:, 1:] - scores[:, :1]
        excess = (inside - centre) / np.where(radii > 0, radii, 1)
        worst = np.abs(excess).argmax(axis=0)
        side = np.sign(excess[worst, rows])[:, None]
        uphill = np.where(side == 0, uphill, side * axes[worst, rows])
        uphill /= np.maximum(np.abs(uphill).max(axis=1, keepdims=True), 1e-300)
        uphill /= np.maximum(np.linalg.norm(uphill, axis=1, keepdims=True), 1)
        step = (axes * uphill).sum(axis=2)
        centre += step / (n + 1)
        axes = np.where(uphill.any(axis=1, keepdims=True), grow, 1) * (
            axes - squeeze * step[:, :, None] * uphill
        )
