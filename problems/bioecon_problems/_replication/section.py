"""One paper's files, and its results as the plain data that the terminal and the page show."""

from __future__ import annotations

import dataclasses
import io
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

import bioecon_opt as bo
from bioecon_problems._replication.results import Check, Figure, Replication, Table, Verdict

_DPI = 160


@dataclass(frozen=True)
class Grid:
    """A table's cells as text, and which of its columns hold numbers. A table not shown has no rows."""

    file: str
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: Sequence[bool]


@dataclass(frozen=True)
class Picture:
    """A figure as PNG, and its width in inches."""

    file: str
    caption: str
    png: bytes
    width: float


@dataclass(frozen=True)
class Formula:
    """An equation as SVG, which needs no script, font or network to read."""

    label: str
    latex: str
    svg: bytes


@dataclass(frozen=True)
class Certified:
    """A certificate: its verdict, and a check for each condition."""

    label: str
    verdict: str
    passed: bool
    rows: Sequence[Check]


@dataclass(frozen=True)
class Section:
    """`paper` without its tables, figures and certificates, and those as plain data."""

    paper: Replication
    formulas: Sequence[Formula]
    grids: Sequence[Grid]
    pictures: Sequence[Picture]
    certificates: Sequence[Certified]

    @property
    def failures(self) -> list[str]:
        """Our own cross-checks and certificates that failed."""
        return [check.name for check in self.paper.checks if not check.passed] + [
            f"the certificate of {c.label}" for c in self.certificates if not c.passed
        ]

    @property
    def tally(self) -> Counter[Verdict]:
        return Counter(claim.verdict for claim in self.paper.claims)


def write(result: Replication, folder: Path) -> Section:
    """Write the tables and figures of `result` in `folder`."""
    certificates = [
        Certified(label, c.verdict, c.passed, [Check(row.name, row.residual, row.limit) for row in c.rows])
        for label, c in result.certificates.items()
    ]
    records = {
        "claims": [vars(claim) | {"verdict": str(claim.verdict)} for claim in result.claims],
        "parameters": [vars(parameter) for parameter in result.parameters],
        "checks": [vars(check) | {"passed": check.passed} for check in result.checks],
        "certificates": [
            {"solution": c.label, **vars(row), "passed": row.passed} for c in certificates for row in c.rows
        ],
    }
    import pandas as pd

    own = [Table(name, "", pd.DataFrame(rows), shown=False) for name, rows in records.items() if rows]
    for table in (*own, *result.tables):
        frame = table.frame.assign(note=result.caveat) if result.caveat else table.frame
        bo.write_table(frame, folder / f"{table.name}.csv")
    return Section(
        dataclasses.replace(result, tables=(), figures=(), certificates={}),
        [Formula(line.label, line.latex, _typeset(line.latex)) for line in result.model],
        [_grid(table) for table in result.tables],
        [_picture(figure, folder, result.caveat) for figure in result.figures],
        certificates,
    )


def cell(value: object) -> str:
    """A value as a reader wants it: a number to seven figures, and a gap as nothing."""
    if isinstance(value, bool) or type(value).__name__ == "bool":  # NumPy's too
        return "yes" if value else "no"
    if not isinstance(value, Real):
        return "" if value is None else str(value)
    number = float(value) + 0.0
    if math.isnan(number):
        return ""
    text = f"{number:,.0f}" if 1e7 <= abs(number) < 1e13 else f"{number:,.7g}"
    return text.replace("inf", "∞").replace("-", "−")


def _grid(table: Table) -> Grid:
    frame = table.frame.reset_index() if any(table.frame.index.names) else table.frame
    rows = frame.itertuples(index=False) if table.shown else ()
    return Grid(
        f"{table.name}.csv",
        table.caption,
        [str(name) for name in frame.columns],
        [[cell(value) for value in row] for row in rows],
        [dtype.kind in "fiu" for dtype in frame.dtypes],
    )


def _picture(item: Figure, folder: Path, caveat: str) -> Picture:
    import matplotlib.pyplot as plt

    figure, image = item.figure, io.BytesIO()
    if caveat:
        figure.text(1, 0, caveat, ha="right", va="top", fontsize=8, color="#666666", parse_math=False)
    figure.savefig(image, format="png", dpi=_DPI, bbox_inches="tight")
    plt.close(figure)
    (folder / f"{item.name}.png").write_bytes(image.getvalue())
    return Picture(f"{item.name}.png", item.caption, image.getvalue(), float(figure.get_figwidth()))


def _typeset(latex: str) -> bytes:
    import matplotlib
    from matplotlib.figure import Figure as Canvas

    figure, image = Canvas(), io.BytesIO()
    figure.text(0, 0, f"${latex}$", fontsize=13, math_fontfamily="cm", usetex=False, parse_math=True)
    with matplotlib.rc_context({"svg.fonttype": "path", "svg.hashsalt": "bioecon"}):
        options: dict[str, Any] = {"bbox_inches": "tight", "pad_inches": 0.03, "transparent": True}
        figure.savefig(image, format="svg", metadata={"Date": None}, **options)
    return image.getvalue()
