"""A search of the whole feasible range for controls that give a higher Hamiltonian."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import sympy
from scipy import sparse
from scipy.sparse import csgraph

from bioecon_opt._certificate.derivatives import finite, gradient
from bioecon_opt._certificate.pointwise import looseness
from bioecon_opt._certificate.rows import Finding, largest
from bioecon_opt._certificate.samples import Samples
from bioecon_opt._statement.model import Model
from bioecon_opt._statement.parts import Array, Expr
from bioecon_opt._statement.structure import linear_controls, on_states_only
from bioecon_opt._statement.validation import limits

_STEPS = np.concatenate([np.geomspace(0.01, 100, 25), [1e3, 1e4, 1e6]])  # in sizes, from the path's control
_SHARES = np.concatenate([np.linspace(0, 1, 41), [1e-6, 1e-3, 1 - 1e-3, 1 - 1e-6]])  # of a bounded range
_JOINT = 192  # trials that move several controls at once
_EFFORT = 2e7  # evaluations of a term, beyond which the search visits fewer times


class _Group:
    """Controls that share a term of H or a constraint, with the formulas that they move."""

    def __init__(self, model: Model, members: list[int], terms: list[tuple[int, Expr]]) -> None:
        self.members = members
        symbols = [model.u[j] for j in members]
        self.rows = sorted({row for row, _ in terms})  # of the flow and the dynamics
        self.moved = model.function([sympy.Add(*(e for i, e in terms if i == row)) for row in self.rows])
        self.mixed = [
            i
            for i, c in enumerate(model.constraints)
            if c.variable is None and not c.expr.free_symbols.isdisjoint(symbols)
        ]
        exprs = [model.constraints[i].expr for i in self.mixed]
        self.equality = np.array([model.constraints[i].equality for i in self.mixed], dtype=bool)
        self.slack = model.function(exprs)
        slopes = [gradient(e, set(symbols)) for e in exprs]
        self.slopes = model.function([by.get(s, sympy.S.Zero) for by in slopes for s in symbols])
        self.linear = not self.mixed and all(linear_controls(model)[j] for j in members)
        self.cost = (len(terms) + 8 * len(exprs) * len(members)) * (len(members) + 2) * 100


def _groups(model: Model) -> list[_Group]:
    """H is a sum over these groups, so each can be searched by itself."""
    place = {u: j for j, u in enumerate(model.u)}

    def held(expr: Expr) -> list[int]:
        return [place[s] for s in expr.free_symbols if s in place]

    exprs = [model.sense * model.flow, *model.dynamics]
    terms = [(i, term, held(term)) for i, e in enumerate(exprs) for term in sympy.Add.make_args(e)]
    links = sparse.lil_array((len(place), len(place)))
    for controls in [*(js for _, _, js in terms), *(held(c.expr) for c in model.constraints)]:
        for pair in itertools.pairwise(controls):
            links[pair] = 1
    count, labels = csgraph.connected_components(links, directed=False)
    return [
        _Group(
            model,
            np.flatnonzero(labels == k).tolist(),
            [(i, term) for i, term, js in terms if js and labels[js[0]] == k],
        )
        for k in range(count)
    ]


def maximum(at: Samples, limit: float) -> Finding:
    """H(u) ≥ H(v) for every feasible v: the best gain found, over the size of the terms that change."""
    groups = at.model.cached("certificate groups", lambda: _groups(at.model))
    count = len(at.t)
    affordable = max(16, int(_EFFORT / sum(group.cost for group in groups)))
    columns = np.unique(np.linspace(0, count - 1, min(count, affordable)).round().astype(int))
    bounds = [b[at.n :, :, None] for b in limits(at.model, at.values, at.t[columns], at.z[: at.n, columns])]
    binding = (looseness(at)[:, columns] <= limit) & np.array(on_states_only(at.model), dtype=bool)[:, None]
    return largest(*(f for group in groups for f in _Search(at, group, columns, bounds, binding).findings()))


def _rivals(gain: Array, above: Any) -> Array:
    """The gains beyond a dip, seen from the path's own control; −∞ on the slopes of its own peak."""
    rightwards = np.minimum.accumulate(np.where(above, gain, 0), axis=1)
    leftwards = np.minimum.accumulate(np.where(above, 0, gain)[:, ::-1], axis=1)[:, ::-1]
    return np.where(gain > (1 - 1e-6) * np.where(above, rightwards, leftwards), gain, -np.inf)


