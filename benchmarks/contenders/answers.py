"""The known answers, by closed form or by shooting with SciPy. No contender has a part in them."""

import numpy as np
import sympy as sp
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from contenders import models, scoring


def follow(rates, start, span, until=None):
    if until is not None:
        until.terminal = True
    run = solve_ivp(rates, span, start, "DOP853", events=until, rtol=1e-12, atol=1e-14, dense_output=True)
    if run.status != (until is not None):
        raise RuntimeError(f"Shooting failed: {run.message}")
    return run


def whales():
    """No harvest until the golden-rule stock, in units of the carrying capacity."""
    x = max(np.roots([2, 0.05 / 0.08 - 1.1, -0.1 * 0.05 / 0.08]))
    wait = np.log(x / (1 - x) * 0.825 / 0.175) / 0.08
    return 400_000 * np.exp(-0.05 * wait) * (x - 0.1) * 0.08 * (1 - x) / 0.05, [wait]


def fishery():
    """Full effort down to x = 49, and again from when that brings the costate to 0 at the horizon."""

    def full(_, y):
        x, price, _ = y
        return [0.71 * x * (1 - x / 80.5) - 20, -350 / x**2 - price * 0.71 * (1 - x / 40.25), 20 - 350 / x]

    first = follow(full, [70, 0, 0], (0, 10), lambda _, y: y[0] - 49)
    last = follow(full, [49, 1 - 17.5 / 49, 0], (0, 10), lambda _, y: y[1])
    switches = [first.t[-1], 10 - last.t[-1]]
    rent = (49 - 17.5) * 0.71 * (1 - 49 / 80.5)
    return first.y[2, -1] + rent * (switches[1] - switches[0]) + last.y[2, -1], switches


def goddard():
    """Full thrust until weight = drag·(1 + 2v), that balance until the fuel is gone, then coasting."""
    rates = models.goddard().rates

    def balance(_, x):
        return x[2] / x[0] ** 2 - 310 * x[1] ** 2 * np.exp(-500 * (x[0] - 1)) * (1 + 2 * x[1])

    def singular(_, x):
        return rates(x, models.goddard_thrust(x, np), np)

    first = follow(lambda _, x: rates(x, 3.5, np), [1, 0, 1], (0, 1), balance)
    second = follow(singular, first.y[:, -1], (first.t[-1], 1), lambda _, x: x[2] - 0.6)
    third = follow(lambda _, x: rates(x, 0, np), second.y[:, -1], (second.t[-1], 1), lambda _, x: x[1])
    return third.y[0, -1], [first.t[-1], second.t[-1]]


def melstrom():
    """The fastest cull, until it meets the stable manifold of the singular rest point."""
    f, p = sp.symbols("f p")
    F = 0.32 * f * (1 - f / 1544) - 5.807e-5 * f * p
    G = 0.78 * p * (1 - p / 5080) - 5.05e-5 * f * p
    cost = 457_500 / (p + 1)
    # On the singular arc the pigs' costate is -cost, and their adjoint equation gives that of the foxes.
    price = ((cost * G).diff(p) - 0.05 * cost) / F.diff(p)
    drift = (0.05 - F.diff(f)) * price - 1e6 / f + cost * G.diff(f) - price.diff(f) * F
    singular = sp.Matrix([F, drift / price.diff(p)])
    rest = np.array(sp.nsolve([F / f, drift], [f, p], [1483, 218], verify=False), dtype=float).ravel()
    roots, vectors = np.linalg.eig(sp.lambdify([f, p], singular.jacobian([f, p]))(*rest))
    step = vectors[:, roots.argmin()] / vectors[0, roots.argmin()]
    along = sp.lambdify([f, p], list(singular))
    manifold = follow(lambda _, x: along(*x), rest - 1e-3 * step, (0, -200), lambda _, x: x[0] - 120)
    free = sp.lambdify([f, p], [F, G - 5000, 1e6 * sp.log(f) - 5000 * cost])

    def culling(t, y):
        df, dp, flow = free(*y[:2])
        return [df, dp, np.exp(-0.05 * t) * flow]

    cull = follow(culling, [133, 5036, 0], (0, 2), lambda _, y: y[1] - 30)

    def gap(t):
        foxes, pigs, _ = cull.sol(t)
        return pigs - manifold.sol(brentq(lambda s: manifold.sol(s)[0] - foxes, manifold.t[-1], 0))[1]

    switch = brentq(gap, 1.1, cull.t[-1], xtol=1e-14)
    *there, earned = cull.sol(switch)
    hamiltonian = sp.lambdify([f, p], 1e6 * sp.log(f) + price * F - cost * G)
    return earned + np.exp(-0.05 * switch) * hamiltonian(*there) / 0.05, [switch]


def known():
    """Each problem's value and switching times."""
    return {
        "ramsey": (scoring.ramsey_value(0.04), []),
        "whales": whales(),
        "fishery": fishery(),
        "goddard": goddard(),
        "dice": (4517.314681, []),  # Nordhaus's DICE-2016R
        "melstrom": melstrom(),
    }
