"""Our versions of the manual's two figures, with the solved paths and the effect of noise."""

from __future__ import annotations

from typing import Any

import numpy as np

from bioecon_problems._replication.drawing import COLOURS, GREY, canvas
from bioecon_problems._replication.results import Figure
from bioecon_problems.cacho import _pictures
from bioecon_problems.cacho._claims import SHARE, YEARS
from bioecon_problems.cacho._economics import Economy


def figures(e: Economy, solved: dict[str, Any], tie: float, rule: Any, moved: Any) -> list[Figure]:
    growth, (ax,) = canvas(height=4.2)
    _pictures.growth(ax, e, {"share": SHARE, "years": YEARS})
    switch, (left, right) = canvas(1, 2, height=4.6)
    marks = {"MB = MC, equation (12)": e.equation_12, "equation (13) as printed": e.equation_13}
    _pictures.margins(left, e, {"switching point": tie, **marks})
    sizes = np.linspace(0, e.K, 14)[1:]
    right.plot(
        sizes, rule.value(y=sizes) / 1e6, "o", ms=4, color="black", zorder=4, label="dynamic programming"
    )
    _pictures.totals(right, e, tie, None)
    return [
        Figure(
            "growth-curve",
            "The growth curve of the manual's worksheet (its first figure). Its example lies on the "
            "continuous curve, not on the yearly map.",
            growth,
        ),
        Figure(
            "switching-point",
            "Left, the figure in the manual's appendix: the two sides of (12). Right, the total costs, "
            "which cross at the switching point to act on.",
            switch,
        ),
        _paths(e, solved),
        _noise(moved),
    ]


def _paths(e: Economy, solved: dict[str, Any]) -> Figure:
    figure, (area, price) = canvas(1, 2, height=3.4)
    years = np.arange(16)
    for (label, s), colour in zip(solved.items(), (COLOURS[1], COLOURS[0]), strict=True):
        area.plot(years, s.at("y", years), "o-", ms=3, color=colour, label=f"{label} invasion")
        # With nothing invaded, the costate is not unique.
        live = years[s.at("y", years) > 1e-9 * e.K]
        price.plot(live, s.costate("y", live), "o-", ms=4, color=colour, label=f"{label} invasion", zorder=3)
    price.axhline(e.beta_C, color=GREY, ls="--", lw=1, label=r"equation (9): $\lambda = \beta_C$")
    area.set(xlabel="year", ylabel="area invaded before control (ha)")
    price.set(xlabel="year", ylabel="shadow cost of a hectare (dollars)", ylim=(0, None))
    for ax in (area, price):
        ax.locator_params(axis="x", integer=True)
        ax.legend(frameon=False, loc="center right")
    return Figure(
        "paths", "The optimal paths, and their costates for as long as any area is invaded.", figure
    )


def _noise(moved: Any) -> Figure:
    figure, (ax,) = canvas(height=3.4)
    ax.plot(moved.index, moved, "o-", color=COLOURS[0])
    ax.set(xlabel="variance of the multiplier of spread, whose mean is 1", ylabel="switching point (ha)")
    return Figure(
        "random-spread",
        "The switching point under random spread; note the narrow scale. Growth is concave, so noise slows "
        "it on average and makes leaving the invasion a little cheaper.",
        figure,
    )