def _around_best(line: Array, gain: Array) -> Array:
    """At each time, a finer line between the neighbours of the best point."""
    best = np.take_along_axis(line, gain.argmax(axis=1)[:, None], axis=1)
    apart = ~np.isclose(line, best, rtol=1e-9, atol=0)
    low = np.where(apart & (line < best), line, line[:, :1]).max(axis=1)
    high = np.where(apart & (line > best), line, line[:, -1:]).min(axis=1)
    return np.linspace(low, high, 9, axis=1)


class _Search:
    """One group's trials. Arrays have the axes (control or formula, time, trial)."""

    def __init__(self, at: Samples, group: _Group, columns: Any, bounds: list[Array], binding: Any) -> None:
        self._at, self._group = at, group
        own, mixed = at.n + np.array(group.members), 1 + at.n + np.array(group.mixed, dtype=int)

        def pick(array: Array, rows: Any) -> Array:
            chosen: Array = array[rows][:, columns, None]
            return chosen

        self._t, self._z = at.t[columns, None], at.z[:, columns, None]
        self._u, self._size = pick(at.z, own), pick(at.size, own)
        self._size = np.where(self._size > 0, self._size, 1.0)
        self._lower, self._upper = (b[group.members] for b in bounds)
        self._steepness = pick(at.gradient_scale, own)
        self._prices = pick(at.prices, group.rows)
        self._weights = pick(np.vstack([at.prices[:1], at.costate_size]), group.rows)
        self._base = self._call(group.moved, self._u)
        self._room = np.abs(pick(at.levels, mixed)) * group.equality[:, None, None]
        self._room += np.maximum(-pick(at.levels, mixed), 0) + 1e-10 * pick(at.reach, mixed)
        # ∂g/∂x for each state constraint that binds: a trial may not drive the states through it.
        self._walls = []
        for i in np.flatnonzero(binding.any(axis=1)):
            normal = np.zeros((1 + at.n, len(columns)))
            entries = at.jacobian.rows == 1 + at.n + i
            normal[1 + at.jacobian.columns[entries]] = at.slopes[entries][:, columns] * binding[i]
            if normal[group.rows].any():
                self._walls.append((normal[group.rows, :, None], at.model.constraints[i].equality))

    def findings(self) -> Iterator[Finding]:
        """Each control across its range, closing in on its best other peak; then all of them together."""
        ranges = [self._range(j) for j in range(len(self._u))]
        for j, line in enumerate(ranges):
            for level in range(1 if self._group.linear else 6):
                trials = np.repeat(self._u, line.shape[1], axis=2)
                trials[j] = line
                gain, finding = self._judge(trials)
                yield finding
                if not level:
                    gain = _rivals(np.minimum(gain, 0), line > self._u[j])
                if np.isneginf(gain).all():
                    break
                line = _around_best(line, gain)
        if len(ranges) > 1:
            rng, third = np.random.default_rng(0), _JOINT // 3
            spread = np.array([line[:, rng.integers(line.shape[1], size=third)] for line in ranges])
            corners = np.array([line[:, -rng.integers(2, size=third)] for line in ranges])
            steps = rng.normal(size=(len(ranges), 1, third)) * np.geomspace(0.03, 3, third)
            trials = np.concatenate([spread, corners, self._u + self._size * steps], axis=2)
            yield self._judge(trials)[1]

    def _range(self, j: int) -> Array:
        """Values of one control, in order, from its lower bound to its upper."""
        u, lower, upper = self._u[j], self._lower[j], self._upper[j]
        steps, shares = (_STEPS[::9], _SHARES[:41:20]) if self._group.linear else (_STEPS, _SHARES)
        across = lower + shares * (upper - lower)
        # With one side open, close in on the other instead.
        edge = np.where(np.isfinite(lower), lower, np.where(np.isfinite(upper), upper, 0))
        across = np.where(np.isfinite(across), across, edge + shares * (u - edge))
        line = np.hstack([u, across, u - self._size[j] * steps, u + self._size[j] * steps])
        return np.sort(np.clip(line, lower, upper), axis=1)

    def _call(self, function: Any, trials: Array) -> Array:
        z = list(self._z)
        for j, row in zip(self._group.members, trials, strict=True):
            z[self._at.n + j] = row
        result: Array = function(self._t, z[: self._at.n], z[self._at.n :], self._at.values.p)
        return result

    def _broken(self, trials: Array) -> Array:
        slack = self._call(self._group.slack, trials)
        return np.where(self._group.equality[:, None, None], slack, np.minimum(slack, 0))

    def _project(self, trials: Array) -> Array:
        """Trials moved onto the mixed constraints that they break, by Gauss–Newton steps."""
        count = len(self._group.mixed)
        for _ in range(10):
            broken = finite(self._broken(trials))
            if (np.abs(broken) <= self._room).all():
                break
            slopes = finite(self._call(self._group.slopes, trials)).reshape(count, *trials.shape) * self._size
            downhill = -(slopes * np.sign(broken)[:, None]).sum(axis=0)
            stuck = np.where(downhill < 0, trials <= self._lower, trials >= self._upper)
            slopes = slopes * ~stuck * ((broken != 0) | self._group.equality[:, None, None])[:, None]
            norms = np.sqrt((slopes**2).sum(axis=1))
            slopes, broken = finite(slopes / norms[:, None]), finite(broken / norms)
            gram = np.einsum("ajtk,bjtk->tkab", slopes, slopes) + 1e-12 * np.eye(count)
            pull = np.linalg.solve(gram, np.moveaxis(broken, 0, -1)[..., None])[..., 0]
            step = np.einsum("ajtk,tka->jtk", slopes, pull) * self._size
            trials = np.clip(trials - step, self._lower, self._upper)
        return trials

    def _judge(self, trials: Array) -> tuple[Array, Finding]:
        """Each trial's gain in H, or −∞ if it is infeasible or undefined, and the worst residual."""
        trials = np.clip(trials, self._lower, self._upper)
        allowed = np.ones(trials.shape[1:], dtype=bool)
        if self._group.mixed:
            trials = self._project(trials)
            allowed = (np.abs(self._broken(trials)) <= self._room).all(axis=0)
        change = self._call(self._group.moved, trials) - self._base
        for normal, equality in self._walls:
            push = (normal * change).sum(axis=0)
            allowed &= push == 0 if equality else push >= 0
        gain = (self._prices * change).sum(axis=0)
        scale = (self._weights * (np.abs(change) + 1e-6 * np.abs(self._base))).sum(axis=0)
        scale += (self._steepness * self._size * (trials != self._u)).sum(axis=0)
        gain = np.where(allowed & np.isfinite(gain), gain, -np.inf)
        residuals = np.where(gain > 0, gain / scale, 0)
        if not residuals.any():
            return gain, Finding(0.0)
        time, trial = np.unravel_index(residuals.argmax(), residuals.shape)
        j = int((np.abs(trials - self._u) / self._size)[:, time, trial].argmax())
        name, value = self._at.model.controls[self._group.members[j]].name, trials[j, time, trial]
        return gain, Finding(
            float(residuals[time, trial]), f"{name} = {value:.4g} at t = {self._t[time, 0]:.6g}"
        )
