"""The most rapid approach theorem is claimed where it holds, and nowhere else."""

import numpy as np
import pytest
from pytest import approx

import bioecon_opt as bo


def fishery(growth, start, *, cost=0.2, floor=0, price=lambda t: 1, final=None, **timing):
    m = bo.Problem("fishery", discount=0.05, **timing)
    x, e = m.state("x", start, lower=floor, final=final), m.control("e", lower=0, upper=0.8)
    m.rate(x, growth(x) - e * x)
    m.maximize(price(m.t) * e * x - cost * e)
    return m


def logistic(x):
    return 0.5 * x * (1 - x)


def escapement(recruits, start, payoff=lambda x, h: h):
    m = bo.Problem("escapement", time="discrete", discount=0.05)
    x = m.state("x", start, lower=0)
    h = m.control("h", lower=0, upper=x)
    m.next(x, recruits(x - h))
    m.maximize(payoff(x, h))
    return m


PROVED = {
    "from above": lambda: fishery(logistic, 0.95),
    "from below": lambda: fishery(logistic, 0.1),
    "skewed": lambda: fishery(lambda x: 0.4 * x * (1 - x**1.7), 0.9),
    "held at a floor": lambda: fishery(logistic, 0.95, floor=0.7),
    "to a given end": lambda: fishery(logistic, 0.95, horizon=30, final=0.8),
    "a mild season": lambda: fishery(logistic, 0.95, price=lambda t: 1 + 0.02 * bo.sin(t / 2)),
}


@pytest.mark.parametrize("case", PROVED)
def test_a_single_peak_ends_the_search(case):
    s = PROVED[case]().solve()
    assert s.check().verdict == "globally optimal (most rapid approach)"
    assert "most rapid approach" in s.search
    assert "search" not in set(s.log["rung"])


def test_reeds_escapement_is_global():
    """A unit cost of c/x is not concave. At the best escapement, (p − c/G)·G′ = (1 + δ)(p − c/s)."""
    s = escapement(lambda s: 2 * s / (1 + s), 0.1, lambda x, h: h - 0.2 * bo.log(x / (x - h))).solve()
    left = s.steady_state["x"] - s.steady_state["h"]
    assert (1 - 0.1 * (1 + left) / left) * 2 / (1 + left) ** 2 == approx(1.05 * (1 - 0.2 / left))
    assert s.check().verdict == "globally optimal (constant escapement)"


UNPROVED = {
    "a free end": lambda: fishery(logistic, 0.95, horizon=30),
    "blocked intervals": lambda: fishery(logistic, 0.95, price=lambda t: 1 + 0.5 * bo.sin(t)),
}


@pytest.mark.parametrize("case", UNPROVED)
def test_a_path_that_leaves_the_peak_is_not_proved(case):
    assert UNPROVED[case]().solve().check().verdict == "locally optimal"


@pytest.mark.parametrize("start", [0.004, 0.3, 0.9])
def test_nothing_is_proved_where_there_is_a_skiba_point(start):
    """A small stock grows more slowly than money, so it is best taken at once, and a large one is kept."""
    m = fishery(lambda x: 0.6 * x**2 * (1 - x), start, cost=0)
    s = m.solve()
    assert (s.at("x", 200) < 1e-3) == (start < 0.1)
    assert s.check().verdict == "locally optimal"


def test_nothing_is_proved_for_recruitment_with_two_peaks():
    m = escapement(lambda s: 3 * s**2 / (1 + s**2), 2.0)
    assert m.solve().check().verdict == "locally optimal"


def test_a_proof_is_claimed_just_where_the_marginal_gain_crosses_zero_once():
    """For Schaefer's fishery with growth G, that gain is (1 − c/x)(G′ − δ) + c·G/x²."""
    m = bo.Problem("depensation", discount=0.05)
    a, c = m.parameter("a", 0.1), m.parameter("c", 0.1)
    x, e = m.state("x", 0.9, lower=0), m.control("e", lower=0, upper=0.8)
    m.rate(x, 0.6 * x * (x + a) * (1 - x) - e * x)
    m.maximize(e * x - c * e)
    grid, rng, seen = np.linspace(1e-4, 1, 20001), np.random.default_rng(3), set()
    for shift, cost in zip(rng.uniform(-0.2, 0.3, 10), 10 ** rng.uniform(-3, -0.5, 10), strict=True):
        growth = 0.6 * grid * (grid + shift) * (1 - grid)
        gain = (1 - cost / grid) * (np.gradient(growth, grid) - 0.05) + cost * growth / grid**2
        once = np.count_nonzero(np.diff(np.sign(gain))) == 1
        assert ("global" in m.solve({"a": shift, "c": cost}, starts=1).check().verdict) == once
        seen.add(once)
    assert seen == {True, False}
