"""The worksheet's pictures, each drawn on given axes."""

from __future__ import annotations

import math
from typing import Any

from bioecon_problems._replication.drawing import COLOURS, GREY
from bioecon_problems.cacho._economics import Economy, continuous_path, yearly_path

_MARKS = {
    "switching point": (COLOURS[2], "-"),
    "MB = MC, equation (12)": ("black", "--"),
    "equation (13) as printed": (COLOURS[3], "-."),
    "reach of the budget": (GREY, ":"),
}


def growth(ax: Any, e: Economy, given: dict[str, float]) -> None:
    import numpy as np

    start = given.get("start area", 1 if e.K > 10 else e.K / 1000)
    years = max(math.ceil((math.log(e.K / start) + 5) / math.log1p(e.r)), int(given.get("years", 0)) + 1)
    path, times = 100 * np.array(yearly_path(e.r, start / e.K, years)), np.linspace(0, years, 300)
    ax.plot(path, "o-" if years < 80 else "-", ms=3, color=COLOURS[0], label="yearly map, used for the costs")
    smooth = 100 * continuous_path(e.r, start / e.K, times)
    ax.plot(times, smooth, "--", color=COLOURS[1], label="continuous curve, same r")
    if "share" in given:
        words = f"{100 * given['share']:g}% in {given['years']:g} years"
        ax.plot(given["years"], 100 * given["share"], "D", color="black", mfc="white", label=words)
    _finish(ax, f"Spread from {start:,g} ha with r = {e.r:.4g}", "year", "area at risk invaded (%)", years)


def margins(ax: Any, e: Economy, areas: dict[str, float]) -> None:
    ax.axhline(0, color=GREY, lw=0.8)
    ax.plot(
        [0, e.K], [e.marginal_benefit(0), e.marginal_benefit(e.K)], color=COLOURS[0], label="marginal benefit"
    )
    ax.plot([0, e.K], [e.discount * e.beta_C] * 2, color=COLOURS[1], label="marginal cost")
    for name, (colour, line) in _MARKS.items():
        if 0 < areas.get(name, 0) <= e.K:
            ax.axvline(areas[name], color=colour, ls=line, lw=1.2, label=name)
    if e.zero_benefit <= e.K:
        ax.plot(e.zero_benefit, 0, "o", color=COLOURS[0], mfc="white", label="MB = 0")
    _finish(ax, "Clearing one more hectare", "area invaded (ha)", "money a hectare a year", e.K)


def totals(ax: Any, e: Economy, point: float, invaded: float | None) -> None:
    import numpy as np

    area = e.K * np.linspace(0, 1, 400) ** 3
    clear, leave = e.beta_C * area, e.cost_of_leaving(area)
    power = min(max(int(math.log10(max(clear[-1], leave[-1])) // 3), 0), 3)
    unit = 1000.0**power
    ax.plot(area, clear / unit, color=COLOURS[1], label="eradicate now")
    ax.plot(area, leave / unit, color=COLOURS[0], label="leave it to spread")
    if point > 0:
        ax.axvspan(0, min(point, e.K), color=COLOURS[2], alpha=0.12, lw=0, label="eradication pays")
    if invaded:
        ax.axvline(invaded, color="black", ls=":", lw=1.2, label="invaded now")
    words = ("", " (thousands)", " (millions)", " (billions)")[power]
    _finish(ax, "The whole cost of each choice", "area invaded (ha)", f"present cost{words}", e.K)


def _finish(ax: Any, title: str, xlabel: str, ylabel: str, right: float) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.set(xlabel=xlabel, ylabel=ylabel, xlim=(0, right))
    ax.set_title(title, loc="left", fontsize="medium")
    ax.legend(frameon=False, fontsize="small", loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=2)
