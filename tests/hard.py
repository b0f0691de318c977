"""Small instances of kinds of problem that are common in published work, and hard to solve exactly.

`KNOWN` holds the best value known for each. Those marked as floors come from a plain transcription with
constant controls on each step, so the optimum is at least as good.
"""

import math

import bioecon_opt as bo
from published.bocop import fuller, fuller_value, jackson, robbins
from published.cops import hanging_chain


def seasonal_price(horizon=40):
    m = bo.Problem("seasonal price", horizon=horizon, discount=0.114)
    x, e = m.state("x", 0.524, lower=0), m.control("e", lower=0, upper=0.481)
    m.rate(x, 0.767 * x * (1 - x) - e * x)
    m.maximize((2.32 + 0.696 * bo.sin(bo.pi * m.t / 5)) * e * x - 0.206 * e)
    return m


def fleet():
    """Clark, Clarke and Munro's fleet, which fishes at capacity."""
    m = bo.Problem("fleet", horizon=40, discount=0.0907)
    x, k = m.state("x", 0.807, lower=0), m.state("k", 0.0747, lower=0)
    e, u = m.control("e", lower=0, upper=k), m.control("u", lower=0, upper=0.2)
    m.rate(x, 0.609 * x * (1 - x) - e * x)
    m.rate(k, u - 0.1 * k)
    m.maximize(2.73 * e * x - 0.13 * e - 0.246 * u)
    return m


def abated_effort():
    """The Hamiltonian is linear in each control, and not concave in the two together."""
    m = bo.Problem("abated effort", discount=0.0691)
    x, k = m.state("x", 0.882, lower=0), m.state("k", 0.872, lower=0)
    e, u = m.control("e", lower=0, upper=0.64), m.control("u", lower=0, upper=1)
    m.rate(x, 0.346 * x * (1 - x**2) - e * x)
    m.rate(k, e * (1 - u) - 0.15 * k)
    m.maximize(2.35 * e * x - 0.292 * e - 0.055 * k**2 - 0.264 * u)
    return m


def seasonal_prey_and_predator():
    m = bo.Problem("seasonal prey and predator", time="discrete", discount=0.0515)
    x, y = m.state("x", 0.849, lower=0), m.state("y", 0.562, lower=0)
    a, b = m.control("a", lower=0, upper=0.519), m.control("b", lower=0, upper=0.43)
    m.next(x, x + 0.431 * x * (1 - x) - 0.12 * x * y - a * x)
    m.next(y, y + 0.352 * y * (1 - y) + 0.0899 * x * y - b * y)
    season = 1 + 0.3 * bo.sin(bo.pi * m.t / 5)
    m.maximize(season * (2.73 * a * x + 1.72 * b * y) - 0.498 * a - 0.232 * b - 0.326 * b**2)
    return m


def escapement():
    m = bo.Problem("escapement", time="discrete", horizon=5, discount=0.05)
    x = m.state("x", 20, lower=0)
    h = m.control("h", lower=0, upper=x)
    m.next(x, 3 * (x - h) ** 0.6)
    m.maximize(h)
    return m


def effort_from_a_closure():
    m = bo.Problem("effort from a closure", horizon=2)
    e = m.control("e", lower=0)
    m.maximize((m.t - 1) * bo.sqrt(e) - e)
    return m


def decay_for_ever():
    m = bo.Problem("decay for ever", discount=0.5)
    x, h = m.state("x", 1, lower=0), m.control("h", lower=0)
    m.rate(x, -0.2 * x - h * x)
    m.maximize(-1 / (h * x))
    return m


def growth_of_infinite_slope():
    m = bo.Problem("growth of infinite slope", horizon=10, discount=0.05)
    x, h = m.state("x", 20, lower=0), m.control("h", lower=0)
    m.rate(x, 0.1 * bo.sqrt(x) - h)
    m.maximize(2 * bo.sqrt(h))
    return m


def fed_batch():
    """After Park and Ramirez."""
    m = bo.Problem("fed batch", horizon=15)
    s, p, c, n, v = (m.state(k, x0, lower=0) for k, x0 in zip("spcnv", (0, 0, 1, 5, 1), strict=True))
    u = m.control("u", lower=0, upper=2)
    g, w = 21.87 * n / ((n + 0.4) * (n + 62.5)), u / v
    m.rate(s, 4.75 * g * (p - s) / (0.12 + g) - w * s)
    m.rate(p, c * n * bo.exp(-5 * n) / (0.1 + n) - w * p)
    m.rate(c, (g - w) * c)
    m.rate(n, w * (20 - n) - 7.3 * g * c)
    m.rate(v, u)
    m.maximize(0, final=s * v)
    return m


def pinned_by_an_equality():
    m = bo.Problem("pinned by an equality", time="discrete", horizon=3)
    x, u, a = m.state("x", 1), m.control("u"), m.control("a", lower=0.1, upper=100)
    m.next(x, x + u * (1 + a * m.t))
    m.constraint(bo.Eq(a * (1 - bo.exp(-1 / a)), x / 2))
    m.maximize(0.1 * x - u**2)
    return m


def _escapement_value():
    """Leave the same escapement in each period, and take all in the last."""
    left = (1.8 / 1.05) ** 2.5
    stock = 3 * left**0.6
    return 20 - left + math.fsum((stock - left * (t < 4)) / 1.05**t for t in range(1, 5))


KNOWN = {
    seasonal_price: 3.532291,  # a floor
    fleet: 4.38649,  # a floor
    abated_effort: 2.83177,  # a floor
    seasonal_prey_and_predator: 7.10935,  # a floor
    escapement: _escapement_value(),
    effort_from_a_closure: 1 / 12,
    decay_for_ever: -400 / 9,
    growth_of_infinite_slope: 23.99037015,  # by shooting
    fed_batch: 32.6935,  # a floor
    hanging_chain: 5.068480,
    fuller: fuller_value(),
    robbins: 19.4318,
    jackson: 0.1918144,
}
