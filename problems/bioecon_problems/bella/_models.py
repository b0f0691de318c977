"""The paper's system (1), as printed and with the sign that its rest points imply."""

from __future__ import annotations

import bioecon_opt as bo

# name: (the value in the paper's table A.4, what it is)
DEFAULTS = {
    "a": (2.0, "growth rate of locusts"),
    "b": (0.1, "crowding of locusts"),
    "c": (1.0, "outside help to locusts, such as rain"),
    "alpha": (0.5, "power of the effect of bees on locusts"),
    "d": (8.0, "growth rate of bees"),
    "beta": (0.4, "harm of locusts to bees"),
    "delta": (0.25, "human regulation of the hive"),
}


def bees_and_locusts(
    form: str = "printed", *, locusts: float = 1, bees: float = 4, **parameters: float
) -> bo.Problem:
    """Locusts and bees share a field: a very stiff system with no planner (Bella 2007).

    x′ = a·x − b·x² ± [x(y + c)]^α and y′ = d·y·e^(−δy) − β·y·e^(x²), for locusts ``x`` and bees ``y``.

    Parameters
    ----------
    form
        ``"printed"`` has the paper's plus sign. ``"minus"`` has the sign under which the paper's two points
        of coexistence are at rest.
    locusts, bees
        The densities at the start.
    **parameters
        Any of ``a``, ``b``, ``c``, ``alpha``, ``d``, ``beta`` and ``delta``. The defaults are in (A.4).
    """
    if form not in ("printed", "minus"):
        raise bo.ModelError(f"The form must be 'printed' or 'minus', but got {form!r}.")
    for name in parameters.keys() - DEFAULTS.keys():
        raise bo.ModelError(f"Bella's model has no parameter {name!r}. Choose from {', '.join(DEFAULTS)}.")
    m = bo.Problem(f"Bella's bees and locusts ({form})")
    a, b, c, alpha, d, beta, delta = (
        m.parameter(name, parameters.get(name, value), description=description)
        for name, (value, description) in DEFAULTS.items()
    )
    x = m.state("x", locusts, lower=0, description="locusts")
    y = m.state("y", bees, lower=0, description="bees")
    m.rate(x, a * x - b * x**2 + (1 if form == "printed" else -1) * (x * (y + c)) ** alpha)
    m.rate(y, d * y * bo.exp(-delta * y) - beta * y * bo.exp(x**2))
    return m
