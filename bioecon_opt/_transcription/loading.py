"""Turning a setup into the arrays that the solver takes."""

from __future__ import annotations

from typing import Any

import numpy as np

from bioecon_opt._statement.model import Model
from bioecon_opt._statement.parts import Array, Values
from bioecon_opt._statement.validation import limits
from bioecon_opt._transcription.formulas import formulas
from bioecon_opt._transcription.grid import Grid
from bioecon_opt._transcription.layout import Layout, Sheet
from bioecon_opt._transcription.trial import Mask, Setup
from bioecon_solvers import Inputs

# An eased bound gives way by this share of the state's scale. That leaves IPOPT an interior, and is no more
# than its tolerance in a collocation.
_EASE = 1e-7


def _simple_bounds(model: Model, values: Values, grid: Grid) -> tuple[Array, Array]:
    """The bounds that Vars carry, by variable and node."""
    count, nowhere = len(model.x), np.zeros((len(model.x), 1))
    lower, upper = limits(model, values, grid.inner_times, nowhere)
    if not model.autonomous:
        after = limits(model, values, grid.scheme.after_knots(grid), nowhere)
        ends = np.s_[:count, grid.degree - 1 :: grid.degree]
        for now, then, tighter in zip((lower, upper), after, (np.maximum, np.minimum), strict=True):
            now[ends] = grid.scheme.bound_at_knots(now[ends], then[:count], tighter)
    forms = formulas(model)
    for c, constraint in enumerate(model.constraints):
        if constraint.side and not forms.simple[c]:
            side, none = (lower, -np.inf) if constraint.side == "lower" else (upper, np.inf)
            side[forms.position[constraint.variable]] = none
    return lower, upper


def limits_of(layout: Layout, values: Values, setup: Setup) -> tuple[Array, Array]:
    """The simple bounds, a hair wider for the states or narrower by a margin if the setup asks for that."""
    bounds = _simple_bounds(layout.model, values, setup.start.grid)
    if setup.eased:
        count = len(setup.start.x)
        firm = layout.forms.one_signed[:count] | _pinned_states(layout, setup)
        hair = _EASE * setup.scales.x[:, 1:] * ~firm[:, None]
        bounds[0][:count] -= hair
        bounds[1][:count] += hair
    if setup.margin is not None:
        for c, i, sign in layout.bounds:
            bounds[sign < 0][i] += sign * setup.margin[c]
    return bounds


def _pinned_states(layout: Layout, setup: Setup) -> Mask:
    pinned = [i for c, i, _ in layout.bounds if setup.pinned is not None and setup.pinned[c]]
    return np.isin(np.arange(len(setup.start.x)), pinned)


def inputs(layout: Layout, values: Values, setup: Setup, bounds: tuple[Array, Array]) -> Inputs:
    """The arrays for one run, within the simple `bounds` that `limits_of` gives."""
    sheet, grid = Sheet(layout), setup.start.grid
    balance = np.ones(len(grid.times)) if setup.arcs is None else setup.scales.importance**-0.5
    _load_paths(sheet, setup, bounds, balance if setup.arcs else grid.scheme.balance(setup.scales.importance))
    _load_rows(sheet, values, setup, balance)
    grid.scheme.load(sheet, values, setup, balance)
    return Inputs(
        x=sheet.x[:-1],
        lower=sheet.lower[:-1],
        upper=sheet.upper[:-1],
        parameters=_parameters(layout, values, setup),
        row_lower=sheet.row_lower[:-1],
        row_upper=sheet.row_upper[:-1],
        x_scale=sheet.x_scale[:-1],
        row_scale=sheet.row_scale[:-1],
        objective_scale=setup.scales.objective,
        duals=None if setup.arcs is None else sheet.duals[:-1],
    )


def _load_paths(sheet: Sheet, setup: Setup, bounds: tuple[Array, Array], balance: Array) -> None:
    """Enter the states, which are fixed at the start unless they are budgets for sale, and the controls."""
    start, scales, grid = setup.start, setup.scales, setup.start.grid
    count, size = len(start.x), scales.x[:, 1:] * balance
    low, high = _ranges(sheet.layout, setup, bounds)
    first = np.stack([start.x[:, :1]] * 2)
    if setup.seed is not None:
        first += setup.seed[:, None]
    if setup.terminal is not None and setup.terminal.funding is not None:
        first[:, count - len(setup.terminal.funding) :] = [[[-np.inf]], [[np.inf]]]
    below, above = np.hstack([first[0], low[:count]]), np.hstack([first[1], high[:count]])
    sheet.column("x", start.x, below, above, np.hstack([size[:, :1], size]))
    brevity = 1.0 if setup.arcs is None else np.sqrt(np.median(grid.weights) / grid.weights)
    u = grid.scheme.load_controls(sheet.layout.shape, grid, start.u)
    for j in setup.frozen:
        low[count + j] = high[count + j] = u[j].clip(low[count + j], high[count + j])
    if setup.arcs is not None and (still := setup.arcs.still) is not None:
        low[count:][still] = high[count:][still] = u[still]
    sheet.column("u", u, low[count:], high[count:], scales.u * balance * brevity)


