"""Radau collocation, for continuous time.

On each interval a state is a polynomial, whose derivative obeys the law of motion at the interval's Radau
points. The last of those is the interval's end, so the states are continuous without further rows.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from pyomo.core import Var, exp
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression

from bioecon_opt._statement.model import Model
from bioecon_opt._statement.parts import Array, Values
from bioecon_opt._transcription.pyomo_model import Build, Shape
from bioecon_opt._transcription.radau_rule import radau
from bioecon_opt._transcription.schemes.interface import Scheme, Tighter

if TYPE_CHECKING:
    from bioecon_opt._transcription.grid import Grid
    from bioecon_opt._transcription.layout import Sheet
    from bioecon_opt._transcription.trial import Setup

# Data that jump at a knot are read this far to one side of it, relative to its time. That is some hundreds of
# rounding errors, so it clears the error in the date of the jump and moves smooth data by next to nothing.
_HAIR = 1e-13
_THICKEST_HAIR = 1e-3  # as a share of the interval, so that the last node of a very short one stays last
# A moving knot's scale is at least this share of the time before it, or a short interval would hold it still.
_LEAST_KNOT_SCALE = 0.1


class Radau(Scheme):
    tick = 0.0
    node_columns = slice(1, None)

    def degree(self, wanted: int) -> int:
        return wanted

    def snapped(self, t: Any, *, up: bool = False) -> Array:
        same: Array = t
        return same

    def change(self, law: Array, x: Array | float) -> Array:
        return law

    def times(self, grid: Grid) -> Array:
        return grid.within(radau(grid.degree).points)

    def inner_times(self, grid: Grid) -> Array:
        ends = grid.knots[1:] - np.minimum(_HAIR * grid.knots[1:], _THICKEST_HAIR * grid.lengths)
        inner: Array = np.minimum(grid.times, grid.spread(ends))
        return inner

    def state_times(self, grid: Grid) -> Array:
        return np.append(grid.knots[0], grid.times)

    def inner_state_times(self, grid: Grid) -> Array:
        return grid.inner_times

    def middles(self, grid: Grid) -> Array:
        return grid.knots[:-1] + grid.lengths / 2

    def build(self, model: Model, shape: Shape, poll: Callable[[], object]) -> Build:
        return _Collocation(model, shape, poll)

    def complete(self, build: Build, u: Array) -> None:
        """The first instant is no node, so its controls are extrapolated from the first interval."""
        first = u[:, : build.shape.degree] @ radau(build.shape.degree).start
        for var, value in zip(build.variables["u"][:: u.shape[1]], first, strict=True):
            var.parent_component()[0].fix(float(value))

    def balance(self, importance: Array) -> Array:
        return np.ones_like(importance)

    def after_knots(self, grid: Grid) -> Array:
        return grid.knots[1:] + _HAIR * grid.knots[1:]

    def bound_at_knots(self, before: Array, after: Array, tighter: Tighter) -> Array:
        """A state is continuous, so where its bound jumps it must meet both."""
        return tighter(before, after)

    def load_controls(self, shape: Shape, grid: Grid, u: Array) -> Array:
        """A control with one or two Vars an interval is projected onto a constant or a line."""
        rule, u = radau(grid.degree), u.copy()
        for j in shape.stepped:
            u[j] = grid.spread(grid.group(u[j]) @ rule.weights)
        for j in shape.ramped:
            mean, rise = (grid.group(u[j]) @ rule.fit[:2].T).T
            u[j] = grid.spread(mean + rise)
            u[j, :: grid.degree] = mean - rise
        return u

    def unload_controls(self, shape: Shape, grid: Grid, u: Array, prices: Array) -> None:
        """The price of a Var's bound is shared among the nodes by the weight that the Var has at each."""
        rule, ends = radau(grid.degree), np.s_[:, [0, -1]]
        prices[list(shape.stepped)] *= np.tile(rule.weights, grid.intervals)
        for j in shape.ramped:
            hats = np.stack([1 - rule.points, rule.points])
            u[j] = (grid.group(u[j])[ends] @ hats).ravel()
            prices[j] = (grid.group(prices[j])[ends] @ hats * 2 * rule.weights).ravel()

    def load(self, sheet: Sheet, values: Values, setup: Setup, balance: Array) -> None:
        model, shape = sheet.layout.model, sheet.layout.shape
        start, grid = setup.start, setup.start.grid
        if shape.spelled:
            size = setup.scales.x[:, 1:] * balance
            rates = model.function(model.dynamics)(grid.inner_times, start.x[:, 1:], start.u, values.p)
            sheet.column("slope", np.nan_to_num(rates) * grid.spread(grid.lengths), -np.inf, np.inf, size)
            sheet.row("slope", size)
        if setup.smooth is not None:
            smoothed, size = list(shape.smoothed), _at_ends(grid, setup.scales.u * balance)
            dropped = setup.smooth[smoothed, :, None] & (
                np.arange(1, grid.degree) >= np.reshape(setup.terms, (-1, 1))
            )
            sheet.row("smooth", np.repeat(size[smoothed], grid.degree - 1, axis=1), dropped)
        if setup.knot_ranges is not None:
            _load_moving_knots(sheet, setup, setup.knot_ranges, balance)


