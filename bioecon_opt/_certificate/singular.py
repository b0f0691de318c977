"""The generalised Legendre–Clebsch condition on singular arcs."""

from __future__ import annotations

from typing import Any

import numpy as np
import sympy

from bioecon_opt._certificate.derivatives import gradient, running
from bioecon_opt._certificate.pointwise import looseness
from bioecon_opt._certificate.rows import Finding, largest, ratio, worst
from bioecon_opt._certificate.samples import Samples
from bioecon_opt._statement.model import Model
from bioecon_opt._statement.parts import Array, Expr
from bioecon_opt._statement.structure import linear_controls

_MOST_STATES = 8  # in one switching function; the algebra grows quickly with more


def legendre_clebsch(at: Samples) -> Finding | None:
    """∂σ″/∂u ≥ 0 for σ = ∂H/∂u, where a linear control is free and no constraint holds a state."""
    model, found = at.model, []
    binding = looseness(at) < 1e-3
    holds = [c.expr.free_symbols for c in model.constraints]
    on_states = np.array([not symbols.isdisjoint(model.x) for symbols in holds], dtype=bool)
    for j in np.flatnonzero(linear_controls(model)).tolist():
        on_control = np.array([model.u[j] in symbols for symbols in holds], dtype=bool)
        free = np.flatnonzero(~binding[on_states | on_control].any(axis=0))
        terms = model.cached(("certificate kelley", j), lambda j=j: _terms(model, j)) if free.size else None  # type: ignore[misc]
        if terms is not None:
            found.append(worst(_residuals(at, terms, free), [model.controls[j].name], at.t[free]))
    return largest(*found) if found else None


def _residuals(at: Samples, terms: Any, free: Any) -> Array:
    def parts(point: Array) -> Array:
        x, u, costate = np.split(point, [at.n, len(at.z)])
        values: Array = terms(at.t[free], x, u, at.values.p, costate)
        return values

    point, size = (np.vstack(pair)[:, free] for pair in ((at.z, at.costate), (at.size, at.costate_size)))
    values = parts(point)
    scale = (np.abs(values) + at.sensitivity(parts, point, size)).sum(axis=0)
    return ratio(np.minimum(values.sum(axis=0), 0), scale)[None]


def _terms(model: Model, control: int) -> Any:
    """The terms of ∂σ″/∂u as a function, or None if σ holds another control or too many states."""
    n, jacobian = len(model.x), running(model)
    costates = model.cached("certificate costates", lambda: [sympy.Dummy(f"costate{i}") for i in range(n)])
    prices = [sympy.S.One, *costates]
    state, costate = ({s: i for i, s in enumerate(group)} for group in (model.x, costates))

    def slope(column: int) -> Expr:
        entries = np.flatnonzero((jacobian.columns == column) & (jacobian.rows <= n))
        return sympy.Add(*(prices[jacobian.rows[k]] * jacobian.entries[k] for k in entries))

    switching = slope(n + control)
    symbols = switching.free_symbols
    if not symbols.isdisjoint(model.u) or len(symbols & {*state, *costate}) > 2 * _MOST_STATES:
        return None
    by_state, by_costate = gradient(switching, state), gradient(switching, costate)
    rate = model.partial_t(switching) + sum(d * model.dynamics[state[s]] for s, d in by_state.items())
    rate += sum(d * (model.discount * s - slope(costate[s])) for s, d in by_costate.items())
    # A unit of the control adds ∂σ/∂λ to x′ and −∂σ/∂x to λ′.
    terms = [rate.diff(model.x[costate[s]]) * d for s, d in by_costate.items()]
    terms += [-rate.diff(costates[state[s]]) * d for s, d in by_state.items()]
    return model.function(terms, costates)
