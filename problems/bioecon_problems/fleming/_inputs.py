"""The model, its parameters and their origins, as the report shows them."""

from __future__ import annotations

from collections.abc import Iterator

from bioecon_problems._replication.results import ASSUMED, PAPER, Equation, Note, Parameter
from bioecon_problems.fleming._model import INTERACTIONS, LAND_FLOOR, PARK_AREA, PERIODS, SPECIES, STOCK_FLOOR

MODEL = (
    Equation(
        "Objective, (5) and (15)",
        r"\max_{h,\,L}\ \int_0^\infty e^{-\delta t}\,[\,\Sigma_i\, R_i\, h_i - \delta\, p_L L\,]\,dt,"
        r"\qquad R_i = p_i - c_i(x_i),\qquad c_i(x_i) = c_{0i}\, x_{0i}\,/\,x_i",
    ),
    Equation(
        "Growth, (3) and (4)",
        r"F_i = r_i\, x_i \left(1 - \dfrac{x_i - \Sigma_j\, \alpha_{ij}\, x_j}{K_i\, L}\right)",
    ),
    Equation("Stocks, (6) and (7)", r"\dot{x}_i = F_i - h_i,\qquad h_i \geq 0,\qquad L \leq 1"),
    Equation(
        "As the paper solves it",
        rf"x_{{i,\,t+1}} = x_{{it}} + F_i - h_{{it}},\qquad t = 0, \ldots, {PERIODS - 1},"
        r"\qquad \mathrm{weights}\ (1 + \delta)^{-t}",
    ),
    Equation("Land rule, (8)", r"\delta\, p_L = \Sigma_i\, R_i\, \dfrac{\partial F_i}{\partial L}"),
    Equation(
        "Golden rules, (9) and (10)",
        r"\delta = \dfrac{\partial F_i}{\partial x_i} - \dfrac{c_i^{\,\prime}(x_i)\, F_i}{R_i}"
        r" + \Sigma_{j \neq i}\, \dfrac{R_j}{R_i}\, \dfrac{\partial F_j}{\partial x_i}",
    ),
)

_STARTS = {
    "elephant": PAPER,
    "rhino": "the middle of the park's 2000 estimate, 1,879 to 3,780",
    "wild dog": "the park's 2000 census",
    "impala": PAPER,
    "kudu": ASSUMED,
}


def parameters(discount: float) -> Iterator[Parameter]:
    yield Parameter("δ", discount, "discount rate", PAPER)
    for name, s in SPECIES.items():
        meaning = "growth rate; capacity per km²; price in $"
        yield Parameter(f"r, K, p: {name}", f"{s.r:g}; {s.K:g}; {s.p:,g}", meaning, PAPER)
    for name, s in SPECIES.items():
        origin = PAPER if name in ("elephant", "rhino") else ASSUMED
        yield Parameter(f"c₀: {name}", s.c0, "cost of taking one animal at the start, in $", origin)
    for name, s in SPECIES.items():
        meaning = f"animals at the start, in the park's {PARK_AREA:,.0f} km²"
        yield Parameter(f"x₀: {name}", round(s.x0 * PARK_AREA), meaning, _STARTS[name])
    for price in dict.fromkeys(s.land_price for s in SPECIES.values()):
        names = ", ".join(name for name, s in SPECIES.items() if s.land_price == price)
        yield Parameter("p_L", price, f"price of land in $ per km², for {names}", PAPER)
    for (affected, acting), alpha in INTERACTIONS.items():
        origin = "the paper's mid-point rule, as we read it"
        yield Parameter("α", alpha, f"effect of {acting} on {affected}", origin)
    yield Parameter("floors", f"{LAND_FLOOR:g}; {STOCK_FLOOR:g}", "least L; least x per km²", ASSUMED)
    yield Parameter("h_max", "r·K", "cap on each harvest, in continuous time only", ASSUMED)


def notes(land_return: float, rent: float) -> list[Note]:
    start = SPECIES["elephant"].x0 * PARK_AREA
    return [
        Note(
            "Equation (8) and the bound on land",
            "The equation is derived without the bound L ≤ 1 that the paper's runs impose. There it is an "
            f"inequality: in our steady state a km² returns ${land_return:,.0f} a year against a rent of "
            f"${rent:,.0f}. While a species is left unharvested, its costate stands in for its net price.",
        ),
        Note(
            "The elephant's cycle",
            "The text puts it between 50 and 330 times the starting density, and also between 4,500 and "
            f"30,400 animals. Those are {4_500 / start:.0%} and {30_400 / start:.0%} of {start:,.0f}, so "
            "we read “times” as “per cent”.",
        ),
    ]
