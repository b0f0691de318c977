"""Finding the table in a file, and turning its columns into numbers or words."""

from __future__ import annotations

import math
from collections.abc import Sequence

from bioecon_opt._errors import ModelError, nearest
from bioecon_opt._files import cells, eurostat, headers, headings
from bioecon_opt._files.cells import Cell, Fault, Grid, Names, Row, as_text, is_missing, is_number
from bioecon_opt._files.delimited import read_delimited
from bioecon_opt._files.disk import MB, FileName, located, read_bytes
from bioecon_opt._files.workbooks import read_workbook
from bioecon_opt._statement.inputs import warn

MAX_BYTES = 50 * MB


def read_grid(path: FileName, known: Names, encoding: str | None, sheet: str | int | None) -> Grid:
    """The cells of a file, whose kind is told by its content."""
    data, source = read_bytes(path, MAX_BYTES), located(path).name
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ModelError(
            f"{source} is an old .xls workbook, or has a password. Save it as plain xlsx or CSV."
        )
    if data.startswith(b"\x1f\x8b"):
        raise ModelError(f"{source} is compressed with gzip. Unpack it first.")
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        grid = read_workbook(data, source, sheet, known)
    elif sheet is not None:
        raise ModelError(f"{source} is a text file, which has no sheets. Leave out sheet={sheet!r}.")
    else:
        grid = read_delimited(data, source, encoding, known)
    if not grid.rows:
        raise ModelError(f"{grid.source} is empty.")
    return grid


