"""Which rows of a file are the header and the body, and which are only remarks around them."""

from __future__ import annotations

import re
from collections import Counter
from typing import NamedTuple

from bioecon_opt._files import dates, headings
from bioecon_opt._files.cells import (
    FOOTNOTE,
    Cell,
    Grid,
    Names,
    Row,
    as_text,
    filled,
    is_comment,
    is_data,
    is_date,
    is_missing,
    is_nearly_number,
    is_number,
)
from bioecon_opt._statement.inputs import warn

_SAMPLE = 200  # rows of data that show a table's shape; no header is sought below so many
_PREAMBLE = 3  # so many sentences in a row are no header with its first rows
_LEGEND = re.compile(r"special values?|(?:available |observation )?flags|(?:foot)?notes?|sources?", re.I)


class Parts(NamedTuple):
    remarks: list[Row]
    header: Row | None
    body: list[Row]


def parts(grid: Grid, known: Names) -> Parts:
    """The rows by their role. There is no header if the table starts with an observation."""
    rows = _candidates(grid.rows, known)
    header = rows[_header(rows, known)]
    above = [row for row in grid.rows if row.number < header.number]
    below = grid.rows[len(above) + 1 :]
    for row in above:
        if len(filled(row)) > 1 and any(map(is_number, row.cells)) and not is_comment(row):
            warn(f"{grid.source}, row {row.number} holds a number, but was skipped as a title.")
            break
    body, remarks = _without_remarks(header, below)
    if _is_observation(grid, header, body, known):
        return Parts(above + remarks, None, [header, *body])
    return Parts(above + remarks, header, body)


def _extent(row: Row) -> int:
    return max(j for j, cell in enumerate(row.cells, 1) if cell != "")


def _has_data(row: Row) -> bool:
    return any(is_data(cell) or is_nearly_number(cell) or is_missing(cell) for cell in filled(row))


def _shape(row: Row) -> tuple[int, ...]:
    return tuple(j for j, cell in enumerate(row.cells) if is_data(cell))


def _is_prose(row: Row) -> bool:
    """Whether the cells have more than two words each, as the pieces of a sentence do."""
    return sum(len(as_text(cell).split()) for cell in row.cells) > 2 * len(filled(row))


def _is_time(cell: Cell) -> bool:
    return is_date(cell) or dates.year(as_text(cell)) is not None


def _candidates(rows: list[Row], known: Names) -> list[Row]:
    """The rows other than comments, and the comment that stands in the header's place, if one does."""
    plain = [row for row in rows if not is_comment(row)]
    k = 0
    for i, row in enumerate(rows):
        if k == len(plain):
            break
        if row is plain[k]:
            k += 1
            if any(map(is_number, row.cells)):
                break
        elif rows[i + 1] is plain[k]:
            headed = k > 0 and _extent(plain[k - 1]) >= _extent(row) and plain[k - 1].number + 1 == row.number
            alone = i == 0 or not is_comment(rows[i - 1])
            if not headed and _heads(
                header := _uncommented(row, known), plain[k : k + _SAMPLE], known, alone
            ):
                return [*plain[:k], header, *plain[k:]]
    return plain or rows


def _heads(comment: Row, rows: list[Row], known: Names, alone: bool) -> bool:
    """Whether `comment` is the header of `rows`. If they are all words, it must be the only comment."""
    first = rows[0]
    if len(comment.cells) != len(first.cells) and _extent(comment) != _extent(first):
        return False
    if _extent(comment) < _extent(first) or _runs_across(first, rows[1:]):
        return False
    if _is_time(first.cells[0]) and not alone and _is_prose(comment) and _extent(first) > 1:
        return any(headings.says(cell, headings.TIME) for cell in comment.cells)
    if _shape(first) or any(is_missing(first.at(j)) for j in range(_extent(comment))):
        return True
    named = all(map(known.matches, first.cells))
    return alone and not (named or _is_prose(comment) or any(map(_shape, rows)))


