"""The costs of an invasion and its switching points, by sums and formulas that need no optimiser."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import bioecon_opt as bo

# The yearly map has a stable saturation only for r below this.
FASTEST = 2.0
# A smaller share of the area at risk counts as no invasion.
_SPECK = 1e-12


@dataclass(frozen=True)
class Economy:
    """The manual's five parameters."""

    r: float
    K: float
    beta_D: float
    beta_C: float
    discount: float

    def grown(self, x: Any) -> Any:
        return x + self.r * x * (1 - x / self.K)

    def cost_of_leaving(self, area: Any) -> Any:
        """The present value of all damage if an invasion of this size is never controlled."""
        import numpy as np

        x = np.asarray(area, dtype=float)
        present, total, weight = x > 0, np.zeros_like(x), 1.0
        annuity = (1 + self.discount) / self.discount
        while np.any(present & (weight * annuity * np.abs(self.K - x) > 1e-14 * total)):
            x, total, weight = self.grown(x), total + weight * x, weight / (1 + self.discount)
        return self.beta_D * (total + weight * annuity * x)

    def marginal_benefit(self, x: Any) -> Any:
        """The left side of (12)."""
        return self.beta_D + self.beta_C * self.r * (1 - 2 * x / self.K)

    def _area(self, numerator: float) -> float:
        return self.K * numerator / (2 * self.r * self.beta_C)

    @property
    def equation_12(self) -> float:
        return self._area(self.beta_D + (self.r - self.discount) * self.beta_C)

    @property
    def equation_13(self) -> float:
        return self._area(self.beta_D + self.discount * self.beta_C)

    @property
    def first_order(self) -> float:
        return self._area((1 + self.discount) * self.beta_D + (self.r - self.discount) * self.beta_C)

    @property
    def zero_benefit(self) -> float:
        return self._area(self.beta_D + self.r * self.beta_C)

    def indifference(self) -> float:
        """The area at which eradicating now costs as much as leaving for ever: 0 or ∞ if one always wins.

        For r ≤ 1 growth is increasing and concave, so the least cost is concave in the area and no other plan
        can beat both. Faster growth overshoots K, and there we rely on numerical tests, not on a proof.
        """
        from scipy.optimize import brentq

        def saving(log_share: float) -> float:
            area = self.K * math.exp(log_share)
            return float(self.cost_of_leaving(area)) / area - self.beta_C

        if saving(0) >= 0:
            return math.inf
        if saving(math.log(_SPECK)) <= 0:
            return 0.0
        return self.K * math.exp(brentq(saving, math.log(_SPECK), 0, xtol=1e-13))

    def campaign(self, area: float, yearly: float) -> tuple[int, float] | None:
        """The years and present cost of clearing `yearly` hectares a year; None if spread keeps up."""
        total, years = 0.0, 0
        while area > yearly:
            left = area - yearly
            total += (self.beta_C * yearly + self.beta_D * left) * (1 + self.discount) ** -years
            if self.grown(left) >= area or years > 1000:
                return None
            area, years = self.grown(left), years + 1
        return years + 1, total + self.beta_C * area * (1 + self.discount) ** -years


def yearly_path(r: float, start: float, years: int) -> list[float]:
    """The share of the area at risk that is invaded in years 0 to `years`, from the share `start`."""
    path = [start]
    for _ in range(years):
        path.append(path[-1] * (1 + r * (1 - path[-1])))
    return path


def continuous_path(r: float, start: float, years: Any) -> Any:
    import numpy as np

    return 1 / (1 + (1 / start - 1) * np.exp(-r * years))


def expert_growth_rate(
    share: float, years: float, area_at_risk: float, *, start_area: float = 1, curve: str = "yearly"
) -> float:
    """The r at which an invasion covers `share` of the area at risk after `years`.

    Parameters
    ----------
    share
        A fraction between 0 and 1.
    start_area
        The hectares from which the years are counted. The manual counts from one.
    curve
        ``"yearly"`` fits x⁺ = x + r·x(1 − x/K), by which the costs are reckoned. ``"continuous"``
        fits x′ = r·x(1 − x/K), which gives the manual's example and a smaller r.
    """
    from scipy.optimize import brentq

    if curve not in ("yearly", "continuous"):
        raise bo.ModelError(f"The curve must be 'yearly' or 'continuous', but got {curve!r}.")
    if not 0 < share < 1:
        raise bo.ModelError(f"The share must lie between 0 and 1, as in 0.4 or 40%, but got {share:g}.")
    if not 0 < start_area < share * area_at_risk < math.inf:
        raise bo.ModelError(
            f"The start area must be positive and below the {share * area_at_risk:g} ha that the invasion "
            f"is to reach, but got {start_area:g} ha."
        )
    if not 0 < years <= 1000 or (curve == "yearly" and years != int(years)):
        raise bo.ModelError(f"The years must be a whole number from 1 to 1,000, but got {years:g}.")
    start = start_area / area_at_risk
    if curve == "continuous":
        return math.log(share / (1 - share) * (1 - start) / start) / years

    def excess(r: float) -> float:
        return max(yearly_path(r, start, int(years))) - share

    if excess(FASTEST) <= 0:
        raise bo.ModelError(
            f"To grow from {start_area:g} ha to {100 * share:g}% of the area in {years:g} years takes a "
            f"growth rate of {FASTEST:g} or more, at which the yearly map never settles. Check the start "
            "area, or give the rates and damages for a shorter period than a year."
        )
    return float(brentq(excess, 0, FASTEST, xtol=1e-14))
