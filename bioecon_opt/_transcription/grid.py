"""Where in time a model is evaluated."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bioecon_opt._statement.model import Model
from bioecon_opt._statement.parts import Array
from bioecon_opt._transcription.radau_rule import radau
from bioecon_opt._transcription.schemes import Scheme, scheme_of

__all__ = ["Grid", "radau"]


@dataclass(frozen=True)
class Grid:
    """Intervals between `knots`, each with `degree` nodes. In discrete time each is a period, with one node.

    Controls live at the nodes. States live at the start and then one per node: at the node itself, or in
    discrete time at the end of its period.
    """

    knots: Array
    degree: int
    discrete: bool = False

    @classmethod
    def of(cls, model: Model, knots: Array, degree: int) -> Grid:
        """The grid of `model`'s scheme on those knots, with `degree` nodes an interval if it has a choice."""
        return cls(knots, scheme_of(model).degree(degree), model.discrete)

    @property
    def scheme(self) -> Scheme:
        return scheme_of(self)

    @property
    def intervals(self) -> int:
        return len(self.knots) - 1

    @cached_property
    def lengths(self) -> Array:
        return np.diff(self.knots)

    @cached_property
    def times(self) -> Array:
        """The nodes."""
        return self.scheme.times(self)

    @cached_property
    def inner_times(self) -> Array:
        """The nodes, kept a hair inside their intervals so that data that jump are read on the right side."""
        return self.scheme.inner_times(self)

    @cached_property
    def state_times(self) -> Array:
        """The times of the states' columns."""
        return self.scheme.state_times(self)

    @property
    def inner_state_times(self) -> Array:
        """Those of all columns but the first, kept inside their intervals as `inner_times` are."""
        return self.scheme.inner_state_times(self)

    @cached_property
    def middles(self) -> Array:
        """A time in each interval at which to read what is constant on it."""
        return self.scheme.middles(self)

    @cached_property
    def weights(self) -> Array:
        """The quadrature weights of the nodes."""
        return np.outer(self.lengths, radau(self.degree).weights).ravel()

    def at_nodes(self, x: Array) -> Array:
        """The columns of the states `x` at which the nodes' formulas are evaluated, as a view."""
        return x[..., self.scheme.node_columns]

    def at_state_times(self, by_node: Array) -> Array:
        """A column for each of `state_times`, from one for each node, with NaN at the time that has none."""
        result = np.full((*by_node.shape[:-1], len(self.state_times)), np.nan)
        self.at_nodes(result)[:] = by_node
        return result

    def within(self, fractions: Array) -> Array:
        """The times at those fractions of each interval."""
        times: Array = (self.knots[:-1, None] + np.outer(self.lengths, fractions)).ravel()
        return times

    def split(self, parts: np.ndarray) -> Grid:
        """With each interval cut into so many equal `parts`."""
        knots = np.interp(np.arange(parts.sum() + 1), np.append(0, parts.cumsum()), self.knots)
        return Grid(knots, self.degree, self.discrete)

    def with_starts(self, x: Array) -> Array:
        """The states `x` by interval, at its start and then at its nodes."""
        return np.concatenate([x[:, : -1 : self.degree, None], self.group(x[:, 1:])], axis=2)

    def spread(self, by_interval: np.ndarray) -> np.ndarray:
        """One column per node, from one per interval."""
        return np.repeat(by_interval, self.degree, axis=-1)

    def group(self, by_node: np.ndarray) -> np.ndarray:
        """The last axis split into intervals and their nodes."""
        return by_node.reshape(*by_node.shape[:-1], self.intervals, self.degree)
