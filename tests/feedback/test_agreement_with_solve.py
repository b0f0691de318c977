"""Dynamic programming and IPOPT share no numerics, and must agree where there are no shocks."""

import numpy as np
import pytest

import bioecon_opt as bo
import reference

pytestmark = pytest.mark.filterwarnings("ignore:The rule leaves within")


def fishery(time, horizon, seed):
    rng = np.random.default_rng(seed)
    m = bo.Problem("fishery", time=time, horizon=horizon, discount=rng.uniform(0.03, 0.1))
    x, h = m.state("x", rng.uniform(20, 90), lower=0), m.control("h", lower=0, upper=40)
    growth = rng.uniform(0.3, 0.7) * x * (1 - x / 100) - h
    m.rate(x, growth) if time == "continuous" else m.next(x, x + growth)
    price = 1 if horizon == np.inf else m.series("price", rng.uniform(0.8, 1.2, 7))
    m.maximize(price * h - h**2 / 60 + 3 * bo.log(x), final=0 if horizon == np.inf else 8 * bo.sqrt(x))
    return m


@pytest.mark.parametrize("time", ["discrete", "continuous"])
@pytest.mark.parametrize("horizon", [np.inf, 6])
def test_random_fisheries(time, horizon):
    m = fishery(time, horizon, seed=len(time))
    s, f = m.solve(), m.feedback({"x": (10, 100)})
    for t in (0, 2, 5):
        assert f.control("h", x=s.at("x", t), t=t) == pytest.approx(s.at("h", t), rel=1e-3, abs=1e-3)
    assert f.value(x=s.at("x", 0)) == pytest.approx(s.value, rel=1e-5)


@pytest.mark.parametrize("start", [1000, 5000])
def test_cacho_on_each_side_of_the_switch(start):
    m = reference.cacho()
    assert m.feedback({"y": (0, 6500)}).value(y=start) == pytest.approx(
        m.solve({"y": start}, starts=1).value, rel=1e-5
    )


def test_growth_with_pollution():
    m = bo.Problem("growth", time="discrete", discount=0.05)
    k, p, c = m.state("k", 1, lower=0), m.state("p", 1, lower=0), m.control("c", lower=0)
    m.next(k, 0.9 * k + k**0.3 / (1 + 0.1 * p**2) - c)
    m.next(p, 0.9 * p + 0.1 * k**0.3)
    m.maximize(-1 / c)
    s, f = m.solve(), m.feedback({"k": (0.5, 6), "p": (0, 3)})
    assert f.value(k=1, p=1) == pytest.approx(s.value, rel=1e-5)
    assert f.simulate(10).at("k", 10) == pytest.approx(s.at("k", 10), rel=1e-4)


def test_solve_sends_shocks_to_feedback(reed):
    with pytest.raises(bo.ModelError, match=r"m\.feedback"):
        reed().solve()
