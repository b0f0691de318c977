"""The problems as an expert hands them to a peer: scaled, cut off with a scrap value, graded and guessed.

Every function takes the peer's own `exp` and `log` as attributes of `M`. A problem that is `told` has one
phase for each arc, with free switching times, and with the singular control as a feedback law where a short
one exists. Where a harvest enters the payoff linearly it is integrated away by parts, so that chatter cannot
exploit the quadrature.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

# Meshes, as (elements in each phase, points in each element): for smooth arcs, and across unknown switches.
SMOOTH = [(1, 4), (1, 6), (1, 8), (2, 6), (2, 8), (3, 8), (4, 8), (4, 10), (6, 8), (7, 8), (9, 8), (16, 8)]
KINKED = [(elements, 4) for elements in (25, 35, 50, 70, 100, 140, 200, 400, 800, 1600)]


@dataclass
class Phase:
    end: float  # a guess, unless it is a fixed horizon
    law: Callable | None = None  # the control as a function of the states; None leaves it to the solver
    grading: float = 1  # the last element's length over the first's


@dataclass
class Control:
    """Maximise unit·(∫ e^(−δt) flow dt + e^(−δT) scrap), in states that are `scale` times the solver's."""

    rates: Callable
    flow: Callable
    scrap: Callable
    start: list
    states: list  # bounds
    control: tuple  # bounds
    guess: Callable  # time → (states, control)
    phases: list
    scale: list
    control_scale: float = 1
    discount: float = 0
    unit: float = 1
    final: tuple | None = None  # a state's position, and its value at the end
    free: bool = False  # whether the horizon is
    stepped: bool = False  # one control value for each element, where chatter would otherwise pay


def grid(phase, elements):
    """The phase's knots, from 0 to 1."""
    lengths = np.geomspace(1, phase.grading, elements)
    return np.concatenate([[0], np.cumsum(lengths)]) / lengths.sum()


def radau(degree):
    """The Radau points on (0, 1] and their weights."""
    legendre = np.polynomial.Legendre.basis
    points = np.sort((legendre(degree) - legendre(degree - 1)).roots().real)
    return (points + 1) / 2, (1 + points) / (degree * legendre(degree - 1)(points)) ** 2 / 2


def warm_up():
    return Control(
        rates=lambda x, u, M: [u - x[0]],
        flow=lambda x, u, M: M.log(x[0]) - u**2,
        scrap=lambda x, M: x[0],
        start=[1],
        states=[(0.1, 9)],
        control=(-9, 9),
        guess=lambda t: ([1], 1),
        phases=[Phase(1, lambda x, M: 1), Phase(2)],
        scale=[1],
        discount=0.1,
    )


def ramsey(discount=0.04):
    k = (0.3 / (discount + 0.05)) ** (1 / 0.7)
    c = k**0.3 - 0.05 * k
    return Control(
        rates=lambda x, u, M: [x[0] ** 0.3 - 0.05 * x[0] - u],
        flow=lambda x, u, M: u**0.7 / 0.7,
        scrap=lambda x, M: c**0.7 / 0.7 / discount + c**-0.3 * (x[0] - k),
        start=[0.5],
        states=[(0.01, 100)],
        control=(0.01, 100),
        guess=lambda t: ([k + (0.5 - k) * math.exp(-t / 8)], c * (1 - 0.9 * math.exp(-t / 8))),
        phases=[Phase(6.5 / (discount + 0.05), grading=25)],
        scale=[1],
        discount=discount,
    )


def whales(told=False):
    def growth(x, M):
        return 0.08 * x[0] * (1 - x[0] / 400_000)

    def flow(x, u, M):
        forgone = x[0] - 70_000 - 40_000 * M.log(x[0] / 70_000)
        return ((1 - 40_000 / x[0]) * growth(x, M) - 0.05 * forgone) / 1e4

    rest = 132_683.6252
    return Control(
        rates=lambda x, u, M: [growth(x, M) - u],
        flow=flow,
        scrap=lambda x, M: flow([rest], 0, math) / 0.05,
        start=[70_000],
        states=[(1e4, 4e5)],
        control=(0, 20_000),
        guess=lambda t: ([min(70_000 + 5000 * t, rest)], 5000),
        phases=[Phase(12, lambda x, M: 0), Phase(25, growth)] if told else [Phase(25)],
        scale=[1e5],
        control_scale=1e4,
        discount=0.05,
        unit=1e4,
    )


def fishery(told=False):
    full, steady = lambda x, M: 1, lambda x, M: 0.71 * x[0] * (1 - x[0] / 80.5) / 20
    return Control(
        rates=lambda x, u, M: [20 * (steady(x, M) - u)],
        flow=lambda x, u, M: (1 - 17.5 / x[0]) * 2 * steady(x, M),
        scrap=lambda x, M: (70 - x[0] + 17.5 * M.log(x[0] / 70)) / 10,
        start=[70],
        states=[(1, 100)],
        control=(0, 1),
        guess=lambda t: ([70 - 4 * t], 0.8),
        phases=[Phase(3, full), Phase(7.5, steady), Phase(10, full)] if told else [Phase(10)],
        scale=[50],
        unit=10,
    )


def goddard_thrust(x, M):
    """The thrust that keeps weight − drag·(1 + 2v) constant."""
    h, v, m = x
    air = 310 * v * M.exp(-500 * (h - 1))
    by_h, by_v = 500 * air * v * (1 + 2 * v) - 2 * m / h**3, -air * (2 + 6 * v)
    return (by_v * (air * v / m + 1 / h**2) - by_h * v) / (by_v / m - 2 / h**2)


