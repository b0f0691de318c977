"""Break-even values against calculations by shooting."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import bioecon_opt as bo
import reference


def test_extinction_begins_where_impatience_passes_growth():
    m = bo.Problem("impatience", discount=0.05)
    x, h = m.state("x", 0.5, lower=0), m.control("h", lower=0)
    m.rate(x, 0.1 * x * (1 - x) - h)
    m.maximize(h - h**2)
    (point,) = m.break_even("discount", (0.07, 0.12))
    kept, lost = (s.steady_state["x"] for s in point.solutions)
    assert point.kind == "corner"
    assert point.location == pytest.approx(0.1, rel=1e-7)
    assert kept > 0
    assert lost == 0


def choice(flow, final):
    m = bo.Problem("one choice", time="discrete", horizon=1)
    a = m.parameter("a", 0)
    x, u = m.state("x", 0), m.control("u", lower=-2.5, upper=2.5)
    m.next(x, x + u)
    m.maximize(flow(u, a), final=final(x, a))
    return m


def test_a_branch_that_wins_only_between_the_full_searches():
    # The peak at 1 is the higher one while (a − 0.37)² < 0.03².
    m = choice(lambda u, a: -((u**2 - 1) ** 2), lambda x, a: (0.03**2 - (a - 0.37) ** 2) * x)
    assert [p.location for p in m.break_even("a", (0, 1))] == pytest.approx([0.34, 0.4])


def test_a_third_branch_that_beats_the_tie_of_the_other_two():
    # The lines −a, 0.01 and a are the heights of the peaks at −2, 0 and 2.
    def heights(x, a):
        return a * bo.sin(bo.pi * x / 4) + 0.01 * bo.cos(bo.pi * x / 4) ** 2

    m = choice(lambda u, a: 3 * (bo.cos(bo.pi * u) - 1), heights)
    points = m.break_even("a", (-0.7, 1))
    assert [p.location for p in points] == pytest.approx([-0.01, 0.01], rel=1e-3)


def test_mirror_images_that_tie_everywhere_are_no_change():
    m = choice(lambda u, a: -((u**2 - a) ** 2), lambda x, a: 1 + a)
    assert m.break_even("a", (0.5, 2)) == []


def test_a_best_whole_number_of_periods():
    # Waiting from T to T + 1 pays while (T + 1)/T > 1 + δ.
    m = bo.Problem("stand", time="discrete", horizon=bo.Free(2, 5), discount=0.3)
    x, u = m.state("x", 0), m.control("u")
    m.next(x, x + 1)
    m.maximize(-(u**2), final=x)
    points = m.break_even("discount", (0.22, 0.4))
    assert [p.location for p in points] == pytest.approx([1 / 4, 1 / 3])
    assert [s.horizon for s in points[0].solutions] == [5, 4]


def shoot(rates, start, until, stop=None):
    if stop:
        stop.terminal = True
    return solve_ivp(
        rates, (0, until), start, "DOP853", events=stop, dense_output=True, rtol=1e-11, atol=1e-13
    )


def foxes(f, p):
    return 0.32 * f * (1 - f / 1544) - 5.807e-5 * f * p


def pigs(f, p):
    return 0.78 * p * (1 - p / 5080) - 5.05e-5 * f * p


def culling(worth):
    """The path, with its present value so far, at the largest cull until the last pig."""

    def rates(t, z):
        f, p, _ = z
        flow = worth * math.log(f) - 457_500 / (p + 1) * 5000
        return [foxes(f, p), pigs(f, p) - 5000, math.exp(-0.05 * t) * flow]

    return shoot(rates, [133, 5036, 0], 5, lambda t, z: z[1])


def eradication(worth):
    cull = culling(worth)
    f, _, value = cull.y[:, -1]
    after = shoot(lambda t, z: [foxes(z[0], 0), math.exp(-0.05 * t) * math.log(z[0])], [f, 0], 600)
    return value + math.exp(-0.05 * cull.t[-1]) * worth * after.y[1, -1]


def perpetual_control(worth, between):
    """The largest cull up to the singular arc, where a pig's shadow price is minus its cost of removal."""

    def cost(p):
        return 457_500 / (p + 1)

    def price(f, p):
        """That of a fox, from the pigs' adjoint equation."""
        margin = 0.05 - 0.78 * (1 - 2 * p / 5080) + 5.05e-5 * f
        return cost(p) * (margin + pigs(f, p) / (p + 1)) / (5.807e-5 * f)

    def singular(_, z):
        f, p = z
        margin = 0.05 - 0.32 * (1 - 2 * f / 1544) + 5.807e-5 * p
        drift = price(f, p) * margin - worth / f - cost(p) * 5.05e-5 * p
        by_f, by_p = price(f + 1e-20j, p).imag * 1e20, price(f, p + 1e-20j).imag * 1e20
        return np.array([foxes(f, p), (drift - by_f * foxes(f, p)) / by_p])

    def resting(p):
        return np.array([1544 * (1 - 5.807e-5 * p / 0.32), p])

    rest = resting(brentq(lambda p: singular(0, resting(p))[1], *between))
    roots, vectors = np.linalg.eig(np.transpose([singular(0, rest + d) for d in 1e-4 * np.eye(2)]))
    stable = vectors[:, roots.argmin()]
    arc = shoot(lambda t, z: -singular(t, z), rest - 1e-3 * stable / stable[0], 200, lambda t, z: z[0] - 132)
    cull = culling(worth)

    def on_arc(f):
        return arc.sol(brentq(lambda t: arc.sol(t)[0] - f, 0, arc.t[-1]))[1]

    reached = brentq(lambda t: cull.sol(t)[1] - 0.9 * arc.y[1].min(), 0, cull.t[-1])
    t = brentq(lambda t: cull.sol(t)[1] - on_arc(cull.sol(t)[0]), 0, reached)
    f, p, value = cull.sol(t)
    hamiltonian = worth * math.log(f) + price(f, p) * foxes(f, p) - cost(p) * pigs(f, p)
    return value + math.exp(-0.05 * t) * hamiltonian / 0.05