def _at_ends(grid: Grid, by_node: Array) -> Array:
    """The values at the last node of each interval."""
    return by_node[..., grid.degree - 1 :: grid.degree]


def _load_moving_knots(sheet: Sheet, setup: Setup, ranges: Array, balance: Array) -> None:
    """Enter the knots, the rows that space the inner ones, and the tangency conditions at junctions."""
    grid, arcs, deep = setup.start.grid, setup.arcs, sheet.layout.forms.deep
    elapsed = grid.knots - grid.knots[0]
    span = np.maximum(np.append(grid.lengths, grid.lengths[-1]), _LEAST_KNOT_SCALE * elapsed)
    span *= np.append(1.0, _at_ends(grid, balance))
    earliest, latest = ranges - grid.knots[0]
    sheet.column("knot", elapsed, earliest, latest, span)
    sheet.row("spacing", span[1:-1], np.isinf(ranges[:, 1:-1]).all(axis=0))
    slack = _at_ends(grid, setup.scales.slack * balance)[deep, :-1]
    speed = slack / np.maximum(grid.lengths[1:], grid.lengths[:-1])
    sheet.row("tangent", speed, False if arcs is None or arcs.tangents is None else arcs.tangents[deep])


def _combination(weights: list[float], variables: list[Any]) -> Any:
    return LinearExpression([MonomialTermExpression(term) for term in zip(weights, variables, strict=True)])


def _radau_derivative(value: Callable[[float], Any], points: Any) -> Callable[[float], Any]:
    """Pyomo's Radau scheme with exact coefficients. Its own, good to 1e-10, shift junctions."""
    degree = points.get_discretization_info()["ncp"]

    def derivative(s: float) -> Any:
        element, node = divmod(points.ord(s) - 2, degree)
        if element < 0:
            raise IndexError("Radau collocation has no equation at the first instant.")
        row = radau(degree).slope[node].tolist()
        nodes = [value(points.at(k)) for k in range(element * degree + 1, (element + 1) * degree + 2)]
        return _combination(row, nodes)

    return derivative


