"""Nordhaus's model of the climate and the economy."""

from __future__ import annotations

import math

import bioecon_opt as bo

_PERIODS = 100


def dice(
    *,
    time_preference: float = 0.015,
    eta: float = 1.45,
    damage: float = 0.00236,
    sensitivity: float = 3.1,
    backstop: float = 550,
) -> bo.Problem:
    """Nordhaus's DICE-2016R: saving and abatement in a hundred periods of five years from 2015.

    Maximise Σ (1 + ρ)^(−5t) L·c^(1−η)/(1 − η), in Nordhaus's scaling, over the saving rate s and the share μ
    of emissions abated. Gross output is Q = A·L^0.7·K^0.3, of which damage·T² is lost to warming and θ·μ^2.6
    is spent on abatement. Emissions σ·Q·(1 − μ) enter three reservoirs of carbon (M, U, D), which warm the
    air (T) and the deep ocean (O). The output ``carbon_price`` is the marginal cost of abatement.

    Source: Nordhaus (2017), "Revisiting the social cost of carbon", PNAS 114, and the model's GAMS listing.

    Parameters
    ----------
    time_preference
        ρ, a year. The problem's ``"discount"`` is that of a period, (1 + ρ)⁵ − 1.
    eta, damage, sensitivity, backstop
        The elasticity of marginal utility (not 1), the share of output lost at 1 °C, the warming from a
        doubling of CO₂, and the cost of the backstop in 2015.
    """
    m = bo.Problem("DICE-2016R", time="discrete", horizon=_PERIODS, discount=(1 + time_preference) ** 5 - 1)
    eta = m.parameter("eta", eta, description="elasticity of marginal utility")
    damage = m.parameter("damage", damage, unit="1/°C²", description="share of output lost at 1 °C")
    sensitivity = m.parameter("sensitivity", sensitivity, unit="°C", description="warming from doubled CO₂")
    backstop = m.parameter("backstop", backstop, unit="$/t CO₂", description="cost of the backstop in 2015")

    people, productivity, intensity = [7403.0], [5.115], [35.85 / (105.5 * 0.97)]
    for k in range(_PERIODS - 1):
        people.append(people[-1] * (11500 / people[-1]) ** 0.134)
        productivity.append(productivity[-1] / (1 - 0.076 * math.exp(-0.025 * k)))
        intensity.append(intensity[-1] * math.exp(-0.076 * 0.999 ** (5 * k)))
    L = m.series("L", people, unit="million", description="population")
    A = m.series("A", productivity, description="productivity")
    sigma = m.series("sigma", intensity, unit="t CO₂/k$", description="emissions for a unit of output")

    K = m.state("K", 223, lower=1, unit="trillion $", description="capital")
    M = m.state("M", 851, lower=10, unit="Gt C", description="carbon in the air")
    U = m.state("U", 460, unit="Gt C", description="carbon in the upper ocean")
    D = m.state("D", 1740, unit="Gt C", description="carbon in the deep ocean")
    T = m.state("T", 0.85, unit="°C", description="warming of the air")
    O = m.state("O", 0.0068, unit="°C", description="warming of the deep ocean")

    # Abatement in 2015 is history, and the last ten periods save at the rate of balanced growth.
    t, late = m.t, 0.3 * 0.104 / (0.1 + 0.004 * eta + (1 + m.discount) ** 0.2 - 1)
    mu = m.control(
        "mu",
        lower=bo.Piecewise((0.03, t < 1), (0, True)),
        upper=bo.Piecewise((0.03, t < 1), (1, t <= 28), (1.2, True)),
        description="share of emissions abated",
    )
    s = m.control(
        "s",
        lower=bo.Piecewise((late, t >= _PERIODS - 10), (0, True)),
        upper=bo.Piecewise((late, t >= _PERIODS - 10), (0.9, True)),
        description="saving rate",
    )

    gross = A * (L / 1000) ** 0.7 * K**0.3
    net = m.output("output", gross * (1 - damage * T**2 - backstop * 0.975**t * sigma / 2600 * mu**2.6))
    emissions = m.output("emissions", sigma * gross * (1 - mu) + 2.6 * 0.885**t)
    m.output("carbon_price", backstop * 0.975**t * mu**1.6)
    to_air, from_deep = 0.12 * 588 / 360, 0.007 * 360 / 1720
    carbon = 0.88 * M + to_air * U + 5 * emissions / 3.666
    forcing = 3.6813 * bo.log(carbon / 588, 2) + 0.5 + 0.5 * bo.Min(t + 1, 17) / 17
    m.next(K, 0.9**5 * K + 5 * s * net)
    m.next(M, carbon)
    m.next(U, 0.12 * M + (0.993 - to_air) * U + from_deep * D)
    m.next(D, (1 - from_deep) * D + 0.007 * U)
    m.next(T, T + 0.1005 * (forcing - 3.6813 / sensitivity * T - 0.088 * (T - O)))
    m.next(O, O + 0.025 * (T - O))
    utility = ((1000 * (1 - s) * net / L) ** (1 - eta) - 1) / (1 - eta) - 1
    m.maximize(5 * 0.0302455265681763 * L * utility, final=-10993.704 * (1 + m.discount) ** _PERIODS)
    return m
