"""Rows from CSV and its relatives, whatever their encoding and delimiter."""

from __future__ import annotations

import codecs
import contextlib
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator

from bioecon_opt._errors import ModelError
from bioecon_opt._files import dates, spaced
from bioecon_opt._files.cells import (
    FOOTNOTE,
    MAX_CELLS,
    Cell,
    Grid,
    Names,
    Row,
    Words,
    check_size,
    filled,
    is_missing,
    is_number,
    share,
    spreadsheet_error,
    trimmed,
)

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = (
    *(f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1257, 932, 936, 949, 950, 850)),
    "mac-roman",
)
_ERROR = re.compile(r"#(?:N/A|[A-Z/0]+[!?]|#+)")
_FOREIGN = re.compile(r'%PDF|\s*<(?:\?xml|!doctype|html|table)|\s*\[?\s*\{\s*"[^"]*"\s*:', re.IGNORECASE)
_LINE_END = re.compile(r"\r\n?|\n")
_COMMENTS = re.compile(r"(?:[ \t]*(?:#[^\r\n]*)?(?:\r\n?|\n))+")
_SAMPLE = 200  # rows from each end of a file, which show its delimiter however long its preamble is
_SAMPLE_SIZE = 1_000_000  # and the most characters that they may take
_MONTH = "|".join(dates.MONTHS)
# What spreadsheets turn into a date, a time or a fraction: 1-2, 2020-01, 1 1/2, 12:30, 5 pm, MAR1, 1-Mar.
_CONVERTED = re.compile(
    rf"\d+(?: ?[-/:.] ?\d+| \d+[/:]\d+)+\.?(?:[T ]\d+:[\d:.]+)?(?: ?[ap]m?)?|\d+:|\d\d? [ap]m?"
    rf"|(?:{_MONTH})[-/., ]*\d+(?:[-/., ]+\d+)?|\d+[-/., ]*(?:{_MONTH})(?:[-/., ]*\d+)?",
    re.IGNORECASE,
)


def read_delimited(data: bytes, source: str, encoding: str | None, known: Names) -> Grid:
    text, guessed = _decoded(data, source, encoding, known)
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if not text.strip(",; \t\r\n"):
        return Grid(source, [])
    if "\0" in text or _FOREIGN.match(text):
        raise ModelError(f"{source} is neither CSV nor an xlsx workbook. Save it as one of these.")
    if declared := re.match(r'"?sep=([^\r\n"])"?[,;\t]*(?=[\r\n])', text, re.IGNORECASE):
        text = text[declared.end() :]
    # Comments are prose, whose commas and quotation marks say nothing about the table.
    comments = _COMMENTS.match(text)
    head = comments[0] if comments and text[comments.end() :].strip() else ""
    lines, rest = _LINE_END.split(head)[:-1], text[len(head) :]
    delimiter = declared[1] if declared else _delimiter(rest)
    check_size(text.count(delimiter or "\0") + max(text.count("\n"), text.count("\r")), source)
    records: Iterable[tuple[int, list[str]]] | None = None
    if not declared and (not delimiter or _spaces_prevail("".join(lines[-1:]), rest, delimiter)):
        check_size(len(text.split(maxsplit=MAX_CELLS)), source)
        records = spaced.records(_LINE_END.split(text), source, known)
    if records is None:
        remarks = [(k, _comment(line, delimiter)) for k, line in enumerate(lines, 1) if trimmed(line)]
        records = itertools.chain(remarks, _records("\n" * len(lines) + rest, delimiter, source))
    else:
        delimiter = " "
    rows = [Row(number, [_cell(f) for f in fields]) for number, fields in records]
    return Grid(source, [row for row in rows if filled(row)], delimiter, guessed)


def _decoded(data: bytes, source: str, encoding: str | None, known: Names) -> tuple[str, bool]:
    """The text, and whether its code page is a guess."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    even, odd = data[:2000:2], data[1:2000:2]
    if encoding is None and abs(even.count(0) - odd.count(0)) > len(odd) / 3:
        encoding = "utf-16-be" if even.count(0) > odd.count(0) else "utf-16-le"
    try:
        return data.decode(encoding or "utf-8"), False
    except (LookupError, TypeError):
        raise ModelError(f"encoding={encoding!r} is unknown. Try 'utf-8', 'cp1252' or 'cp1250'.") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
    if encoding is None:
        telling = [name.casefold() for name in known.all if not name.isascii()]
        found = {}
        for page in _CODE_PAGES if telling else ():
            start = data[:100_000].decode(page, "replace").casefold()
            found[page] = sum(name in start for name in telling)
        page = max(found, key=found.__getitem__, default="cp1252")
        with contextlib.suppress(UnicodeDecodeError):
            return data.decode(page), True
    raise ModelError(
        f"{source}, row {line}: this is not {encoding or 'UTF-8 or Western European'} text. Save it as "
        "CSV UTF-8, or name its code page, as in encoding='cp1250'."
    )


def _records(text: str, delimiter: str, source: str) -> Iterator[tuple[int, list[str]]]:
    """The fields of each row that holds anything."""
    # The strict reader finds unclosed quotes, but would also stop at a harmless space after a closing one.
    ends = re.escape(delimiter)
    text = re.sub(rf'"[^"]*"(?:( +)(?=[{ends}\r\n]|\Z))?', lambda m: m[0].rstrip(" ") if m[1] else m[0], text)
    lines = io.StringIO(text, newline="")
    reader = csv.reader(lines, delimiter=delimiter or "\0", skipinitialspace=True, strict=True)
    number = 0
    try:
        for number, fields in enumerate(reader, 1):
            if any(map(trimmed, fields)):
                yield number, fields
    except csv.Error as error:
        cause = "a cell is too long" if "limit" in str(error) else "a quotation mark is unclosed or misplaced"
        raise ModelError(
            f'{source}, row {number + 1}: {cause}. Quoted text must begin and end with ".'
        ) from None


def _comment(line: str, delimiter: str) -> list[str]:
    """The fields of a line that starts with #, for it may be the header."""
    try:
        return next(_records(line, delimiter, ""))[1]
    except ModelError:
        return [line]


