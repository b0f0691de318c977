"""From what the user typed to a problem and its values."""

from __future__ import annotations

import contextlib
import math
import runpy
import sys
import traceback
from collections.abc import Iterable
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bioecon_opt._errors import ModelError, SolveError, nearest
from bioecon_opt._files.cells import readings

if TYPE_CHECKING:
    from bioecon_opt._problem import Problem


def catalogue() -> dict[str, EntryPoint]:
    """The builders that installed packages offer, by name."""
    return dict(sorted({entry.name: entry for entry in entry_points(group="bioecon_opt.problems")}.items()))


def load_problem(name_or_file: str) -> Problem:
    """A catalogue entry, or the problem that ``FILE.py`` states; ``FILE.py:NAME`` picks one of several."""
    file, colon, name = name_or_file.rpartition(":")
    if colon and file.lower().endswith(".py"):
        return _from_file(Path(file), name)
    if name_or_file.lower().endswith(".py"):
        return _from_file(Path(name_or_file), None)
    entries = catalogue()
    if name_or_file not in entries:
        raise ModelError(
            f"{name_or_file!r} is neither in the catalogue nor a .py file. {nearest(name_or_file, entries)} "
            "`bioecon list` shows the catalogue."
        )
    problem: Problem = entries[name_or_file].load()()
    return problem


def parse_settings(settings: Iterable[str] | None) -> dict[str, float]:
    """``["r=0.1", "x=7e4"]`` as a mapping from names to numbers."""
    values: dict[str, float] = {}
    for setting in settings or ():
        name, _, text = (part.strip() for part in setting.rpartition("="))
        if not name:
            raise ModelError(f"--set takes NAME=NUMBER, as in --set r=0.1, but got {setting!r}.")
        if not math.isfinite(number := parse_number(text)):
            raise ModelError(
                f"--set {name} needs one finite number, such as 0.05, 5%, 40000 or 4e4, but got {text!r}."
            )
        if values.setdefault(name, number) != number:
            raise ModelError(f"--set gives {name!r} both {values[name]:g} and {number:g}. Keep one.")
    return values


def parse_where(entries: Iterable[str] | None) -> dict[str, list[str]]:
    """``["Country=Peru"]`` as ``where=`` takes it. A column that is named again gets a further label."""
    where: dict[str, list[str]] = {}
    for entry in entries or ():
        column, equals, label = (part.strip() for part in entry.partition("="))
        if not column or not equals:
            raise ModelError(f"--where takes COLUMN=LABEL, as in --where Country=Peru, but got {entry!r}.")
        where.setdefault(column, []).append(label)
    return where


def parse_number(text: str) -> float:
    """A number as a file's cell may hold it, such as ``5%``, but never with a decimal comma; or else NaN."""
    with contextlib.suppress(ValueError):
        return float(text)
    point, comma = readings(text)
    return math.nan if point is None or ("," in text and comma is not None) else point


def _from_file(path: Path, name: str | None) -> Problem:
    from bioecon_opt._problem import Problem
    from bioecon_opt._statement.symbols import Name

    if not path.is_file():
        raise ModelError(f"There is no file {str(path)!r}.")
    # As under `python FILE.py`, the file may import its neighbours.
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.insert(0, folder)
    try:
        names = runpy.run_path(str(path), run_name="__bioecon__")
        found = names.get(name or "problem")
        if callable(found) and not isinstance(found, Name):
            found = found()
    except (Exception, SystemExit) as error:
        raise ModelError(_located(error, path)) from None
    if isinstance(found, Problem):
        return found
    if name in names:
        raise ModelError(f"{name!r} in {path} gives {type(found).__name__}, but a bo.Problem was expected.")
    stated = {key: value for key, value in names.items() if isinstance(value, Problem)}
    if name is not None:
        builders = [key for key, value in names.items() if _defined_here(value)]
        raise ModelError(f"{path} has no problem {name!r}. {nearest(name, [*stated, *builders])}")
    if not stated:
        raise ModelError(
            f"{path} states no problem. Give it a bo.Problem at the top level, or a function `problem()` "
            f"that returns one, or name another function as {path}:NAME."
        )
    if len(set(map(id, stated.values()))) > 1:
        example = f"{path}:{next(iter(stated))}"
        raise ModelError(f"{path} states several problems: {', '.join(stated)}. Pick one, as in {example}.")
    return next(iter(stated.values()))


def _defined_here(value: Any) -> bool:
    return callable(value) and getattr(value, "__module__", None) == "__bioecon__"


def _located(error: BaseException, path: Path) -> str:
    """The error, after the last line that it passed through in the user's file."""
    if isinstance(error, SyntaxError):
        where = f"{error.filename or path}, line {error.lineno}" if error.lineno else str(path)
        return f"{where}: {type(error).__name__}: {error.msg}\n    {(error.text or '').strip()}".rstrip()
    what = str(error) if isinstance(error, ModelError | SolveError) else f"{type(error).__name__}: {error}"
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if Path(frame.filename) == path]
    if not frames:
        return f"{path}: {what}"
    return f"{path}, line {frames[-1].lineno}: {what}\n    {frames[-1].line}"
