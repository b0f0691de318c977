"""The search spends little on starts that lead nowhere new, and still finds those that do."""

import math

import pytest
from pytest import approx
from scipy.optimize import brentq

import bioecon_opt as bo
import published
import reference


def aims(s):
    return s.log["outcome"][s.log["rung"] == "search"].str.contains("towards a steady state").sum()


def test_starts_that_repeat_the_optimum_never_leave_the_coarsest_mesh():
    s = reference.catalyst().solve()
    search = s.log[s.log["rung"] == "search"]
    assert s.value == approx(-0.0480557, abs=1e-7)
    assert len(search) >= 6 and search["mesh"].max() < s.log["mesh"].iloc[0] / 2


def test_a_horizon_that_reaches_no_steady_state_has_no_start_aimed_at_one():
    assert aims(published.PROBLEMS["jackson"].build().solve()) == 0


def test_a_long_finite_horizon_has_the_optima_of_the_endless_one():
    """After 400 years, discounting leaves 6e-6 of the lake's value."""
    m = bo.Problem("shallow lake", discount=0.03, horizon=400)
    x, a = m.state("x", 0.7, lower=0), m.control("a", lower=0, upper=2)
    m.rate(x, a - 0.65 * x + x**2 / (1 + x**2))
    m.maximize(bo.log(a) - 0.5 * x**2, final=-5 * x)
    s = m.solve()
    assert (s.status, s.value) == ("optimal", approx(-75.339890, rel=2e-5))
    assert aims(s) == 2


@pytest.mark.parametrize("length", [2.5, 3, 4])
def test_a_chain_hangs_as_a_catenary_although_wild_slopes_would_cheat_the_mesh(length):
    m = bo.Problem("chain", horizon=1)
    y, arc, slope = m.state("y", 1, final=3), m.state("arc", 0, final=length), m.control("slope")
    m.rate(y, slope)
    m.rate(arc, bo.sqrt(1 + slope**2))
    m.minimize(y * bo.sqrt(1 + slope**2))
    a = brentq(lambda a: 2 * a * math.sinh(1 / (2 * a)) - math.sqrt(length**2 - 4), 0.01, 10)
    middle = math.atanh(2 / length)
    left, right = middle - 1 / (2 * a), middle + 1 / (2 * a)
    energy = (
        (1 - a * math.cosh(left)) * length
        + 1 / 2 * a
        + a**2 * (math.sinh(2 * right) - math.sinh(2 * left)) / 4
    )
    s = m.solve()
    assert (s.status, s.value) == ("optimal", approx(energy, rel=1e-6))
