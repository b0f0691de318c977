"""The motion of one state and its price when the controls maximise the Hamiltonian."""

from __future__ import annotations

from typing import Any

import numpy as np
import sympy

from bioecon_opt._statement.model import Model
from bioecon_opt._statement.parts import Array, Values
from bioecon_opt._statement.structure import linear_controls
from bioecon_opt._statement.validation import limits

_PRICE = sympy.Symbol("the price", real=True)


class Canonical:
    """H = sense·F + β·μ·f, where μ is the costate: that of the next period, in discrete time.

    `typical` holds a usual value for each control. H is taken to have one peak in each.
    """

    def __init__(self, model: Model, values: Values, typical: Array) -> None:
        self.model, self.values, self.typical = model, values, typical
        self.linear = linear_controls(model)
        x, law = model.x[0], model.dynamics[0]
        H = model.sense * model.flow + _PRICE * law / (1 + model.discount if model.discrete else 1)
        self._slopes = [
            model.function([H.diff(u), H.diff(u, 2), H.diff(u, _PRICE), H.diff(u).subs(_PRICE, 0)], [_PRICE])
            for u in model.u
        ]
        bounds = [sympy.S(b or 0).diff(x) for c in model.controls for b in (c.lower, c.upper)]
        self._motion = model.function([law, H.diff(x), *bounds], [_PRICE])

    def slopes(self, j: int, x: Any, u: Array, price: Any) -> Array:
        """H_u, H_uu, H_uμ, and H_u at μ = 0, for control `j`."""
        return self._slopes[j](0.0, [x], u, self.values.p, [price])

    def bounds(self, x: Any) -> tuple[Array, Array]:
        """A linear control with no bound moves the state all but at once."""
        lower, upper = (side[1:].T for side in limits(self.model, self.values, 0.0, np.array([x])))
        far = np.where(self.linear, 1e4 * (np.abs(self.typical) + (self.typical == 0)), np.inf)
        return np.where(np.isinf(lower), -far, lower).T, np.where(np.isinf(upper), far, upper).T

    def controls(self, x: Any, price: Any, fixed: dict[int, Any] | None = None) -> Array:
        """The controls that maximise H, one after another, except those that are `fixed`."""
        lower, upper = self.bounds(x)
        u = np.clip(np.multiply.outer(self.typical, np.ones(np.shape(x))), lower, upper)
        for j, level in (fixed or {}).items():
            u[j] = level
        free = [j for j in range(len(u)) if j not in (fixed or {})]
        for _ in range(1 if len(free) < 2 else 50):
            before = u.copy()
            for j in free:
                u[j] = self._peak(j, x, u.copy(), price, lower[j], upper[j])
            if not (np.abs(u - before) > 1e-10 * np.abs(u)).any():
                break
        return u

    def _peak(self, j: int, x: Any, u: Array, price: Any, a: Any, b: Any) -> Any:
        """By Newton's method within a shrinking bracket; NaN where H rises without end."""
        if self.linear[j]:
            slope = self.slopes(j, x, u, price)[0]
            return np.where(slope > 0, b, np.where(slope <= 0, a, np.nan))
        guess, corner = u[j].copy(), np.full(np.shape(x), np.nan)
        for end, sign in ((a, -1), (b, 1)):
            u[j] = end
            corner = np.where(np.isfinite(end) & (sign * self.slopes(j, x, u, price)[0] >= 0), end, corner)
        done = ~np.isnan(corner)
        for _ in range(70):
            u[j] = guess
            slope, bend = self.slopes(j, x, u, price)[:2]
            # Where H has no value, it is a control that has gone too far from its usual level.
            rises = np.where(np.isnan(slope), guess < self.typical[j], slope > 0)
            a, b = np.where(rises, guess, a), np.where(rises, b, guess)
            newton = guess - slope / bend
            done = (
                done | ((np.abs(newton - guess) <= 1e-11 * np.abs(guess)) & np.isfinite(bend)) | (slope == 0)
            )
            if done.all():
                break
            leap = guess + np.where(rises, 3, -3) * (np.abs(guess) + (guess == 0))
            safe = np.where(np.isfinite(b - a), (a + b) / 2, leap)
            guess = np.where(done, guess, np.where((newton > a) & (newton < b), newton, safe))
        return np.where(np.isnan(corner), np.where(done, guess, np.nan), corner)

    def price(self, j: int, x: Any, level: Any, guess: float) -> tuple[Array, Array]:
        """The price at which control `j` is best at `level`, and all the controls there."""
        price = np.full(np.shape(x), guess)
        for _ in range(1 if len(self.typical) == 1 else 20):
            u = self.controls(x, price, {j: level})
            _, _, effect, direct = self.slopes(j, x, u, price)
            price = -direct / effect
        return price, u

    def motion(self, x: Any, u: Array, price: Any) -> tuple[Array, Array]:
        """f, and the slope in x of the maximised H, which counts bounds that move with x."""
        law, slope, *moves = self._motion(0.0, [x], u, self.values.p, [price])
        if np.any(moves):
            lower, upper = self.bounds(x)
            for j, level in enumerate(u):
                move = np.where(
                    level == upper[j], moves[2 * j + 1], np.where(level == lower[j], moves[2 * j], 0)
                )
                slope = slope + np.where(move == 0, 0, move * self.slopes(j, x, u, price)[0])
        return law, slope

    def rates(self, x: Any, price: Any, u: Array | None = None) -> Array:
        """x′ and μ′. In discrete time the changes, that of μ to first order but with the right zeros."""
        law, slope = self.motion(x, self.controls(x, price) if u is None else u, price)
        if not self.model.discrete:
            return np.array([law, self.values.discount * price - slope])
        step = 1e-6 * np.abs(price)
        then, moved = (self.motion(law, self.controls(law, m), m)[1] for m in (price, price + step))
        response = (moved - then) / step
        return np.array([law - x, (price - then) / np.where(np.abs(response) > 1e-6, response, 1)])

    def control_rates(self, j: int, x: Array, level: Array, guess: float, unit: Array) -> Array:
        """The same for the state and control `j`, by the chain rule through H_u = 0."""
        price, u = self.price(j, x, level, guess)
        lower, upper = self.bounds(x)
        law, slope = self.motion(x, u, price)
        dx, du = 1e-7 * unit
        if self.linear[j]:
            rates = np.array([law - self.model.discrete * x, 0 * law])
        elif self.model.discrete:
            then, moved = (
                self.motion(law, *self.price(j, law, v, guess)[::-1])[1] for v in (level, level + du)
            )
            rates = np.array([law - x, (price - then) * du / (moved - then)])
        else:
            by_x = (self.price(j, x + dx, level, guess)[0] - price) / dx
            by_u = (self.price(j, x, level + du, guess)[0] - price) / du
            rates = np.array([law, (self.values.discount * price - slope - by_x * law) / by_u])
        return np.where((level >= lower[j]) & (level <= upper[j]), rates, np.nan)
