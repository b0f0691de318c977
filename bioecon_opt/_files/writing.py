"""Tables as CSV, xlsx and LaTeX, in which text stays text and numbers stay exact."""

from __future__ import annotations

import contextlib
import datetime
import io
import math
import re
import traceback
import unicodedata
from decimal import Decimal
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from bioecon_opt._calls import explained
from bioecon_opt._errors import ModelError
from bioecon_opt._files.cells import Date, Words, readings, share
from bioecon_opt._files.delimited import needs_mark
from bioecon_opt._files.disk import FileName, located, write_atomically
from bioecon_opt._files.headings import UNIT, says

if TYPE_CHECKING:
    import pandas as pd

Entry: TypeAlias = str | bool | int | float | None

_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau"
_TEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{sign: f"{{{sign}}}" for sign in "[]*`"},  # \\ looks ahead for [ and *, and !` is a ligature
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "≈": r"$\approx$",
    "∞": r"$\infty$",
    "∂": r"$\partial$",
    "−": "$-$",
    **{
        unicodedata.lookup(f"GREEK {case} LETTER {name.replace('lambda', 'lamda')}"): f"$\\{spell(name)}$"
        for case, spell, names in (
            ("SMALL", str.lower, f"{_GREEK} upsilon phi chi psi omega"),
            ("CAPITAL", str.title, "gamma delta theta lambda xi pi sigma upsilon phi psi omega"),
        )
        for name in names.split()
    },
}


@explained
def write_table(frame: pd.DataFrame | pd.Series, path: FileName) -> None:
    """Write a table as ``.csv``, ``.xlsx`` or ``.tex``, by the ending of `path`.

    Labels stay text, even ``=1+1``, and numbers keep every digit. The index is written first, unless it only
    numbers the rows and has no name. A file already there is replaced in one step, or else left as it was.

    Parameters
    ----------
    frame
        A DataFrame, or anything with ``to_frame()``, such as a solution.
    """
    file = located(path)
    writers = {".csv": _csv, ".xlsx": _xlsx, ".tex": _tex}
    if file.suffix.lower() not in writers:
        raise ModelError(f"{file} must end in .csv, .xlsx or .tex, to say which kind of table to write.")
    rows = _rows(frame)
    try:
        data = writers[file.suffix.lower()](rows)
    except Exception as error:
        # openpyxl puts a sheet together in a temporary file, and lxml has its own name for a failed write.
        if not isinstance(error, OSError) and type(error).__name__ != "SerialisationError":
            raise
        _abandon_workbook(error)
        raise ModelError(
            f"{file} cannot be written: {getattr(error, 'strerror', None) or error}. A workbook also needs "
            "room in the folder for temporary files, which TMPDIR sets."
        ) from None
    write_atomically(file, data)


def _abandon_workbook(error: Exception) -> None:
    """Close what openpyxl was writing, and delete its draft. Left open, they print tracebacks later."""
    steps = {"WorksheetWriter": ("close", "cleanup"), "ZipFile": ("close",)}
    for frame, _ in traceback.walk_tb(error.__traceback__):
        for local in list(frame.f_locals.values()) if "openpyxl" in frame.f_code.co_filename else ():
            for step in steps.get(type(local).__name__, ()):
                with contextlib.suppress(Exception):
                    getattr(local, step)()


def _rows(frame: Any) -> list[list[Entry]]:
    """The header and the body, as plain Python values."""
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        if not hasattr(frame, "to_frame"):
            raise ModelError(
                f"write_table needs a DataFrame and then a file, but got {type(frame).__name__}."
            )
        frame = frame.to_frame()

    def entry(value: Any, unit: bool) -> Entry:
        if isinstance(value, bool | np.bool_):
            return bool(value)
        if pd.isna(value) is True:
            return None
        if isinstance(value, Integral):
            return int(value)
        if isinstance(value, Real | Decimal):
            return float(value)
        if isinstance(value, datetime.date):
            return Date(value)
        # Unmarked, the unit "percent" would make read_table divide the number beside it.
        return Words(value) if unit and share(str(value))[0] else str(value)

    index = frame.index
    names = [" ".join(map(str, c)).strip() if isinstance(c, tuple) else str(c) for c in frame.columns]
    columns = [frame.iloc[:, j] for j in range(len(names))]
    if index.names != [None] or not index.equals(pd.RangeIndex(len(index))):
        for level in reversed(range(index.nlevels)):
            name = index.names[level]
            names.insert(
                0, str(name) if name is not None else f"index {level + 1}" if index.nlevels > 1 else "index"
            )
            columns.insert(0, index.get_level_values(level))
    if not names:
        raise ModelError("The table has no columns, so there is nothing to write.")
    units = [says(name, UNIT) for name in names]
    return [list(names), *(list(map(entry, row, units)) for row in zip(*columns, strict=True))]


