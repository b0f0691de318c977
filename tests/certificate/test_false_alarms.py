"""Rounding raises no alarm, and real errors in the same places still do."""

import numpy as np
import pytest

import bioecon_opt as bo
import hard
from certificate.closed_forms import altered, fitted, nudged


def moved(solution, key, row, interval, change):
    series = {k: terms.copy() for k, terms in solution._optimum.path.series.items()}
    series[key][row, interval, 0] += change
    return altered(solution, series=series)


def test_a_control_that_an_equality_pins():
    solution = hard.pinned_by_an_equality().solve(starts=1)
    assert solution.check(), solution.check()
    for period in range(3):
        assert "feasibility" in moved(solution, "u", 1, period, 1e-3).check().verdict
        assert "first-order condition" in moved(solution, "multiplier", -1, period, 1e-5).check().verdict


@pytest.mark.parametrize("money", [1e-8, 1, 1e8])
@pytest.mark.parametrize("level", [0, 1])
@pytest.mark.parametrize("scrap", [False, True])
def test_a_pinned_control_that_nothing_else_holds(money, level, scrap):
    m = bo.Problem("gauge", horizon=1)
    x, y = m.state("x", 1), m.state("y", 0)
    u, a = m.control("u"), m.control("a", lower=-5)
    m.rate(x, 0)
    m.rate(y, 2 * u - u**2)
    m.constraint(bo.Eq(a, x - 1 + level), name="pin")
    m.maximize(0, final=money * y) if scrap else m.maximize(money * (2 * u - u**2))

    def checked(price):
        def formulas(t):
            noise = 1e-17 * np.sin(9 * t)
            prices = {"λy": money * scrap, "pin": money * (price + noise), "a.lower": money * noise}
            return prices | {"x": 1, "y": t, "u": 1, "a": level + noise}

        solution = fitted(m, [0, 0.5, 1], formulas, money)[1]
        return altered(solution, active=np.zeros_like(solution._optimum.path.active)).check()

    assert checked(0), checked(0)
    assert "first-order condition" in checked(1e-5).verdict


def test_a_stock_of_infinite_slope_that_is_emptied_to_rounding():
    solution = hard.growth_of_infinite_slope().solve(starts=1)
    left = solution._optimum.path.series["x"][0, -1].sum()
    for rounding in (0, -1e-17, 3e-18, 1e-15, 1e-13, 1e-11):
        assert moved(solution, "x", 0, -1, rounding - left).check(), rounding
    assert "adjoint equations" in nudged(solution, "costate", 5, 1e-4, term=2).check().verdict


def test_a_control_that_is_zero_to_rounding_while_the_money_is_in_the_stocks():
    m = bo.Problem("stand", time="discrete", horizon=5, discount=0.22)
    x, u = m.state("x", 0), m.control("u")
    m.next(x, x + 1)
    m.maximize(-(u**2), final=x)
    s = m.solve()
    assert (s.status, s.value) == ("optimal", pytest.approx(5 / 1.22**5))


def test_a_stock_that_starts_on_a_peak_of_the_scrap_value():
    m = bo.Problem("peak", time="discrete", horizon=1)
    x, u = m.state("x", 1), m.control("u", lower=-2, upper=2)
    m.next(x, x + u)
    m.maximize(-(u**2), final=bo.cos(2 * bo.pi * x))
    s = m.solve(starts=1)
    assert (s.status, s.value) == ("optimal", pytest.approx(1))
    assert not bo.check(m, s, {"x": 1.001}).passed


@pytest.mark.parametrize("time", ["continuous", "discrete"])
@pytest.mark.parametrize("steered", [False, True])
def test_a_state_that_stays_at_zero_for_ever_changes_nothing(time, steered):
    def fishery(extra):
        m = bo.Problem("bystander", time=time, discount=0.07)
        x, u = m.state("x", 2e3, lower=0), m.control("u", lower=0)
        laws, flow = {x: 0.3 * x * (1 - x / 5e3) - u}, 40 * bo.log(u)
        if extra and steered:
            y, v = m.state("y", 0), m.control("v")
            laws[y], flow = v - 0.1 * y, flow - y**2 - v**2
        elif extra:
            laws[m.state("y", 0, lower=0)] = 0
        for state, change in laws.items():
            m.next(state, state + change) if time == "discrete" else m.rate(state, change)
        m.maximize(flow)
        return m.solve(starts=1)

    s = fishery(extra=True)
    assert (s.status, s.value) == ("optimal", pytest.approx(fishery(extra=False).value))
    assert s.steady_state["x"] == pytest.approx(2500 * (1 - 0.07 / 0.3))
