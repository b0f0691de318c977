"""Harvested populations against shooting, boundary-value problems and linear programming in SciPy.

The canonical equations are derived by hand. With an infinite horizon the value is H(0)/δ.
"""

import math

import numpy as np
import pytest
from scipy import integrate, optimize

import bioecon_opt as bo
from bioecon_problems import textbook
from families import Case, assert_right

DELTA = 0.05


def saddle_path(canonical, start, guess, end):
    """The path of (states, costates) from `start` to the rest point near `guess`, reached by `end`."""
    rest, n = optimize.root(canonical, guess, tol=1e-13).x, len(start)
    assert np.abs(canonical(rest)).max() < 1e-11
    t = end * np.linspace(0, 1, 400) ** 3
    first = rest[:, None] + np.outer(np.append(start - rest[:n], np.zeros(n)), np.exp(-30 * t / end))
    run = integrate.solve_bvp(
        lambda t, z: np.array(canonical(z)),
        lambda a, b: np.append(a[:n] - start, b[:n] - rest[:n]),
        t,
        first,
        tol=1e-8,
        max_nodes=50_000,
    )
    assert run.success
    assert run.sol(end) == pytest.approx(rest, rel=1e-8)
    return lambda t: run.sol(min(t, end))


def until(event, flows, start, end=1e3):
    """Integrate until `event` is zero; return that time and the path."""

    def stop(t, z):
        return event(z)

    stop.terminal = True
    run = integrate.solve_ivp(
        flows, (0, end), start, "DOP853", events=stop, dense_output=True, rtol=1e-12, atol=1e-13
    )
    return run.t_events[0][0], run.sol


def test_a_fleet_with_adjustment_costs():
    def canonical(z):
        x, E, fish, boat = z
        return (
            0.5 * x * (1 - x / 100) - 0.01 * E * x,
            (boat - 1) / 0.5 - 0.1 * E,
            fish * (DELTA - 0.5 + x / 100) - (2 - fish) * 0.01 * E,
            boat * (DELTA + 0.1) - (2 - fish) * 0.01 * x + 0.3,
        )

    path = saddle_path(canonical, [90, 5], [60, 20, 1, 2], 200)

    def exact(t):
        return dict(zip(("x", "E", "λ x", "λ E"), path(t), strict=True)) | {"I": (path(t)[3] - 1) / 0.5}

    I = exact(0)["I"]
    value = (2 * 0.01 * 5 * 90 - 0.3 * 5 - I - I**2 / 4 + path(0)[2:] @ canonical(path(0))[:2]) / DELTA
    assert_right(Case(textbook.fleet(), value, exact, [0, 2, 10, 900], {"I": []}))


def test_predator_and_prey_both_harvested():
    def canonical(z):
        x, y, prey, predator = z
        return (
            x * (1 - x / 100) - 0.01 * x * y - 1 / prey,
            0.3 * y * (1 - y / 20) + 0.002 * x * y - 0.5 / predator,
            prey * (DELTA - 1 + x / 50 + 0.01 * y) - predator * 0.002 * y,
            predator * (DELTA - 0.3 + 0.03 * y - 0.002 * x) + prey * 0.01 * x,
        )

    path = saddle_path(canonical, [30, 25], [48, 8, 0.05, 0.25], 200)

    def exact(t):
        x, y, prey, predator = path(t)
        return {"x": x, "y": y, "λ x": prey, "λ y": predator, "h": 1 / prey, "g": 0.5 / predator}

    utility = math.log(exact(0)["h"]) + 0.5 * math.log(exact(0)["g"])
    value = (utility + path(0)[2:] @ canonical(path(0))[:2]) / DELTA
    assert_right(Case(textbook.predator_prey(), value, exact, [0, 1, 6, 900], {"h": [], "g": []}))