def _load_rows(sheet: Sheet, values: Values, setup: Setup, balance: Array) -> None:
    """Enter the laws of motion and the constraints, with the start's prices as multipliers."""
    layout, start, scales, grid = sheet.layout, setup.start, setup.scales, setup.start.grid
    sense, (fading, later) = layout.model.sense, layout.fading(values, grid)
    unit = grid.weights / grid.spread(grid.lengths)
    moving = np.repeat(~_pinned_states(layout, setup), len(grid.times))
    sheet.row("dynamics", scales.x[:, 1:] * balance, moving, dual=sense * start.costate[:, 1:] * unit * later)
    if setup.seed is not None:
        for side in (sheet.row_lower, sheet.row_upper):
            side[layout.rows["dynamics"]] += np.repeat(setup.seed, len(grid.times))
    on, equal, final_on, final_equal = _rows_in_force(layout, values, setup)
    mass = -sense * start.mass * np.where(layout.forms.pure[:, None], later, fading)
    sheet.row("path", *(part[layout.path_rows] for part in (scales.slack * balance, on, equal, mass)))
    if setup.margin is not None and layout.path_rows:
        sheet.row_lower[layout.rows["path"]] += setup.margin[layout.path_rows].ravel()
    sheet.row("final", scales.final * balance[-1], final_on, final_equal)


def _ranges(layout: Layout, setup: Setup, bounds: tuple[Array, Array]) -> tuple[Array, Array]:
    """The Vars' bounds for this run."""
    if setup.arcs is not None:
        low, high = np.full_like(bounds[0], -np.inf), np.full_like(bounds[1], np.inf)
        for c, i, sign in layout.bounds:
            held = setup.arcs.held[c]
            if setup.arcs.guards is not None:
                guards = setup.arcs.guards[c] & (low[i] < high[i])
                (low, high)[sign < 0][i, guards] = bounds[sign < 0][i, guards]
            low[i, held] = high[i, held] = bounds[sign < 0][i, held]
        return low, high
    low, high = bounds[0].copy(), bounds[1].copy()
    signs = np.sign(np.concatenate([setup.start.x[:, 0], setup.start.u[:, 0]])) * layout.forms.one_signed
    low[signs > 0], high[signs < 0] = np.maximum(low[signs > 0], 0), np.minimum(high[signs < 0], 0)
    # A final value on its own bound would leave IPOPT no interior.
    fixed = [i for i, state in enumerate(layout.model.states) if setup.final and state.final is not None]
    low[fixed, -1], high[fixed, -1] = -np.inf, np.inf
    for c, i, sign in layout.bounds:
        if setup.pinned is not None and setup.pinned[c]:
            low[i] = high[i] = bounds[sign < 0][i]
    return np.minimum(low, high), high


def _rows_in_force(layout: Layout, values: Values, setup: Setup) -> tuple[Mask, Mask, Any, Any]:
    """Which path rows are on and which are equalities; then the same for the final rows."""
    model, start = layout.model, setup.start
    if setup.arcs is not None:
        held, guards = setup.arcs.held, setup.arcs.guards
        return held if guards is None else held | guards, held, setup.arcs.final & setup.final, True
    on = np.ones(start.mass.shape, dtype=bool)
    equal = on & layout.forms.equality[:, None]
    if not model.autonomous and layout.path_rows:
        # Two bounds that meet are one equality.
        low, high = limits(model, values, start.grid.inner_times, start.x[:, 1:])
        for c in layout.path_rows:
            if (bound := model.constraints[c]).side:
                meet = (low == high)[layout.forms.position[bound.variable]]
                equal[c], on[c] = meet, ~meet | (bound.side == "lower")
    return on, equal, setup.final, np.array([c.equality for c in model.final_constraints], dtype=bool)


def _parameters(layout: Layout, values: Values, setup: Setup) -> Array:
    """The values of the Params. Each scheme declares those roles that it needs."""
    grid, terminal, sense = setup.start.grid, setup.terminal, layout.model.sense
    numbers = {
        "parameters": values.p,
        "origin": grid.knots[0],
        "data": np.nan_to_num(layout.data(np.append(grid.middles, grid.knots[-1]), (), (), values.p)),
        "knot": grid.knots - grid.knots[0],
        "length": grid.lengths,
        "worth": grid.weights * layout.fading(values, grid)[0],
        "share": grid.lengths[:-1] / (grid.lengths[:-1] + grid.lengths[1:]),
        "ending": [sense * terminal.level if terminal else 0.0, float(setup.final)],
    }
    if setup.tilt is not None:
        numbers["tilt"] = sense * setup.tilt
    if setup.arcs is not None and setup.arcs.idle is not None and layout.forms.switches:
        forms = layout.forms
        above_one = dict(zip(forms.powers, forms.exponents(values) > 1, strict=True))
        numbers["idle"] = [setup.arcs.idle[forms.powers[p]] & above_one[p] for p in forms.switches]
    if terminal is not None:
        numbers |= {"target": terminal.target, "price": sense * terminal.price}
        numbers["funding"] = 0.0 if terminal.funding is None else sense * terminal.funding
        numbers["stiffness"] = sense * terminal.stiffness
    result = np.zeros(layout.slot_count + 1)
    for role, slots in layout.slots.items():
        if len(slots):
            result[slots] = np.ravel(numbers.get(role, 0.0))
    return result[:-1]
