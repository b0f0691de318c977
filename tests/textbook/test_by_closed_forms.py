"""Mines, pollution and water against answers worked out by hand."""

import cmath
import itertools
import math

import numpy as np
import pytest
from scipy import integrate, optimize

import bioecon_opt as bo
from bioecon_problems import textbook
from families import Case, assert_right

DELTA = 0.05


def root(f, high=500):
    return optimize.brentq(f, 1e-9, high, xtol=1e-13)


def total(f, *times):
    return sum(integrate.quad(f, a, b, epsrel=1e-11)[0] for a, b in itertools.pairwise(times))


def present_value(flow, *times):
    return total(lambda t: math.exp(-DELTA * t) * flow(t), *times)


def test_a_backstop_takes_over_when_the_price_reaches_its_cost():
    def rent(t, end):
        return 5 * math.exp(DELTA * (t - end))

    def left(t, end):
        return total(lambda s: 9 - rent(s, end), t, end)

    end = root(lambda end: left(0, end) - 100)

    def exact(t):
        if t > end:
            return {"R": 0, "q": 0, "y": 4, "price": 6}
        return {"R": left(t, end), "q": 9 - rent(t, end), "y": 0, "λ R": rent(t, end)}

    value = present_value(lambda t: (81 - rent(t, end) ** 2) / 2 if t < end else 8, 0, end, np.inf)
    assert_right(Case(textbook.backstop(), value, exact, [0, 8, 20, 900], {"q": [end], "y": [end]}))


def test_the_cheaper_of_two_mines_is_emptied_first():
    def dear(ahead):  # Extraction and reserve, so long before the dear mine is empty.
        return -6 * math.expm1(-DELTA * ahead), 6 * (ahead + math.expm1(-DELTA * ahead) / DELTA)

    span = root(lambda ahead: dear(ahead)[1] - 40)
    rent = 9 - dear(span)[0]  # The price is continuous at the handover.

    def cheap(ahead):
        return 9 - rent * math.exp(-DELTA * ahead), 9 * ahead + rent * math.expm1(-DELTA * ahead) / DELTA

    first = root(lambda ahead: cheap(ahead)[1] - 60)
    end = first + span

    def exact(t):
        q1, R1 = cheap(first - t) if t < first else (0, 0)
        q2, R2 = (0, 40) if t < first else dear(max(end - t, 0))
        rents = ({"λ R1": 9 - q1} if R1 else {}) | ({"λ R2": 6 * math.exp(DELTA * (t - end))} if R2 else {})
        return {"q1": q1, "R1": R1, "q2": q2, "R2": R2} | rents

    def flow(t):
        q1, q2 = exact(t)["q1"], exact(t)["q2"]
        return 9 * q1 + 6 * q2 - (q1 + q2) ** 2 / 2

    value, switches = present_value(flow, 0, first, end), {"q1": [first], "q2": [first, end]}
    assert_right(Case(textbook.two_mines(), value, exact, [0, 5, 20, 900], switches))


def test_a_mine_with_a_fixed_cost_closes_at_the_best_average_profit():
    m = bo.Problem("closure", horizon=bo.Free(1, 100), discount=DELTA)
    R, q = m.state("R", 100, lower=0), m.control("q", lower=0)
    m.rate(R, -q)
    m.maximize(10 * q - q**2 / 2 - 8)

    def output(ahead):  # H = q²/2 − 8 is zero at the end.
        return 10 - 6 * math.exp(-DELTA * ahead)

    end = root(lambda end: total(output, 0, end) - 100)

    def exact(t):
        return {"R": total(output, 0, end - t), "q": output(end - t), "λ R": 10 - output(end - t)}

    value = (output(end) ** 2 / 2 - 8) / DELTA
    assert_right(Case(m, value, exact, [0, end / 2, 0.95 * end], {"q": []}))
    assert m.solve().horizon == pytest.approx(end, rel=1e-5)


