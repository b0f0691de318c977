"""Our versions of Bella's Figures 1 to 3."""

from __future__ import annotations

from typing import Any

import numpy as np

from bioecon_problems._replication.drawing import COLOURS, canvas
from bioecon_problems._replication.results import Figure

_TITLES = {"printed": "As printed", "minus": "With a minus before the root"}


def figures(models: dict[str, Any], points: dict[float, tuple[float, float]], run: Any) -> list[Figure]:
    near = [_coexistence(models, k, delta, point) for k, (delta, point) in enumerate(points.items(), 1)]
    return [*near, _locusts_alone(models["printed"], run)]


def _coexistence(models: dict[str, Any], number: int, delta: float, point: tuple[float, float]) -> Figure:
    figure, axes = canvas(1, 2, height=4.8)
    for ax, (form, m) in zip(axes, models.items(), strict=True):
        m.phase_plane({"x": (0, 2.5), "y": (0, 3.4 / delta)}, values={"delta": delta}, ax=ax)
        ax.plot(*point, "o", ms=15, mfc="none", mec=COLOURS[3], mew=1.8, zorder=9)
        box = {"facecolor": "white", "edgecolor": "none", "pad": 1.5}
        ax.annotate(
            "the paper's point", point, (16, 0), textcoords="offset points", va="center", bbox=box, zorder=9
        )
        _label(ax, f"{_TITLES[form]}, δ = {delta:g}")
    return Figure(
        f"figure-{number}",
        f"After the paper's Figure {number}: δ = {delta:g}. As printed, locusts increase everywhere in this "
        "range, and the flow passes through the paper's point. With the sign changed, the isoclines cross "
        "there, at a saddle.",
        figure,
    )


def _locusts_alone(m: Any, run: Any) -> Figure:
    figure, (plane, paths) = canvas(1, 2, height=4.8)
    m.phase_plane({"x": (0, 30), "y": (0, 14)}, paths=[run], ax=plane)
    _label(plane, _TITLES["printed"])
    times = np.linspace(0, 4, 600)
    for name, words, colour in (("x", "locusts, x", COLOURS[0]), ("y", "bees, y", COLOURS[1])):
        paths.plot(times, run.at(name, times), color=colour, label=words)
    paths.set(xlabel="time (fortnights)", ylabel="density", xlim=(0, times[-1]))
    paths.set_title("The path from (1, 4)", loc="left", fontsize="medium")
    paths.legend(frameon=False)
    return Figure(
        "figure-3",
        "After the paper's Figure 3: the bees collapse, and the locusts settle at a stable node on the axis.",
        figure,
    )


def _label(ax: Any, title: str) -> None:
    ax.set(xlabel="locusts, x", ylabel="bees, y")
    ax.set_title(title, loc="left", fontsize="medium")
