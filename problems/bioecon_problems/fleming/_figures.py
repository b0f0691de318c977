"""Our versions of the paper's Figures 2 to 9, and the continuous path."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

import bioecon_opt as bo
from bioecon_problems._replication.drawing import COLOURS, GREY, canvas
from bioecon_problems._replication.results import Figure
from bioecon_problems.fleming._claims import FIRST, LAST, Cases
from bioecon_problems.fleming._model import CASES, PARK_AREA, PERIODS

# The paper's figure number, the joint case, and the species whose stock is drawn; None draws the land.
_PANELS = (
    (2, "elephant + rhino", "elephant"),
    (3, "elephant + rhino", "rhino"),
    (4, "elephant + rhino", None),
    (5, "wild dog + impala", "wild dog"),
    (6, "wild dog + impala", "impala"),
    (7, "wild dog + impala", None),
    (8, "impala + kudu", "kudu"),
    (9, "impala + kudu", "impala"),
)


def discrete(cases: Cases) -> Iterator[Figure]:
    for number, both, species in _PANELS:
        figure, (ax,) = canvas(height=3.0)
        for case in (*([species] if species else CASES[both]), both):
            joint = case == both
            path = cases.stock(case, species) if species else cases.land(case).dropna()
            others = " and ".join(name for name in CASES[both] if name != species)
            together = f"{species} with {others}" if species else "both together"
            ax.plot(
                path,
                label=together if joint else f"{case} alone",
                color=COLOURS[0 if joint else 1 if species else 1 + CASES[both].index(case)],
                linestyle="-" if joint else (0, (4, 2)),
                linewidth=1.8 if joint else 1.4,
                zorder=2 if joint else 3,
            )
        ax.set(xlabel="period", xlim=(-2, PERIODS + 2), ylabel=_label(species))
        if species:
            ax.yaxis.set_major_formatter("{x:,.0f}")
        _legend(ax)
        caption = (
            f"The {species}'s stock, managed alone and in the joint model."
            if species
            else f"The land kept for {' and '.join(CASES[both])}, alone and together."
        )
        if number == 2:
            caption += (
                f" Stocks have no scrap value, so what is worth selling is sold as period {PERIODS} nears."
                f" The claims are judged on periods {FIRST} to {LAST}."
            )
        name = f"figure-{number}-{(species or 'land').replace(' ', '-')}"
        yield Figure(name, f"After the paper's Figure {number}. {caption}", figure)


def continuous(solution: bo.Solution, names: tuple[str, ...]) -> Figure:
    ends = np.array([a.end for u in ("L", *(f"h[{n}]" for n in names)) for a in solution.arcs(u)[:-1]])
    end = 1.8 * ends.max(initial=10)
    path = solution.to_frame(np.union1d(np.linspace(0, end, 401), np.outer(ends, [1 - 1e-9, 1 + 1e-9])))
    figure, (stocks, harvests, land) = canvas(1, 3, height=3.0)
    for colour, name in zip(COLOURS, names, strict=False):
        stocks.plot(PARK_AREA * path[f"x[{name}]"], color=colour, label=name)
        harvests.plot(PARK_AREA * path[f"h[{name}]"], color=colour)
    land.plot(path["L"], color=GREY)
    labels = "animals in the park", "harvest, animals a year", _label(None)
    for ax, label in zip((stocks, harvests, land), labels, strict=True):
        ax.set(xlabel="year", ylabel=label, ylim=(0, None))
    for ax in (stocks, harvests):
        ax.yaxis.set_major_formatter("{x:,.0f}")
    stocks.legend(frameon=False, loc="lower right")
    caption = (
        "Elephant and rhino in continuous time with no horizon, which the paper analyses but does not solve. "
        "Here the path comes to rest, where equations (8) to (10) apply."
    )
    return Figure("continuous", caption, figure)


def _label(species: str | None) -> str:
    return f"{species} stock, animals" if species else "share of the land kept, L"


def _legend(ax: Any) -> None:
    ax.legend(frameon=False, loc="lower left", bbox_to_anchor=(0, 1), ncols=3, borderaxespad=0.2)