def _uncommented(row: Row, known: Names) -> Row:
    """A header without its #, unless that may be part of a name, as in ``# of boats``."""
    rest = as_text(row.cells[0]).lstrip("# ")
    named = rest and (known.matches(rest) or headings.says(rest, headings.TIME))
    return Row(row.number, [rest, *row.cells[1:]]) if named else row


def _runs_across(row: Row, below: list[Row]) -> bool:
    """Whether `row` is a header of years or dates, and no observation that holds some."""
    times = headings.times_across(row)
    if not times or not below:
        return bool(times) and times[0] > 0
    under = [below[0].at(j) for j in times]
    named = not all(is_nearly_number(cell) or is_missing(cell) for cell in under)
    if named and below[0].cells[0] != "" and not any(map(is_number, under)):
        return False  # the true header follows
    if times[0] == 0:
        return not _is_time(under[0])
    repeats = row.cells[0] != "" and row.cells[0] == below[0].cells[0]
    return not repeats and _extent(below[0]) <= _extent(row) + 1  # a flag may follow the last value


def _header(rows: list[Row], known: Names) -> int:
    """Which row is the header; those above it are a preamble.

    The first row of years, of known names, or with a time's name above a time settles it. Failing that, it
    is the first that has mostly known names, or that fits the data below it and is set off from the rest.
    """
    top = _top(rows)
    # A lone cell above a wider table is a title, whatever it says.
    start = next((i for i, row in enumerate(top) if len(filled(row)) > 1), 0)
    if start and _extent(top[start - 1]) == _extent(top[start]) and _shape(top[start]):
        start -= 1  # one name, beside a column that has none
    named: list[int] = []
    likely: list[int] = []
    widest, prose, shapes = 0, True, set[tuple[int, ...]]()
    for i, row in enumerate(top):
        below, given = rows[i + 1 : i + 1 + _SAMPLE], filled(row)
        wider = _extent(row) > widest
        if i >= start and wider and _runs_across(row, below):
            return i
        if i >= start and all(known.matches(cell) or not is_data(cell) for cell in given):
            matched = sum(bool(known.matches(cell)) for cell in given)
            if matched == len(given):
                repeated = named and below and _shape(below[0]) in shapes - {()}
                return named[0] if repeated else i
            if 2 * matched >= len(given):
                named.append(i)
            # A row like the first below it, seen earlier, shows that the table has begun already.
            if _fits(row, below) and _shape(below[0]) not in shapes - {()}:
                pairs = zip(row.cells, below[0].cells, strict=False)
                timed = any(headings.says(name, headings.TIME) and is_data(cell) for name, cell in pairs)
                if timed or i in named[-1:]:
                    return i
                apart = i > 0 and row.number > top[i - 1].number + 1 and below[0].number == row.number + 1
                set_off = wider or apart or (prose and i >= _PREAMBLE)
                counted = _shape(below[0]) or any(map(is_nearly_number, below[0].cells))
                if i == start or (set_off and counted and not _has_data(row)):
                    likely.append(i)
        shapes.add(_shape(row))
        if not _is_prose(row) or _shape(row) or i in likely[-1:]:
            widest, prose = max(widest, _extent(row)), prose and len(given) == 1
    return [*named, *likely, start][0]


def _top(rows: list[Row]) -> list[Row]:
    """The rows down to where the data have surely begun."""
    seen, run = 0, 0
    for i, row in enumerate(rows):
        seen += any(map(is_number, row.cells))
        run = run + len(filled(row)) if all(map(is_data, filled(row))) else 0
        if run > 1 or seen > _SAMPLE:
            return rows[: i + 1]
    return rows


