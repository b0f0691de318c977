"""The paper's equations, written out by hand, so that they share nothing with the solved statement."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

import bioecon_opt as bo


class Rules:
    """Equations (3) to (10) for the species `names`, at a solution's `values`. Stocks go by species."""

    def __init__(self, names: Sequence[str], values: Mapping[str, float]) -> None:
        self.names = list(names)
        self.r, self.K, self.p, c0, self.x0 = (
            np.array([values[f"{key}[{name}]"] for name in names]) for key in ("r", "K", "p", "c0", "x0")
        )
        self.cost = c0 * self.x0
        self.discount = values["discount"]
        self.rent = self.discount * values["p_L"]
        alpha = np.array([[values.get(f"alpha[{i},{j}]", 0.0) for j in names] for i in names])
        self.crowding = np.eye(len(names)) - alpha

    def growth(self, x: Any, land: float) -> Any:
        return self.r * x * (1 - self.crowding @ x / (self.K * land))

    def net_price(self, x: Any) -> Any:
        return self.p - self.cost / x

    def land_product(self, x: Any, land: float) -> Any:
        """∂Fᵢ/∂L."""
        return self.r * x * (self.crowding @ x) / (self.K * land**2)

    def terms(self, x: Any, land: float) -> pd.DataFrame:
        """The three terms of (9) and (10) with their sum, and each species' term of (8), Rᵢ·∂Fᵢ/∂L."""
        growth, net = self.growth(x, land), self.net_price(x)
        slopes = np.diag(growth / x) - (self.r * x / (self.K * land))[:, None] * self.crowding  # ∂Fᵢ/∂xⱼ
        own = np.diag(slopes)
        table = pd.DataFrame(
            {
                "marginal growth": own,
                "stock effect": self.cost / x**2 * growth / net,
                "interdependence": net @ (slopes - np.diag(own)) / net,
            },
            index=pd.Index(self.names, name="species"),
        )
        table["sum"] = table.sum(axis=1)
        table["return to land"] = net * self.land_product(x, land)
        return table

    def golden_gap(self, x: Any, land: float) -> float:
        """The largest relative gap between δ and the right-hand side of a golden rule."""
        return float(np.abs(self.terms(x, land)["sum"].to_numpy() / self.discount - 1).max())

    def stocks(self, point: Any) -> Any:
        return np.array([point[f"x[{name}]"] for name in self.names])

    def land_gap(self, solution: bo.Solution) -> float:
        """The largest relative gap in Σ λᵢ·∂Fᵢ/∂L = δ·p_L while land is between its bounds."""
        gaps = []
        for arc in (arc for arc in solution.arcs("L") if arc.kind == "interior"):
            path = solution.to_frame(np.linspace(arc.start, arc.end, 41)[:-1])
            for _, point in path.iterrows():
                prices = np.array([point[f"costate(x[{name}])"] for name in self.names])
                gaps.append(prices @ self.land_product(self.stocks(point), point["L"]) / self.rent - 1)
        return float(np.abs(gaps).max()) if gaps else np.nan

    def replay_gap(self, solution: bo.Solution) -> float:
        """How far a discrete path is from x⁺ = x + F − h, and its value from the sum of (5), relatively."""
        path = solution.to_frame()
        x, h = (path[[f"{key}[{name}]" for name in self.names]].to_numpy() for key in "xh")
        value, gaps = 0.0, []
        for t, land in enumerate(path["L"].iloc[:-1]):
            gaps.append(np.abs(x[t] + self.growth(x[t], land) - h[t] - x[t + 1]) / x.max(axis=0))
            value += (self.net_price(x[t]) @ h[t] - self.rent * land) / (1 + self.discount) ** t
        return float(np.max([np.max(gaps), abs(value / solution.value - 1)]))
