"""`Worksheet`: the results, in numbers and in words."""

from __future__ import annotations

import html
import math
import textwrap
from typing import TYPE_CHECKING, Any

import bioecon_opt as bo
from bioecon_problems.cacho import _pictures
from bioecon_problems.cacho._economics import Economy, expert_growth_rate
from bioecon_problems.cacho._entries import ITEMS
from bioecon_problems.cacho._models import invasion

if TYPE_CHECKING:
    import pandas as pd


def figure(number: float) -> str:
    """Five significant digits or the whole part, with separators."""
    return f"{number:,.0f}" if abs(number) >= 1e4 else f"{number:,.5g}"


class Worksheet:
    """What `worksheet` finds. Areas are in hectares and money is in the units of the entries.

    Attributes
    ----------
    switching_point
        The area to act on: eradicate a smaller invasion and leave a larger one. It is ``inf`` if eradication
        pays at every size up to the area at risk, and 0 if it pays at none.
    areas
        That and the manual's areas, by name. A formula may give one outside the area at risk.
    parameters
        ``r``, ``K``, ``beta_D``, ``beta_C`` and ``discount``.
    items
        What each damage and cost adds to ``beta_D`` or ``beta_C``.
    decision
        ``"eradicate"`` or ``"leave"`` for the present size, whatever the budget; None if nothing is invaded.
    recommendation
        The advice in words, with what the budget allows.
    """

    def __init__(self, economy: Economy, given: dict[str, float], items: dict[str, float]) -> None:
        self._economy, self._given, self.items = economy, given, items
        self.parameters = dict(vars(economy))
        self.switching_point = economy.indifference()
        self.areas = {
            "switching point": self.switching_point,
            "MB = MC, equation (12)": economy.equation_12,
            "equation (13) as printed": economy.equation_13,
            "exact first-order condition": economy.first_order,
            "MB = 0": economy.zero_benefit,
        }
        if "budget" in given:
            self.areas["reach of the budget"] = given["budget"] / economy.beta_C
        self.decision: str | None = None
        if invaded := given.get("invaded"):
            self.decision = "eradicate" if invaded <= self.switching_point else "leave"
        self.recommendation = " ".join(self._advice())

    def problem(self) -> bo.Problem:
        """The same invasion as a problem, from its present size or else from half the area at risk."""
        return invasion(**self.parameters, invaded=self._given.get("invaded", self._economy.K / 2))

    def to_frame(self) -> pd.DataFrame:
        """Each area, with the present costs of clearing and of leaving it if it can be invaded."""
        import pandas as pd

        e = self._economy
        rows = [
            [area, e.beta_C * area, float(e.cost_of_leaving(area))]
            if 0 <= area <= e.K
            else [area, math.nan, math.nan]
            for area in self.areas.values()
        ]
        index = pd.Index(list(self.areas), name="point")
        return pd.DataFrame(rows, index, ["hectares", "cost to clear", "cost to leave"])

    def plot(self, ax: Any = None) -> Any:
        """The growth curve, the MB/MC picture and the two total costs, on three axes, which are returned."""
        if ax is None:
            import matplotlib.pyplot as plt

            ax = plt.subplots(1, 3, figsize=(14, 4.6), layout="constrained")[1]
        axes = list(getattr(ax, "flat", ax)) if not hasattr(ax, "plot") else [ax]
        if len(axes) != 3:
            raise bo.ModelError(f"This plot needs 3 axes, but got {len(axes)}.")
        _pictures.growth(axes[0], self._economy, self._given)
        _pictures.margins(axes[1], self._economy, self.areas)
        _pictures.totals(axes[2], self._economy, self.switching_point, self._given.get("invaded"))
        return ax

    def _advice(self) -> list[str]:
        e, point, invaded = self._economy, self.switching_point, self._given.get("invaded")
        rule = f"Eradication pays up to {figure(point)} ha."
        if point in (0, math.inf):
            rule = f"Eradication pays at {'every' if point else 'no'} size."
        if not invaded:
            return [
                rule,
                "Give the area invaded for advice on it." if invaded is None else "Nothing is invaded.",
            ]
        clear, leave = e.beta_C * invaded, float(e.cost_of_leaving(invaded))
        costs = (
            f"Clearing all {figure(invaded)} ha now costs {figure(clear)}; leaving them to spread does "
            f"damage with a present value of {figure(leave)}."
        )
        if self.decision == "leave":
            words = [
                "Do not eradicate.",
                costs,
                rule,
                "Holding the invasion at any size costs more than leaving it.",
            ]
        else:
            words = [*self._funded(invaded, clear, leave, costs), rule]
        if (invaded < e.equation_12) != (self.decision == "eradicate"):
            words.append(
                "The manual's MB = MC rule advises the opposite here, but it compares margins, not totals."
            )
        return words

    def _funded(self, invaded: float, clear: float, leave: float, costs: str) -> list[str]:
        budget = self._given.get("budget")
        if budget is None or budget >= clear * (1 - 1e-12):
            return ["Eradicate now.", costs, *(["The budget covers it."] if budget else [])]
        reach = self.areas["reach of the budget"]
        words = [
            f"Eradicate now if you can raise another {figure(clear - budget)}.",
            costs,
            f"The budget clears only {figure(reach)} ha.",
        ]
        if (campaign := self._economy.campaign(invaded, reach)) is None:
            return [*words, "Even spent every year, it would not eradicate the invasion."]
        years, total = campaign
        return [
            *words,
            f"Spent every year, it would finish in {years} years at a present cost of {figure(total)} with "
            f"the damage meanwhile, which is {'still less' if total < leave else 'more'} than that of "
            "leaving it.",
        ]

    def _inputs(self) -> list[list[str]]:
        e, given = self._economy, self._given
        rows = [["area at risk, K", figure(e.K), "ha"], ["growth rate, r", figure(e.r), "a year"]]
        if "share" in given:
            share, years, start = given["share"], given["years"], given.get("start area", 1)
            smooth = expert_growth_rate(share, years, e.K, start_area=start, curve="continuous")
            rows[-1][-1] += f": from {figure(start)} ha to {100 * share:g}% in {years:g} years"
            rows.append(["  on a continuous curve", figure(smooth), "as the manual fits it; not used"])
        rows.append(["discount rate", f"{100 * e.discount:g}%", "a year"])
        for letter, name, total, unit in (
            ("D", "damage, beta_D", e.beta_D, "a hectare a year"),
            ("C", "cost of clearing, beta_C", e.beta_C, "a hectare"),
        ):
            rows.append([name, figure(total), unit])
            parts = [label for label in self.items if label[0] == letter]
            for label in sorted(parts, key=lambda label: (len(_kind(label)), label)):
                rows.append([f"  {label} {ITEMS[_kind(label)]}", figure(self.items[label]), ""])
        return rows

    def _results(self) -> list[list[str]]:
        rows = [["", "hectares", "cost to clear", "cost to leave", ""]]
        for name, (area, *costs) in zip(self.areas, self.to_frame().to_numpy().tolist(), strict=True):
            remark = "below zero" if area < 0 else "beyond the area at risk" if area > self._economy.K else ""
            cells = ["" if math.isnan(cost) else figure(cost) for cost in costs]
            if name == "switching point":
                remark = "act on this one"
            rows.append([name, "every size" if math.isinf(area) else figure(area), *cells, remark])
        return rows

    def __repr__(self) -> str:
        return "\n\n".join(
            [_aligned(self._inputs()), _aligned(self._results()), textwrap.fill(self.recommendation, 88)]
        )

    def _repr_html_(self) -> str:
        tables = (
            "".join(f"<tr>{''.join(f'<td>{html.escape(cell)}</td>' for cell in row)}</tr>" for row in rows)
            for rows in (self._inputs(), self._results())
        )
        return f"<p>{html.escape(self.recommendation)}</p>" + "".join(f"<table>{t}</table>" for t in tables)


def _kind(label: str) -> str:
    return label if label[-1].isdigit() else label[:-1]


def _aligned(rows: list[list[str]]) -> str:
    """Words at each end of a row, and numbers between."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:-1], widths[1:]), row[-1]]).rstrip()
        for row in rows
    )
