"""The manual's equations (1) to (7) as problems."""

from __future__ import annotations

import math
from typing import Any

import bioecon_opt as bo


def invasion(
    *,
    r: float = 0.42,
    K: float = 6500,
    beta_D: float = 100,
    beta_C: float = 5000,
    discount: float = 0.05,
    invaded: float = 1000,
) -> bo.Problem:
    """Eradicate an invasion or leave it to spread (Cacho 2010).

    Minimise Σ (1 + δ)^(−t) (β_C·u + β_D·x), where x = y − u ≥ 0 and y⁺ = x + r·x(1 − x/K).

    Parameters
    ----------
    r, K
        The yearly growth rate and the hectares at risk. The defaults are the manual's.
    beta_D, beta_C, discount
        The yearly damage from a hectare, the cost of clearing one, and δ. The defaults are assumed.
    invaded
        The hectares invaded now, y at t = 0.
    """
    return _stated("Cacho's invasion", r, K, beta_D, beta_C, discount, invaded, None)


def random_invasion(
    *,
    variance: float = 0.1,
    law: Any = None,
    r: float = 0.42,
    K: float = 6500,
    beta_D: float = 100,
    beta_C: float = 5000,
    discount: float = 0.05,
    invaded: float = 1000,
) -> bo.Problem:
    """An invasion whose yearly spread is random, for `feedback` (Cacho 2010).

    As `invasion`, but the cost is an expectation and y⁺ = x + ρ·r·x(1 − x/K). The manual's shock ρ is
    neutral at 1, so it multiplies growth.

    Parameters
    ----------
    variance
        That of ρ, which has mean 1. Its law is assumed: a beta law on the range from 0 to 1/r, within which
        the invasion neither shrinks nor passes K. So r must be below 1, and the variance below 1/r − 1.
    law
        Your own law for ρ instead: a frozen `scipy.stats` law, or ``{value: probability}``.
    r, K, beta_D, beta_C, discount, invaded
        As for `invasion`.
    """
    if law is None:
        law = _beta_law(variance, r)
    return _stated("Cacho's invasion with random spread", r, K, beta_D, beta_C, discount, invaded, law)


def _beta_law(variance: float, r: float) -> Any:
    from scipy import stats

    if variance == 0:
        return {1: 1}
    if not 0 < r < 1:
        raise bo.ModelError(f"The default shock needs r between 0 and 1, but got {r:g}. Give your own `law`.")
    if not (math.isfinite(variance) and 0 < variance < 1 / r - 1):
        raise bo.ModelError(
            f"With r = {r:g} the variance must be at least 0 and below {1 / r - 1:.4g}, or the invasion "
            f"could pass the area at risk; got {variance:g}. Lower it, or give your own `law`."
        )
    size = (1 / r - 1) / variance - 1
    return stats.beta(r * size, (1 - r) * size, scale=1 / r)


def _stated(
    name: str, rate: float, area: float, damage: float, cost: float, discount: float, invaded: float, law: Any
) -> bo.Problem:
    m = bo.Problem(name, time="discrete", discount=discount)
    r = m.parameter("r", rate, description="specific growth rate")
    K = m.parameter("K", area, unit="ha", description="area at risk")
    beta_D = m.parameter("beta_D", damage, unit="$/ha a year", description="damage")
    beta_C = m.parameter("beta_C", cost, unit="$/ha", description="cost of control")
    y = m.state("y", invaded, lower=0, unit="ha", description="area invaded before control")
    u = m.control("u", lower=0, upper=y, unit="ha", description="area cleared")
    x = m.output("x", y - u)
    rho = 1 if law is None else m.shock("rho", law, description="multiplier of the year's spread")
    m.next(y, x + rho * r * x * (1 - x / K))
    m.minimize(beta_C * u + beta_D * x)
    return m