def _ends(text: str) -> list[str]:
    """The start of `text`, and its last lines if there are more than a sample holds."""
    lines = _LINE_END.split(text[-_SAMPLE_SIZE:].rstrip())
    return [text[:_SAMPLE_SIZE], *(["\n".join(lines[_SAMPLE:][-_SAMPLE:])] if lines[_SAMPLE:] else [])]


def _spaces_prevail(above: str, text: str, delimiter: str) -> bool:
    """Whether spaces part the data, and `delimiter` stands only in remarks or inside numbers.

    `above` is the line before `text`.
    """
    lines = [line for end in _ends(text) for line in _LINE_END.split(end)[:_SAMPLE] if line.strip()]
    by_space, by_delimiter = [], []
    for i, line in enumerate(lines):
        cells = [cell for field in line.split(delimiter) if (cell := trimmed(field).strip('"'))]
        if len(cells) > 1 and any(map(is_number, cells)):
            by_delimiter.append(i)
        if spaced.is_observation(line) and all(is_number(f) for f in spaced.fields(line) if delimiter in f):
            by_space.append(i)
    if not by_space:
        return False
    header = lines[by_space[0] - 1] if by_space[0] else above
    if delimiter in header:
        return False
    if by_space == by_delimiter:
        return len(spaced.fields(header)) > 1
    preamble = len(by_delimiter) > 1 and by_space[-1] < by_delimiter[0]
    return len(by_space) > len(by_delimiter) and not preamble


def _delimiter(text: str) -> str:
    """The delimiter that leaves the most text as whole numbers, and then the most rows of one width."""
    ends = _ends(text)
    unquoted = re.sub(r'(?<![^,;|\t\r\n ])(?:"[^"]*")+', "", "\n".join(ends))
    samples: dict[str, list[list[str]]] = {}
    for delimiter in ("\t", ";", ",", "|", ""):
        samples[delimiter] = []
        for end in ends:
            with contextlib.suppress(ModelError):
                for _, fields in itertools.islice(_records(end, delimiter, ""), _SAMPLE):
                    samples[delimiter].append([trimmed(field) for field in fields])

    def score(delimiter: str) -> tuple[int, int]:
        if delimiter not in unquoted:
            return 0, 0
        # Stray tabs round a line split nothing.
        rows = [r for r in samples[delimiter] if (sum(map(bool, r)) if delimiter == "\t" else len(r)) > 1]
        widths = Counter(map(len, rows))
        return sum(len(f) for r in rows for f in r if is_number(f)), max(widths.values(), default=0)

    best = max("\t;,|", key=score)
    if not any(score(best)):
        # A fault in the quoting may have cut the sample short.
        return max(",;\t", key=text[:10_000].count) if not samples[""] else ""
    lines = [fields[0] for fields in samples[""]]
    first = next((i for i, line in enumerate(lines) if is_number(line)), 0)
    if best == "," and first and len(samples[","]) >= first and len(samples[","][first - 1]) == 1:
        return ""  # one header above lines such as 0,05
    return best


def _cell(field: str) -> Cell:
    text = trimmed(field)
    if text.startswith("'") and (needs_mark(rest := field.lstrip()[1:]) or share(rest)[0]):
        return Words(rest)
    if text.startswith("#") and _ERROR.fullmatch(text):
        return spreadsheet_error(text)
    return text


def needs_mark(text: str) -> bool:
    """Whether a spreadsheet or this reader would take `text` for something else, but for an apostrophe."""
    return (
        text != trimmed(text)
        or text.startswith(("=", "+", "-", "@", "'", "#", "<", "%", "＝", "＋", "－", "＠"))
        or text.lower().startswith("sep=")
        or text.lower() in ("true", "false")
        or (text != "" and is_missing(text))
        or is_number(text)
        or _CONVERTED.fullmatch(text) is not None
        or FOOTNOTE.match(text) is not None
    )
