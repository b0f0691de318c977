"""``bioecon list``."""

from __future__ import annotations

import inspect
import shutil
import textwrap
from importlib.metadata import EntryPoint

from bioecon_opt._cli.loading import catalogue


def list_problems() -> None:
    """Name the problems in the catalogue."""
    entries = catalogue()
    margin = max(map(len, entries), default=0) + 2
    width = max(shutil.get_terminal_size((120, 24)).columns, margin + 30)
    for name, entry in entries.items():
        print(
            textwrap.fill(
                _summary(entry), width, initial_indent=name.ljust(margin), subsequent_indent=" " * margin
            )
        )
    print("\nSolve one with `bioecon solve NAME`.")


def _summary(entry: EntryPoint) -> str:
    """The first paragraph of the builder's docstring."""
    try:
        builder = entry.load()
    except Exception as error:
        return f"(could not be loaded: {error})"
    return (inspect.getdoc(builder) or entry.value).split("\n\n")[0]
