"""The most rapid approach theorem, which proves a path with one state and one control globally optimal.

If the flow is linear in the state's rate of change, F = M(x) + N(x)·x′, then by parts the objective is
∫ e^(−δt) W(x) dt and a constant, with W′ = M′ + δN − ∂N/∂t. So where W has a single peak, no path beats the
one that is as near that peak as it can be at all times (Spence and Starrett 1975; Hartl and Feichtinger
1987). In discrete time the same goes for a flow A(x_t) + B(x_{t+1}), with W = B + A/(1 + δ), and the best
path leaves a constant escapement (Reed 1979).

That W has one peak is proved by interval arithmetic, over all states that can be reached.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import sympy

from bioecon_opt._statement.model import Model
from bioecon_opt._statement.parts import Array, Expr, Free, Values
from bioecon_opt._theory import intervals
from bioecon_opt._theory.intervals import Interval, Ranges
from bioecon_opt._trajectory.path import Path

CONTINUOUS, DISCRETE = "most rapid approach", "constant escapement"

_MOST_PIECES = 400  # of a range, that a proof may look at
_MOST_OPERATIONS = 80  # in the flow and the dynamics; the algebra of larger formulas takes too long
_WIDENINGS = 1.1 ** np.arange(60)  # multiples of the path's range, tried in turn for one that none can leave
_AT_PEAK = 1e-5  # a state within this share of its range from the peak is on it
_EDGE = 1e-9  # the share of a range at its ends within which the control may lose its effect
_SMOOTH = (sympy.Add, sympy.Mul, sympy.Pow, sympy.exp, sympy.log, sympy.sin, sympy.cos, sympy.tanh)
_TOP = sympy.Dummy("top", positive=True)  # in discrete time, a state from which any other can be reached


@dataclass(frozen=True)
class _Peak:
    """W′ has the sign of `top`/`bottom`, in the state or, in discrete time, in the control used at `_TOP`."""

    top: Expr
    bottom: Expr
    slope: Expr  # of `top`
    along: Expr  # W′ in terms of the state and the control on a path
    worth: Expr  # N, or −A′: the slope of the term that summing by parts leaves at the end of time


def proof(model: Model, values: Values, path: Path) -> str | None:
    """The theorem's name if it holds for `path`, which must meet the necessary conditions."""
    if not _applies(model, values) or not _rests_between_approaches(model, path):
        return None
    zeros = tuple(p for p, value in zip(model.p, values.p, strict=True) if value == 0)
    peak = model.cached(("peak", zeros), lambda: _peak(model, dict.fromkeys(zeros, sympy.S.Zero)))
    if peak is None or (box := _reachable(model, values, path)) is None:
        return None
    proved = _is_nearest(model, values, path, peak, box) and _has_one_peak(model, peak, box)
    return (DISCRETE if model.discrete else CONTINUOUS) if proved else None


def _applies(model: Model, values: Values) -> bool:
    if len(model.x) != 1 or len(model.u) != 1 or model.shocks or isinstance(model.horizon, Free):
        return False
    ends = values.discount > 0 if model.infinite else model.states[0].final is not None and not model.discrete
    return ends and all(c.side for c in model.constraints) and (model.autonomous or not model.discrete)


def _pressed(model: Model, path: Path) -> Array:
    """By interval, +1 where the control is on its upper bound, −1 where on its lower one, and else 0."""
    signs = [(c.variable == model.u[0]) * (1 if c.side == "upper" else -1) for c in model.constraints]
    return np.asarray(np.array(signs, dtype=float) @ path.active)


def _rests_between_approaches(model: Model, path: Path) -> bool:
    """Whether the control is on a bound only from the start, or up to a final state that is given."""
    pressed = _pressed(model, path)
    runs = pressed[np.append(True, np.diff(pressed) != 0)]
    if (
        path.tail is not None
        and path.tail.period
        and pressed[-1] != pressed[path.knots[1:] > path.end - path.tail.period][0]
    ):
        return False
    return not runs[1 : None if model.infinite else -1].any() and (len(runs) != 2 or 0 in runs)


