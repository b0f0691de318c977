"""Naming the stretches of a control's path."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

from bioecon_opt._statement.model import Model
from bioecon_opt._statement.parts import Constraint, Expr
from bioecon_opt._statement.structure import is_affine, linear_controls, steering
from bioecon_opt._trajectory.optimum import Optimum


@dataclass(frozen=True)
class Arc:
    """A stretch from `start` up to `end` on which a control follows one rule.

    `kind` is ``"lower"`` or ``"upper"`` (on that bound), ``"constrained"`` (set by another constraint),
    ``"singular"`` (free, and linear in the Hamiltonian) or ``"interior"`` (free, and not linear). A control
    that an equality ties to another has that one's kind.
    """

    kind: str
    start: float
    end: float

    def __repr__(self) -> str:
        return f"Arc({self.kind!r}, {self.start:.7g} to {self.end:.7g})"


def arcs(optimum: Optimum, control: int) -> list[Arc]:
    model, path = optimum.model, optimum.path
    patterns = [tuple(column) for column in path.active.T.tolist()]
    kinds = {pattern: _kind(model, pattern, control) for pattern in set(patterns)}
    found, interval = [], 0
    for kind, run in itertools.groupby(kinds[pattern] for pattern in patterns):
        start, interval = interval, interval + len(list(run))
        found.append(Arc(kind, float(path.knots[start]), float(path.knots[interval])))
    repeats = path.tail is not None and found[-1].start > path.end - path.tail.period
    if model.infinite and not repeats:
        found[-1] = Arc(found[-1].kind, found[-1].start, math.inf)
    return found


def _kind(model: Model, pattern: tuple[bool, ...], control: int) -> str:
    binding = [c for c, active in zip(model.constraints, pattern, strict=True) if active and not c.equality]
    if own := _limit(model, binding, control):
        return own
    tied, equalities = _tied(model, control)
    limits = {j: _limit(model, binding, j) for j in tied}
    free = [j for j in tied if limits[j] is None]
    if len(free) <= len(equalities):
        return next(filter(None, limits.values()), "constrained")
    affine = all(is_affine(expr, model.u[j]) for expr in equalities for j in free)
    # Along the equalities, H is straight in some direction if the linear controls outnumber them.
    linear = sum(linear_controls(model)[j] for j in free) > len(equalities)
    return "singular" if affine and linear else "interior"


def _limit(model: Model, binding: list[Constraint], control: int) -> str | None:
    """The kind of arc that one of the `binding` inequalities imposes on a control, if any does."""
    for constraint in binding:
        if constraint.variable == model.u[control]:
            return str(constraint.side)
    held = [model.u.index(c.variable) for c in binding if c.variable in model.u]
    for constraint in binding:
        # A constraint whose own controls all rest on their bounds is met without help from the others.
        order, _ = steering(model, constraint.expr)
        free_order, free = steering(model, constraint.expr, held)
        if constraint.variable not in model.u and control in free and free_order == order:
            return "constrained"
    return None


def _tied(model: Model, control: int) -> tuple[list[int], list[Expr]]:
    """A control and those that equalities tie it to, directly or through others; and those equalities."""
    tied, found = {control}, []
    loose = {c.expr: set(steering(model, c.expr)[1]) for c in model.constraints if c.equality}
    while joined := [expr for expr, controls in loose.items() if controls & tied]:
        found += joined
        tied = tied.union(*map(loose.pop, joined))
    return sorted(tied), found
