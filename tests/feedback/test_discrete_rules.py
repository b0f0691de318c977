"""Discrete time, against closed forms and independent calculations."""

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
import scipy.stats

import bioecon_opt as bo
import reference

pytestmark = pytest.mark.filterwarnings("error", "ignore:The rule leaves within")
SAVED = 0.36 / 1.04
ESCAPEMENT = 20 * (np.sqrt(1.5 / 1.05) - 1)


@pytest.mark.parametrize("box", [(0.05, 0.5), (0, 1), (0.09, 0.11)])
def test_brock_mirman(box):
    f = reference.brock_mirman().feedback({"k": box})
    k = np.linspace(*box, 40)[1:]
    assert f.control("c", k=k) == pytest.approx((1 - SAVED) * k**0.36, rel=1e-5)
    assert f.value(k=0.1) == pytest.approx(-26.91732982, rel=1e-8)
    assert f.residual < 1e-8


def test_brock_mirman_with_a_lognormal_shock():
    m = bo.Problem("growth", time="discrete", discount=0.04)
    y, c = m.state("y", 0.1**0.36, lower=0), m.control("c", lower=0, upper=m["y"])
    m.next(y, m.shock("z", scipy.stats.lognorm(0.2, scale=np.exp(0.05))) * (y - c) ** 0.36)
    m.maximize(bo.log(c))
    f = m.feedback({"y": (0.1, 2)})
    assert f.control("c", y=[0.1, 1, 2]) == pytest.approx((1 - SAVED) * np.array([0.1, 1, 2]), rel=1e-5)
    assert f.value(y=0.1**0.36) == pytest.approx(-26.91732982 + 0.05 / 0.04 / (1 - SAVED), rel=1e-7)


def test_brock_mirman_with_persistent_productivity():
    m = bo.Problem("growth", time="discrete", discount=0.04)
    k, a, c = m.state("k", 0.1, lower=0), m.state("A", 1, lower=0), m.control("c", lower=0)
    m.next(k, a * k**0.36 - c)
    m.next(a, a**0.8 * bo.exp(m.shock("e", scipy.stats.norm(0, 0.05))))
    m.maximize(bo.log(c))
    f = m.feedback({"k": (0.05, 0.5), "A": (0.7, 1.4)})
    k, a = np.meshgrid([0.05, 0.2, 0.5], [0.7, 1.1, 1.4])
    assert f.control("c", k=k, A=a) == pytest.approx((1 - SAVED) * a * k**0.36, rel=1e-4)
    assert f.value(k=0.1, A=1) == pytest.approx(-26.91732982, rel=1e-6)


def test_reed(reed_rule):
    y = np.linspace(0, 20, 101)
    assert reed_rule.control("h", y=y) == pytest.approx(np.maximum(0, y - ESCAPEMENT), abs=1e-4)
    harvest = 1.5 * ESCAPEMENT / (1 + 0.05 * ESCAPEMENT) - ESCAPEMENT
    assert reed_rule.jumps() == []
    # The poorest year leaves 3.92, just above the escapement, so every year has a harvest.
    assert reed_rule.value(y=10) == pytest.approx(10 - ESCAPEMENT + harvest / 0.05, rel=1e-6)


@pytest.mark.parametrize(
    ("law", "stock", "money"),
    [
        ({0.85: 0.4, 1.1: 0.6, -5: 0}, 1e8, 1e-8),
        (scipy.stats.beta(2, 2, 0.85, 0.3), 1e-8, 1e8),
        (scipy.stats.randint(1, 2), 1, 1),
    ],
)
def test_reed_in_other_units_and_laws(reed, law, stock, money):
    f = reed(law, stock, money).feedback({"y": (stock, 20 * stock)}, tolerance=1e-4)
    assert f.control("h", y=10 * stock) / stock == pytest.approx(10 - ESCAPEMENT, rel=1e-4)


@pytest.mark.parametrize(("damage", "rate", "point"), [(100, 0.05, 2434.604), (200, 0.06, 4359.07)])
def test_cacho_switches_at_the_point_of_indifference(damage, rate, point):
    def left_alone(y):
        total = 0
        for t in range(900):
            total, y = total + damage * y / (1 + rate) ** t, y + 0.42 * y * (1 - y / 6500)
        return total

    exact = scipy.optimize.brentq(lambda y: left_alone(y) - 5000 * y, 1000, 6400)
    f = reference.cacho(damage, rate).feedback({"y": (0, 6500)})
    (jump,) = f.jumps()
    assert exact == pytest.approx(point, abs=5e-3)
    assert (jump.location, jump.below, jump.above) == pytest.approx((exact, exact, 0), rel=1e-6)
    assert f.value(y=[1000, 6000]) == pytest.approx([5e6, left_alone(6000)], rel=1e-6)


