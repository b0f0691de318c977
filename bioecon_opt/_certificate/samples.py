"""A path read at many times, with the Lagrangian's parts and scales at each."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from bioecon_opt._certificate import sizes
from bioecon_opt._certificate.derivatives import carried, finite, running
from bioecon_opt._certificate.matching import SAME_TIME
from bioecon_opt._numerics.quadrature import gauss
from bioecon_opt._statement.model import Model
from bioecon_opt._statement.parts import Array, Values
from bioecon_opt._statement.structure import on_states_only
from bioecon_opt._statement.validation import limits
from bioecon_opt._trajectory.path import Path

KEYS = ("x", "u", "costate", "multiplier")


def local(terms: Array, s: Any) -> Array:
    """Legendre series on all intervals at once, a share `s` of the way through each."""
    if isinstance(s, np.ndarray) and s.ndim:
        values: Array = terms @ legendre.legvander(2 * s - 1, terms.shape[2] - 1).T
    else:  # the integrators ask for one share at a time, hundreds of times, and legvander is slow to start
        values = terms @ _basis(terms.shape[2], float(s))
    return values


@lru_cache(maxsize=4096)  # far more shares than one certificate visits
def _basis(terms: int, s: float) -> Array:
    return np.asarray(special.eval_legendre(np.arange(terms), 2 * s - 1))


class Samples:
    """Arrays with a column for each sample: `per_interval` on each interval, then any at the steady state.

    In continuous time an interval's first and last samples are its ends. In discrete time it has one, at
    its start. `z` holds states and controls as the user reads them, within bounds, and `raw` as stored.
    `prices` are those of the flow, the dynamics and the constraints in the Lagrangian.
    `nodes` sets the number of Gauss points between an interval's ends, for a quadrature rather than a test.
    """

    def __init__(self, model: Model, values: Values, path: Path, nodes: int = 0) -> None:
        self.model, self.values, self.path, self.jacobian = model, values, path, running(model)
        self.n, self.intervals, self.lengths = len(model.x), len(path.knots) - 1, np.diff(path.knots)
        self.visible = sum(not state.hidden for state in model.states)
        self.pure = np.array(on_states_only(model), dtype=bool)
        self.names = [v.name for v in model.variables]
        self.price_names = [f"costate of {state.name}" for state in model.states]
        self.constraint_names = [c.name for c in model.constraints]
        self.beta = 1 / (1 + values.discount) if model.discrete else 1.0

        if model.discrete:
            self.per_interval, self.t, self.weights = 1, path.knots[:-1].astype(float), np.ones(1)
            x, u, self.costate, nu = (path.series[key][:, :, 0] for key in KEYS)
            ahead = np.hstack([self.costate[:, 1:], path.series["costate"][:, -1:, 1]])
        else:
            # More points than any series has terms, so that no solver can have been exact at them all.
            inner, weights = gauss(
                nodes or max(12, 4 + max(terms.shape[2] for terms in path.series.values()))
            )
            s, self.weights = np.concatenate([[0], inner, [1]]), np.pad(weights, 1)
            self.per_interval, self.t = len(s), self.times(s[:, None]).T.ravel()
            x, u, self.costate, nu = (local(path.series[k], s).reshape(-1, len(self.t)) for k in KEYS)
            ahead = self.costate
        self.count = len(self.t)
        self.interval = np.arange(self.count) // self.per_interval
        self.starts = np.arange(self.intervals) * self.per_interval
        self.ends = self.starts + self.per_interval - 1

        self.steady = path.tail is not None and not path.tail.period
        if path.tail is not None and self.steady:
            later = self.later()
            rest = [np.repeat(path.tail.limits[key][:, None], len(later), axis=1) for key in KEYS]
            x, u, self.costate, nu, ahead = map(
                np.hstack, zip((x, u, self.costate, nu, ahead), (*rest, rest[2]), strict=True)
            )
            self.t = np.concatenate([self.t, later])
            self.interval = np.concatenate([self.interval, np.full(len(later), self.intervals - 1)])

        self.raw, self.nu = np.vstack([x, u]), nu
        self.z = self.inside(self.t, x, u)
        self.prices = np.vstack([np.ones_like(self.t), self.beta * ahead, nu])
        self.levels = self.call(self.jacobian.levels, self.t, self.z)
        self.slopes = self.call(self.jacobian.slopes, self.t, self.z)
        self.gradient = self.jacobian.priced(self.slopes, self.prices)
        if model.discrete and not np.isfinite(self.gradient[: self.n]).all():
            self._along_bounds()
        on_path = (a[..., : self.count] for a in (self.t, self.z, self.slopes, self.costate))
        self.sizes = sizes.measure(model, values, path, *on_path)
        self.size, self.costate_size = self.sizes.z[:, self.interval], self.sizes.costate[:, self.interval]
        self.reach = self.jacobian.reach(self.slopes, self.size)

    def _along_bounds(self) -> None:
        """Mend ∂L/∂x where a control is on a bound that moves with the states, and its slope is infinite.

        So it is with (x − h)^0.5 at h = x. The infinite price of that bound cancels the infinite slope in x,
        and leaves the derivative with the control carried along by its bound.
        """
        model, steep = self.model, ~np.isfinite(self.gradient[: self.n]).all(axis=0)
        bounds = [
            k for k, c in enumerate(model.constraints) if c.variable in model.u and c.expr.has(*model.x)
        ]
        on = self.levels[1 + self.n :][bounds] == 0
        for pattern in np.unique(on[:, steep], axis=1).T if bounds else ():
            held = tuple(itertools.compress(bounds, pattern))
            jacobian, here = carried(model, held), steep & (pattern == on.T).all(axis=1)
            slopes = self.call(jacobian.slopes, self.t[here], self.z[:, here])
            self.gradient[: self.n, here] = jacobian.priced(slopes, self.prices[:, here])[: self.n]

    def times(self, s: Any) -> Array:
        """The time a share `s` through each interval, kept off the knots so that data take its side."""
        earliest, latest = self._clear_of_knots
        times: Array = np.minimum(np.maximum(self.path.knots[:-1] + s * self.lengths, earliest), latest)
        return times

    @cached_property
    def _clear_of_knots(self) -> tuple[Array, Array]:
        margin = np.minimum(2 * SAME_TIME * self.path.knots[1:], self.lengths / 4)
        return self.path.knots[:-1] + margin, self.path.knots[1:] - margin

    def later(self) -> Array:
        """Times after the last interval at which to see whether the data have settled."""
        end = self.path.end
        if self.model.autonomous:
            return np.array([end])
        knots = [t for series in self.model.series for t in series.times if t > end]
        times = np.concatenate([end * np.geomspace(1 + 2 * SAME_TIME, 4, 24), knots])
        return np.unique(np.round(times)) if self.model.discrete else np.sort(times)

    def call(self, function: Any, t: Any, z: Array) -> Array:
        result: Array = function(t, z[: self.n], z[self.n :], self.values.p)
        return result

    def inside(self, t: Any, x: Array, u: Array) -> Array:
        """States and controls with any overshoot of a bound taken off."""
        lower, upper = limits(self.model, self.values, t, x)
        x = np.fmin(np.fmax(x, lower[: self.n]), upper[: self.n])
        lower, upper = limits(self.model, self.values, t, x)
        return np.vstack([x, np.fmin(np.fmax(u, lower[self.n :]), upper[self.n :])])

    def along(self, function: Any, s: float, shift: Any = 0.0) -> Array:
        """A function a share `s` through each interval, with the states moved by `shift`."""
        t, x, u = self.times(s), local(self.path.series["x"], s) + shift, local(self.path.series["u"], s)
        result: Array = function(t, x, u, self.values.p)
        if np.isfinite(result).all():
            return result
        return np.where(np.isfinite(result), result, self.call(function, t, self.inside(t, x, u)))

    def final(self, key: str) -> Array:
        """One column: where the last interval ends."""
        terms = self.path.series[key][:, -1:]
        if self.model.discrete:
            return terms[:, :, 0 if key == "u" else 1]
        return local(terms, 1.0)

    def sensitivity(self, function: Callable[[Array], Array], at: Array, size: Array) -> Array:
        """About how far `function` moves when each row of its argument moves by its size."""
        base, step = function(at), 1e-6
        mixes = np.random.default_rng(0).uniform(-1, 1, (3, len(at), 1))
        moves = [finite(np.abs(function(at + step * mix * size) - base)) for mix in (1.0, *mixes)]
        most: Array = np.max(moves, axis=0) / step
        return most

    @cached_property
    def gradient_scale(self) -> Array:
        """The size of the terms in ∂L/∂x and ∂L/∂u, and of what an error in a variable does to them."""
        weights = np.vstack([self.prices[:1], self.beta * self.costate_size, np.abs(self.nu)])
        terms = self.jacobian.priced(np.abs(finite(self.slopes)), weights)
        terms[: self.n] += self.costate_size * self.sizes.pace[:, self.interval]
        # An equality that costs nothing has only rounding for a price, and that may be all there is in ∂L/∂u
        # for a control that it pins. Like a costate, that price has a floor from the money at stake.
        if (pinning := sizes.equalities(self.model)).size:
            stake = (self.sizes.income + self.sizes.wealth / self.path.end)[self.interval]
            floors = np.zeros(weights.shape)
            floors[pinning] = np.maximum(
                sizes.FLOOR * finite(stake / self.reach[pinning]) - weights[pinning], 0
            )
            terms[self.n :] += self.jacobian.priced(np.abs(finite(self.slopes)), floors)[self.n :]

        def gradient(z: Array) -> Array:
            return self.jacobian.priced(self.call(self.jacobian.slopes, self.t, z), self.prices)

        return terms + self.sensitivity(gradient, self.z, self.size)

    @cached_property
    def hamiltonian(self) -> tuple[Array, Array]:
        """H, and its scale."""
        rates = self.levels[1 : 1 + self.n]
        scale = (self.gradient_scale * self.size)[self.n :].sum(axis=0) + self.reach[0]
        scale += (self.costate_size * (np.abs(rates) + self.reach[1 : 1 + self.n])).sum(axis=0)
        return self.levels[0] + (self.costate * rates).sum(axis=0), scale + 1e-6 * np.abs(self.levels[0])

    @cached_property
    def knot_samples(self) -> Any:
        """For each knot, the sample just before it; for the first, the one just after."""
        return np.concatenate([[0], self.ends])

    @cached_property
    def jumps(self) -> Array:
        """Σ η·∂g/∂x at each knot."""
        prices = np.vstack([np.zeros((1 + self.n, self.intervals + 1)), self.path.atoms])
        return self.jacobian.priced(self.slopes[:, self.knot_samples], prices)[: self.n]

    @cached_property
    def hamiltonian_jumps(self) -> Array:
        """Σ η·∂g/∂t at each knot."""
        rows, at = np.flatnonzero(self.path.atoms.any(axis=1)), self.knot_samples
        drift = self.model.function([self.model.partial_t(self.model.constraints[i].expr) for i in rows])
        total: Array = (self.path.atoms[rows] * self.call(drift, self.t[at], self.z[:, at])).sum(axis=0)
        return total
