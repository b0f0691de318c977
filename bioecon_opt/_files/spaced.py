"""Rows from text whose columns are parted by spaces."""

from __future__ import annotations

import itertools
import re
from collections import Counter

from bioecon_opt._errors import ModelError
from bioecon_opt._files import dates, headings
from bioecon_opt._files.cells import Names, Row, is_data, is_missing, is_nearly_number, is_number, trimmed
from bioecon_opt._files.headers import guessed_names
from bioecon_opt._statement.inputs import warn

_FIELD = re.compile(r'(?:"[^"]*")+|\d{4}-\d\d-\d\d \d\d:\S+|[^ \t]+')
_PHRASE = re.compile(r"[^ \t]+(?: [^ \t]+)*")
_UNGROUPING = re.compile(r"(?<!\d)\xa0|\xa0(?!\d{3})")  # a no-break space that groups no thousands
_RULE = re.compile(r"[-#=_\s]*")


def fields(line: str) -> list[str]:
    return [_unquoted(field) for field in _FIELD.findall(line)]


def _unquoted(field: str) -> str:
    return trimmed(field[1:-1].replace('""', '"') if field[0] == '"' == field[-1] else field)


def _count(cells: list[str]) -> int:
    return sum(is_data(cell) or is_missing(cell) for cell in cells)


def is_observation(line: str) -> bool:
    """Whether spaces part `line` into several data, and no more words than that."""
    cells = fields(line)
    return (count := _count(cells)) > 1 and 2 * count >= len(cells) and not line.lstrip().startswith("#")


def records(lines: list[str], source: str, known: Names) -> list[tuple[int, list[str]]] | None:
    """The fields of each line that holds anything, or None if the lines are one column."""
    if any(line.startswith('"') and line.count('"') % 2 for line in lines):
        return None  # a label that runs over several lines
    lines = [_UNGROUPING.sub(" ", line) for line in lines]
    given = {i: line for i, line in enumerate(lines) if trimmed(line) and not _RULE.fullmatch(line)}
    plain = {i: fields(line) for i, line in given.items() if not line.lstrip().startswith("#")}
    strong = [i for i in plain if is_observation(lines[i])]
    data = strong or [
        i for i, cells in plain.items() if _count(cells) and len(cells) > 1 and not _is_one_cell(lines[i])
    ]
    if not data:
        return None
    width = Counter(len(plain[i]) for i in data).most_common(1)[0][0]
    first = next(i for i in data if len(_parted(lines[i], width)) == width)
    order = list(given)
    k = order.index(first)
    if first != order[-1] and headings.times_across(_row(plain[first])) and not is_data(plain[first][0]):
        k += 1  # that line is a header of years
    while k and order[k - 1] in plain and _continues(lines[order[k - 1]], width):
        k -= 1
    above, body = order[:k], [i for i in order[k:] if i in plain]
    if not body:
        return None
    spans = [[match.span() for match in _FIELD.finditer(lines[i])] for i in body if len(plain[i]) == width]
    names = _names([lines[i] for i in above], lines[body[0]], spans, width)
    header = trimmed(lines[above[-1]]) if above else ""
    if known.matches(header) or not _are_columns(names, header, [lines[i] for i in body], source, known):
        return None
    rows = {i: [trimmed(line)] for i, line in given.items()}
    for i in body:
        cells = _parted(lines[i], width)
        if len(cells) == width and (_count(cells) or not strong):
            rows[i] = cells
        elif not strong:
            return None
        elif is_data(cells[0]) or 2 * _count(cells) >= len(cells):
            raise ModelError(
                f"{source}, row {i + 1}: spaces part it into {len(cells)} cells, where other rows have "
                f'{width}. Write NA for a gap, and put " round a label with spaces in it.'
            )
    if names:
        rows[above[-1]] = guessed_names([_row(rows[i]) for i in body if len(rows[i]) == width], names)
    return [(i + 1, cells) for i, cells in rows.items()]


def _row(cells: list[str]) -> Row:
    return Row(0, list(cells))


