"""What goes into one run of the solver, and what comes out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bioecon_opt._statement.parts import Array
from bioecon_opt._transcription.grid import Grid

Mask: TypeAlias = NDArray[np.bool_]


@dataclass(frozen=True)
class Scales:
    """Typical magnitudes, by node. `money` is that of the objective's flow, in current value."""

    x: Array
    u: Array
    slack: Array
    final: Array
    money: Array
    objective: float
    # How much each node matters next to the first. Newton's method is balanced by its square root.
    importance: Array


@dataclass(frozen=True)
class TerminalValue:
    """The value of all that follows a window: level + price·Δ − stiffness·Δ²/2, where Δ = x − target."""

    target: Array
    price: Array
    stiffness: Array
    level: float = 0.0
    funding: Array | None = None  # prices at which the window may buy as much of each budget as it likes


@dataclass(frozen=True)
class Point:
    """Values on a grid. Prices are in current value and belong to the maximised objective."""

    grid: Grid
    x: Array
    u: Array
    costate: Array  # at the states' times; in continuous time the first column is unused
    mass: Array  # a constraint's multiplier times the node's weight, with any atom there


@dataclass(frozen=True)
class Impulse:
    """A link at which a linear `control` may move the states at once, on one `side` (±1) of a `knot`."""

    control: int
    knot: int
    side: int
    carriers: tuple[int, ...]  # the controls that may be impulsive, as constraints tie them to this one
    still: tuple[int, ...]  # those that take no part


@dataclass(frozen=True)
class Arcs:
    """A known structure, which leaves only equations to solve."""

    held: Mask  # (constraints, nodes): imposed as equalities; those neither held nor guards are dropped
    final: Mask
    tangents: Mask | None = None  # (constraints, inner knots): where a constraint's rate is zero
    guards: Mask | None = None  # (constraints, nodes): kept as inequalities
    # (controls, intervals): where one is zero because a constraint on the states leaves no choice.
    idle: Mask | None = None
    fading: tuple[int, ...] = ()  # the controls that fade to zero, or from it, as a power of time
    impulses: tuple[Impulse, ...] = ()  # in order of time
    still: Mask | None = None  # (controls, nodes): where one keeps its starting value


@dataclass(frozen=True)
class Setup:
    """All that one run needs besides the model and its values."""

    start: Point
    scales: Scales
    terminal: TerminalValue | None = None  # None where the window reaches the horizon, or is left open
    final: bool = True  # whether the final constraints and scrap value apply
    arcs: Arcs | None = None  # None to keep all inequalities
    smooth: Mask | None = None  # (controls, intervals): where a control has only `terms` Legendre terms
    # The range of each knot: its own time if fixed, and infinite if it keeps its place among its neighbours.
    knot_ranges: Array | None = None
    terms: Any = 1  # one number, or one for each interval
    # By control, the Legendre terms that it has on every interval: 1, 2, or by default one for each node.
    control_terms: tuple[int, ...] = ()
    frozen: tuple[int, ...] = ()  # the controls that stay at their starting values
    margin: Array | None = None  # (constraints, nodes): the slack that each must keep
    eased: bool = False  # whether states may pass their bounds by a hair
    pinned: Mask | None = None  # the simple bounds that are equalities even without `arcs`
    tilt: Array | None = None  # (states and controls, nodes): a reward for each, which breaks ties
    seed: Array | None = None  # by state, what is added to it at the start and in every period


@dataclass(frozen=True)
class Trial(Point):
    """Where the solver stopped."""

    setup: Setup
    solved: bool
    status: str
    objective: float  # maximised, in money of the window's start
    slack: Array
    final_slack: Array
    final_multipliers: Array
    raw: Any  # the solver's own result, to go on from
    impulses: Sequence[float] | Array = ()  # the integral of the control in each of the arcs' impulses
