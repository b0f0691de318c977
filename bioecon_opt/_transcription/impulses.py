"""A link at which the states may jump, transcribed as one more interval that is too short to see.

On that sliver a linear control takes one free value, so that it acts as an impulse. All constraints that tie
other controls to it hold there too, so the jump follows the right direction with no formula of its own.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bioecon_opt._statement.parts import Array
from bioecon_opt._transcription.grid import Grid
from bioecon_opt._transcription.trial import Mask, Point, Setup, Trial

_ROUNDING = 1e-13  # a sliver lasts at least this share of its date, so that its two ends stay distinct


class Slivers:
    """`setup` with a sliver for each of its impulses, cut as that `share` from the interval beside it.

    `pure` marks the constraints on the states alone.
    """

    def __init__(self, setup: Setup, share: float, pure: Mask) -> None:
        assert setup.arcs is not None
        self._narrow, self._impulses, grid = setup, setup.arcs.impulses, setup.start.grid
        self._links, sides = (np.array([getattr(i, key) for i in self._impulses]) for key in ("knot", "side"))
        self._hosts, self._ending, degree = self._links - (sides < 0), sides < 0, grid.degree
        dates = grid.knots[self._links]
        lengths = np.maximum(share * grid.lengths[self._hosts], _ROUNDING * dates)
        # Positions on the wide grid: of each sliver, its inner knot, and its nodes.
        self._at = self._links + np.arange(len(sides))
        self._cuts = self._at + (sides > 0)
        self._nodes = self._at[:, None] * degree + np.arange(degree)
        self._grid = Grid(np.insert(grid.knots, self._links + (sides > 0), dates + sides * lengths), degree)
        self._beside = self._links * degree - self._ending  # the host's nearest node
        self.setup = self._widened(pure)

    def _by_interval(self, values: np.ndarray) -> np.ndarray:
        return np.insert(values, self._links, values[..., self._hosts], axis=-1)

    def _by_node(self, values: np.ndarray, source: np.ndarray | None = None) -> np.ndarray:
        degree, source = self._grid.degree, self._beside if source is None else source
        return np.insert(
            values, np.repeat(self._links * degree, degree), values[..., source.repeat(degree)], -1
        )

    def _by_state_time(self, values: Array) -> Array:
        return np.hstack([values[:, :1], self._by_node(values[:, 1:])])

    def _widened(self, pure: Mask) -> Setup:
        setup, grid, nodes = self._narrow, self._grid, self._nodes
        start, size, arcs = setup.start, setup.scales, setup.arcs
        assert arcs is not None
        assert setup.smooth is not None
        columns = np.repeat(self._links * grid.degree, grid.degree)
        x = np.insert(start.x, columns + 1, start.x[:, columns], axis=1)
        mass, u_size = self._by_node(start.mass), self._by_node(size.u)
        mass[:, nodes] = 0
        # The conditions at a link belong to the last node before it, and the others to the whole phase.
        held = self._by_node(arcs.held, self._hosts * grid.degree)
        held[:, nodes] &= ~pure[:, None, None]
        for host, last in nodes[self._ending][:, [0, -1]] - [1, 0]:
            entries = held[:, host] & ~held[:, host - 1]
            held[:, last] |= entries
            held[:, host] &= ~entries
        still = np.zeros(u_size.shape, dtype=bool)
        for impulse, own, host in zip(self._impulses, nodes, self._hosts, strict=True):
            still[np.ix_(impulse.still, own)] = True
            # Every control's scale already grows as the root of an interval's brevity.
            u_size[np.ix_(impulse.carriers, own)] *= np.sqrt(
                start.grid.lengths[host] / grid.lengths[own[0] // grid.degree]
            )
        smooth, terms = self._by_interval(setup.smooth), np.full(grid.intervals, setup.terms)
        smooth[:, self._at] &= ~still[:, nodes[:, 0]]
        terms[self._at] = 1
        places = self._links + ~self._ending
        return replace(
            setup,
            start=Point(grid, x, self._by_node(start.u), self._by_state_time(start.costate), mass),
            scales=replace(
                size,
                x=self._by_state_time(size.x),
                u=u_size,
                slack=self._by_node(size.slack),
                money=self._by_node(size.money),
                importance=self._by_node(size.importance),
            ),
            arcs=replace(
                arcs,
                held=held,
                still=still,
                tangents=None if arcs.tangents is None else np.insert(arcs.tangents, places - 1, False, 1),
                guards=None if arcs.guards is None else self._by_node(arcs.guards) & ~self._within,
                idle=None if arcs.idle is None else self._by_interval(arcs.idle),
            ),
            smooth=smooth,
            terms=terms,
            knot_ranges=None
            if setup.knot_ranges is None
            else np.insert(setup.knot_ranges, places, grid.knots[self._cuts], axis=1),
        )

    @property
    def _within(self) -> Mask:
        return np.isin(np.arange(len(self._grid.times)), self._nodes)

    def narrowed(self, trial: Trial) -> Trial:
        """A trial of the wide setup, on the grid without slivers and with the size of each impulse."""
        kept, grid = ~self._within, trial.grid
        x, mass, slack = trial.x.copy(), trial.mass.copy(), trial.slack
        for host, last in self._nodes[self._ending][:, [0, -1]] - [1, 0]:
            assert self.setup.arcs is not None
            entries = self.setup.arcs.held[:, last] & ~self.setup.arcs.held[:, last - 1]
            if last + 1 < len(kept):  # What the impulse does at a window's end is no part of its path.
                x[:, host + 1] = x[:, last + 1]
            mass[entries, host] += mass[entries, last]
        controls, u = [impulse.control for impulse in self._impulses], trial.u[:, kept]
        return replace(
            trial,
            grid=Grid(np.delete(grid.knots, self._cuts), grid.degree),
            x=x[:, np.append(True, kept)],
            u=u,
            costate=trial.costate[:, np.append(True, kept)],
            mass=mass[:, kept],
            slack=slack[:, kept],
            setup=self._narrow,
            impulses=grid.lengths[self._at]
            * (trial.u[controls, self._nodes[:, 0]] - u[controls, self._beside]),
        )
