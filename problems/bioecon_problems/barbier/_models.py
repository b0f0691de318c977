"""The yearly map (11), (12) and the continuous model (1), (2), each linked to land clearing."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import bioecon_opt as bo

# name: (the paper's value, what it is)
DEFAULTS = {
    "r1": (1.1, "growth rate of the native"),
    "r2": (1.5, "growth rate of the invader"),
    "K1": (1.0, "capacity of the native before clearing"),
    "K2": (1.0, "capacity of the invader"),
    "b1": (0.015, "pressure of the invader on the native before clearing"),
    "b2": (0.52, "pressure of the native on the invader before clearing"),
    "c": (0.02, "immigration of the invader before clearing"),
    "gamma1": (0.8, "fall in K1 per unit of clearing"),
    "gamma2": (1.4, "rise in b1 per unit of clearing"),
    "gamma3": (0.3, "fall in b2 per unit of clearing"),
    "gamma4": (1.5, "rise in c per unit of clearing"),
    "price_elasticity": (1.147, "elasticity of clearing to relative farm prices"),
    "access_elasticity": (8.58, "elasticity of clearing to forest access"),
    "price": (0.0, "rise in relative farm prices, as a fraction"),
    "access": (0.0, "rise in forest access, as a fraction"),
    "clearing": (0.0, "rise in land clearing from any other cause, as a fraction"),
}


def land_clearing(
    form: str = "additive", *, native: float = 0.5, invader: float = 0.15, **parameters: float
) -> bo.Problem:
    """A native plant and an invader, year by year, as farmers clear land (Barbier 2007).

    With ``form="printed"``, the paper's (11) and (12):

        x₁⁺ = x₁ + r₁x₁·ln(K₁/x₁) − b₁x₁x₂,    x₂⁺ = x₂ + r₂x₂·ln(K₂/x₂) − b₂x₁x₂ + c.

    Its published runs come from ``form="additive"``, in which the competition terms are −b₁x₂ and −b₂x₁, and
    x₂ ≤ K₂. Land clearing rises by β = 1.147·price + 8.58·access + clearing, which moves K₁ by −γ₁β,
    b₁ by γ₂β, b₂ by −γ₃β and c by γ₄β. The states are ``x1`` and ``x2``, and β is the output ``beta``.

    Parameters
    ----------
    native, invader
        The densities at the start.
    **parameters
        Any of ``price``, ``access`` and ``clearing`` (rises, as fractions), ``r1``, ``r2``, ``K1``, ``K2``,
        ``b1``, ``b2``, ``c``, ``gamma1`` to ``gamma4``, ``price_elasticity`` and ``access_elasticity``. The
        defaults are the paper's base case.
    """
    if form not in ("additive", "printed"):
        raise bo.ModelError(f"The form must be 'additive' or 'printed', but got {form!r}.")
    m = bo.Problem(f"Barbier's land clearing ({form})", time="discrete")
    K1, b1, b2, c = _cleared(m, parameters)
    additive = form == "additive"
    x1 = m.state("x1", native, lower=0, description="density of the native")
    x2 = m.state(
        "x2", invader, lower=0, upper=m["K2"] if additive else None, description="density of the invader"
    )
    m.next(x1, x1 + x1 * gompertz(x1, m["r1"], K1) - b1 * x2 * (1 if additive else x1))
    m.next(x2, x2 + x2 * gompertz(x2, m["r2"], m["K2"]) - b2 * x1 * (1 if additive else x2) + c)
    return m


def competition(
    *,
    growth: Callable[[Any, Any, Any], Any] | None = None,
    pressure: Callable[[Any, Any], Any] | None = None,
    native: float = 0.5,
    invader: float = 0.15,
    **parameters: float,
) -> bo.Problem:
    """A native plant and an immigrating invader compete in continuous time (Barbier 2007).

    The paper's (1) and (2): x₁′ = x₁[g(x₁) − h(x₂)] and x₂′ = x₂[j(x₂) − k(x₁)] + c.

    Parameters
    ----------
    growth
        g and j, as a function of (x, r, K). By default r·ln(K/x), as in the paper's (11) and (12).
    pressure
        h and k, as a function of the rival's density and b. By default b·x.
    native, invader, **parameters
        As for `land_clearing`, whose link to prices and access holds here too.
    """
    m = bo.Problem("Barbier's competition")
    K1, b1, b2, c = _cleared(m, parameters)
    growth, pressure = growth or gompertz, pressure or (lambda x, b: b * x)
    x1 = m.state("x1", native, lower=0, description="density of the native")
    x2 = m.state("x2", invader, lower=0, description="density of the invader")
    m.rate(x1, x1 * (growth(x1, m["r1"], K1) - pressure(x2, b1)))
    m.rate(x2, x2 * (growth(x2, m["r2"], m["K2"]) - pressure(x1, b2)) + c)
    return m


def gompertz(x: Any, r: Any, K: Any) -> Any:
    return r * bo.log(K / x)


def _cleared(m: bo.Problem, given: dict[str, float]) -> tuple[Any, Any, Any, Any]:
    """Declare the parameters, and return K₁, b₁, b₂ and c after land clearing."""
    for name in given.keys() - DEFAULTS.keys():
        raise bo.ModelError(f"Barbier's model has no parameter {name!r}. Choose from {', '.join(DEFAULTS)}.")
    for name, (value, description) in DEFAULTS.items():
        m.parameter(name, given.get(name, value), description=description)
    beta = m["price_elasticity"] * m["price"] + m["access_elasticity"] * m["access"] + m["clearing"]
    m.output("beta", beta)
    return (
        m["K1"] - m["gamma1"] * beta,
        m["b1"] + m["gamma2"] * beta,
        m["b2"] - m["gamma3"] * beta,
        m["c"] + m["gamma4"] * beta,
    )