def test_cacho_has_no_switch_when_eradication_always_pays():
    assert reference.cacho(300).feedback({"y": (0, 6500)}).jumps() == []


def test_the_best_plan_is_found_outside_the_box():
    with pytest.warns(UserWarning, match="The rule leaves within"):
        f = reference.cacho().feedback({"y": (2000, 3000)})
    assert f.jumps()[0].location == pytest.approx(2434.604, rel=1e-6)


def test_cacho_with_a_random_spread_matches_a_plain_recursion():
    points = []
    for spread in (0.4, 0.9):
        m = reference.cacho()
        x = m["y"] - m["u"]
        m.next(
            m["y"], x + m.shock("z", scipy.stats.uniform(1 - spread, 2 * spread)) * 0.42 * x * (1 - x / 6500)
        )
        (jump,) = m.feedback({"y": (0, 6500)}).jumps()
        # Above the switch the weed only grows and is never cut, so its cost there is a linear recursion.
        y = np.linspace(2000, 6500, 1500)
        z, w = np.polynomial.legendre.leggauss(8)
        after, cost = y + (1 + spread * z[:, None]) * 0.42 * y * (1 - y / 6500), 2100 * y
        for _ in range(400):
            cost = 100 * y + w / 2 @ np.interp(after, y, cost) / 1.05
        assert jump.location == pytest.approx(np.interp(0, 5000 * y - cost, y), rel=1e-6)
        points.append(jump.location)
    assert 2434.604 > points[0] > points[1]


@pytest.mark.parametrize(("utility", "share"), [(bo.log, 1 - 1 / 1.05), (lambda c: -1 / c, 1 - 1.05**-0.5)])
def test_a_cake_whose_value_has_no_floor(utility, share):
    m = bo.Problem("cake", time="discrete", discount=0.05)
    x, c = m.state("x", 1, lower=0), m.control("c", lower=0)
    m.next(x, x - c)
    m.maximize(utility(c))
    f = m.feedback({"x": (0.1, 1)})
    assert f.control("c", x=[0.1, 1]) == pytest.approx([0.1 * share, share], rel=1e-4)


@pytest.mark.parametrize(("states", "controls", "seed"), [(1, 1, 0), (1, 2, 1), (2, 1, 2), (3, 1, 3)])
def test_random_regulators_with_noise(states, controls, seed):
    rng = np.random.default_rng(seed)
    a = 0.5 * np.eye(states) + rng.uniform(-0.15, 0.15, (states, states))
    b, r = rng.uniform(0.3, 1, (states, controls)), np.eye(controls) + 0.5
    m = bo.Problem("regulator", time="discrete", discount=0.05)
    x = np.array(list(m.state("x", 0, over=range(states)).values()))
    u = np.array(list(m.control("u", over=range(controls)).values()))
    after = a @ x + b @ u
    after[0] += m.shock("e", {-0.1: 0.5, 0.1: 0.5})
    for state, law in zip(x, after, strict=True):
        m.next(state, law)
    m.minimize(x @ x + u @ r @ u)
    f = m.feedback({"x": (-1, 1)}, points={1: 25, 2: 31, 3: 15}[states])
    p = scipy.linalg.solve_discrete_are(a / 1.05**0.5, b / 1.05**0.5, np.eye(states), r)
    at = rng.uniform(0.5, 1, states)
    best = -np.linalg.solve(1.05 * r + b.T @ p @ b, b.T @ p @ a @ at)
    assert f.value(x=at) == pytest.approx(at @ p @ at + 0.01 * p[0, 0] / 0.05, rel=1e-4)
    assert [f.control(c, x=at) for c in u] == pytest.approx(best, rel=1e-3)


