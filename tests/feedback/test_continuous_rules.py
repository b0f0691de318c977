"""Continuous time, against closed forms and values found by shooting."""

import numpy as np
import pytest
import scipy.linalg

import bioecon_opt as bo
import reference

pytestmark = pytest.mark.filterwarnings("error", "ignore:The rule leaves within")


@pytest.mark.parametrize(("stock", "money", "time"), [(1, 1, 1), (1e-8, 1e8, 365), (1e8, 1e-8, 0.1)])
def test_whales(stock, money, time):
    f = reference.whales(stock, money, time).feedback({"x": (0, 400_000 * stock)})
    values = f.value(x=np.array([70_000, 400_000]) * stock) / money
    assert values == pytest.approx([58_255.0763, 247_173.2697], rel=1e-6)
    (jump,) = f.jumps()
    assert jump.location / stock == pytest.approx(132_683.6252, rel=1e-3)
    assert (jump.below, jump.above * time / stock) == pytest.approx((0, 20_000), abs=1e-9)


def test_a_path_settles_on_the_singular_harvest():
    run = reference.whales().feedback({"x": (10_000, 400_000)}).simulate(60)
    assert run.at("h", 8) == 0
    assert run.at("x", [20, 60]) == pytest.approx(132_683.6252, rel=1e-3)
    assert run.at("h", [20, 60]) == pytest.approx(7093.7011, rel=1e-3)
    assert run.value == pytest.approx(58_255.0763, rel=1e-4)


@pytest.mark.parametrize("box", [(0.1, 10), (0, 10)])
def test_ramsey(box):
    f = reference.ramsey().feedback({"k": box})
    k = np.linspace(0.1, 10, 50)
    assert f.control("c", k=k) == pytest.approx(k / 4, rel=3e-4)
    assert f.value(k=0.5) == pytest.approx(39.22581844, rel=1e-7)
    assert f.jumps() == []


def test_the_simulated_ramsey_path():
    run, t = reference.ramsey().feedback({"k": (0.1, 10)}).simulate(40), np.array([0, 1, 5, 20, 40])
    rest = 5.584311504**0.7
    k = (rest + (0.5**0.7 - rest) * np.exp(-0.21 * t)) ** (1 / 0.7)
    assert run.at("k", t)[:, 0] == pytest.approx(k, rel=1e-3)
    assert run.at("c", t)[:, 0] == pytest.approx(k / 4, rel=1e-3)


def test_the_error_falls_with_the_grid_and_its_estimate_covers_it():
    errors = []
    for points in (120, 240, 480):
        f = reference.ramsey().feedback({"k": (0.1, 10)}, points=points, tolerance=1e-2)
        errors.append(abs(f.value(k=0.5) / 39.22581844 - 1))
        assert errors[-1] < f.error
    assert errors[2] < errors[0] / 16


def test_the_lake_jumps_at_its_skiba_point():
    f = reference.lake().feedback({"x": (0, 2)})
    assert f.value(x=[0.7, 1]) == pytest.approx([-75.339890, -77.499431], rel=1e-7)
    assert [jump.location for jump in f.jumps()] == pytest.approx([0.8183589], rel=1e-4)
    for start, rest in ((0.8134, 0.4530103), (0.8234, 1.4369615)):
        assert f.simulate(200, initial={"x": start}).at("x", 200) == pytest.approx(rest, rel=1e-3)


def test_hotelling():
    f = reference.hotelling().feedback({"R": (0, 100)})
    assert f.value(R=100) == pytest.approx(487.6095348, rel=1e-7)
    assert f.control("q", R=[0, 100]) == pytest.approx([0, 10 - 3.01709563], rel=1e-4)


def test_the_ten_year_fishery():
    f = reference.fishery().feedback({"x": (10, 80)})
    assert f.value(x=70) == pytest.approx(106.9059979, rel=2e-5)
    assert f.jumps(t=4)[0].location == pytest.approx(49, rel=5e-3)
    assert f.control("u", x=45, t=[4, 9]) == pytest.approx([0, 1])


def test_a_finite_regulator():
    m = bo.Problem("regulator", horizon=2)
    x, u = m.state("x", 1), m.control("u")
    m.rate(x, u)
    m.minimize(x**2 + u**2)
    f, t = m.feedback({"x": (-1, 1)}, points=65, tolerance=1e-2), np.array([0, 0.77, 1.5])
    assert f.value(x=1, t=t) == pytest.approx(np.tanh(2 - t), rel=1e-3)
    assert f.control("u", x=1, t=t) == pytest.approx(-np.tanh(2 - t), rel=1e-3)


def test_a_regulator_with_two_states():
    m = bo.Problem("spring", discount=0.1)
    x, v, u = m.state("x", 1), m.state("v", 0), m.control("u")
    m.rate(x, v)
    m.rate(v, u - x)
    m.minimize(x**2 + v**2 + u**2)
    f = m.feedback({"x": (-1, 1), "v": (-1, 1)})
    p = scipy.linalg.solve_continuous_are(np.array([[-0.05, 1], [-1, -0.05]]), [[0], [1]], np.eye(2), 1)
    at = np.array([0.7, 0.4])
    assert f.value(x=0.7, v=0.4) == pytest.approx(at @ p @ at, rel=1e-5)
    assert f.control("u", x=0.7, v=0.4) == pytest.approx(-p[1] @ at, rel=1e-3)


def test_melstrom_eradicates():
    f = reference.melstrom().feedback({"f": (50, 1600), "p": (0, 5100)})
    assert f.value(f=133, p=5036) == pytest.approx(130_816_817, rel=1e-5)
    run = f.simulate(3)
    assert (run.chance("p", by=1.15), run.chance("p", by=1.18)) == (0, 1)


def test_melstrom_under_perpetual_control_gains_nothing_by_chattering():
    f = reference.melstrom(floor=30).feedback({"f": (50, 1600), "p": (30, 5100)}, points=69, tolerance=0.1)
    assert f.value(f=133, p=5036) == pytest.approx(126_420_532, rel=5e-3)


def test_a_very_fast_control_still_switches_once():
    m = bo.Problem("whales", discount=0.05)
    x, h = m.state("x", 70_000, lower=0), m.control("h", lower=0, upper=1e9)
    m.rate(x, 0.08 * x * (1 - x / 400_000) - h)
    m.maximize((1 - 40_000 / x) * h)
    f = m.feedback({"x": (10_000, 400_000)})
    assert (f.control("h", x=np.linspace(134_000, 400_000, 500)) == 1e9).all()
    assert f.value(x=70_000) == pytest.approx(58_255.0763, rel=1e-6)
