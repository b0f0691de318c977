"""The paper's conditions (5) to (8), tested along a solution for whatever forms the problem has."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd
import sympy

import bioecon_opt as bo

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


class Conditions:
    """Scaled residuals of the conditions on `solution`, up to the time `until` at which the pigs are gone.

    After that p ≥ 0 binds, and the paper's conditions, which have no multiplier for it, no longer apply.
    """

    def __init__(self, problem: bo.Problem, solution: bo.Solution, until: float = math.inf) -> None:
        self._problem, self._solution = problem, solution
        times = solution.to_frame().index.to_numpy()
        self._edges = np.append(times[times < until * (1 - 1e-9)], [until] if math.isfinite(until) else [])
        self._widths = np.diff(self._edges)[:, None] / 2
        self._nodes = self._edges[:-1, None] + self._widths * (1 + _NODES)

    def along(self, t: Any) -> pd.DataFrame:
        """The path, with the unit cost c, the costates, and the switching function (5)."""
        path = self._solution.to_frame(t).rename(columns={"costate(f)": "lambda", "costate(p)": "mu"})
        return path[["f", "p", "h", "c", "lambda", "mu"]].assign(switching=-path["c"] - path["mu"])

    def sign_rule(self) -> float:
        """(5): the most that −c − μ has the wrong sign for the bound that h is on, relative to c."""
        kinds, ratio = self._switching()
        wrong = np.concatenate([-ratio[kinds == "upper"], ratio[kinds == "lower"]])
        return float(wrong.max(initial=0)) if len(wrong) else math.nan

    def singular_rule(self) -> float:
        """(6): the largest |μ + c|/c on a singular arc; NaN if there is none."""
        kinds, ratio = self._switching()
        return float(np.abs(ratio[kinds == "singular"]).max()) if "singular" in kinds else math.nan

    def adjoint_rules(self) -> tuple[float, float]:
        """(7) and (8): how far each costate strays from the integral of its equation, relatively."""
        path = self.along(self._nodes.ravel())
        lam, mu, h = (path[name].to_numpy() for name in ("lambda", "mu", "h"))
        rho = self._solution.values["discount"]

        def d(form: str, stock: str) -> Any:
            return self._slope(form, stock, path)

        rates = {
            "f": rho * lam - d("V", "f") - lam * (d("g", "f") - d("m", "f")) + mu * d("n", "f"),
            "p": rho * mu + d("c", "p") * h + lam * d("m", "p") - mu * (d("q", "p") - d("n", "p")),
        }
        gaps = []
        for stock, rate in rates.items():
            change = np.cumsum((self._widths * rate.reshape(self._nodes.shape)) @ _WEIGHTS)
            prices = self._solution.costate(stock, self._edges * (1 - 1e-14))
            gaps.append(float(np.abs(prices[1:] - prices[0] - change).max() / np.abs(prices).max()))
        return gaps[0], gaps[1]

    def _switching(self) -> tuple[Any, Any]:
        t, arcs = self._nodes.ravel(), self._solution.arcs("h")
        kinds = np.array([arc.kind for arc in arcs])[np.searchsorted([arc.end for arc in arcs], t)]
        path = self.along(t)
        return kinds, (path["switching"] / path["c"]).to_numpy()

    def _slope(self, form: str, stock: str, path: pd.DataFrame) -> Any:
        m, values = self._problem, self._solution.values
        numbers = {m[name]: value for name, value in values.items() if name not in ("f", "p")}
        slope = m[form].diff(m[stock]).xreplace(numbers)
        return sympy.lambdify([m["f"], m["p"]], slope, dummify=True)(
            path["f"].to_numpy(), path["p"].to_numpy()
        )
