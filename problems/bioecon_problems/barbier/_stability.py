"""The test in the paper's appendix."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import bioecon_opt as bo


@dataclass(frozen=True)
class StabilityTest:
    """The Routh–Hurwitz conditions at a rest point, and the slopes dx₂/dx₁ of the two isoclines there."""

    trace: float
    determinant: float
    native_slope: float
    invader_slope: float

    @property
    def stable(self) -> bool:
        """Whether the trace is negative and the determinant positive."""
        return self.trace < 0 < self.determinant

    @property
    def crosses_from_above(self) -> bool:
        """Whether the native's isocline falls more steeply than the invader's."""
        return self.native_slope < self.invader_slope


def stability_test(equilibrium: Any) -> StabilityTest:
    """Barbier's test of an interior rest point: tr J < 0 and det J > 0, with J his (A2).

    Under his signs the trace is always negative, and det J > 0 says that the isocline x₁′ = 0 crosses
    x₂′ = 0 from above.

    Parameters
    ----------
    equilibrium
        One of ``competition(...).equilibria(...)`` at which both species are present.
    """
    if not (equilibrium["x1"] > 0 and equilibrium["x2"] > 0):
        raise bo.ModelError(
            f"The test is for rest points with both species present, but got x1 = {equilibrium['x1']:g}, "
            f"x2 = {equilibrium['x2']:g}. Read `.kind` for this one."
        )
    (a, b), (c, d) = equilibrium.jacobian.tolist()
    return StabilityTest(a + d, a * d - b * c, -a / b if b else -math.inf, -c / d if d else -math.inf)