def test_effort_with_rising_costs_waits_for_the_stock_to_recover():
    m = bo.Problem("effort", discount=DELTA)
    x, E = m.state("x", 10, lower=0), m.control("E", lower=0)
    m.rate(x, 0.5 * x * (1 - x / 100) - 0.01 * E * x)
    m.maximize(0.02 * E * x - 0.3 * E - 0.005 * E**2)

    def wanted(z):
        return (2 - z[1]) * z[0] - 30

    def canonical(z):
        (x, price), E = z, max(wanted(z), 0)
        return np.array(
            [x * (0.5 - x / 200 - E / 100), price * (DELTA - 0.5 + x / 100) - (2 - price) * E / 100]
        )

    # Shoot backwards from just below the rest point: the stable manifold attracts in reversed time.
    rest = optimize.root(canonical, [60, 1], tol=1e-13).x
    fishing, late = until(wanted, lambda t, z: -canonical(z), rest * [1 - 1e-9, 1])
    opening, early = until(lambda z: z[0] - 10, lambda t, z: -canonical(z), late(fishing))

    def exact(t):
        z = early(opening - t) if t < opening else late(max(opening + fishing - t, 0))
        return {"x": z[0], "λ x": z[1], "E": max(wanted(z), 0)}

    value = exact(0)["λ x"] * 4.5 / DELTA
    assert_right(Case(m, value, exact, [0, opening / 2, opening + 2, 900], {"E": [opening]}))


@pytest.mark.parametrize("start", [15, 35, 95], ids=["doomed", "rebuilt", "fished down"])
def test_critical_depensation(start):
    """Below the viable size of 20 the stock is mined to extinction. From 35 it is worth rebuilding."""

    def growth(x):
        return 0.2 * x * (x / 20 - 1) * (1 - x / 100)

    m = bo.Problem("depensation", discount=DELTA)
    x, h = m.state("x", start, lower=0), m.control("h", lower=0, upper=25)
    m.rate(x, growth(x) - h)
    m.maximize(h)
    rest = 0 if start < 20 else max(np.roots([-0.0003, 0.024, -0.2 - DELTA]))
    catch = 25 * (start > rest)
    switch, path = until(lambda z: z[0] - rest, lambda t, z: growth(z) - catch, [start])

    def worth(t):
        return (catch + (growth(rest) - catch) * math.exp(DELTA * (t - switch))) / DELTA

    def exact(t):
        if t > switch:
            return {"x": rest, "h": growth(rest)} | ({"λ x": 1} if rest else {})
        x = path(t)[0]
        return {"x": x, "h": catch, "λ x": (DELTA * worth(t) - catch) / (growth(x) - catch)}

    assert_right(Case(m, worth(0), exact, [0, switch / 2, 2 * switch, 900], {"h": [switch]}))


def test_a_herd_in_age_classes_matches_linear_programming():
    ages, periods = ["calf", "yearling", "adult"], 25
    leslie = np.array([[0, 0.15, 0.8], [0.85, 0, 0], [0, 0.92, 0.88]])
    price, forage, start = np.array([3, 7.5, 9]), np.array([0.4, 0.7, 1]), np.array([20, 10, 30])
    m = bo.Problem("herd", time="discrete", horizon=periods, discount=DELTA)
    x = m.state("x", dict(zip(ages, start, strict=True)), over=ages, lower=0)
    h = m.control("h", over=ages, lower=0, upper=x)
    kept = [x[age] - h[age] for age in ages]
    for age, row in zip(ages, leslie, strict=True):
        m.next(x[age], row @ kept)
    m.constraint(forage @ kept <= 200)
    m.maximize(price @ [h[age] for age in ages], final=price @ [x[age] for age in ages])

    # The unknowns are the animals kept each period. Sales are the herd less those, and at least zero.
    weights = (1 + DELTA) ** -np.arange(periods + 1.0)
    sales = np.eye(3 * periods) - np.kron(np.eye(periods, k=-1), leslie)
    run = optimize.linprog(
        -np.kron(weights[:-1], price @ leslie / (1 + DELTA) - price),
        np.vstack([sales, np.kron(np.eye(periods), forage)]),
        np.concatenate([start, np.zeros(3 * periods - 3), np.full(periods, 200)]),
    )
    assert run.success
    kept = run.x.reshape(periods, 3)
    herd = np.vstack([start, kept @ leslie.T])
    premium = -run.ineqlin.marginals[: 3 * periods].reshape(periods, 3) / weights[:-1, None]

    def exact(t):
        rows = {"x": herd[t], "h": np.round(herd[t] - kept[t], 9), "λ x": price + premium[t]}
        return {f"{name}[{age}]": row[i] for name, row in rows.items() for i, age in enumerate(ages)}

    assert_right(Case(m, price @ start - run.fun, exact, range(periods)))
