"""What a cell can hold, and the numbers and names that its text may stand for."""

from __future__ import annotations

import functools
import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from bioecon_opt._errors import ModelError
from bioecon_opt._files import dates

MAX_CELLS = 5_000_000


class Words(str):
    """Text that the file marks as text, with a leading apostrophe."""

    __slots__ = ()


class Date(str):
    """A spreadsheet's date or time, in ISO form."""

    __slots__ = ()


class Share(float):
    """A number that a spreadsheet shows as a percentage, and stores as a fraction."""

    __slots__ = ()


@dataclass(frozen=True)
class Fault:
    """A cell with no value; `cause` says why and what to do."""

    cause: str


def spreadsheet_error(code: str) -> Fault:
    return Fault(f"it holds the spreadsheet error {code}. Correct it there and save the file again.")


Cell: TypeAlias = float | str | Fault


class Row(NamedTuple):
    number: int  # as the user's editor shows it
    cells: list[Cell]

    def at(self, j: int) -> Cell:
        return self.cells[j] if j < len(self.cells) else ""


def filled(row: Row) -> list[Cell]:
    return [cell for cell in row.cells if cell != ""]


@dataclass(frozen=True)
class Grid:
    """The rows of a file that hold anything."""

    source: str
    rows: list[Row]
    delimiter: str | None = None  # None in a workbook, and "" for one column of text
    guessed_encoding: bool = False


def check_size(cells: int, source: str) -> None:
    if cells > MAX_CELLS:
        raise ModelError(f"{source} has more than the limit of {MAX_CELLS:,} cells. Split it or trim it.")


_INVISIBLE = str.maketrans("\xa0\u202f", "  ", "\ufeff\u200b\u200e\u200f\u202a\u202c\u2060")
_LOOK_ALIKES = str.maketrans("−–‐‑－＋．，％（）’ʼ", "-----+.,%()''")
_CURRENCY = (
    r"(?:[A-Z]{0,3}[$£¥\u20a0-\u20c0฿￡￥＄]|USD|EUR|GBP|AUD|NZD|CAD|CHF|JPY|CNY|INR|ZAR|BRL|MXN|SEK|NOK|DKK|PLN"
    r"|CZK|KES|kr\.?|zł|Kč|Rs\.?)"
)
_NUMBER = re.compile(
    rf"(?P<a>[-+(]?) ?(?:{_CURRENCY} ?)?(?P<b>[-+(]?)(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?\.?)"
    rf"(?:[eE](?P<power>[-+]?\d{{1,4}}))? ?(?P<share>[%‰]?)(?P<c>\)?) ?(?:{_CURRENCY})?(?P<d>[-)]?)"
)
_SIGNS = {"": "", "+": "", "-": "-", "()": "-"}
_FORMS = [
    # Groups of three, or the Indian 12,34,567, under one separator.
    re.compile(
        rf"(\d*|[1-9]\d{{0,2}}([{group}' ])(?:(?:\d{{3}}\2)*|(?:\d\d\2)+)\d{{3}})(?:[{mark}](\d*))?",
    )
    for mark, group in (".,", ",.")
]
_INFINITE = re.compile(r"([-+]?)(?:inf|infinity|∞)", re.IGNORECASE)
_NEARLY = re.compile(r"[^\w=]{0,3}[OolI]?[.,]?\d\S*(?: \S+)?")
_DATE = re.compile(
    r"(?:\d{4}-\d\d(?:-\d\d)?|\d\d?([-./])\d\d?\1(?:\d\d|\d{4}))(?:[T ]\d\d?:\d\d.*)?"
    r"|\d\d?[-. ]+[A-Z][a-z]{2}"
)
_MISSING = {"", "na", "n/a", "nan", "null", ".", "..", "...", "…", ":"}
_NOT_AVAILABLE = spreadsheet_error("#N/A")
_SHARE = re.compile(
    r"\(?(?:in |annual )?(?:(?P<thousandths>‰|per ?mille?\b)|%|per ?cent(?:age)?\b|pct\b)\)? ?", re.IGNORECASE
)
FOOTNOTE = re.compile(r"(?:sources?|(?:foot)?notes?|data from database|last updated?) ?:", re.IGNORECASE)