class Table:
    """Rows under a header. `names` maps the position of each column to its name."""

    def __init__(self, grid: Grid, header: Row | None, rows: list[Row], decimal: str | None) -> None:
        if decimal not in (None, ".", ","):
            raise ModelError(f"decimal must be '.' or ',', but got {decimal!r}.")
        self.grid, self.header, self.rows, self.decimal = grid, header, rows, decimal
        self.names = {j: as_text(cell) for j, cell in enumerate(header.cells if header else ()) if cell != ""}
        self.remarks: list[Row] = []  # the title, comments and footnotes
        self.left_out: list[Row] = []  # by where=
        self.gap_words: set[str] = set()  # by missing=
        self._warned = False

    @classmethod
    def find(cls, grid: Grid, known: Names, decimal: str | None, *, timed: bool = False) -> Table:
        """The table under its header, with a name for every column that holds anything.

        If it is `timed`, it needs no header where its first column holds years or dates.
        """
        remarks, header, rows = headers.parts(eurostat.unpacked(grid), known)
        if header is None:
            names = headers.guessed_names(rows, [""] * len(rows[0].cells))
            if not timed or not headings.TIME.matches(names[0]):
                raise ModelError(
                    f"{grid.source}, row {rows[0].number}: it holds data where a header belongs. Put the "
                    "names above it."
                )
            header = Row(rows[0].number, list(names))
        header, rows = eurostat.unflagged(header, rows)
        table = cls(grid, header, rows, decimal)
        table.remarks = remarks
        for j, cell in enumerate(header.cells):
            if isinstance(cell, Fault):
                raise ModelError(f"{grid.source}, row {header.number}, column {j + 1}: {cell.cause}")
        if 0 not in table.names and table.rows and all(row.cells[0] != "" for row in table.rows):
            counted = [as_text(row.cells[0]) for row in table.rows]
            if (
                any(counted == [str(k + first) for k in range(len(counted))] for first in (0, 1))
                and known.all
            ):
                table.rows = [Row(row.number, ["", *row.cells[1:]]) for row in table.rows]  # row numbers
            else:
                table.names = {0: "index", **table.names}
        table.require_headers()
        return table

    def require_headers(self) -> None:
        """Refuse a cell that stands in no named column."""
        for row in self.rows:
            for j, cell in enumerate(row.cells):
                if cell != "" and j not in self.names:
                    hint = ' A number with a comma in it needs quotes: "1,250.5".' * (
                        self.grid.delimiter == ","
                    )
                    raise self.fault(
                        row,
                        j,
                        f"{as_text(cell)!r:.40} has no header above it, so the row has too many cells.{hint}",
                    )

    def name_columns(self, known: Names | None) -> None:
        """Give each column its `known` name, and refuse two of one name."""
        assert self.header is not None
        seen: dict[str, int] = {}
        for j, text in list(self.names.items()):
            name = text if known is None else self.match(self.header, j, text, known, "column")
            if seen.setdefault(name, j) != j:
                raise self.fault(
                    self.header, None, f"columns {seen[name] + 1} and {j + 1} are both {name!r}. Keep one."
                )
            if known is None:
                self._mind_encoding(self.header, name)
            self.names[j] = name

    def position(self, name: object) -> int:
        """Where the column that the caller names is."""
        names = Names(self.names.values())
        found = names.matches(str(name))
        if len(found) != 1:
            raise ModelError(f"{self.grid.source} has no column {name!r}. {nearest(name, names.all)}")
        first, *others = (j for j, heading in self.names.items() if heading == found[0])
        if others:
            raise ModelError(
                f"{self.grid.source}: columns {first + 1} and {others[0] + 1} are both {name!r}. Rename one."
            )
        return first

    def headed(self, names: Names) -> list[int]:
        """The columns that have one of `names`."""
        return [j for j, heading in self.names.items() if headings.says(heading, names)]

    def match(self, row: Row, j: int, text: str, known: Names, what: str) -> str:
        found = known.matches(text)
        if len(found) > 1:
            raise self.fault(row, j, f"{text!r} could be {' or '.join(map(repr, found))}. Spell it exactly.")
        if not found:
            hint = self.encoding_hint(text)
            raise self.fault(row, j, f"the {what} {text!r:.60} is unknown. {nearest(text, known.all)}{hint}")
        return found[0]

    def encoding_hint(self, text: str) -> str:
        if self.grid.guessed_encoding and not text.isascii():
            return " If its letters are wrong, name the file's code page, as in encoding='cp1250'."
        return ""

    def fault(self, row: Row, j: int | None, cause: str) -> ModelError:
        column = "" if j is None else f", column {j + 1}"
        if j in self.names and row is not self.header:
            column = f", column {self.names[j]!r}"
        return ModelError(f"{self.grid.source}, row {row.number}{column}: {cause}")

    def column(self, j: int) -> list[Cell]:
        return [row.at(j) for row in self.rows]

    def holds_numbers(self, j: int) -> bool:
        """Whether a column is meant for numbers: it has one, or has nothing else."""
        column = self.column(j)
        return any(map(is_number, column)) or all(is_missing(c) or c in self.gap_words for c in column)

    def words(self, j: int) -> list[str]:
        found = []
        for row, cell in zip(self.rows, self.column(j), strict=True):
            if isinstance(cell, Fault):
                raise self.fault(row, j, cell.cause)
            found.append(as_text(cell))
            self._mind_encoding(row, found[-1])
        return found

    def _mind_encoding(self, row: Row, text: str) -> None:
        if self.grid.guessed_encoding and not self._warned and not text.isascii():
            self._warned = True
            warn(
                f"{self.grid.source} is not UTF-8, so its code page was guessed: row {row.number} reads "
                f"{text!r:.60}. To be sure, name it, as in encoding='cp1252' or encoding='cp1250'."
            )

    def numbers(self, positions: Sequence[int], *, gaps: bool, hint: str = "") -> list[list[float]]:
        """The columns at `positions`. With `gaps`, an empty cell is NaN. `hint` follows "not a number"."""
        pairs = [[self._readings(row, j, gaps, hint) for row in self.rows] for j in positions]
        # For each column, a row that makes sense only with a decimal point (0), or only with a comma (1).
        proofs = [
            {int(pair[0] is None): row for row, pair in zip(self.rows, column, strict=True) if None in pair}
            for column in pairs
        ]
        shared = {side for proof in proofs for side in proof}
        if not shared:
            unseen = (cells.readings(row.at(j)) for row in self.left_out for j in positions)
            shared = {int(pair[0] is None) for pair in unseen if pair.count(None) == 1}
        result = []
        for j, column, proof in zip(positions, pairs, proofs, strict=True):
            if self.decimal is None and len(proof) == 2:
                early, late = sorted(proof.values(), key=lambda row: row.number)
                raise self.fault(
                    late,
                    j,
                    f"{late.cells[j]!r} and, in row {early.number}, {early.cells[j]!r} use different decimal "
                    "marks. Write them alike.",
                )
            sides = {".,".index(self.decimal)} if self.decimal else set(proof) or shared
            weak = not self.decimal and not proof
            result.append(
                [self._chosen(r, j, p, sides, weak) for r, p in zip(self.rows, column, strict=True)]
            )
        return result

    def _readings(self, row: Row, j: int, gaps: bool, hint: str) -> tuple[float | None, float | None]:
        if j >= len(row.cells) and self.grid.delimiter is not None:
            raise self.fault(row, j, f"the row has too few cells: it stops after {row.cells[-1]!r:.40}.")
        cell = row.at(j)
        if gaps and (is_missing(cell) or cell in self.gap_words):
            return math.nan, math.nan
        pair = cells.readings(cell)
        if pair != (None, None):
            return pair
        if isinstance(cell, Fault):
            raise self.fault(row, j, cell.cause)
        if is_missing(cell):
            raise self.fault(row, j, "the value is missing. Fill it in, or delete the row.")
        if cells.is_date(cell):
            cause = (
                f"{cell} is a date, where a number belongs. Format the cell as a number and type it again."
            )
        elif str(cell).startswith("="):
            cause = f"{cell!r:.60} is a formula, where a number belongs. Put its result there."
        else:
            cause = f"{cell!r:.60} is not a number."
        raise self.fault(row, j, cause + hint.format(self.names.get(j)))

    def _chosen(
        self, row: Row, j: int, pair: tuple[float | None, float | None], sides: set[int], weak: bool
    ) -> float:
        point, comma = pair
        if point is not None and (point == comma or math.isnan(point)):
            return point
        cell = row.cells[j]
        if weak and self.grid.delimiter == "," and "." in str(cell):
            sides = sides | {0}  # where commas part the cells, 1.250 is 1.25 unless something says otherwise
        if len(sides) != 1:
            raise self.fault(
                row,
                j,
                f"{cell!r} is ambiguous: it is {point:.15g} with a decimal point and {comma:.15g} with a "
                "decimal comma. Write it without a thousands separator or with a fourth decimal, or pass "
                "decimal='.' or decimal=','.",
            )
        value = pair[min(sides)]
        if value is None:
            raise self.fault(row, j, f"{cell!r} is not a number with decimal={self.decimal!r}.")
        return value
