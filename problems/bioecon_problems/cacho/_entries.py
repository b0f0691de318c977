"""The worksheet's entries: read from a table or a mapping, checked, and added up."""

from __future__ import annotations

import difflib
import math
import os
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import resources
from numbers import Real
from pathlib import Path
from typing import Any

import bioecon_opt as bo

SETTINGS = (
    "area at risk",
    "invaded",
    "growth rate",
    "share",
    "years",
    "start area",
    "discount",
    "budget",
    "treated",
    "damage",
    "cost",
)
ITEMS = {
    "D1": "households",
    "D2": "private control",
    "D3": "lost trade",
    "D4": "health",
    "D5": "missed work",
    "D6": "property values",
    "D7": "livestock and farming",
    "D8": "public property",
    "D9": "recreation",
    "D10": "biodiversity",
    "D11": "other",
    "C1": "labour",
    "C2": "materials",
    "C3": "harm to industry",
    "C4": "harm to the environment",
    "C5": "travel",
    "C6": "administration",
}
_COUNTED = {"D1", "D2", "D4", "D5"}
_BY_AREA = {"D6", "D7", "D8", "D9", "D10"}
_YEARLY = {"C5", "C6"}
_SYMBOLS = {
    "r": "growth rate",
    "k": "area at risk",
    "betad": "damage",
    "betac": "cost",
    "discountrate": "discount",
}
_NUMBERS, _WORDS = ("value", "units affected", "area fraction"), ("item", "description")


@dataclass(frozen=True)
class Item:
    """One damage or cost. `kind` is its place in the manual's list, so D7 for a row labelled D7b."""

    kind: str
    value: float
    units: float | None
    fraction: float | None


@dataclass
class Entries:
    settings: dict[str, float] = field(default_factory=dict)
    items: dict[str, Item] = field(default_factory=dict)

    def add(self, label: object, value: Any, units: Any = None, fraction: Any = None) -> None:
        """Take one row. A row with no value counts for nothing."""
        name, kind = _identified(label)
        value, units, fraction = (checked(number, name) for number in (value, units, fraction))
        if value is None:
            if units or fraction:
                raise bo.ModelError(f"{name} says how much is affected but has no value. Give one, or 0.")
            return
        if name in self.settings or name in self.items:
            hint = f", or label them {kind}a and {kind}b to add them up" if kind else ""
            raise bo.ModelError(f"{name!r} is given twice. Keep one{hint}.")
        _require_columns(name, kind, value, units, fraction)
        if kind:
            self.items[name] = Item(kind, value, units, fraction)
        else:
            self.settings[name] = value

    def drop(self, letter: str) -> None:
        self.items = {name: item for name, item in self.items.items() if name[0] != letter}

    def per_hectare(self) -> dict[str, float]:
        """What each item adds to β_D or β_C."""
        K, treated = self.settings["area at risk"], self.settings.get("treated")
        found = {}
        for name, item in self.items.items():
            if item.kind in _BY_AREA and item.units is not None and item.units > K:
                raise bo.ModelError(f"{name} affects {item.units:g} ha, but only {K:g} ha are at risk.")
            if item.kind in _YEARLY and item.value:
                if not treated:
                    raise bo.ModelError(
                        f"{name} is a cost a year. To turn it into a cost a hectare, give 'treated': the "
                        "hectares treated in a year, above 0."
                    )
                found[name] = item.value / treated
            elif item.kind[0] == "C":
                found[name] = item.value
            elif item.fraction is not None:
                found[name] = item.value * item.fraction
            else:
                found[name] = item.value * (1 if item.units is None else item.units) / K
        return found


def checked(number: Any, name: str) -> float | None:
    """A finite number that is not negative, or None for a gap."""
    if number is None or (isinstance(number, float) and math.isnan(number)):
        return None
    if isinstance(number, bool) or not isinstance(number, Real) or not 0 <= float(number) < math.inf:
        raise bo.ModelError(f"{name!r} needs a finite number, 0 or more, but got {number!r}.")
    return float(number)


def _key(label: object) -> str:
    return re.sub(r"[\s_-]", "", str(label)).lower()