def test_the_worth_of_foxes_at_which_eradication_pays():
    assert (eradication(1e6), perpetual_control(1e6, (100, 3000))) == pytest.approx(
        (130_816_817, 126_420_532), rel=1e-7
    )
    exact = brentq(lambda w: eradication(w) - perpetual_control(w, (4000, 5036)), 102_000, 112_000, rtol=1e-9)
    (point,) = reference.melstrom().break_even("worth", (100_000, 112_000))
    assert (point.kind, point.location) == ("tie", pytest.approx(exact, rel=1e-6))
    assert point.solutions[0].steady_state["p"] > 4000
    assert point.solutions[1].steady_state["p"] == 0


START = 2830 / 19_485


def rhino():
    """Fleming and Alexander's white rhino by itself, in continuous time, per square kilometre."""
    m = bo.Problem("rhino", discount=0.05)
    land = m.parameter("land", 15_000)
    x = m.state("x", START, lower=1e-4)
    h, L = m.control("h", lower=0, upper=0.45), m.control("L", lower=1e-3, upper=1)
    m.rate(x, 0.09 * x * (1 - x / (5 * L)) - h)
    m.maximize((37_500 - 7500 * START / x) * h - m.discount * land * L)
    return m


def golden_land_price(x):
    """The price of land at which the stock x is a steady state with land to spare."""
    price, stock_effect = 37_500 - 7500 * START / x, 0.09 / (5 * x / START - 1)
    density = 5 * (0.04 + stock_effect) / (0.18 + stock_effect)
    return price * 0.09 * density**2 / 5 / 0.05


def last_stock_kept():
    """The steady state that lies on the path which takes every rhino worth taking, and gives up the land."""

    def miss(x):
        rent = 0.05 * golden_land_price(x)

        def slope(stock, z):
            price = max(z[0], 0)
            land = np.clip(stock * math.sqrt(price * 0.09 / (5 * rent)), 1e-3, 1)
            drift = price * (0.05 - 0.09 * (1 - 2 * stock / (5 * land))) - 7500 * START * 0.45 / stock**2
            return [drift / (0.09 * stock * (1 - stock / (5 * land)) - 0.45)]

        path = solve_ivp(slope, (START / 5, x), [0], "DOP853", rtol=1e-12, atol=1e-10)
        return path.y[0, -1] - (37_500 - 7500 * START / x)

    return brentq(miss, 0.046, 0.1)


def test_the_land_price_at_which_the_rhino_loses_its_land():
    exact = golden_land_price(last_stock_kept())
    (point,) = rhino().break_even("land", (31_000, 34_000))
    kept, lost = (s.steady_state["L"] for s in point.solutions)
    assert (point.kind, point.location) == ("tie", pytest.approx(exact, rel=1e-5))
    assert kept > 0.01
    assert lost == pytest.approx(1e-3)
