"""Every hard kind of problem gets an answer as good as the best known, and says truly what it is."""

import warnings

import numpy as np
import pytest
from pytest import approx

import bioecon_opt as bo
import hard

# For those that have no finite list of arcs, what the warning must name.
CAUSES = {
    hard.fleet: "'u' chatters",
    hard.abated_effort: "not concave in 'e' and 'u'",
    hard.fuller: "'u' chatters",
    hard.robbins: "chatters on the constraint 'x.lower'",
}
INEXACT = {*CAUSES, hard.fed_batch}
FLOORS = {
    hard.seasonal_price,
    hard.fleet,
    hard.abated_effort,
    hard.seasonal_prey_and_predator,
    hard.fed_batch,
}


def solved(m):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        s = m.solve()
    causes = [str(w.message) for w in caught if w.category is bo.AccuracyWarning]
    assert len(causes) == (s.status == "approximate")
    rows = s.check().to_frame()["passed"]
    assert (
        rows.all()
        if s.status == "optimal"
        else rows.filter(["state equations", "feasibility", "value"]).all()
    )
    return s, "".join(causes)


@pytest.mark.parametrize("build", hard.KNOWN, ids=lambda build: build.__name__)
def test_the_best_known_value_is_reached(build):
    (s, cause), known = solved(build()), hard.KNOWN[build]
    if build in FLOORS:
        assert s.value >= known * (1 - 1e-5)
    else:
        assert s.value == approx(known, rel=1e-5)
    assert s.status == "optimal" or build in INEXACT
    assert s.error < 1e-5
    assert CAUSES[build] in cause if build in CAUSES else "chatter" not in cause


def test_a_control_that_only_an_equality_pins_raises_no_alarm():
    assert solved(hard.pinned_by_an_equality())[0].status == "optimal"


def test_a_chattering_plan_comes_near_the_infimum_that_no_path_attains():
    """Go to zero at full speed and then alternate between −1 and 1 infinitely fast, for a cost of x₀³/3."""
    m = bo.Problem("chatter", horizon=1)
    x, u = m.state("x", 0.5), m.control("u", lower=-1, upper=1)
    m.rate(x, u)
    m.minimize(x**2 + 1 - u**2)
    s, cause = solved(m)
    assert "not concave in 'u'" in cause
    assert 0 < s.value / (0.5**3 / 3) - 1 < min(2 * s.error, 1e-3)


def test_a_budget_whose_cost_is_concave_is_spent_in_bursts():
    """The plan alternates between 0 and 2, so it can do no better than with the chord of that cost."""

    def cleanup(cost):
        m = bo.Problem("bursts", horizon=10)
        stock, a = m.state("P", 1), m.control("a", lower=0, upper=2)
        m.rate(stock, 1 - a)
        m.budget(cost(a), 3)
        m.minimize(stock**2)
        return m

    relaxed = cleanup(lambda a: (3**0.5 - 1) / 2 * a).solve()
    s, cause = solved(cleanup(lambda a: bo.sqrt(a + 1) - 1))
    assert "not concave in 'a'" in cause
    assert 0 < s.value / relaxed.value - 1 < min(2 * s.error, 1e-3)


def test_effort_with_an_infinite_slope_starts_from_a_closure_in_discrete_time():
    """In each period, e^α·g − e peaks at (α·g)^(1/(1 − α)) if g is positive, and otherwise at zero."""
    m = bo.Problem("closed at first", time="discrete", horizon=6)
    alpha, e = m.parameter("alpha", 0.3), m.control("e", lower=0, upper=0.5)
    m.maximize((m.t - 2.5) * e**alpha - e)
    best = np.minimum((0.3 * np.maximum(np.arange(6) - 2.5, 0)) ** (1 / 0.7), 0.5)
    assert solved(m)[0].at("e", range(6)) == approx(best, abs=1e-6)


@pytest.mark.usefixtures("inexact")
def test_endless_pulses_are_kept_when_a_stock_is_best_fished_out():
    """Keeping the first stock earns about 0.90. The floor is that of `benchmarks/outside/plain.py`."""
    m = bo.Problem("fish one out", time="discrete", discount=0.142)
    x, y, pest, habitat = (
        m.state(k, v, lower=0) for k, v in zip("xyph", (0.612, 0.344, 0.213, 0.513), strict=True)
    )
    a, b, cull, restore = (
        m.control(k, lower=0, upper=v) for k, v in zip("abcr", (0.626, 0.322, 0.637, 0.2), strict=True)
    )
    m.next(x, x + 0.687 * x * (x - 0.132) / 0.578667 * (1 - x / (0.6 * habitat + 0.4)) - (a + 0.164 * y) * x)
    m.next(y, y * (0.9003 + 0.743 * (1 - y) - b - 0.181 * x) + 0.0354 * pest)
    m.next(pest, pest * (0.9646 + 0.747 * (1 - pest) * (pest - 0.243) / 0.504667 - cull) + 0.0997 * y)
    m.next(habitat, habitat * (1 - 0.399 * a) + (1 - habitat) * (restore + 0.0799))
    profit = (1.29 * x - 0.382) * a + (2.09 * y - 0.346) * b
    m.maximize(profit - 0.345 * cull - 0.87 * restore**2 - 0.792 * pest**2)
    with pytest.warns(bo.AccuracyWarning):
        s = m.solve(starts=2)
    assert s.value > 0.9486
    assert s.at("x", 30) < 1e-3
