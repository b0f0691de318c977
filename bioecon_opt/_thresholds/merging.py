"""Changes of the long run with no jump in policy, located from the steady-state conditions alone."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from bioecon_opt._statement.parts import Array
from bioecon_opt._theory.rest import RestPoint, rest_points, settle
from bioecon_opt._thresholds.line import Line, Local


def place(line: Line, a: Local, b: Local, sizes: Array) -> tuple[str, float] | None:
    """The kind and the share of a candidate between `a` and `b`, for the scan to test."""
    model = line.space.model
    if not model.autonomous or model.draft.budgets:
        return None
    if not line.space.inputs[0].start and a.corner != b.corner:
        for near, far in ((a, b), (b, a)):
            if (share := _corner(line, near, far, sizes)) is not None:
                return "corner", share
    if len(model.x) == 1 and (share := _node(line, a, b)) is not None:
        return "threshold", share
    return None


def _moved(line: Line, rest: RestPoint, share: float) -> RestPoint | None:
    values = line.space.task(line.at(share)).values
    return settle(line.space.model, values, rest.x, rest.u, rest.costate, rest.multipliers, rest.active)


def _own(one: Local) -> RestPoint | None:
    optimum, tail = one.optimum, one.optimum.path.tail
    assert tail is not None
    limits = (tail.limits[key] for key in ("x", "u", "costate", "multiplier"))
    return settle(optimum.model, optimum.values, *limits, np.array(one.corner, dtype=bool))  # type: ignore[call-arg]


def _last(
    line: Line, rest: RestPoint, inside: float, outside: float, holds: Callable[[RestPoint, float], bool]
) -> tuple[float, RestPoint]:
    """The last share on the way to `outside` at which `rest` goes on and `holds`, by bisection."""
    while abs(outside - inside) > 1e-11:
        middle = (inside + outside) / 2
        if (moved := _moved(line, rest, middle)) is not None and holds(moved, middle):
            inside, rest = middle, moved
        else:
            outside = middle
    return inside, rest


def _corner(line: Line, near: Local, far: Local, sizes: Array) -> float | None:
    """Where the rest point of `near` ends by running into that of `far`."""
    start, other = _own(near), _own(far)
    if start is None or other is None:
        return None

    def unchanged(rest: RestPoint, _: float) -> bool:
        return np.array_equal(rest.active, start.active)

    end = line.share(far.at)
    share, last = _last(line, start, line.share(near.at), end, unchanged)
    if abs(share - end) < 1e-9:
        # It lasts all the way, unless the two meet at the very end.
        met = other
    elif (moved := _moved(line, other, share + 1e-7 * np.sign(end - share))) is not None:
        met = moved
    else:
        return None
    controls = np.maximum(np.abs(start.u), np.abs(other.u))
    close = (np.abs(last.x - met.x) <= 1e-5 * sizes).all() and (
        np.abs(last.u - met.u) <= 1e-3 * controls
    ).all()
    return share if close else None


def _node(line: Line, a: Local, b: Local) -> float | None:
    """Where the one state starts on an unstable node, which the paths on either side leave."""
    low, high = line.share(a.at), line.share(b.at)
    if a.rest is None or b.rest is None:
        return None

    def side(rest: RestPoint, share: float) -> float:
        return float(np.sign(line.space.task(line.at(share)).values.x0[0] - rest.x[0]))

    ends = np.sort([a.rest[0], b.rest[0]])
    for rest in rest_points(line.space.model, a.optimum.values, ends[:1], ends[1:]):
        if rest.kind != "unstable" or np.iscomplex(rest.eigenvalues).any():
            continue
        first, there = side(rest, low), _moved(line, rest, high)
        if there is not None and side(there, high) != first:
            return _last(line, rest, low, high, lambda r, s, first=first: side(r, s) == first)[0]  # type: ignore[misc]
    return None
