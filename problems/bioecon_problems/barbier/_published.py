"""The numbers that the paper prints."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Run:
    """A run's shock, its K₁, b₁, b₂ and c, where it ends, its first jump, and when the native is gone."""

    label: str
    beta: float
    parameters: tuple[float, float, float, float]
    end: tuple[float, float]
    jump: tuple[float, float] | None = None
    gone: int | None = None


BASE = Run("base", 0, (1, 0.015, 0.52, 0.02), (0.993, 0.545))
PRICES = (
    Run("prices +10%", 0.1147, (0.9082, 0.1757, 0.4856, 0.1922), (0.755, 0.876), (0.820, 1.763)),
    Run("prices +20%", 0.2295, (0.8164, 0.3364, 0.4511, 0.3643), (0, 1), (0.648, 1.796), 25),
)
ACCESS = (
    Run("access +1.5%", 0.1287, (0.8971, 0.1952, 0.4814, 0.2131), (0.716, 0.907), (0.799, 1.767)),
    Run("access +2.75%", 0.2360, (0.8112, 0.3453, 0.4492, 0.3739), (0, 1), None, 12),
)
RUNS = (BASE, *PRICES, *ACCESS)
# The rise that the native survives, and the one that it does not.
RISES = {"price": (0.10, 0.20), "access": (0.015, 0.0275)}