def test_no_controls_and_several_shocks_in_the_flow():
    m = bo.Problem("damage", time="discrete", discount=0.1)
    x = m.state("x", 1)
    n, g = m.shock("n", scipy.stats.poisson(2)), m.shock("g", scipy.stats.gamma(3))
    m.next(x, 0.5 * x + n)
    m.minimize(g * x + n**2)
    slope = 3 / (1 - 0.5 / 1.1)
    assert m.feedback({"x": (0, 10)}, points=33).value(x=4) == pytest.approx(
        4 * slope + 66 + 20 * slope, rel=1e-5
    )


def test_a_growing_state_is_followed_far_beyond_the_box():
    m = bo.Problem("fund", time="discrete", discount=0.1)
    x = m.state("x", 1)
    m.next(x, 1.02 * x)
    m.maximize(x)
    assert m.feedback({"x": (1, 2)}).value(x=2) == pytest.approx(2 / (1 - 1.02 / 1.1), rel=1e-5)


def test_controls_that_share_a_limit():
    m = bo.Problem("two uses", time="discrete", discount=0.04)
    k, a, b = m.state("k", 0.1, lower=0), m.control("a", lower=0), m.control("b", lower=0)
    m.constraint(a + b <= 0.5 * k**0.36)
    m.next(k, k**0.36 - a - b)
    m.maximize(bo.log(a) + 3 * bo.log(b))
    f = m.feedback({"k": (0.05, 0.5)}, points=33)
    assert [f.control(n, k=0.2) for n in "ab"] == pytest.approx(np.array([1, 3]) / 8 * 0.2**0.36, rel=1e-3)


def test_a_fixed_cost_gives_an_ordering_rule_with_a_jump():
    m = bo.Problem("stock", time="discrete", discount=0.05)
    x, q = m.state("x", 0, lower=0, upper=12), m.control("q", lower=0, upper=12)
    m.next(x, bo.Max(x + q - 1, 0))
    m.minimize(bo.Piecewise((5, q > 0), (0, True)) + 0.5 * (x + q) + 40 * bo.Max(1 - x - q, 0))
    cycles = {n: (5 + sum(0.5 * (n - t) / 1.05**t for t in range(n))) / (1 - 1.05**-n) for n in range(1, 12)}
    f = m.feedback({"x": (0, 10)}, tolerance=1e-4)
    assert f.value(x=0) == pytest.approx(min(cycles.values()), rel=1e-4)
    assert f.control("q", x=[0, 2]) == pytest.approx([min(cycles, key=cycles.get), 0], abs=1e-2)


def test_a_finite_cake_with_weights_by_period_and_a_bequest():
    weights, rate = np.array([1, 3, 2, 5, 4]), 0.1
    m = bo.Problem("cake", time="discrete", horizon=5, discount=rate)
    x, c = m.state("x", 1, lower=0), m.control("c", lower=0)
    m.next(x, (1 + m.t / 10) * (x - c))
    m.maximize(m.series("w", weights) * bo.log(c), final=2 * bo.log(x))
    f = m.feedback({"x": (0.1, 2)})
    worth = np.append(weights, 2) / (1 + rate) ** np.arange(6)
    shares = (worth / np.cumsum(worth[::-1])[::-1])[:5]
    assert f.control("c", x=1.5, t=range(5)) == pytest.approx(1.5 * shares, rel=1e-5)
    stock = np.cumprod([1, *((1 - shares) * (1 + np.arange(5) / 10))])
    assert f.value(x=1) == pytest.approx(worth @ np.log(stock * [*shares, 1]), rel=1e-7)
    assert f.value(x=2, t=5) == pytest.approx(2 * np.log(2))


def test_a_final_constraint_and_the_states_that_cannot_meet_it():
    m = bo.Problem("mine", time="discrete", horizon=4)
    x, q = m.state("x", 5, lower=0), m.control("q", lower=0)
    m.next(x, x - q)
    m.final_constraint(x >= 1)
    m.maximize(10 * q - q**2)
    with pytest.warns(UserWarning, match="no plan meets"):
        f = m.feedback({"x": (0, 10)})
    assert (f.control("q", x=5), f.value(x=5)) == pytest.approx((1, 36), rel=1e-5)
    assert np.isnan(f.value(x=0.5))


def test_a_bound_holds_for_the_worst_draw(reed):
    m = reed()
    m.constraint(m["y"] >= 3.95)
    f = m.feedback({"y": (6, 20)})
    assert f.control("h", y=10) == pytest.approx(10 - 3.95 / (1.2 - 0.05 * 3.95), rel=1e-7)
