"""Rows from an xlsx workbook."""

from __future__ import annotations

import datetime
import io
import re
import zipfile
from typing import Any

from bioecon_opt._errors import ModelError, nearest
from bioecon_opt._files.cells import (
    Cell,
    Date,
    Fault,
    Grid,
    Names,
    Row,
    Share,
    Words,
    check_size,
    is_number,
    spreadsheet_error,
    trimmed,
)
from bioecon_opt._files.disk import MB
from bioecon_opt._muting import muted

MAX_UNPACKED = 250 * MB
_LAST_ROW = 1_048_576
_ABOUT = re.compile(r"read ?me|.*metadata.*", re.IGNORECASE)  # sheets that only describe the data
_EUROSTAT_ABOUT = {"Summary", "Structure"}
_UNCOMPUTED = Fault(
    "it is a formula with no stored result. Open it in a spreadsheet program, recalculate and save it."
)


def read_workbook(data: bytes, source: str, sheet: str | int | None, known: Names) -> Grid:
    try:
        with muted():  # warnings about styles and extensions, which hold no data
            return _Workbook(data, source).grid(sheet, known)
    except ModelError:
        raise
    except Exception as error:  # zipfile, the XML parser and openpyxl each fail in many ways
        raise ModelError(
            f"{source} is damaged, or is no xlsx workbook ({error!s:.100}). Save it again as xlsx or CSV."
        ) from error


class _Workbook:
    def __init__(self, data: bytes, source: str) -> None:
        self.data, self.source = data, source
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            # zipfile never unpacks more than the size that a member declares.
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED:
                raise ModelError(
                    f"{source} unpacks to more than the limit of {MAX_UNPACKED / MB:g} MB. "
                    "Save the sheet that you need as CSV."
                )
            parts = [name for name in archive.namelist() if re.search(r"workbook\d*\.xml$", name)]
            tables = [name for name in archive.namelist() if name.lower().endswith((".csv", ".tsv", ".txt"))]
            if tables and not parts:
                raise ModelError(
                    f"{source} is a zip archive. Unpack it, and read a file in it, such as "
                    f"{max(tables, key=lambda name: archive.getinfo(name).file_size)!r}."
                )
            if not parts:
                raise ModelError(
                    f"{source} is an archive or another kind of spreadsheet (ods, xlsb, Numbers). "
                    "Save the table as xlsx or CSV."
                )
            # Programs that cannot calculate store 0 for each formula and set this flag.
            self.uncomputed = bool(re.search(rb'fullCalcOnLoad="(1|true)"', archive.read(parts[0])))
        self.book = self._open(results=False)

    def _open(self, *, results: bool) -> Any:
        import openpyxl

        return openpyxl.load_workbook(
            io.BytesIO(self.data), read_only=True, data_only=results, keep_links=False
        )

    def grid(self, sheet: str | int | None, known: Names) -> Grid:
        titles = [page.title for page in self.book.worksheets]
        if sheet is None:
            title = self._only_table(known)
        elif type(sheet) is int and 0 <= sheet < len(titles):
            title = titles[sheet]
        elif len(found := Names(titles).matches(str(sheet))) == 1:
            title = found[0]
        else:
            raise ModelError(f"{self.source} has no sheet {sheet!r}. {nearest(sheet, titles)}")
        source = f"{self.source}, sheet {title!r}" if len(titles) > 1 else self.source
        return Grid(source, self._rows(title, _LAST_ROW))

    def _only_table(self, known: Names) -> str:
        titles: list[str] = [page.title for page in self.book.worksheets if page.sheet_state == "visible"]
        about = _EUROSTAT_ABOUT if set(titles) > _EUROSTAT_ABOUT else set()
        titles = [title for title in titles if not _ABOUT.fullmatch(title) and title not in about] or titles
        if len(titles) > 1:
            tops = {title: [c for row in self._rows(title, 100) for c in row.cells] for title in titles}
            for test in (lambda cell: cell != "", known.matches, is_number):
                titles = [title for title in titles if any(map(test, tops[title]))] or titles
        if len(titles) > 1:
            raise ModelError(
                f"{self.source} has tables on the sheets {', '.join(map(repr, titles))}. "
                f"Choose one, as in sheet={titles[0]!r}."
            )
        return titles[0]

    def _rows(self, title: str, most: int) -> list[Row]:
        """The first `most` rows that hold anything."""
        page, rows, count = self.book[title], [], 0
        page.reset_dimensions()  # the size that a sheet declares is often wrong
        formulas: dict[int, list[tuple[list[Cell], int]]] = {}
        for number, raw in enumerate(page.iter_rows(), 1):
            count += len(raw) or 1
            check_size(count, self.source)
            cells = [_cell(cell) for cell in raw]
            if any(cell != "" for cell in cells):
                rows.append(Row(number, cells))
                if places := [(cells, j) for j, cell in enumerate(cells) if cell is _UNCOMPUTED]:
                    formulas[number] = places
            if len(rows) >= most:
                break
        if formulas:
            page = self._open(results=True)[title]
            page.reset_dimensions()
            for number, raw in enumerate(page.iter_rows(max_row=max(formulas)), 1):
                for cells, j in formulas.get(number, ()):
                    absent = raw[j].value is None and raw[j].data_type != "str"
                    if not (absent or (self.uncomputed and raw[j].value == 0)):
                        cells[j] = _cell(raw[j])
        return [row for row in rows if any(cell != "" for cell in row.cells)]


def _cell(cell: Any) -> Cell:
    value = cell.value
    if cell.data_type == "f":
        return _UNCOMPUTED
    if value is None:
        return ""
    if cell.data_type == "e":
        return spreadsheet_error(value)
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        # A quoted or escaped % in a format is only shown, and leaves the number as it is.
        shown = re.sub(r'"[^"]*"|\\.', "", cell.number_format) if cell.has_style else ""
        return Share(value) if "%" in shown else float(value)
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        return Date(str(value).removesuffix(" 00:00:00"))
    return Words(value) if cell.has_style and cell.style_array.quotePrefix else trimmed(value)