def _peak(model: Model, zeros: dict[Expr, Expr]) -> _Peak | None:
    """The formulas of W′, or None if the flow does not have the theorem's form."""
    (x,), (u,) = model.x, model.u
    flow, law = (e.xreplace(zeros) for e in (model.sense * model.flow, model.dynamics[0]))
    parts = [p for e in (flow, law) for p in sympy.preorder_traversal(e) if p.args]
    if model.series or len(parts) > _MOST_OPERATIONS or not all(isinstance(p, _SMOOTH) for p in parts):
        return None
    # Rounding would hide terms that cancel.
    flow, law = (e.xreplace({f: sympy.Rational(str(f)) for f in e.atoms(sympy.Float)}) for e in (flow, law))
    if law.diff(u) == 0:
        return None
    price = flow.diff(u) / law.diff(u)
    if model.discrete:
        worth = sympy.cancel(sympy.powsimp(flow.diff(x) - price * law.diff(x)))
        # The control's effect must keep its sign at every state, as it does in one index such as x − h.
        index = sympy.cancel(sympy.powsimp(law.diff(x) / law.diff(u)))
        if worth.has(u) or (law.diff(u).has(u) and index.has(x, u)):
            return None
        along = price + worth.xreplace({x: law}) / (1 + model.discount)
        rise, variable = along.xreplace({x: _TOP}), u
    else:
        if flow.diff(u).has(u) or law.diff(u).has(u):
            return None
        worth, idle = sympy.cancel(price), {u: sympy.S.Zero}
        rest = flow.xreplace(idle) - worth * law.xreplace(idle)
        along = rise = sympy.expand(rest.diff(x) + model.discount * worth - worth.diff(model.t))
        variable = x
    top, bottom = sympy.fraction(sympy.together(rise))
    if model.discrete and top.is_polynomial(u) and bottom.is_polynomial(u):
        top, bottom = sympy.fraction(sympy.factor(rise))
    elif not model.discrete:
        top = sympy.collect(sympy.expand(top), x)
    return _Peak(top, bottom, top.diff(variable), along, sympy.expand(-worth if model.discrete else worth))


def _over(box: dict[Expr, Interval], symbol: Expr, low: float, high: float) -> Ranges:
    return Ranges(box | {symbol: (low, high)})


def _holds(box: dict[Expr, Interval], symbol: Expr, span: Interval, *positive: Expr) -> bool:
    """Whether at each point of `span` one of the expressions is proved `positive`, by bisection."""
    pending = [span]
    for _ in range(_MOST_PIECES):
        low, high = pending.pop()
        if not any(_over(box, symbol, low, high)(expr)[0] > 0 for expr in positive):
            pending += [(low, (low + high) / 2), ((low + high) / 2, high)]
        if not pending:
            return True
    return False


def _sign(box: dict[Expr, Interval], symbol: Expr, span: Interval, expr: Expr) -> int:
    """The sign that `expr` is proved to keep inside `span`; 0 if none is."""
    low, high = span
    sign = 1 if _over(box, symbol, *[(low + high) / 2] * 2)(expr)[0] > 0 else -1
    hair = _EDGE * (high - low)
    return sign * _holds(box, symbol, (low + hair, high - hair), sign * expr)


def _extremes(model: Model) -> list[Expr]:
    """The law of motion with the control on each of its bounds; with the control itself if it lacks one."""
    (control,), law = model.controls, model.dynamics[0]
    return [
        law if bound is None else law.xreplace({control.symbol: bound})
        for bound in (control.lower, control.upper)
    ]


