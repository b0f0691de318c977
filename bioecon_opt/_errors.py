"""The errors and the warning that users meet, and the wording that they share."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from bioecon_opt._log import Attempt, log_frame
from bioecon_opt._spelling import printable

if TYPE_CHECKING:
    import pandas as pd


class _Printable(Exception):
    """A message that can be printed whatever the encoding of the output."""

    def __str__(self) -> str:
        return printable(Exception.__str__(self))  # not that of `KeyError`, which would put it in quotes

    def __repr__(self) -> str:
        return printable(super().__repr__())


class ModelError(_Printable, ValueError):
    """A fault in a problem's statement or in the input given with it."""

    __module__ = "bioecon_opt"


class Misuse(ModelError, TypeError):
    """A fault that Python itself would report as a `TypeError`, and that can still be caught as one."""


class NoAttribute(ModelError, AttributeError):
    """A fault that Python itself would report as an `AttributeError`, and that `hasattr` takes for one."""


class SolveError(_Printable, RuntimeError):
    """No optimum was found.

    Attributes
    ----------
    status
        Why: ``"infeasible"``, ``"unbounded"``, ``"divergent"``, ``"impulse"``, ``"unconverged"``
        or ``"time limit"``.
    constraint, time
        The constraint that the last iterate breaks most, and when; ``None`` if it breaks none.
    last_iterate
        The paths where the solver stopped, as a DataFrame indexed by time. They are no optimum.
    best
        The best approximate solution, or ``None`` if no feasible plan was found.
    """

    __module__ = "bioecon_opt"

    def __init__(
        self,
        message: str,
        status: str = "unconverged",
        constraint: str | None = None,
        time: float | None = None,
        last_iterate: Any = None,
    ) -> None:
        super().__init__(message)
        self.status = status
        self.constraint = constraint
        self.time = time
        self.last_iterate = last_iterate
        self.best: Any = None
        self._log: Sequence[Attempt] = ()

    @property
    def log(self) -> pd.DataFrame:
        """What was tried, as in `Solution.log`."""
        return log_frame(self._log)


class AccuracyWarning(_Printable, UserWarning):
    """A result is approximate, and not optimal. The message gives the cause."""

    __module__ = "bioecon_opt"


def nearest(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the closest of the `known` names, or else lists them."""
    names, text = list(known), str(name)
    close = [n for n in names if n.casefold() == text.strip().casefold()]
    close = close or [n for n in names if n.startswith(f"{text}[")]
    close = close or difflib.get_close_matches(text, names, n=1, cutoff=0.5)
    if close:
        return f"Did you mean {close[0]!r}?"
    if not names:
        return "There are none."
    return f"Choose from {', '.join(map(repr, names[:12]))}{', …' if len(names) > 12 else '.'}"
