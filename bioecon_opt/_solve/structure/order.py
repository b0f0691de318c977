"""Arcs of higher order, which a path can reach only through infinitely many others.

So it is as a rule with a singular arc of second order that is entered from a bound (Zelikin and Borisov,
Theory of Chattering Control, 1994), and with a limit on the states of odd order from three (Robbins 1980).
"""

from __future__ import annotations

import numpy as np
import sympy

from bioecon_opt._solve.context import roles
from bioecon_opt._solve.context.task import Task
from bioecon_opt._solve.structure.detection import runs
from bioecon_opt._statement.model import Model
from bioecon_opt._statement.numeric import Function
from bioecon_opt._statement.parts import Array, Expr
from bioecon_opt._theory.calculus import calculus_of
from bioecon_opt._trajectory import reading
from bioecon_opt._trajectory.path import Path
from bioecon_opt._transcription.grid import Grid
from bioecon_opt._transcription.trial import Mask

_ARC = 0.01  # a stretch is an arc, and not the blur of a junction, if it lasts this share of the time scale
_ARC_INTERVALS = 6  # and has at least so many intervals
_MOST_STATES = 8  # for the order of a singular arc, whose algebra swells fast
_NIL = 1e-9  # the share of its terms below which a sum is zero
_CHATTERING_ORDER = 3  # of a limit on the states


def chattering(task: Task, path: Path, until: float = np.inf) -> str | None:
    """As a clause, where `path` chatters before the time `until`; None if it does not."""
    model, parts = task.model, roles.by_interval(task, path.active)
    singular, seen = roles.singular(task, parts), path.knots[:-1] < until
    for j in task.affine if len(model.x) <= _MOST_STATES else ():
        arcs = sorted(_arcs(task, path, singular[j] & seen), key=lambda arc: arc[0] - arc[1])
        for first, past in arcs if not singular[j, seen].all() else ():
            if _of_second_order(task, path, j, parts[(first + past) // 2], (first + past) // 2):
                return (
                    f"{model.controls[j].name!r} chatters, switching ever faster, next to a singular arc of "
                    f"higher order from about t = {path.knots[first]:.3g}"
                )
    for c, order in enumerate(task.forms.orders):
        touched = path.active[c] & seen
        odd = order >= _CHATTERING_ORDER and order % 2 and task.steerers(c)
        if odd and not touched[seen].all() and _arcs(task, path, touched):
            return (
                f"the path chatters on the constraint {model.constraints[c].name!r}, of order {order}, "
                f"touching it ever more often from about t = {path.knots[:-1][touched][0]:.3g}"
            )
    return None


def _arcs(task: Task, path: Path, flags: Mask) -> list[tuple[int, int]]:
    """The stretches of intervals on which `flags` hold for long enough to be an arc."""
    return [
        (first, past)
        for first, past in runs(flags[None])
        if flags[first]
        and past - first >= _ARC_INTERVALS
        and path.knots[past] - path.knots[first] > _ARC * task.units.span
    ]


def _of_second_order(task: Task, path: Path, j: int, part: roles.Roles, interval: int) -> bool:
    """Whether control `j` first appears in the fourth time derivative of its switching function there."""
    model, t = task.model, Grid(path.knots, 1).middles[interval]
    owners = tuple(sorted((k, c) for k, c in part.owner.items() if not task.forms.pure[c]))
    x, u = reading.variables(model, task.values, path, t)
    prices: Array = np.tile(np.append(1.0, path.at("costate", t)), 2)

    def vanishes(order: int) -> bool:
        bracket = model.cached(("bracket", j, owners, order), lambda: _bracket(model, j, owners, order))
        terms = prices * bracket(t, x, u, task.values.p)
        return bool(abs(terms.sum()) <= _NIL * np.abs(terms).sum())

    return vanishes(1) and not vanishes(2)


def _bracket(model: Model, j: int, owners: tuple[tuple[int, int], ...], order: int) -> Function:
    """The two halves of [g, ad_f^(2q−1) g] for q = `order`, where f + g·u are the flow and the dynamics.

    [, ] is the Lie bracket. Times the costates, this is the coefficient of control `j` in the 2q-th time
    derivative of its switching function. Each control that a constraint decides is first solved out of it.
    """
    calculus, count = calculus_of(model), len(model.x)
    field, slacks = (
        [model.sense * model.flow, *model.dynamics],
        {k: model.constraints[c].expr for k, c in owners},
    )
    for k in slacks:
        u, slope = model.u[k], calculus.derivative(slacks[k], count + k)
        if slope != 0 and not slope.has(u):
            decided = {u: -slacks[k].xreplace({u: 0}) / slope}
            field = [f.xreplace(decided) for f in field]
            slacks = {i: g.xreplace(decided) for i, g in slacks.items()}

    def along(vector: list[Expr], direction: list[Expr]) -> list[Expr]:
        """The derivative of `vector`. Nothing depends on the first coordinate, the objective so far."""
        moves = [(i, rate) for i, rate in enumerate(direction[1:]) if rate != 0]
        return [sympy.Add(*(calculus.derivative(v, i) * rate for i, rate in moves)) for v in vector]

    h = g = [calculus.derivative(f, count + j) for f in field]
    for _ in range(2 * order - 1):
        ageing = [sympy.S.Zero if model.autonomous else model.partial_t(v) for v in h]
        h = [a - b + c for a, b, c in zip(along(h, field), along(field, h), ageing, strict=True)]
    return model.function([*along(h, g), *(-v for v in along(g, h))])
