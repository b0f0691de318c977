"""Our versions of Barbier's Figures 1 to 5, and the tipping points."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.ticker import PercentFormatter

from bioecon_problems._replication.drawing import COLOURS, GREY, canvas
from bioecon_problems._replication.results import Figure
from bioecon_problems.barbier._models import competition
from bioecon_problems.barbier._published import ACCESS, BASE, PRICES, RISES, Run
from bioecon_problems.barbier._theory import BOX, CLEARINGS, STRONG, interior, logistic

PERIODS = 30
_SPECIES = (("x1", "native", COLOURS[0]), ("x2", "invader", COLOURS[1]))


def figures(runs: dict[Run, dict[str, Any]], tipping: dict[str, Any]) -> list[Figure]:
    return [
        _phases(),
        _conversion(),
        _runs(3, "the base case", [BASE], runs),
        _runs(4, "a rise in relative farm prices", list(PRICES), runs),
        _runs(5, "a rise in forest access", list(ACCESS), runs),
        _tipping(tipping),
    ]


def _plane(ax: Any, title: str) -> None:
    ax.set(xlabel="native, $x_1$", ylabel="invader, $x_2$")
    ax.set_title(title, loc="left", fontsize="medium")


def _letter(ax: Any, letter: str, e: Any) -> None:
    look = {"fontweight": "bold", "zorder": 9, "bbox": {"facecolor": "white", "edgecolor": "none", "pad": 1}}
    ax.annotate(letter, (e["x1"], e["x2"]), (10, 5), textcoords="offset points", **look)


def _phases() -> Figure:
    figure, axes = canvas(1, 2, height=4.9)
    m, box = competition(), {"x1": (0, 1.2), "x2": (0, 1.2)}
    cases: tuple[Any, ...] = (
        ("(a) One interior rest point: the base case", {}, [(0.2, 0.15), (1.15, 1.15)]),
        ("(b) Three: strong competition", STRONG, [(0.25, 0.03), (0.6, 1.1)]),
    )
    for ax, (title, values, starts) in zip(axes, cases, strict=True):
        m.phase_plane(box, values=values, paths=[{"x1": a, "x2": b} for a, b in starts], ax=ax)
        for letter, e in zip("ABC", reversed(interior(m.equilibria(box, values=values))), strict=False):
            _letter(ax, letter, e)
        _plane(ax, title)
    return Figure(
        "figure-1",
        "After the paper's Figure 1, for the continuous model with the forms of (11) and (12). The paper's "
        f"is a sketch; b₁ = {STRONG['b1']:g} and b₂ = {STRONG['b2']:g} in (b) are assumed.",
        figure,
    )


def _conversion() -> Figure:
    figure, axes = canvas(1, 2, height=4.9)
    m = competition(growth=logistic)
    ends = [next(e for e in m.equilibria(BOX, values={"clearing": b}) if e.stable) for b in CLEARINGS]
    for ax, beta, letter, end in zip(axes, CLEARINGS[1:], "BC", ends[1:], strict=True):
        m.phase_plane(BOX, values={"clearing": beta}, paths=[ends[0]], ax=ax)
        _letter(ax, "A", ends[0])
        _letter(ax, letter, end)
        _plane(ax, f"Land clearing rises by {beta:.0%}")
    return Figure(
        "figure-2",
        "After the paper's Figure 2. Conversion shifts the isoclines, and the system moves from its old rest "
        "point A to B, or to C, where the native is lost. Logistic growth and the sizes of the shocks are "
        "assumed: under the growth law of (11) the native never dies out.",
        figure,
    )


def _runs(number: int, subject: str, shown: list[Run], runs: dict[Run, dict[str, Any]]) -> Figure:
    figure, axes = canvas(1, len(shown), height=4.0, sharey=True)
    times = np.arange(PERIODS + 1)
    for ax, run in zip(axes, shown, strict=True):
        for k, (name, words, colour) in enumerate(_SPECIES):
            additive, printed = (runs[run][form].at(name, times) for form in ("additive", "printed"))
            ax.plot(times, additive, "o-", ms=3, color=colour, label=f"{words}, additive")
            ax.plot(times, printed, "--", lw=1.1, color=colour, label=f"{words}, as printed")
            end = run.gone or PERIODS
            ax.plot(end, run.end[k], "D", color="black", mfc="none", ms=7, clip_on=False, zorder=5)
        ax.lines[-1].set_label("the paper's result")
        ax.set(xlabel="period", xlim=(0, PERIODS + 0.5), ylim=(-0.02, 1.3))
        ax.set_title(f"{run.label.capitalize()} (β = {run.beta:g})", loc="left", fontsize="medium")
    axes[0].set_ylabel("density, as a share of base capacity")
    entries = axes[0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside lower center", ncols=3, frameon=False, fontsize="small")
    return Figure(f"figure-{number}", f"After the paper's Figure {number}: {subject}, in both forms.", figure)


def _tipping(tipping: dict[str, Any]) -> Figure:
    figure, axes = canvas(1, 2, height=3.8, sharey=True)
    for ax, (name, found) in zip(axes, tipping.items(), strict=True):
        found.plot("x1", ax=ax)
        ax.get_legend().remove()
        for rise in RISES[name]:
            ax.axvline(rise, color=GREY, ls=":", lw=1, label="the paper's runs")
        fold = next(p for p in found if p.kind == "fold")
        place = fold.location, fold["x1"]
        ax.annotate(
            f"{fold.location:.2%}", place, (-10, 0), textcoords="offset points", ha="right", va="center"
        )
        ax.set(xlabel=f"rise in {'relative farm prices' if name == 'price' else 'forest access'}", ylabel="")
        ax.locator_params(axis="x", nbins=6)
        ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0 if name == "price" else 1))
    axes[0].set_ylabel("native at rest")
    handles, labels = axes[0].get_legend_handles_labels()
    entries = dict(zip(labels, handles, strict=True))
    figure.legend(
        entries.values(), entries, loc="outside lower center", ncols=5, frameon=False, fontsize="small"
    )
    return Figure(
        "tipping-points",
        "Rest points of the additive form at which the invader is established. It reaches its capacity at "
        "the square. Beyond the fold only extinction remains, and undoing the rise does not bring the "
        "native back.",
        figure,
    )
