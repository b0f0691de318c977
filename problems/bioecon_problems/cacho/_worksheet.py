"""The manual's worksheet: from itemised entries to the five parameters."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from typing import Any

import bioecon_opt as bo
from bioecon_problems.cacho._advice import Worksheet
from bioecon_problems.cacho._economics import FASTEST, Economy, expert_growth_rate
from bioecon_problems.cacho._entries import Entries, checked, gathered


def worksheet(
    table: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    *,
    area_at_risk: float | None = None,
    invaded: float | None = None,
    growth_rate: float | None = None,
    share: float | None = None,
    years: float | None = None,
    start_area: float | None = None,
    discount: float | None = None,
    budget: float | None = None,
    treated: float | None = None,
    damage: float | None = None,
    cost: float | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> Worksheet:
    """The largest invasion worth eradicating: the area y at which β_C·y = Σ (1 + δ)^(−t) β_D·yₜ.

    Here yₜ is the invasion left to spread. β_D is the yearly damage at saturation (items D1 to D11) over the
    area at risk. β_C is the cost of clearing a hectare: C1 to C4, plus C5 and C6 over the hectares treated in
    a year. Anything given by keyword replaces what the table says.

    Parameters
    ----------
    table
        A CSV or xlsx file laid out as by `write_template`, or a mapping such as
        ``{"D1": (200, 600), "D3": 120_000, "D7": (40, 0.5), "C1": 3000}``. A pair is the cost of a unit and
        the units affected, or for D6 to D10 the fraction of the area affected.
    area_at_risk, invaded
        Hectares: K, and the present size of the invasion.
    growth_rate
        The r of x⁺ = x + r·x(1 − x/K).
    share, years, start_area
        Instead of `growth_rate`, an expert's view; see `expert_growth_rate`.
    discount, budget, treated
        The yearly rate δ, the money for clearing, and the hectares treated in a year.
    damage, cost
        β_D and β_C, instead of their items.
    decimal, encoding, sheet
        As for `bioecon_opt.read_table`.
    """
    entries = gathered(table, decimal=decimal, encoding=encoding, sheet=sheet)
    keywords = {
        "area at risk": area_at_risk,
        "invaded": invaded,
        "growth rate": growth_rate,
        "share": share,
        "years": years,
        "start area": start_area,
        "discount": discount,
        "budget": budget,
        "treated": treated,
        "damage": damage,
        "cost": cost,
    }
    _override(entries, keywords)
    given = entries.settings
    K, delta = _needed(given, "area at risk"), _needed(given, "discount")
    if delta >= 1:
        raise bo.ModelError(f"The discount rate is {delta:g}, or {100 * delta:g}% a year. Write 5% as 0.05.")
    if given.get("invaded", 0) > K:
        raise bo.ModelError(f"{given['invaded']:g} ha are invaded, but only {K:g} ha are at risk.")
    r = _growth(given, K)
    if r + delta < 1e-3:
        raise bo.ModelError(
            "The growth and discount rates add up to under 0.1%. Give them for a longer period."
        )
    items = entries.per_hectare()
    beta_D, beta_C = _total(given, "damage", items, "D"), _total(given, "cost", items, "C")
    if beta_C == 0:
        raise bo.ModelError("The cost of clearing a hectare comes to 0. It must be positive.")
    return Worksheet(Economy(r, K, beta_D, beta_C, delta), given, items)


def _override(entries: Entries, keywords: dict[str, Any]) -> None:
    new = {}
    for name, value in keywords.items():
        if value is not None:
            if (number := checked(value, name)) is None:
                raise bo.ModelError(f"{name!r} needs a number, but got {value!r}.")
            new[name] = number
    if "growth rate" in new:
        for name in ("share", "years", "start area"):
            entries.settings.pop(name, None)
    if new.keys() & {"share", "years"}:
        entries.settings.pop("growth rate", None)
    for name, letter in (("damage", "D"), ("cost", "C")):
        if name in new:
            entries.drop(letter)
    entries.settings |= new


def _needed(given: dict[str, float], name: str) -> float:
    if name not in given:
        raise bo.ModelError(
            f"The worksheet needs {name!r}. Put it in the table, or give it beside the table."
        )
    if given[name] == 0:
        raise bo.ModelError(f"{name!r} must be above 0.")
    return given[name]


def _growth(given: dict[str, float], K: float) -> float:
    if ("growth rate" in given) == bool(given.keys() & {"share", "years"}):
        raise bo.ModelError(
            "Give either 'growth rate', or an expert's 'share' and 'years'; got "
            + ("both. Clear one." if "growth rate" in given else "neither.")
        )
    if "growth rate" not in given:
        share, years = _needed(given, "share"), _needed(given, "years")
        return expert_growth_rate(share, years, K, start_area=given.get("start area", 1))
    if "start area" in given:
        raise bo.ModelError(
            "'start area' belongs with 'share' and 'years', not with 'growth rate'. Clear it."
        )
    if (r := _needed(given, "growth rate")) >= FASTEST:
        raise bo.ModelError(
            f"The growth rate must be below {FASTEST:g}, or the yearly map never settles, but got {r:g}. "
            "Write 42% as 0.42; for a faster invader, give the rates and damages for a shorter period than "
            "a year."
        )
    return r


def _total(given: dict[str, float], name: str, items: dict[str, float], letter: str) -> float:
    parts = [value for label, value in items.items() if label[0] == letter]
    if (name in given) == bool(parts):
        raise bo.ModelError(
            f"Give either {name!r} for a hectare, or its items ({letter}1, {letter}2, …); got "
            + ("both. Clear one." if parts else "neither.")
        )
    return math.fsum(parts) if parts else given[name]
