"""What a scheme must say: where its nodes lie, how its Pyomo model is built, and how that is filled."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from bioecon_opt._statement.model import Model
from bioecon_opt._statement.parts import Array, Values
from bioecon_opt._transcription.pyomo_model import Build, Shape

if TYPE_CHECKING:
    from bioecon_opt._transcription.grid import Grid
    from bioecon_opt._transcription.layout import Sheet
    from bioecon_opt._transcription.trial import Setup

# The tighter of two bounds: np.maximum for lower ones and np.minimum for upper ones.
Tighter = Callable[[Array, Array], Array]


class Scheme(ABC):
    """All that differs between discrete time and collocation. A scheme holds no data of its own."""

    # Time. `Grid` documents the methods that take one.

    # The shortest step that there is. The last controls of a path are those at its end less this.
    tick: float
    # The columns of the states at which the nodes' formulas are evaluated.
    node_columns: slice

    @abstractmethod
    def degree(self, wanted: int) -> int:
        """The number of nodes in an interval."""

    @abstractmethod
    def snapped(self, t: Any, *, up: bool = False) -> Array:
        """The nearest times that the scheme has, at or before `t`; or with `up`, at or after it."""

    @abstractmethod
    def change(self, law: Array, x: Array | float) -> Array:
        """How fast states move, from their values `x` and those of their laws of motion."""

    @abstractmethod
    def times(self, grid: Grid) -> Array: ...

    @abstractmethod
    def inner_times(self, grid: Grid) -> Array: ...

    @abstractmethod
    def state_times(self, grid: Grid) -> Array: ...

    @abstractmethod
    def inner_state_times(self, grid: Grid) -> Array: ...

    @abstractmethod
    def middles(self, grid: Grid) -> Array: ...

    # The Pyomo model

    @abstractmethod
    def build(self, model: Model, shape: Shape, poll: Callable[[], object]) -> Build:
        """The Pyomo model of that shape."""

    @abstractmethod
    def complete(self, build: Build, u: Array) -> None:
        """Fix the Vars that no row holds at values that suit the controls `u`, for a user who reads them."""

    # Numbers into the model and out of it

    @abstractmethod
    def balance(self, importance: Array) -> Array:
        """By node, the factor on the Vars' scales in a run with a barrier."""

    @abstractmethod
    def after_knots(self, grid: Grid) -> Array:
        """The times at which to read the bounds that take over at the end of each interval."""

    @abstractmethod
    def bound_at_knots(self, before: Array, after: Array, tighter: Tighter) -> Array:
        """A state's bound at the end of each interval, from that at its last node and that `after_knots`."""

    @abstractmethod
    def load_controls(self, shape: Shape, grid: Grid, u: Array) -> Array:
        """The values of the controls' Vars, from those of the controls by node."""

    @abstractmethod
    def unload_controls(self, shape: Shape, grid: Grid, u: Array, prices: Array) -> None:
        """Turn the controls' Vars and the prices of their bounds into values by node, in place."""

    @abstractmethod
    def load(self, sheet: Sheet, values: Values, setup: Setup, balance: Array) -> None:
        """Enter the columns and rows that only this scheme has. `balance` multiplies each node's scales."""
