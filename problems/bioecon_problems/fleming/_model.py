"""The statement, and the animals of Kruger National Park."""

from __future__ import annotations

import difflib
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import TypeVar

import bioecon_opt as bo

T = TypeVar("T")

PARK_AREA = 19_485.0
"""Kruger National Park, in km². Stocks are animals per km² of it."""


@dataclass(frozen=True)
class Species:
    """A species' growth rate `r`, capacity `K` on the whole land, price `p` and starting stock `x0`.

    Taking one animal costs `c0` at the stock `x0`. `land_price` is the one that the paper sets for it.
    """

    name: str
    r: float
    K: float
    p: float
    c0: float
    x0: float
    land_price: float = 15_000


SPECIES: Mapping[str, Species] = MappingProxyType(
    {
        species.name: species
        for species in (
            Species("elephant", 0.065, 5, 14_500, 6_500, 9_152 / PARK_AREA),
            Species("rhino", 0.09, 5, 37_500, 7_500, 2_830 / PARK_AREA),
            Species("wild dog", 0.055, 1, 0, 70, 177 / PARK_AREA, land_price=1_500),
            Species("impala", 0.35, 20, 600, 70, 100_000 / PARK_AREA, land_price=1_500),
            Species("kudu", 0.20, 15, 1_350, 70, 6_000 / PARK_AREA, land_price=1_500),
        )
    }
)

# α[i, j], the effect of j on i: half the size at which coexistence ends, which is Kᵢ/Kⱼ.
INTERACTIONS = {
    (i, j): sign * SPECIES[i].K / SPECIES[j].K / 2
    for i, j, sign in (
        ("impala", "wild dog", -1),
        ("wild dog", "impala", 1),
        ("impala", "kudu", -1),
        ("kudu", "impala", -1),
    )
}

CASES: Mapping[str, tuple[str, ...]] = MappingProxyType(
    {
        " + ".join(names): names
        for names in (
            ("elephant",),
            ("rhino",),
            ("elephant", "rhino"),
            ("wild dog",),
            ("impala",),
            ("kudu",),
            ("wild dog", "impala"),
            ("impala", "kudu"),
        )
    }
)

PERIODS = 150
LAND_FLOOR, STOCK_FLOOR = 1e-3, 1e-4


def problem(
    species: Iterable[str | Species] | str | Species = ("elephant", "rhino"),
    *,
    interactions: Mapping[tuple[str, str], float] | None = None,
    land_price: float | None = None,
    discount: float = 0.05,
    time: str = "continuous",
    horizon: float | bo.Free | None = None,
    harvest_cap: float | Mapping[str, float] | None = None,
    land_floor: float = LAND_FLOOR,
    stock_floor: float = STOCK_FLOOR,
) -> bo.Problem:
    """Fleming and Alexander's land and harvests, by default for elephant and rhino in continuous time.

    Maximise the present value of Σᵢ (pᵢ − c0ᵢ·x0ᵢ/xᵢ)·hᵢ − δ·p_L·L, where stock i changes by Fᵢ − hᵢ and
    Fᵢ = rᵢxᵢ(1 − (xᵢ − Σⱼ αᵢⱼxⱼ)/(Kᵢ·L)): their equations (3) to (7) and (15). The states are ``x[name]``,
    and the controls ``h[name]`` and ``L``.

    Parameters
    ----------
    species
        Any number of names from `SPECIES`, or your own `Species`.
    interactions
        α by (affected, acting) names; a pair left out is 0. By default, the paper's for its own species.
    land_price
        p_L. By default the highest that goes with any of the species.
    time, horizon
        By default the horizon is infinite in continuous time, and 150 periods in discrete time.
    harvest_cap
        The most that can be taken in unit time, for all species or by name. Continuous time needs a cap, and
        assumes r·K, which is four times the largest sustainable yield.
    land_floor, stock_floor
        The least L and x, which keep the formulas finite. Both are assumed.
    """
    herd = _herd(species)
    discrete = time == "discrete"
    if horizon is None:
        horizon = PERIODS if discrete else math.inf
    if harvest_cap is None and not discrete:
        harvest_cap = {name: one.r * one.K for name, one in herd.items()}
    if interactions is None:
        interactions = {pair: a for pair, a in INTERACTIONS.items() if set(pair) <= set(herd)}

    m = bo.Problem(" + ".join(herd), time=time, horizon=horizon, discount=discount)
    r, K, p, c0, x0 = (
        m.parameter(key, {name: getattr(one, key) for name, one in herd.items()}, over=herd)
        for key in ("r", "K", "p", "c0", "x0")
    )
    p_L = m.parameter("p_L", max(s.land_price for s in herd.values()) if land_price is None else land_price)
    alpha = {
        _pair(pair, herd): m.parameter(f"alpha[{pair[0]},{pair[1]}]", a) for pair, a in interactions.items()
    }
    cap = None if harvest_cap is None else dict(m.parameter("h_max", harvest_cap, over=herd))
    x = m.state("x", dict(x0), lower=stock_floor, over=herd, unit="per km²")
    h = m.control("h", lower=0, upper=cap, over=herd, unit="per km²")
    L = m.control("L", lower=land_floor, upper=1, description="share of the land kept for wildlife")
    for i in herd:
        crowd = x[i] - sum(a * x[j] for (affected, j), a in alpha.items() if affected == i)
        change = r[i] * x[i] * (1 - crowd / (K[i] * L)) - h[i]
        if discrete:
            m.next(x[i], x[i] + change)
        else:
            m.rate(x[i], change)
    m.maximize(sum((p[i] - c0[i] * x0[i] / x[i]) * h[i] for i in herd) - m.discount * p_L * L)
    return m


def case(name: str = "elephant + rhino") -> bo.Problem:
    """Fleming and Alexander's 150 periods, as they ran them, by default for elephant and rhino.

    `name` is one of the eight `CASES`.
    """
    return problem(_chosen(name, CASES, "the paper's cases"), time="discrete")


def _herd(species: Iterable[str | Species] | str | Species) -> dict[str, Species]:
    herd: dict[str, Species] = {}
    for given in [species] if isinstance(species, str | Species) else species:
        one = given if isinstance(given, Species) else _chosen(given, SPECIES, "the paper's species")
        if one.name in herd:
            raise bo.ModelError(f"The species {one.name!r} is given twice. Give each its own name.")
        herd[one.name] = one
    if not herd:
        raise bo.ModelError("Give at least one species.")
    return herd


def _pair(pair: tuple[str, str], herd: Mapping[str, Species]) -> tuple[str, str]:
    if not isinstance(pair, tuple) or len(pair) != 2 or pair[0] == pair[1]:
        raise bo.ModelError(f"An interaction goes by two different names, (affected, acting); got {pair!r}.")
    for name in pair:
        _chosen(name, herd, "this problem's species")
    return pair


def _chosen(name: object, known: Mapping[str, T], what: str) -> T:
    if isinstance(name, str) and name in known:
        return known[name]
    close = difflib.get_close_matches(str(name), known, n=1)
    hint = f"Did you mean {close[0]!r}?" if close else f"Choose from {', '.join(map(repr, known))}."
    raise bo.ModelError(f"{name!r} is not one of {what}. {hint}")