def goddard(told=False):
    def rates(x, u, M):
        h, v, m = x
        return [v, (u - 310 * v**2 * M.exp(-500 * (h - 1))) / m - 1 / h**2, -2 * u]

    def guess(t):
        speed = np.interp(t, [0, 0.03, 0.08, 0.2], [0, 0.06, 0.1, 0])
        return [1 + 0.06 * t, speed, max(1 - 5 * t, 0.6)], 2.5 * (t < 0.08)

    arcs = [Phase(0.03, lambda x, M: 3.5), Phase(0.08, goddard_thrust), Phase(0.2, lambda x, M: 0)]
    return Control(
        rates=rates,
        flow=lambda x, u, M: 0,
        scrap=lambda x, M: 1000 * x[0],
        start=[1, 0, 1],
        states=[(1, 1.1), (-0.1, 1), (0.5, 1)],
        control=(0, 3.5),
        guess=guess,
        phases=arcs if told else [Phase(0.2, grading=4)],
        scale=[0.1, 0.1, 1],
        unit=1e-3,
        final=(2, 0.6),
        free=True,
        stepped=not told,
    )


def melstrom_cull(x, M):
    """The singular cull, from two derivatives of the switching function."""
    (f, p), a, b, k = x, 5.807e-5, 5.05e-5, 0.78 / 5080
    g, q = 0.78 - b * f + k, 1 / (p + 1)
    drift = (g * q**2 - k - 0.05 * q) * (0.05 + 0.32 * f / 1544) + a * (1e6 / 457_500 + b * f * p * q)
    change = (drift / q**2 + b * f * (0.32 * (1 - f / 1544) - a * p)) / (0.05 - 2 * g * q)
    return p * (g - k - k * p) - change


def melstrom(told=False):
    def rates(x, u, M):
        f, p = x
        return [0.32 * f * (1 - f / 1544) - 5.807e-5 * f * p, 0.78 * p * (1 - p / 5080) - 5.05e-5 * f * p - u]

    def spent(x, M):
        return -0.4575 * M.log((x[1] + 1) / 5037)

    def flow(x, u, M):
        return M.log(x[0]) - 0.4575 / (x[1] + 1) * rates(x, 0, M)[1] - 0.05 * spent(x, M)

    def guess(t):
        return [
            1483 / (1 + 10 * math.exp(-0.3 * t)),
            max(5036 - 4400 * t, 218 - 150 * math.exp(-t / 8)),
        ], 5000 if t < 1.2 else 100

    rest = [1544 * (1 - 5.807e-5 * 217.8246 / 0.32), 217.8246]
    worth = flow(rest, 0, math) / 0.05
    return Control(
        rates=rates,
        flow=flow,
        scrap=lambda x, M: worth + 1.95136e-3 * (x[0] - rest[0]),
        start=[133, 5036],
        states=[(50, 2000), (40, 6000)],
        control=(0, 5000),
        guess=guess,
        phases=[Phase(1.1, lambda x, M: 5000, 0.02), Phase(40, melstrom_cull, 5)]
        if told
        else [Phase(40, None, 200)],
        scale=[1000, 1000],
        control_scale=1000,
        discount=0.05,
        unit=1e6,
    )


def dice_step(x, u, data, M):
    """Next period's states, and this period's discounted welfare."""
    (K, C, U, D, T, O), (mu, s) = x, u
    L, A, sigma, theta, land, other, weight = data
    Q = A * (L / 1000) ** 0.7 * K**0.3
    Y = Q * (1 - 0.00236 * T**2 - theta * mu**2.6)
    a, b = 0.12 * 588 / 360, 0.007 * 360 / 1720
    carbon = 0.88 * C + a * U + 5 * (sigma * Q * (1 - mu) + land) / 3.666
    forcing = 3.6813 / math.log(2) * M.log(carbon / 588) + other
    return [
        0.9**5 * K + 5 * s * Y,
        carbon,
        0.12 * C + (0.993 - a) * U + b * D,
        (1 - b) * D + 0.007 * U,
        T + 0.1005 * (forcing - 3.6813 / 3.1 * T - 0.088 * (T - O)),
        O + 0.025 * (T - O),
    ], weight * L * (((1000 * (1 - s) * Y / L) ** -0.45 - 1) / -0.45 - 1) - 109.93704


def dice():
    """By period: the data, the controls' bounds, and a simulated guess, which also scales the states."""
    L, A, sigma, late = 7403.0, 5.115, 35.85 / (105.5 * 0.97), 0.3 * 0.104 / (0.1 + 0.004 * 1.45 + 0.015)
    data, lower, upper, u, x = [], [], [], [], [[223, 851, 460, 1740, 0.85, 0.0068]]
    for t in range(100):
        theta, weight = 550 * 0.975**t * sigma / 2600, 5 * 0.0302455265681763 * 1.015 ** (-5 * t)
        data.append([L, A, sigma, theta, 2.6 * 0.885**t, 0.5 + 0.5 * min(t + 1, 17) / 17, weight])
        lower.append([0.03 if t == 0 else 0, late if t >= 90 else 0])
        upper.append([0.03 if t == 0 else 1 if t <= 28 else 1.2, late if t >= 90 else 0.9])
        u.append([min(0.03 + t / 20, 0.99), late])
        x.append(dice_step(x[-1], u[-1], data[-1], math)[0])
        L, A = L * (11500 / L) ** 0.134, A / (1 - 0.076 * math.exp(-0.025 * t))
        sigma *= math.exp(-0.076 * 0.999 ** (5 * t))
    return data, lower, upper, u, x


# Bounds on DICE's states as multiples of the guess, only to keep powers and logarithms defined.
DICE_FLOORS = [0.01, 0.01, -100, -100, -100, -100]