def _is_one_cell(line: str) -> bool:
    """Whether `line` is the like of ``5 %``, ``40 kg`` or ``May 1990``."""
    return is_nearly_number(text := trimmed(line)) or any(dates.readings(text))


def _continues(line: str, width: int) -> bool:
    """Whether a line above the first whole observation is one too, with a long label or a fault."""
    cells = _parted(line, width)
    if len(cells) == width and _count(cells) > 1:
        return is_data(cells[0]) or not headings.times_across(_row(cells))
    return all(map(is_number, cells)) or (is_data(cells[0]) and len(cells) <= width)


def _parted(line: str, width: int) -> list[str]:
    """The fields of `line`. If there are too many, words that only one space parts are taken together."""
    cells = fields(line)
    if len(cells) <= width:
        return cells
    joined = []
    for phrase in _PHRASE.findall(line):
        for wordy, group in itertools.groupby(fields(phrase), lambda cell: not _count([cell])):
            run = list(group)
            joined += [" ".join(run)] if wordy else run
    return joined if len(joined) == width else cells


def _names(above: list[str], first: str, spans: list[list[tuple[int, int]]], width: int) -> list[str]:
    """The names in the lines `above` the data, with "" for a column that has none; or else no names."""
    if not above:
        return []
    commented = above[-1].lstrip().startswith("#")
    line = above[-1].replace("#", " ", commented)
    words, phrases = fields(line), _PHRASE.findall(line)
    if len(phrases) == width:
        return list(map(_unquoted, phrases))
    # A sentence may have as many words as there are columns, but would not start with a time.
    timed = any(headings.says(word, headings.TIME) for word in words[:2])
    indented = bool(spans) and len(line) - len(line.lstrip()) > spans[0][0][1] + len("# ")
    if len(words) == width and not (commented and indented):
        dated = is_data(start := fields(first)[0]) and (dates.year(start) or not is_number(start))
        return words if timed or not (commented and dated and len(phrases) == 1) else []
    if len(words) == width - 1 and line.startswith('"') and first.startswith('"'):
        return ["index", *words]  # R leaves its row names unheaded
    columns = [(min(a for a, _ in column), max(b for _, b in column)) for column in zip(*spans, strict=True)]
    names = [""] * width
    for text in reversed(above if commented else above[-1:]):
        placed = _aligned(text.replace("#", " ", commented), columns)
        if len(placed) < 2 or text.lstrip().startswith("#") != commented:
            break
        names = [f"{placed.get(j, '')} {name}".strip() for j, name in enumerate(names)]
    return names if any(names) else []


def _aligned(line: str, columns: list[tuple[int, int]]) -> dict[int, str]:
    """The phrases of `line` by the column that each stands over. One that spans several names none."""
    placed: dict[int, str] = {}
    for phrase in _PHRASE.finditer(line):
        overlaps = [min(end, phrase.end()) - max(start, phrase.start()) for start, end in columns]
        covered = sum(
            2 * shared > end - start for shared, (start, end) in zip(overlaps, columns, strict=True)
        )
        if overlaps and covered < 2:
            j = overlaps.index(max(overlaps))
            if j in placed:
                return {}
            placed[j] = phrase[0]
    return placed


def _are_columns(names: list[str], header: str, body: list[str], source: str, known: Names) -> bool:
    """Whether spaces part columns, where they might also group thousands or part the words of a label."""
    if not all(is_number(trimmed(line)) for line in body):
        return bool(names) or not header or header.startswith("#") or is_observation(body[0])
    if not names:
        return False
    rows = [fields(line) for line in body]
    if headings.says(names[0], headings.TIME) or all(map(known.matches, names)):
        return True
    if any(len(row) != len(names) or re.match(r"0\d", row[-1]) for row in rows):
        return False
    counted = [str(k) for k in range(1, len(rows) + 1)] == [row[0] for row in rows]
    if not counted and all(len(_PHRASE.findall(line)) == 1 for line in (header, *body)):
        warn(
            f"{source}: {trimmed(body[0])!r} was read as {len(names)} numbers, since the header has as many "
            'words. If it is one number, put " round the header; if not, part the columns with commas.'
        )
    return True