def _fits(row: Row, below: list[Row]) -> bool:
    """Whether `row` has a name for each column of the data that follow it."""
    if not below or not _has_data(below[0]) or all(map(is_missing, row.cells)):
        return False
    usual = Counter(_extent(other) for other in below if _has_data(other)).most_common(1)[0][0]
    unnamed = any(cell != "" and row.at(j) == "" for j, cell in enumerate(below[0].cells) if j)
    return _extent(row) >= usual and not unnamed


def _is_observation(grid: Grid, row: Row, body: list[Row], known: Names) -> bool:
    """Whether the row that stands where a header belongs holds data. A doubtful one gets a warning."""
    shape = _shape(row)
    if not shape or _runs_across(row, body[:1]) or any(map(known.matches, row.cells)):
        return False
    if all(is_data(cell) or is_missing(cell) for cell in row.cells):
        return True
    if not body or headings.says(row.cells[0], headings.TIME) or not set(shape) & set(_shape(body[0])):
        return False
    pairs = list(zip(row.cells, body[0].cells, strict=False))
    if any(is_date(cell) and is_date(under) for cell, under in pairs):
        return True
    if any(is_data(under) and not is_data(cell) and not is_missing(cell) for cell, under in pairs):
        return False
    if all(map(_is_time, pairs[0])) or any(
        cell == under != "" and not is_data(cell) for cell, under in pairs
    ):
        return True
    if not all(_is_time(row.cells[j]) for j in shape):
        warn(
            f"{grid.source}, row {row.number} holds a number, but was taken for the header. If it is an "
            "observation, put the names above it; if not, put an apostrophe before the number."
        )
    return False


def _without_remarks(header: Row, rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """The rows of data, and the comments and footnotes among and below them."""
    sample = next((row for row in rows if _shape(row) and not is_comment(row)), None)
    if sample is None:
        return rows, []
    # Where the first column holds labels, a row with data may start with any words.
    labelled = not is_data(sample.cells[0])

    def may_be_remark(row: Row) -> bool:
        return not is_data(row.cells[0]) and not (labelled and any(map(is_number, row.cells)))

    end = len(rows)
    for i in reversed(range(1, len(rows))):
        if not may_be_remark(rows[i]):
            break
        if _opens_footnotes(rows[i], rows[i].number > rows[i - 1].number + 1 and _extent(header) > 1):
            end = i
    comments = {
        row.number: row
        for row in rows[:end]
        if is_comment(row)
        and may_be_remark(row)
        and not (labelled and len(row.cells) == len(sample.cells) and row.cells[0] != "#" and _is_label(row))
    }
    return [row for row in rows[:end] if row.number not in comments], [*comments.values(), *rows[end:]]


def _is_label(row: Row) -> bool:
    """Whether a row that starts with # is a label such as ``#3`` beside gaps."""
    return not as_text(row.cells[0]).startswith("# ")


def _opens_footnotes(row: Row, apart: bool) -> bool:
    first, *others = filled(row)
    if type(first) is not str:
        return False
    return bool(
        FOOTNOTE.match(first) or (apart and not others and (_LEGEND.fullmatch(first) or _is_prose(row)))
    )


def guessed_names(rows: list[Row], names: list[str]) -> list[str]:
    """`names`, with one for each column that has none: what it holds if that is plain, or else its place."""
    found = [name or f"column {j}" for j, name in enumerate(names, 1)]
    first = [row.cells[0] for row in rows]
    if names[0] or not all(map(_is_time, first)):
        return found
    found[0] = "date" if any(map(is_date, first)) else "year"
    for j, name, most in ((1, "month", 12), (2, "day", 31)):
        # A further part of the date is needed only if the parts so far repeat, and data must follow it.
        if found[0] != "year" or j + 1 >= len(names) or names[j]:
            break
        texts = [as_text(row.at(j)) for row in rows]
        if len({tuple(row.cells[:j]) for row in rows}) == len(rows) or not all(map(str.isdecimal, texts)):
            break
        if not 4 < max(map(int, texts)) <= most:  # up to 4 they may be quarters
            break
        found[j] = name
    return found