def _reachable(model: Model, values: Values, path: Path) -> dict[Expr, Interval] | None:
    """The range of every symbol, with the state's cut down to one that no path leaves."""
    box, (x,) = intervals.box(model, values), model.x
    seen, (low, high) = path.at("x", path.knots)[0], box[x]

    def turns_back(edge: float, way: int) -> bool:
        moves = (way * (law - x * int(model.discrete)) for law in _extremes(model))
        return all(_over(box, x, edge, edge)(move)[1] <= 0 for move in moves)

    if math.isinf(low):
        low = 0.0 if seen.min() >= 0 and turns_back(0.0, -1) else low
    if not math.isfinite(low):
        return None
    edges = (low + (seen.max() - low) * _WIDENINGS).tolist()
    high = next((edge for edge in edges if edge < high and turns_back(edge, 1)), high)
    if not low < high < math.inf:
        return None
    box[x] = low, high
    if model.discrete:
        # A period's jump could pass an edge, and a path that is ahead could fall behind, unless maps rise.
        for law in _extremes(model):
            if (slope := law.diff(x)) != 0 and _sign(box, x, box[x], slope) <= 0:
                return None
    return box


def _is_nearest(model: Model, values: Values, path: Path, peak: _Peak, box: dict[Expr, Interval]) -> bool:
    """Whether the path heads for the peak at full speed, stays there, and leaves only as late as it can."""
    (x,), (u,), (low, high) = model.x, model.u, box[model.x[0]]
    t = path.knots[:-1] if model.discrete else (path.knots[1:] + path.knots[:-1]) / 2
    point, effect = (t, path.at("x", t), path.at("u", t), values.p), model.dynamics[0].diff(u)
    bend = peak.along.diff(u) / effect if model.discrete else peak.along.diff(x)
    rise, bends, push = model.function([peak.along, bend, effect])(*point)
    rising = _pressed(model, path) * np.sign(push)
    rising[np.cumsum(rising == 0) > 0] *= -1
    # On a bound of the state, the peak lies beyond that bound.
    for c, active in zip(model.constraints, path.active, strict=True):
        if c.variable == x:
            rising[active & (rising == 0)] = 1 if c.side == "upper" else -1
    room = _AT_PEAK * (high - low) * np.abs(bends)
    return bool(np.where(rising == 0, np.abs(rise) <= room, rising * rise >= -room).all())


def _has_one_peak(model: Model, peak: _Peak, box: dict[Expr, Interval]) -> bool:
    """Whether W′ can cross zero only downwards, and what is left at the end of time is worth nothing."""
    (x,), (u,), law = model.x, model.u, model.dynamics[0]
    (low, high), effect = box[x], law.diff(u)
    worth = Ranges(box)(peak.worth)[0], _over(box, x, low + _EDGE * (high - low), high)(peak.worth)[1]
    if (model.infinite and not all(map(math.isfinite, worth))) or not (
        effect.has(u) or _sign(box, x, box[x], effect)
    ):
        return False
    if model.discrete:
        box = box | {_TOP: (high, high), x: (high, high)}
        if (span := _controls_that_reach(model, box, low)) is None:
            return False
        variable, way = u, _sign(box, u, span, effect)
    else:
        if not all(map(math.isfinite, Ranges(box)(effect.diff(x)))):
            return False  # The state could reach a point where the control has no effect.
        variable, span, way = x, box[x], 1
    way *= _sign(box, variable, span, peak.bottom)
    return bool(way) and _holds(box, variable, span, peak.top, -peak.top, -way * peak.slope)


def _controls_that_reach(model: Model, box: dict[Expr, Interval], low: float) -> Interval | None:
    """The controls that lead from the highest state to all that any path can have; None if there are none."""
    (x,), (u,), law = model.x, model.u, model.dynamics[0]
    (high, _), (control,), ranges = box[x], model.controls, Ranges(box)
    if not (effect := law.diff(u)).has(u):
        # A linear control's formulas hold beyond its bounds too.
        idle, rate = ranges(law.xreplace({u: sympy.S.Zero}))[0], ranges(effect)[0]
        ends = [(edge - idle) / rate for edge in (low, high)] if rate else None
    elif control.lower is None or control.upper is None:
        return None
    else:
        ends = [ranges(bound)[0] for bound in (control.lower, control.upper)]
        ends = ends if min(_over(box, u, end, end)(law)[1] for end in ends) <= low else None
    return ends and (min(ends), max(ends))  # type: ignore[return-value]