def test_capital_and_an_essential_resource_give_a_single_peak():
    """Dasgupta and Heal (1974), with the closed form for σ = α of Pezzey and Withagen (1998)."""
    alpha = 0.7
    m = bo.Problem("capital and oil", discount=DELTA)
    K, S = m.state("K", 10, lower=0), m.state("S", 50, lower=0)
    C, R = m.control("C", lower=0), m.control("R", lower=0)
    m.rate(K, K**alpha * R ** (1 - alpha) - C)
    m.rate(S, -R)
    m.maximize(C ** (1 - alpha) / (1 - alpha))
    share = DELTA / alpha

    def exact(t):
        S = 50 * math.exp(-share * t)
        ratio = ((10 / (50 * share)) ** (1 - alpha) + (1 - alpha) * t) ** (1 / (1 - alpha))
        K = ratio * share * S
        price = (share * K) ** -alpha
        prices = {"λ K": price, "λ S": price * (1 - alpha) * ratio**alpha}
        return {"K": K, "S": S, "C": share * K, "R": share * S} | prices

    value = present_value(lambda t: exact(t)["C"] ** (1 - alpha) / (1 - alpha), 0, 100, 1000)
    assert_right(Case(m, value, exact, [0, 10, 50, 400], {"C": [], "R": []}))


def test_groundwater_follows_the_stable_root():
    a, b, lift, g, inflow = 140, 0.3, 0.5, 0.75 / 130, 170 / 130
    # w = (a − lift·d + g·λ)/b, d′ = g·w − inflow and λ′ = δλ + lift·w, which are linear.
    pumping = np.array([-lift, g]) / b
    system = np.array([g * pumping, lift * pumping + [0, DELTA]])
    rest = np.linalg.solve(system, [inflow - g * a / b, -lift * a / b])
    roots, vectors = np.linalg.eig(system)
    stable = vectors[:, roots.argmin()]

    def exact(t):
        z = rest + (30 - rest[0]) * stable / stable[0] * math.exp(roots.min() * t)
        return {"d": z[0], "λ d": z[1], "w": a / b + pumping @ z}

    value = (b * exact(0)["w"] ** 2 / 2 - exact(0)["λ d"] * inflow) / DELTA
    assert_right(Case(textbook.groundwater(), value, exact, [0, 10, 100, 5000], {"w": []}))


def test_a_carbon_tax_rises_until_the_ceiling_is_reached():
    decay, ceiling = 0.02, 200
    m = bo.Problem("ceiling", discount=DELTA)
    Z, e = m.state("Z", 80, upper=ceiling), m.control("e", lower=0)
    m.rate(Z, e - decay * Z)
    m.maximize(10 * e - e**2 / 2)

    def tax(t, entry):
        return (10 - decay * ceiling) * math.exp((DELTA + decay) * min(t - entry, 0))

    def stock(t, entry):
        added = total(lambda s: (10 - tax(s, entry)) * math.exp(decay * (s - t)), 0, t)
        return 80 * math.exp(-decay * t) + added

    entry = root(lambda entry: stock(entry, entry) - ceiling)

    def exact(t):
        price = {"λ Z": -tax(t, entry)} if t < entry else {}
        return {"Z": stock(min(t, entry), entry), "e": 10 - tax(t, entry)} | price

    value = present_value(lambda t: (100 - tax(t, entry) ** 2) / 2, 0, entry, np.inf)
    assert_right(Case(m, value, exact, [0, entry / 2, 1.1 * entry, 900], {"e": [entry]}))


def test_pollution_with_a_seasonal_benefit_settles_on_a_cycle():
    decay, harm, omega = 0.3, 0.1, 2 * math.pi
    m = bo.Problem("seasons", discount=DELTA)
    Z, e = m.state("Z", 2), m.control("e")
    m.rate(Z, e - decay * Z)
    m.maximize((10 + 2 * bo.cos(2 * bo.pi * m.t)) * e - e**2 / 2 - harm * Z**2 / 2)
    # e = 10 + 2·cos ωt + λ, so (Z, λ) is a constant, a forced wave and the stable mode.
    system = np.array([[-decay, 1], [harm, DELTA + decay]])
    rest, wave = np.linalg.solve(system, [-10, 0]), np.linalg.solve(1j * omega * np.eye(2) - system, [2, 0])
    stable = np.linalg.eigvals(system).min()
    mode = (2 - rest[0] - wave[0].real) * np.array([1, stable + decay])

    def exact(t):
        Z, price = rest + (wave * cmath.exp(1j * omega * t)).real + mode * math.exp(stable * t)
        return {"Z": Z, "λ Z": price, "e": 10 + 2 * math.cos(omega * t) + price}

    def flow(t):
        Z, price, e = exact(t).values()
        return (e - price) * e - e**2 / 2 - harm * Z**2 / 2

    value = present_value(flow, *range(101)) + present_value(flow, 100, 101) / -math.expm1(-DELTA)
    assert_right(Case(m, value, exact, [0, 0.3, 4.6, 900.2], {"e": []}))
