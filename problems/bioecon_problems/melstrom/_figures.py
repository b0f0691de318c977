"""The three policies' paths, and the switching function."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from bioecon_problems._replication.drawing import COLOURS, GREY, canvas
from bioecon_problems._replication.results import Figure
from bioecon_problems.melstrom._conditions import Conditions

_LOOKS: dict[str, dict[str, Any]] = {
    "do nothing": {"color": GREY, "linestyle": ":"},
    "perpetual control": {"color": COLOURS[0], "linewidth": 1.8},
    "eradication": {"color": COLOURS[1], "linestyle": (0, (4, 2))},
}
_YEARS = 30


def paths(results: Mapping[str, Any], switches: Mapping[str, float]) -> Figure:
    figure, (foxes, pigs, removals, close) = canvas(2, 2, height=2.9)
    ends = np.array(list(switches.values()))
    t = np.union1d(np.linspace(0, _YEARS, 1201), np.outer(ends, [1 - 1e-9, 1 + 1e-9]))
    for label, result in results.items():
        path = result.to_frame(t)
        for ax, name in ((foxes, "f"), (pigs, "p"), (removals, "h"), (close, "p")):
            ax.plot(path[name], label=label, **_LOOKS[label])
    rest = results["perpetual control"].steady_state["p"]
    close.axhline(rest, color=GREY, linewidth=0.8)
    close.text(_YEARS, 1.03 * rest, f"long-run level, {rest:,.0f}", ha="right", va="bottom", color=GREY)
    close.set_ylim(-0.07 * rest, 1.4 * rest)
    labels = "foxes, f", "pigs, p", "pigs removed a year, h", "pigs, p (close up)"
    for ax, label in zip((foxes, pigs, removals, close), labels, strict=True):
        ax.set(xlabel="year", ylabel=label)
        ax.yaxis.set_major_formatter("{x:,.0f}")
    figure.legend(*foxes.get_legend_handles_labels(), loc="outside upper left", ncols=3, frameon=False)
    caption = (
        "The three policies. The close-up sets the pigs under perpetual control against their long-run level."
    )
    return Figure("paths", caption, figure)


def switching(conditions: Mapping[str, Conditions], switches: Mapping[str, float]) -> Figure:
    figure, axes = canvas(1, 2)
    for ax, (label, tested) in zip(axes, conditions.items(), strict=True):
        switch = switches[label]
        t = switch * (1 - np.geomspace(1, 1e-7, 600))
        if label == "perpetual control":
            t = np.append(t, np.linspace(switch, 3 * switch, 100))
        path = tested.along(t)
        ax.axvspan(0, switch, color=COLOURS[4], alpha=0.15, linewidth=0, label=r"$h = h_\mathrm{max}$")
        ax.axhline(0, color=GREY, linewidth=0.8)
        ax.plot(path["switching"], color=_LOOKS[label]["color"], linewidth=1.8)
        ax.set(xlabel="year", ylabel=r"$-c(p) - \mu$, dollars a pig", xlim=(0, 3 * switch))
        ax.yaxis.set_major_formatter("{x:,.0f}")
        ax.set_title(label, loc="left", fontsize="medium")
        after = "singular: μ = −c(p)" if label == "perpetual control" else "no pigs left"
        ax.text(2 / 3, 0.12, after, ha="center", transform=ax.transAxes, color=GREY)
    axes[0].legend(frameon=False)
    caption = (
        "The switching function (5): what removing one more pig gains, less what it costs. Pigs are "
        "removed as fast as possible while it is positive."
    )
    return Figure("switching-function", caption, figure)
