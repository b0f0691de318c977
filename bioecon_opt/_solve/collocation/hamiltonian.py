"""How far a path's controls are from maximising the Hamiltonian. The certificate has a search of its own."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace

import numpy as np

from bioecon_opt._solve.context.task import Task
from bioecon_opt._statement.parts import Array
from bioecon_opt._statement.validation import limits
from bioecon_opt._theory.concavity import sufficiency
from bioecon_opt._trajectory import reading
from bioecon_opt._trajectory.path import Path
from bioecon_opt._transcription.grid import Grid
from bioecon_opt._transcription.trial import Mask, Point

_SHARES = np.linspace(0, 1, 33)[:, None]  # of a bounded range
_NEAR, _REACH = (
    0.02,
    100.0,
)  # in its own size, the finest and the furthest try of a control with an open range
_DISTANT = 0.25  # the share of its peak by which a control must differ to be a rival, and not a neighbour
# Steps from a control, in its own size. At a ratio of 3, the best gets three quarters of a parabola's rise.
_STEPS = np.array([[sign / 3.0**k] for sign in (1, -1) for k in range(10)])
_MOST_SEARCHED = 30  # curved controls; the search's cost grows with the square of their number
_CLEAR = 1e-3  # a gain or a move counts if it is this share of the terms that change, or of the control
_ROUNDING = 1e-6  # and is above this share of the terms themselves
_LEAST_SIZE = 0.1  # of a control, as a share of its usual level
_SEVERAL = 3  # intervals; fewer may only be the blur of a junction
_NEWTON_STEPS = 3  # to get back onto a constraint; one is enough if it is linear
_SIGNLESS = 1e-9  # the share of a costate's peak below which it has no sign
_PROBE = 0.05  # the step of a second difference, in the control's size


@dataclass(frozen=True)
class Hamiltonian:
    """H at some times of a path, as a function of the controls."""

    task: Task
    t: Array
    x: Array
    u: Array
    costate: Array

    def terms(self, trials: dict[int, Array]) -> Array:
        """The priced flow and dynamics, by term, trial and time, with some controls set to their `trials`."""
        model = self.task.model
        prices = np.vstack([np.full(len(self.t), model.sense), self.costate])[:, None]
        with np.errstate(all="ignore"):
            return np.asarray(prices * self._at([model.flow, *model.dynamics], trials))

    def allows(self, trials: dict[int, Array], room: Array | float = 0.0) -> Mask:
        """Which trials break no constraint by more than the first does, and `room`."""
        mixed = itertools.compress(self.task.model.constraints, ~self.task.forms.pure)
        exprs = [sign * c.expr for c in mixed for sign in (1, -1)[: 1 + c.equality]]
        slack = self._at(exprs, trials)
        with np.errstate(invalid="ignore"):
            return np.asarray((slack >= np.minimum(slack[:, :1], 0) - room).all(axis=0))

    def _at(self, exprs: list[object], trials: dict[int, Array]) -> Array:
        u = [trials.get(j, row) for j, row in enumerate(self.u)]
        return self.task.model.function(exprs)(self.t[None], self.x, u, self.task.values.p)

    def bounds(self, j: int) -> tuple[Array, Array]:
        low, high = limits(self.task.model, self.task.values, self.t, self.x)
        return low[len(self.x) + j], high[len(self.x) + j]

    def size(self, j: int) -> Array:
        """A control's magnitude. Its peak so far counts, but not a later one, as it may grow for ever."""
        level, unit = np.abs(self.u[j]), self.task.units.u[j]
        usual = np.maximum(np.maximum.accumulate(level), np.fmin(unit, level.max()))
        # Of a control that is never used, a collocation holds only what the barrier leaves.
        used = level.max() > _ROUNDING * np.nan_to_num(unit)
        return np.asarray(np.fmax(level, _LEAST_SIZE * usual if used else np.nan_to_num(unit, nan=1.0)))

    def across(self, j: int, shares: Array) -> Array:
        """A control at those `shares` of its range, or of a wide stretch around it where that is open."""
        (low, high), size = self.bounds(j), self.size(j)
        with np.errstate(all="ignore"):
            bounded = low + shares * (high - low)
        # Out to a hundred times its size on either side, with most points within a few times.
        around = (np.sinh(np.arcsinh(_REACH / _NEAR) * (2 * shares - 1)) * _NEAR * size).clip(low, high)
        return np.where(np.isfinite(bounded), bounded, around)

    def rival(self, controls: list[int]) -> tuple[Array, Array]:
        """The best distant setting of some `controls` together, and its gain in H, which may be negative."""
        count = max(int(len(_SHARES) ** (1 / len(controls))), 2)
        lattice = itertools.product(np.linspace(0, 1, count), repeat=len(controls))
        shares = np.array(list(itertools.islice(lattice, 2 * len(_SHARES)))).T[..., None]
        tried = {j: np.vstack([self.u[j], self.across(j, s)]) for j, s in zip(controls, shares, strict=True)}
        far = np.any(
            [np.abs(tried[j] - self.u[j]) > _DISTANT * np.abs(self.u[j]).max() for j in controls], axis=0
        )
        gain = np.where(far, self.gain(tried), -np.inf)
        best, u = gain.argmax(axis=0)[None], self.u.copy()
        for j in controls:
            u[j] = np.take_along_axis(tried[j], best, axis=0)[0]
        return u, gain.max(axis=0)

    def gain(self, trials: dict[int, Array], room: Array | float = 0.0) -> Array:
        """By trial and time, the gain in H over the first trial; −∞ where one is infeasible or undefined."""
        with np.errstate(all="ignore"):
            terms = self.terms(trials)
            gain = (terms - terms[:, :1]).sum(axis=0)
        return np.where(self.allows(trials, room) & np.isfinite(gain), gain, -np.inf)

    def is_clear(self, gain: Array) -> Mask:
        """Where a `gain` in H is more than the mesh's error could cause."""
        return np.asarray(gain > _CLEAR * np.abs(self.terms({})).sum(axis=0).max())

    def nearby(self, j: int, steps: Array) -> Array:
        """A control itself, then moved by those `steps` in its own size, then on each of its bounds."""
        u, ends = self.u[j], np.array(self.bounds(j))
        return np.vstack([u, (u + steps * self.size(j)).clip(*ends), np.where(np.isfinite(ends), ends, u)])

    def exchange(self, constraint: int, j: int, k: int) -> Array:
        """The best gain from moving control `j`, while control `k` keeps a constraint on both as it is."""
        expr, step = [self.task.model.constraints[constraint].expr], _ROUNDING * self.size(k)
        tried = {j: (moved := self.nearby(j, _STEPS)), k: np.broadcast_to(self.u[k], moved.shape)}
        with np.errstate(all="ignore"):
            level = self._at(expr, tried)[0]
            room = _ROUNDING * np.nanmax(np.abs(level - level[0]), axis=0)
            for _ in range(_NEWTON_STEPS):
                now, ahead = (self._at(expr, tried | {k: tried[k] + s})[0] for s in (0, step))
                tried[k] = (
                    tried[k] - np.nan_to_num((now - level[0]) / (ahead - now), posinf=0, neginf=0) * step
                )
        return np.asarray(self.gain(tried, room).max(axis=0, initial=0))

    def mixing_pays(self, first: Array, second: Array, share: Array) -> Mask:
        """Where that `share` of the time at `first` and the rest at `second` beats their mean."""
        mean = share * first + (1 - share) * second
        terms = self.terms(dict(enumerate(np.stack([mean, first, second], axis=1))))
        gain = share * terms[:, 1] + (1 - share) * terms[:, 2] - terms[:, 0]
        return np.asarray(
            gain.sum(axis=0) > (_CLEAR * np.abs(gain) + _ROUNDING * np.abs(terms[:, 0])).sum(axis=0)
        )


