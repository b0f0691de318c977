"""Rough rest points, by Newton's method from many starts and active sets at once."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from bioecon_opt._statement.parts import Array
from bioecon_opt._theory.starts import Starts, active_sets, slots_of
from bioecon_opt._theory.stationary import Index, Mask, Stationary, scales, shortest

_WORK = 150_000  # entries in all the Jacobians of one batch
_ROUGH = 1e-9


def candidates(system: Stationary, low: Array, high: Array) -> Iterator[tuple[Array, Index]]:
    """Distinct near-roots with their active constraints. Neither signs nor residuals are verified."""
    rng = np.random.default_rng(0)
    n, width, formulas = system.n, system.width, system.formulas
    starts = Starts(system, low, high, rng)
    if (starts.low > starts.high).any():
        return
    room = max(_WORK // (2 * width) ** 2, 6)
    sets, complete = active_sets(system, room // 2, rng)
    z, sets = _first_points(system, starts, sets, room)
    seen: set[bytes] = set()
    for _ in range(min(n, 2) if complete else 6):
        if not len(z):
            return
        z, sets = _distinct(system, *_converge(system, starts, z, sets), seen)
        if not len(z):
            return
        slots = slots_of(sets)
        z = z[:, : width + n + slots.shape[1]]
        levels, sizes = (part[:, 1 + n :] for part in formulas.levels(system.numbers(z)))
        prices = np.zeros((len(z), sets.shape[1] + 1))
        np.put_along_axis(prices, slots, z[:, width + n :], axis=1)
        broken, wrong = levels < -1e-6 * sizes, (prices[:, :-1] < 0) & ~formulas.equality
        for i in np.flatnonzero(~broken.any(axis=1)):
            yield z[i, : width + n + sets[i].sum()], np.flatnonzero(sets[i])
        # A root of the wrong active set shows which set to try next, and where.
        again = (broken | wrong).any(axis=1)
        z, sets, origins = z[again, :width], ((sets | broken) & ~wrong)[again], (z[:, :width], sets)
        if complete:
            near, near_sets = _neighbours(system, *origins)
            z, sets = np.vstack([z, near[:room]]), np.vstack([sets, near_sets[:room]])


def _neighbours(system: Stationary, points: Array, sets: Mask) -> tuple[Array, Mask]:
    """Each point with one of its active inequalities released."""
    point, released = np.nonzero(sets & ~system.formulas.equality)
    return points[point], sets[point] & (np.arange(sets.shape[1]) != released[:, None])


def _first_points(system: Stationary, starts: Starts, sets: Mask, room: int) -> tuple[Array, Mask]:
    """Starts (x, u) with their active sets: the more, the more states a set leaves free."""
    n, bounded = system.n, system.formulas.bounded
    slots = slots_of(sets)
    probe = starts.controls(starts.states(len(sets)), slots)
    motion = (
        system.formulas.levels(system.numbers(probe))[0][:, 1 : n + 1] - system.model.discrete * probe[:, :n]
    )
    pinned = sets @ (bounded[:, None] == np.arange(n))
    outside = (pinned & ((probe[:, :n] < starts.low) | (probe[:, :n] > starts.high))).any(axis=1)
    # Each active constraint uses up a control, unless it holds a state that would stay there anyway.
    possible = (sets.sum(axis=1) - (pinned & (motion == 0)).sum(axis=1) <= system.width - n) & ~outside
    possible |= (sets == system.formulas.equality).all(axis=1)
    sets, slots, free = sets[possible], slots[possible], n - pinned[possible].sum(axis=1)
    wanted = np.array([4, 48, 96, 144])[np.minimum(free, 3)] * np.where(sets.any(axis=1), 1, 3)
    counts = np.ceil(wanted * min(1, room / wanted.sum())).astype(int)
    x = np.vstack([starts.states(count) for count in counts])
    x[np.cumsum(counts) - 1] = starts.centre
    if n > 3:  # independent draws would leave some of many states far out, so half move together
        together = starts.centre * 10 ** starts.rng.uniform(-1.5, 1.5, (len(x), 1))
        chosen = (np.arange(len(x)) % 2 == 0)[:, None] & (together > starts.low) & (together < starts.high)
        x = np.where(chosen, together, x)
    return starts.controls(x, slots.repeat(counts, axis=0)), sets.repeat(counts, axis=0)


def _steps(matrix: Array, target: Array) -> Array:
    """Nearly the shortest least-squares solution of each system; NaN where one is not finite."""
    if matrix.shape[1] > 120:
        return np.array([shortest(*pair, 1e-11) for pair in zip(matrix, target, strict=True)])
    across = matrix.transpose(0, 2, 1)
    normal, diagonal = np.nan_to_num(across @ matrix), np.arange(matrix.shape[2])
    normal[:, diagonal, diagonal] += 1e-14 * (1 + normal[:, diagonal, diagonal])
    return np.asarray(np.linalg.solve(normal, across @ target[..., None])[..., 0], dtype=float)


def _with_prices(system: Stationary, points: Array, slots: Index) -> Array:
    """`points` followed by the prices that best fit the conditions there, which are linear in them."""
    width = system.width
    z = system.pin(np.hstack([points, np.zeros((len(points), system.n + slots.shape[1]))]), slots)
    local = system(z, slots)
    rows, columns = scales(local.gross[:, :width, width:], local.size[:, :width])
    matrix = local.jacobian[:, :width, width:] * columns[:, None, :] / rows[..., None]
    z[:, width:] = columns * _steps(matrix, -local.residual[:, :width] / rows)
    return z


def _converge(system: Stationary, starts: Starts, points: Array, sets: Mask) -> tuple[Array, Mask]:
    """The starts that reach a root. No step goes more than a decade outwards, or towards a wall."""
    n, width = system.n, system.width
    slots = slots_of(sets)
    z = _with_prices(system, points, slots)
    roots, found = z.copy(), np.zeros(len(z), dtype=bool)
    alive, last = np.arange(len(z)), z
    reach, strikes, best = np.abs(points), np.zeros(len(z)), np.full(len(z), np.inf)
    for count in range(45):
        local = system(z, slots)
        error = local.error
        rows, columns = scales(local.gross, local.size)
        # A state so large that it has dropped out of every equation is on an asymptote, not at a root.
        lost = ((columns[:, :n] > 1e7 * np.abs(z[:, :n])) & (np.abs(z[:, :n]) > 1e3 * starts.unit)).any(
            axis=1
        )
        done = (error < _ROUGH) & ~lost
        roots[alive[done]], found[alive[done]] = z[done], True
        strikes = np.where(error < 0.9 * best, 0, strikes + 1)
        best = np.fmin(best, error)
        keep = ~done & ~lost & (strikes < 10) & (np.isfinite(error) | (count > 0))
        if not keep.any():
            break
        matrix = local.jacobian[keep] * columns[keep, None, :] / rows[keep, :, None]
        scaled = _steps(matrix, -(local.residual / rows)[keep])
        z, last, slots, alive, reach = z[keep], last[keep], slots[keep], alive[keep], reach[keep]
        strikes, best, columns, error = strikes[keep], best[keep], columns[keep], error[keep]
        strikes += 5 * (np.abs(scaled).max(axis=1) < 1e-3 * error)
        step = scaled * columns
        trial = z + step
        trial[np.abs(trial) <= 1e-7 * np.abs(step) + 1e-12 * columns * (z == 0)] = 0.0
        here, ahead = z[:, :width], trial[:, :width]
        limit = 10 * (np.abs(here) + reach) + np.where(here == 0, np.inf, 0)
        np.clip(ahead, here - limit, here + limit, out=ahead)
        (lower, upper), (floor, ceiling) = system.bounds(z), system.bounds(trial)
        below, above = (ahead < floor) & starts.walls[0], (ahead > ceiling) & starts.walls[1]
        ahead[:] = np.where(below, floor + 0.1 * (here - lower), ahead)
        ahead[:] = np.where(above, ceiling - 0.1 * (upper - here), ahead)
        outside = ~np.isfinite(error)[:, None]
        z, last = (
            system.pin(np.where(outside, last + 0.3 * (z - last), trial), slots),
            np.where(outside, last, z),
        )
    return roots[found], sets[found]


def _distinct(system: Stationary, z: Array, sets: Mask, seen: set[bytes]) -> tuple[Array, Mask]:
    """One of each root, nearest the initial state first."""
    x0 = system.values.x0
    distance = np.nan_to_num(np.abs(z[:, : system.n] - x0) / (np.abs(z[:, : system.n]) + np.abs(x0)))
    order = np.argsort(distance.sum(axis=1), kind="stable")
    mantissa, exponent = np.frexp(z[:, : system.width])
    keys = np.hstack([np.round(mantissa, 5) + 0.0, exponent, sets])
    kept = []
    for i in order:
        if keys[i].tobytes() not in seen:
            seen.add(keys[i].tobytes())
            kept.append(i)
    return z[kept], sets[kept]
