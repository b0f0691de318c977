"""Discrete time, which needs no approximation: x[k + 1] = f(k, x[k], u[k]).

Each interval is a period, and its one node is at its start.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from pyomo.core import RangeSet

from bioecon_opt._statement.model import Model
from bioecon_opt._statement.parts import Array, Values
from bioecon_opt._transcription.pyomo_model import Build, Shape
from bioecon_opt._transcription.schemes.interface import Scheme, Tighter

if TYPE_CHECKING:
    from bioecon_opt._transcription.grid import Grid
    from bioecon_opt._transcription.layout import Sheet
    from bioecon_opt._transcription.trial import Setup

_LEAST_IMPORTANCE = 1e-6  # a period that matters less is ruled by the barrier, whatever its scale


class Discrete(Scheme):
    tick = 1.0
    node_columns = slice(None, -1)

    def degree(self, wanted: int) -> int:
        return 1

    def snapped(self, t: Any, *, up: bool = False) -> Array:
        whole: Array = np.ceil(t) if up else np.floor(t)
        return whole

    def change(self, law: Array, x: Array | float) -> Array:
        return law - x

    def times(self, grid: Grid) -> Array:
        return grid.knots[:-1]

    def inner_times(self, grid: Grid) -> Array:
        return grid.times

    def state_times(self, grid: Grid) -> Array:
        return grid.knots

    def inner_state_times(self, grid: Grid) -> Array:
        return grid.knots[1:]

    def middles(self, grid: Grid) -> Array:
        return grid.times

    def build(self, model: Model, shape: Shape, poll: Callable[[], object]) -> Build:
        return _Periods(model, shape, poll)

    def complete(self, build: Build, u: Array) -> None:
        """Every Var belongs to a period."""

    def balance(self, importance: Array) -> Array:
        """Pulses make the program convex, and IPOPT's damping of that would halt the discounted periods."""
        return np.asarray(importance.clip(_LEAST_IMPORTANCE) ** -0.5)

    def after_knots(self, grid: Grid) -> Array:
        return grid.knots[1:]

    def bound_at_knots(self, before: Array, after: Array, tighter: Tighter) -> Array:
        """The state that a period leaves is bounded as of the next one."""
        return after

    def load_controls(self, shape: Shape, grid: Grid, u: Array) -> Array:
        return u

    def unload_controls(self, shape: Shape, grid: Grid, u: Array, prices: Array) -> None:
        """Each node has a Var of its own."""

    def load(self, sheet: Sheet, values: Values, setup: Setup, balance: Array) -> None:
        """There are none."""


class _Periods(Build):
    def _index_sets(self) -> list[Any]:
        self.pyomo.t = RangeSet(0, self.shape.intervals)
        self._mesh.period = RangeSet(0, self.shape.intervals - 1)
        return [self.pyomo.t] * len(self.model.x) + [self._mesh.period] * len(self.model.u)

    def _list_controls(self) -> list[Any]:
        """Each control as a list by period."""
        u = [self._listed(path) for path in self._paths[len(self.model.x) :]]
        self.variables["u"] = [v for path in u for v in path]
        return u

    def _transcribe(self) -> Any:
        model, meaning, forms = self.model, self._meaning, self.formulas
        x, u = self._list_states(), self._list_controls()
        factor, terms = 1 + meaning[model.discount], []
        laws: list[list[Any]] = [[] for _ in x]
        slacks = defaultdict(list)
        for k in range(self.shape.intervals + 1):
            self._read_data(k)
            meaning.update(zip(model.x, [path[k] for path in x], strict=True))
            for c, slack in zip(forms.later_rows, forms.later(meaning) if k else (), strict=False):
                slacks[c].append(slack)
            if k == self.shape.intervals:
                break
            meaning.update(zip(model.u, [path[k] for path in u], strict=True))
            flow, *rest = forms.along(meaning)
            terms.append(factor**-k * flow)
            for law, path, value in zip(laws, x, rest, strict=False):
                law.append((path[k + 1] - value, 0))
            for c, slack in zip(forms.rows, rest[len(x) :], strict=True):
                slacks[c].append(slack)
        self._state_rows(list(range(self.shape.intervals)), laws, slacks)
        return sum(terms) + factor**-self.shape.intervals * self._ending()