def _identified(label: object) -> tuple[str, str]:
    """A row's proper name, and its kind if it is a damage or a cost."""
    key = _key(label)
    names = {name.replace(" ", ""): name for name in SETTINGS} | _SYMBOLS
    if key in names:
        return names[key], ""
    if (found := re.fullmatch(r"([cd]\d+)([a-z]?)", key)) and (kind := found[1].upper()) in ITEMS:
        return kind + found[2], kind
    close = difflib.get_close_matches(key, names, n=1)
    hint = (
        f"Did you mean {names[close[0]]!r}?" if close else f"Use D1 to D11, C1 to C6, {', '.join(SETTINGS)}."
    )
    raise bo.ModelError(f"The worksheet has no item {label!r}. {hint}")


def _require_columns(name: str, kind: str, value: float, units: float | None, fraction: float | None) -> None:
    if fraction is not None and kind not in _BY_AREA:
        raise bo.ModelError(f"{name!r} has an area fraction, which only D6 to D10 take. Clear it.")
    if units is not None and not kind.startswith("D"):
        raise bo.ModelError(f"{name!r} has units affected, which only damages take. Give its value alone.")
    if fraction is not None and units is not None:
        raise bo.ModelError(f"{name} has both an area fraction and units affected (hectares). Keep one.")
    if fraction is not None and fraction > 1:
        raise bo.ModelError(
            f"The area fraction of {name} must be at most 1, as in 0.2 or 20%, but got {fraction:g}."
        )
    if value and units is None and fraction is None and kind in _COUNTED | _BY_AREA:
        needed = "units affected" if kind in _COUNTED else "area fraction"
        raise bo.ModelError(f"{name} has a value for each unit, so it needs its {needed} too.")


def gathered(source: Any, **options: Any) -> Entries:
    """The entries of a file, of a mapping, or of nothing."""
    entries = Entries()
    if isinstance(source, Mapping):
        for label, given in source.items():
            if not isinstance(given, tuple | list):
                entries.add(label, given)
            elif len(given) != 2:
                raise bo.ModelError(
                    f"{label!r} needs a value, or a pair (value, amount affected); got {given!r}."
                )
            elif _identified(label)[1] in _BY_AREA:
                entries.add(label, given[0], fraction=given[1])
            else:
                entries.add(label, given[0], units=given[1])
    elif source is not None:
        _read(entries, source, options)
    return entries


def _table(path: Any, options: dict[str, Any]) -> Any:
    """The table. Further columns of remarks do no harm, but one of numbers may be a misspelling."""
    try:
        return bo.read_table(path, _NUMBERS, text=_WORDS, **options)
    except bo.ModelError as error:
        try:
            with warnings.catch_warnings(action="ignore"):
                loose = bo.read_table(path, text=["item"], **options)
        except bo.ModelError:
            raise error from None
    ours = {_key(name) for name in (*_NUMBERS, *_WORDS)}
    remarks = [c for c in loose if _key(c) not in ours and (loose[c].dtype != float or loose[c].isna().all())]
    return bo.read_table(path, _NUMBERS, text=[*_WORDS, *remarks], **options)


def _read(entries: Entries, path: Any, options: dict[str, Any]) -> None:
    frame = _table(path, options)
    for column in ("item", "value"):
        if column not in frame:
            raise bo.ModelError(f"{path} has no column headed {column!r}. The template shows the layout.")
    previous = "the header"
    for row in frame.to_dict("records"):
        label, numbers = row["item"], [row.get(column, math.nan) for column in _NUMBERS]
        try:
            if isinstance(label, str) and label:
                entries.add(label, *numbers)
                previous = repr(label)
            elif not all(map(math.isnan, numbers)):
                raise bo.ModelError(
                    f"The row after {previous} has a number but no item. Name it, or remove it."
                )
        except bo.ModelError as error:
            raise bo.ModelError(f"{path}: {error}") from None


def write_template(path: str | os.PathLike[str]) -> None:
    """Write an example worksheet to fill in, as ``.csv`` or ``.xlsx``. It never replaces a file."""
    target = Path(path).expanduser()
    if target.suffix.lower() not in (".csv", ".xlsx"):
        raise bo.ModelError(f"The template's name must end in .csv or .xlsx, but got {str(target)!r}.")
    if target.exists():
        raise bo.ModelError(f"{target} already exists, and may hold your own figures. Choose another name.")
    with resources.as_file(resources.files(__package__) / "template.csv") as template:
        if target.suffix.lower() == ".csv":
            target.write_bytes(template.read_bytes())
        else:
            bo.write_table(bo.read_table(template, _NUMBERS, text=_WORDS), target)
