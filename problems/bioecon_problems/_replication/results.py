"""What a paper's ``replicate(progress)`` returns.

A paper is a package with a module ``_replicate`` holding ``replicate(progress: Progress) -> Replication``.
It may run in a worker process, and prints and writes nothing itself. Every string is plain text (Unicode
signs are welcome), apart from an `Equation`'s `latex`.
"""

from __future__ import annotations

import enum
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

Progress = Callable[[str], None]
"""Called with a few words as each step begins."""

PAPER = "the paper"
ASSUMED = "assumed"


class Verdict(enum.StrEnum):
    """How one of a paper's claims fares."""

    REPRODUCED = "reproduced"
    IN_KIND = "reproduced in kind"  # the paper gives no number, or not all its inputs
    DIFFERS = "differs"
    NOT_CHECKABLE = "not checkable"

    @classmethod
    def of_numbers(
        cls, ours: float | Sequence[float], printed: float | Sequence[float], within: float
    ) -> Verdict:
        """Reproduced if each of our figures lies `within` this distance of the printed one."""
        pairs = zip(_several(ours), _several(printed), strict=True)
        return cls.REPRODUCED if all(abs(a - b) <= within for a, b in pairs) else cls.DIFFERS

    @classmethod
    def of_fact(cls, holds: bool) -> Verdict:
        """For a claim that can be tested in full, such as an equation or the kind of a rest point."""
        return cls.REPRODUCED if holds else cls.DIFFERS

    @classmethod
    def of_kind(cls, holds: bool) -> Verdict:
        """For a claim that comes without a number, or without all its inputs."""
        return cls.IN_KIND if holds else cls.DIFFERS


def _several(numbers: float | Sequence[float]) -> Sequence[float]:
    return [numbers] if isinstance(numbers, int | float) else numbers


@dataclass(frozen=True)
class Equation:
    """One line of a model. `latex` has no dollar signs, and keeps to what Matplotlib's mathtext can draw."""

    label: str
    latex: str


@dataclass(frozen=True)
class Parameter:
    """An input and its `origin`: `PAPER`, `ASSUMED`, or words that name another source."""

    name: str
    value: float | str
    meaning: str
    origin: str


@dataclass(frozen=True)
class Claim:
    """What the paper says (in our words), our figure, and the verdict computed from it.

    `condition` is the analytic condition that the result must meet, and `cause` explains a difference.
    """

    statement: str
    ours: str
    verdict: Verdict
    condition: str = ""
    cause: str = ""


@dataclass(frozen=True)
class Check:
    """A cross-check of our own work, by a scaled residual. If one fails, so does the command."""

    name: str
    residual: float
    limit: float

    @property
    def passed(self) -> bool:
        """Whether the residual is within the limit, which NaN never is."""
        return bool(abs(self.residual) <= self.limit)


@dataclass(frozen=True)
class Table:
    """Written to ``<name>.csv``, with the index if that is named. The page shows it too if `shown`."""

    name: str
    caption: str
    frame: pd.DataFrame
    shown: bool = True


@dataclass(frozen=True)
class Figure:
    """Written to ``<name>.png`` and put on the page. `figure` is Matplotlib's, such as `canvas` makes."""

    name: str
    caption: str
    figure: Any


@dataclass(frozen=True)
class Note:
    """A place where the print differs from the paper's own equations or numbers, with the evidence."""

    title: str
    text: str


@dataclass(frozen=True)
class Replication:
    """One paper's results.

    Attributes
    ----------
    title
        Such as ``"Melstrom (2014): feral pigs and island foxes"``.
    citation
        The full reference.
    summary
        A paragraph on the model and how we ran it.
    certificates
        What ``solution.check()`` returned, by label. A failed one counts as a failed cross-check.
    caveat
        A short sentence that goes on every output of this paper: terminal, page, tables and figures.
    """

    title: str
    citation: str
    summary: str
    model: Sequence[Equation]
    parameters: Sequence[Parameter]
    claims: Sequence[Claim]
    checks: Sequence[Check]
    tables: Sequence[Table] = ()
    figures: Sequence[Figure] = ()
    certificates: Mapping[str, Any] = field(default_factory=dict)
    notes: Sequence[Note] = ()
    caveat: str = ""