class _Collocation(Build):
    def _index_sets(self) -> list[Any]:
        from pyomo.dae import ContinuousSet

        shape, mesh = self.shape, self._mesh
        # The set counts intervals and not time, because Pyomo rounds its points. Time follows from mesh.knot.
        inner = radau(1 if shape.spelled else shape.degree).points
        mesh.s = ContinuousSet(
            initialize=[0, *(np.arange(shape.intervals)[:, None] + inner).ravel().tolist()]
        )
        own = dict.fromkeys(shape.stepped, 1) | dict.fromkeys(shape.ramped, 2)
        controls = [range(own[j] * shape.intervals) if j in own else mesh.s for j in range(len(self.model.u))]
        return [mesh.s] * len(self.model.x) + controls

    def _list_controls(self) -> list[Any]:
        """Each control as a list by node."""
        degree, u = self.shape.degree, []
        for j, path in enumerate(map(self._listed, self._paths[len(self.model.x) :])):
            if j in self.shape.ramped:
                # In the solver's arrays the Var at an interval's start takes the place of its first node,
                # and the Var at its end that of the others.
                pairs = list(zip(path[::2], path[1::2], strict=True))
                self.variables["u"] += [pair[node > 0] for pair in pairs for node in range(degree)]
                shares = radau(degree).points.tolist()
                u.append([_combination([1 - s, s], list(pair)) for pair in pairs for s in shares])
            else:
                u.append([v for v in path for _ in range(degree)] if j in self.shape.stepped else path[1:])
                self.variables["u"] += u[-1]
        return u

    def _derivative_vars(self) -> list[list[Any]]:
        """Each state's derivative by node, as variables that Pyomo's collocation ties to the state."""
        from pyomo.dae import DerivativeVar
        from pyomo.dae.plugins.colloc import Collocation_Discretization_Transformation as Collocation

        model, mesh, intervals, degree = self.model, self._mesh, self.shape.intervals, self.shape.degree
        slopes = [
            self._add(f"d{state.name}_ds", DerivativeVar(path, wrt=mesh.s))
            for state, path in zip(model.states, self._paths, strict=False)
        ]
        collocation = Collocation()
        collocation.all_schemes["LAGRANGE-RADAU"] = (_radau_derivative, None)
        collocation.apply_to(self.pyomo, nfe=intervals, ncp=degree, scheme="LAGRANGE-RADAU")
        for slope in slopes:
            self.variables["slope"] += list(slope.values())[1:]
            self.rows["slope"] += self.pyomo.component(f"{slope.local_name}_disc_eq").values()
        return [list(slope.values())[1:] for slope in slopes]

    def _derivatives(self, path: list[Any]) -> list[Any]:
        """A state's derivative by node, written out. That halves the size of IPOPT's linear systems."""
        degree = self.shape.degree
        rows = radau(degree).slope.tolist()
        nodes = [path[first : first + degree + 1] for first in range(0, len(path) - 1, degree)]
        return [_combination(row, interval) for interval in nodes for row in rows]

    def _transcribe(self) -> Any:
        model, meaning, forms, mesh = self.model, self._meaning, self.formulas, self._mesh
        intervals, degree, rule = self.shape.intervals, self.shape.degree, radau(self.shape.degree)
        slopes = self._derivative_vars() if self.shape.spelled else None
        x, u = self._list_states(), self._list_controls()
        slopes = slopes or [self._derivatives(path) for path in x]
        if self.shape.moving:
            mesh.knot = Var(range(intervals + 1))
            knot = self.variables["knot"] = list(mesh.knot.values())
        else:
            knot = self._numbers("knot", intervals + 1)
        # What the knots alone decide is worked out beforehand, unless they move.
        known = not (self.shape.moving or self.shape.spelled)
        lengths = (
            self._numbers("length", intervals) if known else [b - a for a, b in itertools.pairwise(knot)]
        )
        worth = self._numbers("worth", intervals * degree * known)

        timed = model.t in {*forms.along.symbols, *forms.tangents.symbols}
        along = forms.along if self.shape.spelled else forms.switched
        idle = self._numbers("idle", len(forms.switches) * intervals)
        fading, terms = -meaning[model.discount], []
        laws: list[list[Any]] = [[] for _ in x]
        slacks, tangents = defaultdict(list), []
        for e, length in enumerate(lengths):
            self._read_data(e)
            meaning.update(zip(forms.switches.values(), idle[e::intervals], strict=True))
            for k, point, weight in zip(
                range(e * degree, (e + 1) * degree), rule.points.tolist(), rule.weights.tolist(), strict=True
            ):
                elapsed = knot[e] + point * length if timed or not known else None
                meaning[model.t] = self._origin + elapsed if timed else None
                meaning.update(zip(model.x, [path[k + 1] for path in x], strict=True))
                meaning.update(zip(model.u, [path[k] for path in u], strict=True))
                flow, *rest = along(meaning)
                terms.append((worth[k] if known else weight * length * exp(fading * elapsed)) * flow)
                for law, slope, rate in zip(laws, slopes, rest, strict=False):
                    law.append((slope[k] - length * rate, 0))
                for c, slack in zip(forms.rows, rest[len(x) :], strict=True):
                    slacks[c].append(slack)
            tangents.append(forms.tangents(meaning) if self.shape.moving else [])
        for c, rows in slacks.items() if self.shape.from_start else ():
            for k in () if forms.equality[c] or forms.pure[c] else range(0, len(rows), degree):
                rows[k] = sum(
                    w * row for w, row in zip(rule.start.tolist(), rows[k : k + degree], strict=True)
                )
        self._state_rows(list(mesh.s)[1:], laws, slacks)
        self._arc_rows(u, knot, tangents)
        if self.shape.tilted:
            nodes = [v for path in (*(path[1:] for path in x), *u) for v in path]
            terms += [tilt * v for tilt, v in zip(self._numbers("tilt", len(nodes)), nodes, strict=True)]
        self._read_data(intervals)
        meaning[model.t] = self._origin + knot[-1]
        return sum(terms) + exp(fading * knot[-1]) * self._ending()

    def _arc_rows(self, u: list[Any], knot: list[Any], tangents: list[list[Any]]) -> None:
        """Add the rows that a run switches on where its arcs need them."""
        intervals, degree, rule = self.shape.intervals, self.shape.degree, radau(self.shape.degree)

        def combine(weights: Any, j: int, e: int) -> Any:
            return _combination(weights.tolist(), u[j][e * degree : (e + 1) * degree])

        for j in self.shape.smoothed:
            terms = {
                (e, k): (combine(rule.fit[k], j, e), 0) for e in range(intervals) for k in range(1, degree)
            }
            self._constrain("smooth", str(j), terms, self._mesh)
        if not self.shape.moving:
            return
        inner, share = range(1, intervals), self._numbers("share", intervals - 1)
        spacing = {
            e: (knot[e] - (1 - share[e - 1]) * knot[e - 1] - share[e - 1] * knot[e + 1], 0) for e in inner
        }
        self._constrain("spacing", "", spacing, self._mesh)
        for i in range(len(self.formulas.deep)):
            self._constrain("tangent", str(i), {e: (tangents[e - 1][i], 0) for e in inner}, self._mesh)
