"""Kinds of problem that published work is full of come out exact, against closed forms and quadrature."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad
from scipy.optimize import brentq

import bioecon_opt as bo
import hard


def seasonal(horizon, swing, *, discount=0.114, stock=1.0, money=1.0):
    """The seasonal price of `hard`, in other units."""
    m = bo.Problem("seasons", horizon=horizon, discount=discount)
    x, e = m.state("x", 0.524 * stock, lower=0), m.control("e", lower=0, upper=0.481)
    m.rate(x, 0.767 * x * (1 - x / stock) - e * x)
    m.maximize(money * ((2.32 + swing * bo.sin(bo.pi * m.t / 5)) * e * x / stock - 0.206 * e))
    return m


def singular_stock(t, swing, discount=0.114):
    """Clark's golden rule for a price p(t): (p − c/x)(G′ − δ) + cG/x² + p′ = 0."""
    price, rise = 2.32 + swing * math.sin(math.pi * t / 5), swing * math.pi / 5 * math.cos(math.pi * t / 5)

    def gain(x):
        return (price - 0.206 / x) * (0.767 * (1 - 2 * x) - discount) + 0.206 * 0.767 * (1 - x) / x + rise

    return brentq(gain, 0.1, 1)


def fished(x, time, effort=0.481):
    """Logistic growth under a constant effort."""
    rate = 0.767 - effort
    return rate / (0.767 + (rate / x - 0.767) * math.exp(-rate * time))


@pytest.mark.parametrize(("horizon", "stock", "money"), [(40, 1, 1), (math.inf, 3e5, 1e-4)])
def test_blocked_intervals_leave_and_rejoin_the_singular_path(horizon, stock, money):
    s = seasonal(horizon, 0.696, stock=stock, money=money).solve(starts=1)
    arcs = s.arcs("e")
    assert (s.status, [arc.kind for arc in arcs[:5]]) == ("optimal", ["lower", *["singular", "upper"] * 2])
    assert arcs[0].end == approx(brentq(lambda t: fished(0.524, t, 0) - singular_stock(t, 0.696), 0, 1))
    start, end = arcs[4].start, arcs[4].end
    assert fished(singular_stock(start, 0.696), end - start) == approx(singular_stock(end, 0.696))
    assert (start, end) == approx((arcs[2].start + 10, arcs[2].end + 10))
    late = 28.0 if horizon < math.inf else 1008.0
    assert s.at("x", late) / stock == approx(singular_stock(late, 0.696), rel=1e-5)


def test_more_junctions_take_no_more_runs_of_newtons_method():
    few, many = (seasonal(end, 0.696, discount=0.02).solve(starts=1) for end in (30, 150))
    assert (few.status, many.status) == ("optimal", "optimal")
    assert len(many.arcs("e")) > 30
    assert many.log["iterations"].sum() < 2 * few.log["iterations"].sum()


def test_seasons_with_a_trend_never_repeat_and_are_still_exact():
    m = bo.Problem("dearer fish", discount=0.15)
    x, h = m.state("x", 0.5, lower=0), m.control("h", lower=0, upper=1)
    m.rate(x, 0.8 * x * (1 - x) - h)
    m.maximize(bo.exp(0.03 * m.t + 0.1 * bo.sin(m.t)) * h)
    s, t = m.solve(starts=1), np.array([5, 20, 60])
    assert s.status == "optimal"
    assert s.at("x", t) == approx((1 - (0.12 - 0.1 * np.cos(t)) / 0.8) / 2)  # G′ = δ − p′/p


def test_an_effort_of_infinite_slope_stops_whenever_it_does_not_pay():
    m = bo.Problem("on and off", horizon=6, discount=0.1)
    x, e = m.state("x", 0), m.control("e", lower=0, upper=4)
    m.rate(x, bo.sqrt(e))
    m.maximize(3 * bo.sin(m.t) * bo.sqrt(e) - e - 0.1 * x)

    def worth(t):
        return 3 * math.sin(t) + math.expm1(-0.1 * (6 - t))

    opens, closes = brentq(worth, 0, 1), brentq(worth, 2, 4)
    s = m.solve(starts=1)
    assert (s.status, s.value) == (
        "optimal",
        approx(quad(lambda t: worth(t) ** 2 / 4 * math.exp(-0.1 * t), opens, closes)[0]),
    )
    assert [arc.end for arc in s.arcs("e")] == approx([opens, closes, 6], rel=1e-5)


