"""The parts of a phase diagram, in one look."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol, runtime_checkable

import numpy as np
from scipy.integrate import LSODA

from bioecon_opt._dynamics.simulation import Simulation
from bioecon_opt._muting import muted
from bioecon_opt._presentation import style
from bioecon_opt._statement.model import Model
from bioecon_opt._statement.parts import Array

_POINTS = {
    "stable": {"marker": "o", "mfc": "black"},
    "unstable": {"marker": "o", "mfc": "white"},
    "saddle": {"marker": "o", "mfc": "black", "mfcalt": "white", "fillstyle": "left"},
    "centre": {"marker": "D", "mfc": "white"},
}


@runtime_checkable
class Solved(Protocol):
    """What a phase plane reads of a solution."""

    @property
    def _model(self) -> Model: ...
    def at(self, name: Any, t: Any) -> Any: ...
    def costate(self, name: Any, t: Any) -> Any: ...
    def to_frame(self) -> Any: ...


def times_of(result: Simulation | Solved) -> Array:
    """Times close enough to draw a result by."""
    times = np.asarray(result.to_frame().index, dtype=float)
    if result._model.discrete:
        return times
    if isinstance(result, Simulation):
        times = np.union1d(times, result._run.knots[result._run.knots < times[-1]])
    return np.union1d(np.linspace(0, times[-1], 800), [*times, *(times * (1 - 1e-9))])


def still(name: str, discrete: bool) -> str:
    return f"Δ{name} = 0" if discrete else f"d{name}/dt = 0"


class Canvas:
    """Axes that show the box from `low` to `high`. Labels given to it are escaped here."""

    def __init__(self, ax: Any, low: Array, high: Array) -> None:
        self.ax = style.panels(1, ax)[0]
        self.low, self.high, self.width = low, high, high - low
        self._entries: dict[str, Any] = {}

    def grid(self, count: int) -> Array:
        """Points (2, rows, columns) that keep just off the edges, where rates often vanish."""
        inset = 1e-6 * self.width
        return np.array(np.meshgrid(*np.linspace(self.low + inset, self.high - inset, count).T))

    def line(self, points: Any, label: str, **look: Any) -> None:
        (drawn,) = self.ax.plot(*points, **look)
        self._entries.setdefault(style.text(label), drawn)

    def contour(self, grid: Array, level: Array, label: str, colour: str, dashes: str = "-") -> None:
        """Where `level` changes sign."""
        finite = level[np.isfinite(level)]
        if (finite > 0).any() and (finite < 0).any():
            level = np.ma.masked_invalid(level)
            look = {"colors": [colour], "linewidths": 1.6, "linestyles": dashes, "zorder": 2}
            if any(len(path) > 1 for path in self.ax.contour(*grid, level, [0], **look).get_paths()):
                self.line(([], []), label, color=colour, lw=1.6, ls=dashes)

    def heading(self, rates: Array) -> Array:
        """The direction of `rates`, of length 1 as it appears in the box."""
        scaled = np.clip((rates.T / self.width).T, -1e300, 1e300)
        unit: Array = scaled / np.hypot(*scaled)
        return unit

    def stream(self, grid: Array, rates: Array) -> None:
        u, v = np.ma.masked_invalid((self.heading(rates).T * self.width).T)
        look = {"color": "#bdbdbd", "linewidth": 0.6, "arrowsize": 0.8, "zorder": 1}
        self.ax.streamplot(grid[0, 0], grid[1, :, 0], u, v, density=0.9, **look)

    def arrows(self, grid: Array, rates: Array) -> None:
        every = (slice(None), *[slice(grid.shape[1] // 32, None, grid.shape[1] // 16)] * 2)
        u, v = np.ma.masked_invalid(0.035 * (self.heading(rates[every]).T * self.width).T)
        look = {"color": "#bdbdbd", "width": 0.003, "headwidth": 4, "pivot": "mid", "zorder": 1}
        self.ax.quiver(*grid[every], u, v, angles="xy", scale_units="xy", scale=1, **look)

    def directed(self, points: Array, label: str, colour: str, **look: Any) -> None:
        """A line with an arrow halfway along what shows of it."""
        self.line(points, label, color=colour, **{"lw": 1.5, "zorder": 3} | look)
        scaled = (points.T - self.low) / self.width
        shown: Any = ((scaled >= -1e-9) & (scaled <= 1 + 1e-9)).all(axis=1)
        lengths = np.where(shown[1:] & shown[:-1], np.hypot(*np.diff(scaled, axis=0).T), 0)
        if lengths.sum() > 0.08:
            along = np.cumsum(lengths)
            k = int(np.searchsorted(along, along[-1] / 2))
            way = (points[:, k + 1] - points[:, k]) / lengths[k]
            middle = points[:, k + 1] - (along[k] - along[-1] / 2) * way
            arrow = {"arrowstyle": "-|>", "color": colour, "shrinkA": 0, "shrinkB": 0, "mutation_scale": 13}
            self.ax.annotate("", middle + 0.01 * way, middle, arrowprops=arrow, zorder=3)

    def path(self, points: Array, *, discrete: bool) -> None:
        look = {"marker": ".", "ms": 5, "lw": 0.9} if discrete else {}
        self.directed(points, "path", style.colour(2), zorder=4, **look)
        self.ax.plot(*points[:, 0], "s", color=style.colour(2), ms=4, zorder=4)

    def point(self, x: float, y: float, kind: str) -> None:
        group = kind.split()[0] if kind.split()[0] in _POINTS else kind
        look = _POINTS.get(group, {"marker": "s", "mfc": "#bbbbbb"})
        if self.low[1] <= y <= self.high[1]:
            self.line((x, y), group, ls="none", color="black", ms=7.5, zorder=6, clip_on=False, **look)

    def finish(self, xlabel: str, ylabel: str) -> Any:
        """The axis labels must be escaped already."""
        ax = style.dress(self.ax, xlabel, ylabel)
        ax.grid(False)
        ax.locator_params(nbins=6)
        ax.set(xlim=(self.low[0], self.high[0]), ylim=(self.low[1], self.high[1]))
        if self._entries:
            place = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.15), "ncols": 4}
            ax.legend(self._entries.values(), self._entries, frameon=False, fontsize="small", **place)
        return ax


def follow(
    rates: Callable[[Array], Array], start: Array, unit: Array, keep: Callable[[Array], bool]
) -> Array:
    """The curve of a field from `start`, at an even pace in `unit`s, while it moves and `keep` holds."""

    def heading(_: float, point: Array) -> Array:
        scaled = np.clip(rates(point * unit) / unit, -1e300, 1e300)
        direction: Array = scaled / (np.hypot(*scaled) or 1.0)
        return direction

    points = [start / unit]
    with muted():
        solver = LSODA(heading, 0, points[0].copy(), 25, rtol=1e-7, atol=1e-9, max_step=0.01)
        while solver.status == "running" and len(points) < 4000 and keep(points[-1] * unit):
            solver.step()
            if not np.isfinite(solver.y).all():
                break
            points.append(solver.y.copy())
            if len(points) > 150 and np.abs(points[-1] - points[-150]).max() < 1e-5:
                break
    return (np.array(points) * unit).T