def along(task: Task, path: Path, t: Array | None = None) -> Hamiltonian:
    """H at the times `t` of `path`, by default the middles of its intervals."""
    t = Grid(path.knots, 1).middles if t is None else t
    return Hamiltonian(task, t, *reading.variables(task.model, task.values, path, t), path.at("costate", t))


def concave(task: Task, path: Path) -> str | None:
    """The sufficient condition that shows an optimal `path` to be global, if one is proved."""
    t = np.concatenate([path.knots, (path.knots[1:] + path.knots[:-1]) / 2])
    prices = path.at("costate", t[t >= path.discrete])
    low, high = prices.min(axis=1), prices.max(axis=1)
    noise = _SIGNLESS * np.maximum(high, -low)
    signs = [
        0 if a == b == 0 else 1 if a >= -e else -1 if b <= e else None
        for a, b, e in zip(low, high, noise, strict=True)
    ]
    return sufficiency(task.model, task.values, signs)


def maximal(task: Task, path: Path) -> bool:
    """Whether controls that level H along `path` also maximise it."""
    return concave(task, path) == "Mangasarian" or improvement(task, path) is None


def improvement(task: Task, path: Path) -> Path | None:
    """`path` with controls put in that give a clearly higher Hamiltonian; None if there are none.

    Each curved control is tried by itself across its range. In discrete time there is no such condition.
    """
    curved = [j for j in range(len(task.model.u)) if j not in task.affine]
    if task.model.discrete or not 0 < len(curved) <= _MOST_SEARCHED:
        return None
    h, better = along(task, path), path.series["u"].copy()
    free = ~(path.active & (task.forms.pure | task.forms.equality)[:, None]).any(axis=0)
    for j in curved:
        tried, size = np.vstack([h.u[j], h.across(j, _SHARES)]), h.size(j)
        with np.errstate(all="ignore"):
            terms = h.terms({j: tried})
            change = terms - terms[:, :1]
            gain = (change - _CLEAR * np.abs(change) - _ROUNDING * np.abs(terms[:, :1])).sum(axis=0)
        far = np.abs(tried - h.u[j]) > _CLEAR * size
        gain = np.where(h.allows({j: tried}) & free & np.isfinite(gain) & far, gain, 0.0)
        for interval in np.flatnonzero(gain.max(axis=0) > 0).tolist():
            better[j, interval] = 0.0
            better[j, interval, 0] = tried[np.argmax(gain[:, interval]), interval]
    return (
        None
        if np.array_equal(better, path.series["u"])
        else replace(path, series=path.series | {"u": better})
    )