def test_a_fishery_with_diminishing_effort_opens_when_a_fish_is_worth_its_price():
    m = bo.Problem("closed at first", discount=0.05)
    alpha, x, e = m.parameter("alpha", 0.6), m.state("x", 0.1, lower=0), m.control("e", lower=0, upper=2)
    m.rate(x, 0.5 * x * (1 - x) - 0.8 * e**alpha * x)
    m.maximize(1.6 * e**alpha * x - 0.3 * e)
    s = m.solve(starts=1)
    closed, _ = s.arcs("e")
    assert (s.status, closed.kind, s.costate("x", closed.end)) == ("optimal", "lower", approx(2, rel=1e-5))
    x, price = s.at("x", 30), s.costate("x", 30)
    assert s.at("e", 30) == approx((0.6 * 0.8 * x * (2 - price) / 0.3) ** 2.5, rel=1e-5)


@pytest.mark.parametrize(("scale", "power"), [(12, 0.45), (0.9, 0.8)])
def test_an_escapement_of_infinite_slope_is_all_taken_at_the_end(scale, power):
    left = (scale * power / 1.08) ** (1 / (1 - power))
    m = bo.Problem("escapement", time="discrete", horizon=8, discount=0.08)
    x = m.state("x", 3 * left, lower=0)
    h = m.control("h", lower=0, upper=x)
    m.next(x, scale * (x - h) ** power)
    m.maximize(7 * h)
    s = m.solve()
    assert s.status == "optimal"
    assert s.at("x", range(8)) - s.at("h", range(8)) == approx([left] * 7 + [0], abs=1e-7 * left)
    assert s.costate("x", range(8)) == approx(7)


@pytest.mark.parametrize(("aversion", "growth"), [(3, -0.01), (0.5, 0.02), (2, 0.15)])
def test_a_stock_that_decays_or_grows_for_ever_is_taken_at_a_constant_rate(aversion, growth):
    m = bo.Problem("for ever", discount=0.06)
    x, h = m.state("x", 300, lower=0), m.control("h", lower=0)
    m.rate(x, growth * x - h * x)
    m.maximize((h * x) ** (1 - aversion) / (1 - aversion))
    s, rate = m.solve(), (0.06 - (1 - aversion) * growth) / aversion
    assert (s.status, s.value) == (
        "optimal",
        approx(300 ** (1 - aversion) * rate**-aversion / (1 - aversion)),
    )
    assert s.at("h", [0, 50, 200]) == approx(rate, rel=1e-5)


def test_a_control_that_an_equality_ties_to_another_has_its_arcs():
    m = bo.Problem("catch and effort", horizon=20, discount=0.05)
    x, e, h = m.state("x", 0.2, lower=0), m.control("e", lower=0, upper=0.6), m.control("h")
    m.constraint(bo.Eq(h, e * x))
    m.rate(x, 0.5 * x * (1 - x) - h)
    m.maximize(2 * h - 0.3 * e)
    s = m.solve(starts=1)
    assert s.status == "optimal"
    assert [arc.kind for arc in s.arcs("e")] == ["lower", "singular", "upper"]
    assert s.arcs("h") == s.arcs("e")


def test_a_control_that_an_equality_ties_to_a_state_is_constrained():
    s = hard.pinned_by_an_equality().solve(starts=1)
    assert [[arc.kind for arc in s.arcs(name)] for name in "ua"] == [["interior"], ["constrained"]]


def test_pulse_fishing_of_age_classes_repeats_and_beats_every_regular_closure():
    weights = (1 - np.exp(-0.25 * np.arange(1, 8))) ** 3
    selected = np.minimum(1, 0.25 * np.arange(7))

    def year(x, f):
        spawners = sum(weights[3:] * x[3:])
        later = [120 * spawners / (8 + spawners), *(0.82 * x * (1 - selected * f))[:-1]]
        return np.array(later), f * (sum(weights * selected * x) - 5)

    m, start = bo.Problem("ages", time="discrete", discount=0.1), 100 * 0.7 ** np.arange(7)
    x = np.array([m.state(f"x{i}", number, lower=0) for i, number in enumerate(start)])
    later, profit = year(x, m.control("f", lower=0, upper=0.9))
    for state, law in zip(x, later, strict=True):
        m.next(state, law)
    m.maximize(profit)

    def earned(efforts):
        x, total = start, 0.0
        for t, f in enumerate(efforts):
            x, flow = year(x, f)
            total += flow / 1.1**t
        return total

    s, t = m.solve(), np.arange(300)
    assert (s.status, s.value) == ("optimal", approx(earned(s.at("f", t))))
    assert s.value >= max(earned(0.9 * (t % lap == k)) for lap in range(1, 9) for k in range(lap)) * (
        1 - 1e-9
    )
    far = s.at("f", 10_000 + t)
    assert any(np.allclose(far[lap:], far[:-lap]) for lap in range(2, 9)) and np.ptp(far) > 0.5