def trimmed(text: str) -> str:
    return (text if text.isascii() else unicodedata.normalize("NFC", text.translate(_INVISIBLE))).strip()


def readings(cell: Cell) -> tuple[float | None, float | None]:
    """The number that `cell` is with a decimal point, and with a decimal comma; None where it is none."""
    if isinstance(cell, float):
        return cell, cell
    return _parse(cell) if isinstance(cell, str) and len(cell) < 400 else (None, None)


@functools.lru_cache(maxsize=1 << 16)
def _parse(text: str) -> tuple[float | None, float | None]:
    text = " ".join((text if text.isascii() else text.translate(_LOOK_ALIKES)).split())
    if endless := _INFINITE.fullmatch(text):
        return float(f"{endless[1]}inf"), float(f"{endless[1]}inf")
    match = _NUMBER.fullmatch(text)
    if not match or (sign := _SIGNS.get("".join(match.group("a", "b", "c", "d")))) is None:
        return None, None
    # Moving the exponent keeps 7% at exactly 0.07.
    power = int(match["power"] or 0) - {"": 0, "%": 2, "‰": 3}[match["share"]]
    found: list[float | None] = []
    for form in _FORMS:
        parts = form.fullmatch(match["digits"])
        if parts is None or (parts[2] and match["power"]):
            found.append(None)
            continue
        whole = parts[1].replace(parts[2], "") if parts[2] else parts[1]
        value = float(f"{sign}{whole}.{parts[3] or 0}e{power}")
        found.append(value if math.isfinite(value) else None)
    return found[0], found[1]


def is_number(cell: Cell) -> bool:
    return not isinstance(cell, Words) and readings(cell) != (None, None)


def is_missing(cell: Cell) -> bool:
    return cell.lower() in _MISSING if type(cell) is str else cell == _NOT_AVAILABLE


def is_date(cell: Cell) -> bool:
    return isinstance(cell, Date) or (
        isinstance(cell, str) and (_DATE.fullmatch(cell) is not None or any(dates.readings(cell)))
    )


def is_data(cell: Cell) -> bool:
    """Whether `cell` is a number or a date, and so no name."""
    return is_number(cell) or (is_date(cell) and not isinstance(cell, Words))


def is_comment(row: Row) -> bool:
    """Whether `row` starts with #, other than in a label beside a number, as ``#1,40`` does."""
    first = row.cells[0]
    if type(first) is not str or not first.startswith("#"):
        return False
    return not first[1:2].isalnum() or not any(map(is_number, row.cells))


def share(unit: Cell) -> tuple[int, str]:
    """The power of ten that `unit` divides by, and what is left of it: 2 and ``a year`` for ``% a year``."""
    match = _SHARE.match(text := as_text(unit))
    return (3 if match["thousandths"] else 2, text[match.end() :]) if match else (0, text)


def is_nearly_number(cell: Cell) -> bool:
    """Whether `cell` is a number or looks like a try at one, as ``0.O5`` and ``40 kg`` do."""
    return is_number(cell) or (type(cell) is str and _NEARLY.fullmatch(cell) is not None)


def as_text(cell: Cell) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    return "" if isinstance(cell, Fault) else "".join(cell)


class Names:
    """Known names, matched exactly and then regardless of case and spacing."""

    def __init__(self, names: Iterable[str]) -> None:
        self.all = dict.fromkeys(names)
        self._forms: list[dict[str, list[str]]] = [{}, {}]
        for name in self.all:
            for table, key in zip(self._forms, self._keys(name), strict=True):
                table.setdefault(key, []).append(name)

    def matches(self, cell: Cell) -> list[str]:
        """The names that `cell` may mean: several if only case could tell them apart."""
        text = as_text(cell)
        if text in self.all:
            return [text]
        spaced, folded = self._keys(text)
        return self._forms[0].get(spaced) or self._forms[1].get(folded, [])

    @staticmethod
    def _keys(name: str) -> tuple[str, str]:
        tight = re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", name))
        return tight, tight.casefold()