def gaps(task: Task, point: Point, active: Mask, mixed: Mask) -> Array:
    """By node, max H − H over each control's bounds and neighbourhood, summed over the controls.

    Controls that share a binding constraint are also exchanged along it.

    To first order this is the rate at which the path loses value (Rozonoer's increment formula). It is left
    out where a control holds a state on a limit that is `active` all around the interval, as any move that H
    favours there would pass the limit. The `mixed` controls, in which H is not concave, are also searched
    together.
    """
    grid, forms = point.grid, task.forms
    h = Hamiltonian(task, grid.inner_times, point.x[:, 1:], point.u, point.costate[:, 1:])
    holding = np.zeros((len(point.u), grid.intervals), dtype=bool)
    for c in np.flatnonzero(forms.pure & (np.array(forms.orders) == 1) & active.any(axis=1)).tolist():
        around = np.pad(active[c], 1, mode="edge")
        holding[task.steerers(c)] |= around[:-2] & active[c] & around[2:]
    total = np.zeros(len(grid.times))
    for j in range(len(point.u)):
        steps = _STEPS[:: len(_STEPS) // 2] if j in task.affine else _STEPS
        total += h.gain({j: h.nearby(j, steps)}).max(axis=0, initial=0) * ~grid.spread(holding[j])
    for c in np.flatnonzero(~forms.pure & ~forms.simple & active.any(axis=1)).tolist():
        pairs = itertools.islice(itertools.permutations(task.steerers(c), 2), _MOST_SEARCHED)
        total += np.max([0 * total, *(h.exchange(c, j, k) for j, k in pairs)], axis=0)
    if mixed.any():
        free = ~grid.spread(np.asarray(holding[mixed].any(axis=0)))
        total = np.maximum(total, h.rival(np.flatnonzero(mixed).tolist())[1] * free)
    return total


def not_concave(task: Task, path: Path) -> Mask:
    """By control and interval, where H is convex along that control, alone or together with another."""
    h, count = along(task, path), len(task.model.u)
    found = np.zeros((count, len(h.t)), dtype=bool)
    # Each control is probed about the nearest point at which a step either way stays within its bounds.
    steps, centres = [], []
    for j in range(count):
        low, high = h.bounds(j)
        steps.append(step := np.fmin(_PROBE * h.size(j), (high - low) / 4))
        centres.append(np.clip(h.u[j], low + 2 * step, high - 2 * step))
    h, line = replace(h, u=np.array(centres)), np.array([[-1.0], [0.0], [1.0]])

    def curvature(*moves: tuple[int, int]) -> tuple[Array, Array]:
        terms = h.terms({j: h.u[j] + sign * line * steps[j] for j, sign in moves})
        with np.errstate(all="ignore"):
            bends = terms[:, 0] - 2 * terms[:, 1] + terms[:, 2]
            noise = _CLEAR * np.abs(bends) + _ROUNDING**2 * np.abs(terms[:, 1])
        return bends.sum(axis=0), noise.sum(axis=0)

    own = [curvature((j, 1)) for j in range(count)]
    for j, (bend, noise) in enumerate(own):
        found[j] = bend > noise
    for j, k in itertools.combinations(range(count if count <= _MOST_SEARCHED else 0), 2):
        (together, noise), (against, more) = curvature((j, 1), (k, 1)), curvature((j, 1), (k, -1))
        # The two-by-two Hessian is indefinite. Perfect substitutes are on the edge, hence the margin.
        cross = np.abs(together - against) / 4 - noise - more
        found[[j, k]] |= cross > (1 + _PROBE) * np.sqrt(np.abs(own[j][0] * own[k][0]))
    return found


def mixed(task: Task, path: Path) -> Mask:
    """The controls in which H is somewhere not concave, so that in continuous time a mixture may be best."""
    if path.discrete or task.tactics.relaxed:
        return np.zeros(len(task.model.u), dtype=bool)
    return np.asarray(not_concave(task, path).any(axis=1))


def mixture_pays(task: Task, path: Path) -> bool:
    """Whether H is not concave, and a distant control beats the path's own on several intervals."""
    if len(task.model.u) > _MOST_SEARCHED or not (controls := np.flatnonzero(mixed(task, path)).tolist()):
        return False
    h = along(task, path)
    return bool(h.is_clear(h.rival(controls)[1]).sum() > _SEVERAL)
