"""``bioecon replicate``."""

from __future__ import annotations

import difflib
import tempfile
from pathlib import Path
from typing import Annotated

import typer

import bioecon_opt as bo

PAPERS = ("fleming", "melstrom", "cacho", "barbier", "bella")


def replicate(
    papers: Annotated[
        list[str] | None,
        typer.Argument(metavar="PAPER", help=f"Any of {', '.join(PAPERS)}; by default all."),
    ] = None,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder for the report, tables and figures.")
    ] = Path("replication"),
    workers: Annotated[int, typer.Option(min=1, help="How many processes share the work.")] = 2,
) -> None:
    """Replicate the papers and write a report.

    Each claim is set beside our figure, with a verdict. The exit status is 1 if a paper cannot be run or one
    of our own cross-checks fails. A claim that differs from the paper is a finding, not a failure.
    """
    from bioecon_problems._replication.report import report

    names = dict.fromkeys(map(_known, papers or PAPERS))
    if not report({name: f"bioecon_problems.{name}" for name in names}, _folder(out), workers):
        raise typer.Exit(1)


def _known(name: str) -> str:
    if name.lower() in PAPERS:
        return name.lower()
    close = difflib.get_close_matches(name.lower(), PAPERS, n=1, cutoff=0.5)
    hint = f"Did you mean {close[0]!r}?" if close else f"Choose from {', '.join(PAPERS)}."
    raise bo.ModelError(f"There is no paper {name!r}. {hint}")


def _folder(path: Path) -> Path:
    path = path.expanduser()
    try:
        path.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
    except OSError as error:
        reason = "it is a file" if path.is_file() else error.strerror
        raise bo.ModelError(
            f"Cannot write in the folder {path}: {reason}. Give another with --out."
        ) from None
    return path
