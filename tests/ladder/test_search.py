"""The search spends little on starts that lead nowhere new, and still finds those that do."""

import math

import pytest
from pytest import approx
from scipy.optimize import brentq

import bioecon_opt as bo
import published
import reference
from bioecon_opt._solve import entry
from bioecon_opt._solve.search.multistart import Search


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


def test_random_starts_are_not_drawn_to_the_best_path_so_far():
    """The prey dies out, unless the predator is culled at once. A plain transcription earns 1.6558."""
    m = bo.Problem("prey below its threshold", discount=0.0764, horizon=40)
    x, y = m.state("x", 0.201, lower=0), m.state("y", 0.514, lower=0)
    fleet, habitat = m.state("fleet", 0.141, lower=0), m.state("habitat", 0.904, lower=0)
    e, f = m.control("e", lower=0, upper=0.565), m.control("f", lower=0, upper=0.631)
    buy, mend = m.control("buy", lower=0, upper=0.273), m.control("mend", lower=0, upper=0.2)
    m.rate(x, 0.613 * x * (x - 0.116) / 0.5893 * (1 - x / (0.6 * habitat + 0.4)) - e * x - 0.137 * x * y)
    m.rate(y, 0.138 * x * y - f * y + 0.464 * y * (1 - y))
    m.rate(fleet, buy - 0.0557 * fleet)
    m.rate(habitat, (1 - habitat) * (mend + 0.0529) - 0.316 * e * habitat)
    m.constraint(e + f <= fleet)
    sales = 2.83 * e * x + 2.1 * f * y - 2.15 * (f * y) ** 2
    m.maximize(sales - 0.383 * e - 0.426 * f - 0.418 * buy - 4.48 * mend**2)
    search = Search(entry.prepare(m._model, None), 7)  # a count of its own leaves only the random starts
    next(search.plain_starts())
    assert search.by_estimate()[0].estimate < 1.6
    search.widen()
    assert search.by_estimate()[0].estimate > 1.655