def test_a_mixture_is_followed_to_five_digits():
    """At full effort E, abating an amount w takes a share w/E of the time. So the supremum is linear in w."""
    m = bo.Problem("amount abated", discount=0.0691)
    x, k = m.state("x", 0.882, lower=0), m.state("k", 0.872, lower=0)
    e, w = m.control("e", lower=0, upper=0.64), m.control("w", lower=0)
    m.constraint(w <= e)
    m.rate(x, 0.346 * x * (1 - x**2) - e * x)
    m.rate(k, e - w - 0.15 * k)
    m.maximize(2.35 * e * x - 0.292 * e - 0.055 * k**2 - 0.264 * w / 0.64)
    supremum = m.solve(starts=1)
    with pytest.warns(bo.AccuracyWarning, match=r"not concave in 'e' and 'u'.* from about t = \S+ to \S+"):
        s = hard.abated_effort().solve(starts=1)
    assert supremum.status == "optimal"
    assert 0 < 1 - s.value / supremum.value < min(1e-5, 1.5 * s.error)
    assert s.check().to_frame()["passed"][["state equations", "feasibility", "value"]].all()


def test_pulses_keep_to_an_unstable_path():
    """Harvest has increasing returns, so it alternates between its bounds and earns as if it were linear."""

    def fishery(revenue):
        m = bo.Problem("bursts", discount=0.2)
        x, h = m.state("x", 0.5, lower=0), m.control("h", lower=0, upper=0.4)
        m.rate(x, 0.8 * x * (1 - x) - h)
        m.maximize(revenue(h))
        return m

    # Take 0.4 until the stock is down to 0.375, where G′ = δ, and then its growth.
    arrival = quad(lambda x: 1 / (0.4 - 0.8 * x * (1 - x)), 0.375, 0.5)[0]
    supremum = 1.4 * (0.4 + (0.1875 - 0.4) * math.exp(-0.2 * arrival)) / 0.2
    with pytest.warns(bo.AccuracyWarning, match="not concave in 'h'"):
        s = fishery(lambda h: h + h**2).solve(starts=1)
    assert 0 < 1 - s.value / supremum < 2e-5
    assert s.check().to_frame()["passed"][["state equations", "feasibility", "value"]].all()


@pytest.mark.parametrize("crowding", [0, 0.5])
def test_a_shared_fleet_chatters_only_if_some_effort_is_linear(crowding):
    m = bo.Problem("two grounds", horizon=20, discount=0.1)
    x, y, k = m.state("x", 0.8, lower=0), m.state("y", 0.7, lower=0), m.state("k", 0.1, lower=0)
    a, b, u = m.control("a", lower=0), m.control("b", lower=0), m.control("u", lower=0, upper=0.3)
    m.constraint(a + b <= k)
    m.rate(x, 0.6 * x * (1 - x) - a * x)
    m.rate(y, 0.5 * y * (1 - y) - b * y)
    m.rate(k, u - 0.1 * k)
    m.maximize(2 * a * x - 0.2 * a - crowding * a**2 + 2 * b * y - 0.2 * b - 0.5 * b**2 - 0.4 * u)
    if crowding:
        assert m.solve(starts=1).status == "optimal"
    else:
        with pytest.warns(bo.AccuracyWarning, match="'u' chatters"):
            assert m.solve(starts=1).error < 1e-5


def test_a_pest_whose_survivors_have_an_infinite_slope_is_all_killed():
    """One arrives in each period, and is worth killing in all but the last."""
    m = bo.Problem("kill all", time="discrete", horizon=6, discount=0.05)
    cost, x = m.parameter("cost", 0.5), m.state("x", 20, lower=0)
    h = m.control("h", lower=0, upper=x)
    m.next(x, 1 + 3 * (x - h) ** 0.6)
    m.minimize(x + cost * h)
    s = m.solve(starts=1)
    assert (s.status, s.value) == ("optimal", approx(30 + sum(1.5 / 1.05**t for t in range(1, 5)) + 1.05**-5))
    assert s.costate("x", range(5)) == approx(1.5)
    assert "adjoint equations" in bo.check(m, s, {"cost": 0.501}).verdict


def test_an_infinite_slope_at_an_upper_bound():
    """With v = √(1 − a), each date's payoff is (t − 1)·v + 1 − v², which peaks at v = (t − 1)/2."""
    m = bo.Problem("full abatement", horizon=2.5)
    a = m.control("a", lower=0, upper=1)
    m.maximize((m.t - 1) * bo.sqrt(1 - a) + a)
    s = m.solve(starts=1)
    assert (s.status, s.value) == ("optimal", approx(2.5 + 1.5**3 / 12))
    assert [(arc.kind, arc.end) for arc in s.arcs("a")] == [("upper", approx(1)), ("interior", 2.5)]
    m.maximize((m.t - 0.9) * bo.sqrt(1 - a) + a)
    assert "first-order condition" in bo.check(m, s).verdict