def _marked(text: str) -> bool:
    return isinstance(text, Words) or (not isinstance(text, Date) and needs_mark(text))


def _visible(row: list[Entry]) -> list[Entry]:
    """Readers skip a row with nothing in it."""
    return [math.nan if e is None else e for e in row] if all(e is None or e == "" for e in row) else row


def _csv(rows: list[list[Entry]]) -> bytes:
    def field(entry: Entry) -> str:
        if entry is None or isinstance(entry, bool):
            return "" if entry is None else str(entry).upper()
        if isinstance(entry, str):
            text = f"'{entry}" if _marked(entry) else entry
            # Quoting every possible delimiter keeps the rest of a label from starting a cell of its own.
            risky = re.search(r'[,;|"\t\r\n]|\s$', text) or (len(rows[0]) == 1 and " " in text)
            return '"{}"'.format(text.replace('"', '""')) if risky else text
        text = repr(entry)
        # With no comma in the file to tell, 1.125 could be 1125.
        return f"{text}0" if len(rows[0]) == 1 and "." in text and None not in readings(text) else text

    text = "".join(",".join(map(field, _visible(row))) + "\r\n" for row in rows)
    # Excel takes a file for UTF-8 only if it has the byte-order mark.
    return text.encode("ascii" if text.isascii() else "utf-8-sig", "replace")


def _xlsx(rows: list[list[Entry]]) -> bytes:
    import openpyxl
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    if len(rows) > 1_048_576 or len(rows[0]) > 16_384:
        raise ModelError("A sheet holds 1,048,576 rows and 16,384 columns, and this table has more. Use CSV.")
    book = openpyxl.Workbook()
    sheet = book.active
    for i, row in enumerate(rows, 1):
        for j, entry in enumerate(_visible(row), 1):
            cell = sheet.cell(i, j)
            if isinstance(entry, str):
                if len(entry) > 32_767 or re.search("[\0-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]", entry):
                    raise ModelError(
                        f"Row {i}, column {j} holds {entry!r:.40}, which is too long for a sheet or has a "
                        "control character. Change it, or use CSV."
                    )
                cell.value, cell.data_type = "".join(entry), "s"
                if _marked(entry):
                    cell.quotePrefix = True
            elif entry is None or isinstance(entry, bool):
                cell.value = entry
            else:
                # openpyxl would round a float to 16 digits, and a sheet has no infinity or NaN.
                cell.value, cell.data_type = repr(entry), "n" if math.isfinite(entry) else "s"
    for j, cell in enumerate(sheet[1]):
        cell.font = Font(bold=True)
        longest = max(len(text) for row in rows[:200] if isinstance(text := row[j], str))
        sheet.column_dimensions[get_column_letter(j + 1)].width = min(max(longest + 2, 13), 60)
    sheet.freeze_panes = "A2"
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def _tex(rows: list[list[Entry]]) -> bytes:
    def field(entry: Entry) -> str:
        if entry is None:
            return ""
        if isinstance(entry, str | bool):
            text = " ".join(re.sub("[\0-\x1f\x7f]", " ", str(entry)).split())
            return re.sub("-(?=-)", "-{}", "".join(_TEX.get(sign, sign) for sign in text))
        digits, _, power = repr(entry).replace("inf", r"\infty").partition("e")
        digits = digits.removesuffix(".0")
        return rf"${digits} \times 10^{{{int(power)}}}$" if power else f"${digits}$"

    columns = zip(*rows, strict=True)
    layout = "".join("l" if any(isinstance(e, str | bool) for e in column[1:]) else "r" for column in columns)
    header, *body = (" & ".join(map(field, row)) + r" \\" for row in rows)
    lines = [
        rf"\begin{{tabular}}{{{layout}}}",
        r"\hline",
        header,
        r"\hline",
        *body,
        r"\hline",
        r"\end{tabular}",
    ]
    return "\n".join([*lines, ""]).encode("utf-8", "replace")
