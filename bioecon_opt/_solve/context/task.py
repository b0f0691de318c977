"""The problem at its values, with what can be known of it before any solve."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from bioecon_opt._solve.context import exhaustion
from bioecon_opt._solve.context.effort import Effort
from bioecon_opt._solve.context.failures import Reason, Unresolved
from bioecon_opt._solve.context.flatness import substitutes
from bioecon_opt._solve.context.units import Units, of_statement
from bioecon_opt._statement.model import Model
from bioecon_opt._statement.parts import Array, Values
from bioecon_opt._statement.structure import linear_controls, steering
from bioecon_opt._statement.validation import limits
from bioecon_opt._trajectory.path import Path
from bioecon_opt._transcription.formulas import Formulas, formulas
from bioecon_opt._transcription.impulses import Slivers
from bioecon_opt._transcription.pyomo_model import Shape
from bioecon_opt._transcription.schemes import Scheme, scheme_of
from bioecon_opt._transcription.trial import Mask, Setup, TerminalValue, Trial

# Gives the starting path of a window, from its task and its knots.
WarmStart = Callable[["Task", Array], Path]

GLANCE = -1  # the least `detail`: refine only until the junctions stand clear of each other
_TOLERANCE = 1e-6  # the relative error of the paths, unless the user asks for another
_SLIVER = 0.01  # of the tolerance: the share of an interval that an impulse takes, and that is lost with it
_VANISHED = 1e-3  # a stock below this share of its earlier size may be no more than rounding error
_RECENT_POINTS = 7  # at which a path's last interval is read, to see that a stock keeps clear of zero


@dataclass(frozen=True)
class Tactics:
    """How one attempt at exact arcs goes about it. `exact.py` lists those that are tried."""

    detail: int = 0  # how hard the mesh is refined before the arcs are read off it
    jumps: bool = False  # whether every control may jump at every junction
    caution: float = 1.0  # by how much more than usual a terminal value is doubted
    # In discrete time, whether earlier controls bring a stock to its limit when the period's own cannot.
    borrowing: bool = False
    plain: bool = False  # whether all controls are constant on each interval, as in a plain transcription
    near: bool = False  # whether a warm start already has the optimum's arcs
    relaxed: bool = False  # whether the model mixes controls itself, so that alternating them gains nothing
    # Perturbations of the collocation, which choose among optima or prices that are not unique.
    tilted: bool = False  # keeping stocks is slightly rewarded
    seeded: bool = False  # a little is added to each stock in every period, so that none is empty


@dataclass(frozen=True)
class Task:
    """The problem from time `start` on, with the states then in ``values.x0``."""

    model: Model
    values: Values
    tolerance: float = _TOLERANCE
    effort: Effort = field(default_factory=Effort)
    tactics: Tactics = Tactics()
    start: float = 0.0
    earlier: Units | None = None  # those of the window before
    costate: Array | None = None  # at `start`, if an earlier window has found it
    known_units: Units | None = None  # those of a neighbouring task, if they will do
    warm_start: WarmStart | None = None

    @property
    def scheme(self) -> Scheme:
        return scheme_of(self.model)

    def using(self, **tactics: Any) -> Task:
        return replace(self, tactics=replace(self.tactics, **tactics))

    def resumed(self, path: Path) -> Task:
        """The problem that is left where `path` ends."""
        x, costate = path.at("x", path.end), path.at("costate", path.end)
        for c in np.flatnonzero(path.active[:, -1] & self.forms.pure).tolist():
            if exhaustion.idled(self.model, self.values, c):
                # What the barrier leaves of an exhausted stock would look like a stock to the next window.
                bound = self.model.constraints[c]
                i = self.forms.position[bound.variable]
                x[i] = limits(self.model, self.values, path.end, x)[bound.side == "upper"][i]
        values = replace(self.values, x0=x)
        return replace(self, start=path.end, values=values, earlier=self._units_at(path, x), costate=costate)

    def _units_at(self, path: Path, x: Array) -> Units:
        """The units where `path` ends, at the states `x`. Each control's grows with the state it drives."""
        # A stock on a limit, or one that is mere rounding, says nothing of its magnitude.
        recent = path.at("x", np.linspace(path.knots[-2], path.end, 2 if path.discrete else _RECENT_POINTS))
        clear = recent * np.sign(x)[:, None] > _VANISHED * np.abs(recent).max(axis=1, keepdims=True)
        telling = clear.all(axis=1) & ~self.held_states(path) & (not self.tactics.seeded)
        telling |= np.abs(x) > _VANISHED * self.units.x
        sizes = np.where(telling & ~self.hidden, np.abs(x), self.units.x)
        with np.errstate(invalid="ignore"):
            growth = np.nan_to_num(np.append(sizes / self.units.x, 1.0), nan=1.0)
        return replace(self.units, x=sizes, u=self.units.u * growth[self.units.link])

    def held_states(self, path: Path) -> Mask:
        """The states that a binding constraint on states alone holds on the last interval of `path`."""
        binding = np.flatnonzero(path.active[:, -1] & self.forms.pure)
        held = set().union(*(self.model.constraints[c].expr.free_symbols for c in binding))
        return np.array([x in held for x in self.model.x], dtype=bool)

    @cached_property
    def hidden(self) -> Mask:
        """Which states are what is left of a budget."""
        return np.array([state.hidden for state in self.model.states], dtype=bool)

    @cached_property
    def spent(self) -> Mask:
        """The bounds that hold for good, because a stock is exhausted or a control has nothing to act on."""
        return exhaustion.spent(self.model, self.values) | exhaustion.moot(self.model, self.absent)

    @cached_property
    def absent(self) -> Mask:
        """In continuous time, the states that are zero whatever is done."""
        return exhaustion.absent(self.model, self.values) & (not self.model.discrete)

    @cached_property
    def vacuous(self) -> Mask:
        """The bounds at zero of the `absent` states, which need no price to hold."""
        gone = set(itertools.compress(self.model.x, self.absent))
        return np.array([c.expr in gone for c in self.model.constraints], dtype=bool)

    def budget_terminal(self, end: float) -> TerminalValue | None:
        """For a later window of an infinite horizon: budgets are spent freely, at the price first found."""
        if self.costate is None or not self.hidden.any() or not self.model.infinite:
            return None
        price = np.zeros(len(self.hidden))
        undiscounted = np.array([not budget.discounted for budget in self.model.draft.budgets])
        price[self.hidden] = self.costate[self.hidden] * np.exp(
            undiscounted * self.force * (end - self.start)
        )
        return TerminalValue(0 * price, price, 0 * price)

    @cached_property
    def units(self) -> Units:
        return self.known_units or of_statement(self.model, self.values, self.start, self.earlier)

    @cached_property
    def usual(self) -> Array:
        """The states' units, or their sizes at the very start if they have dwindled since."""
        return np.asarray(np.fmax(self.units.x, np.abs(self.model.bind(self.values.overrides).x0)))

    @property
    def forms(self) -> Formulas:
        return formulas(self.model)

    @property
    def force(self) -> float:
        return self.model.force(self.values)

    @cached_property
    def linear(self) -> tuple[int, ...]:
        """The controls that can jump or be singular: `affine` ones, and perfect substitutes for others."""
        curved = tuple(j for j in range(len(self.model.u)) if j not in self.affine)
        if len(curved) < 2:
            return self.affine
        x = np.where(self.values.x0 == 0, np.nan_to_num(self.units.x, nan=1.0), self.values.x0)
        return tuple(sorted([*self.affine, *substitutes(self.model, self.values, curved, x, self.units.u)]))

    @cached_property
    def affine(self) -> tuple[int, ...]:
        """The controls in which the Hamiltonian is linear at these values."""
        plain = tuple((p, int(v)) for p, v in zip(self.model.p, self.values.p, strict=True) if v in (0, 1))
        return tuple(j for j, linear in enumerate(linear_controls(self.model, plain)) if linear)

    @cached_property
    def powered(self) -> dict[int, float]:
        """For each control that may be zero, the least positive power of it other than 1 or 2, if any."""
        pairs = zip(self.forms.exponents(self.values).tolist(), self.forms.powers.values(), strict=True)
        return {j: power for power, j in sorted(pairs, reverse=True) if power > 0 and power not in (1, 2)}

    def flow(self, t: Array | float, x: Array, u: Array) -> Array:
        """The objective's flow as stated, in current value."""
        return np.asarray(self.model.function([self.model.flow])(t, x, u, self.values.p)[0])

    def steerers(self, constraint: int) -> list[int]:
        """The controls that act on a constraint soonest."""
        return steering(self.model, self.model.constraints[constraint].expr)[1]

    def shape(self, setup: Setup) -> Shape:
        grid, terms = setup.start.grid, setup.control_terms
        stepped, ramped = (tuple(j for j, count in enumerate(terms) if count == kind) for kind in (1, 2))
        smoothed = () if setup.smooth is None else tuple(j for j in self.linear if j not in stepped)
        moving, tilted = setup.knot_ranges is not None, setup.tilt is not None
        return Shape(
            grid.intervals, grid.degree, moving, smoothed, stepped, ramped, setup.margin is not None, tilted
        )

    def run(self, setup: Setup, options: Mapping[str, Any], resume: Trial | None = None) -> Trial:
        if not (np.diff(setup.start.grid.knots) > 0).all() or not np.isfinite(setup.start.x).all():
            raise Unresolved(Reason.NOT_A_NUMBER)
        slivers = None
        if setup.arcs is not None and setup.arcs.impulses:
            slivers = Slivers(setup, _SLIVER * self.tolerance, self.forms.pure)
            setup = slivers.setup
        trial = self.effort.run(self.model, self.shape(setup), self.values, setup, options, resume)
        return slivers.narrowed(trial) if slivers else trial
