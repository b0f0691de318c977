"""Turning what the user typed into numbers, labels and data, or into a clear error."""

from __future__ import annotations

import contextlib
import math
import sys
import warnings
from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextvars import ContextVar
from decimal import Decimal
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import sympy

from bioecon_opt._errors import ModelError, nearest
from bioecon_opt._spelling import printable

_PACKAGE = str(Path(__file__).parents[1])
_HELD: ContextVar[list[str] | None] = ContextVar("held", default=None)
_FADED = math.log(1000)  # discount × time at which money keeps a thousandth of its worth
ORIGIN = "Time starts at 0: for data from a file, check origin= in bo.read_series."


@contextlib.contextmanager
def quietly() -> Iterator[list[str]]:
    """Keep in a list what `warn` would say. Unlike a warnings filter, this leaves other threads alone."""
    held: list[str] = []
    token = _HELD.set(held)
    try:
        yield held
    finally:
        _HELD.reset(token)


def warn(message: str, kind: type[UserWarning] = UserWarning) -> None:
    """Warn at the user's own line."""
    if (held := _HELD.get()) is not None:
        held.append(message)
        return
    level, frame = 1, sys._getframe()
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(printable(message), kind, stacklevel=level)


def number(value: Any, what: str, *, infinite: bool = False) -> float:
    """A plain float; `what` opens the sentence of the error."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    symbolic = isinstance(value, sympy.Expr) and value.is_number and value.is_extended_real
    if not (symbolic or isinstance(value, Real | Decimal | np.bool_)):
        hint = ""
        if isinstance(value, sympy.Expr) and value.free_symbols:
            hint = " Keep a formula in a Python variable, or name it with m.output."
        elif isinstance(value, list | tuple | Mapping | np.ndarray):
            hint = (
                " Several values need over=[...] in a declaration, m.series over time, or bo.sweep over runs."
            )
        raise ModelError(f"{what} must be a number, but got {value!r}.{hint}")
    result = float(value)
    if math.isnan(result) or (math.isinf(result) and not infinite):
        shown = "NaN" if math.isnan(result) else result
        raise ModelError(f"{what} is {shown}. Give a finite number.")
    return result


def interval(ends: Any, what: str) -> tuple[float, float]:
    if isinstance(ends, str | Mapping) or not isinstance(ends, Iterable) or len(pair := list(ends)) != 2:
        raise ModelError(f"{what} must be a pair (low, high), but got {ends!r}.")
    low, high = number(pair[0], f"{what}: its low end"), number(pair[1], f"{what}: its high end")
    if low >= high:
        raise ModelError(f"{what} must run from low to high, but got ({low:g}, {high:g}).")
    return low, high


def discount_rate(value: Any, *, discrete: bool) -> float:
    rate = number(value, "The discount rate")
    if discrete and rate <= -1:
        raise ModelError(f"The discount rate is {rate:g}, but (1 + discount) must be positive.")
    if rate >= 1:
        warn(f"discount={rate:g} means {100 * rate:g}% per unit of time. For {rate:g}% write {rate / 100:g}.")
    elif discrete and rate >= 0.8:
        warn(
            f"discount={rate:g} is a rate of {100 * rate:g}% a period. "
            f"For a discount factor of {rate:g} write discount={1 / rate - 1:.6g}."
        )
    return rate


def labels(over: Any, name: str) -> list[Hashable]:
    if isinstance(over, str) or not isinstance(over, Iterable):
        raise ModelError(f"over= of {name!r} must list labels, as in over=['north', 'south']; got {over!r}.")
    found = [label.item() if isinstance(label, np.generic) else label for label in over]
    found = [tuple(label) if isinstance(label, list) else label for label in found]
    if odd := [label for label in found if not isinstance(label, Hashable)]:
        raise ModelError(f"A label of {name!r} must be text, a number or a tuple, but got {odd[0]!r}.")
    if not found or len(set(found)) < len(found):
        raise ModelError(f"over= of {name!r} needs one or more labels, all different; got {found!r}.")
    return found


def by_label(value: Any, over: list[Hashable], what: str, *, partial: bool = False) -> dict[Hashable, Any]:
    """One entry per label, from a mapping, a sequence in order, or one value for all."""
    if hasattr(value, "items"):
        given = dict(value.items())
        for label in given:
            if label not in over:
                raise ModelError(f"{what} has the unknown label {label!r}. {nearest(label, map(str, over))}")
        missing = [label for label in over if label not in given]
        if missing and not partial:
            raise ModelError(f"{what} has no entry for {missing[0]!r}. Give one for every label.")
        return given
    if isinstance(value, Iterable) and not isinstance(value, str) and getattr(value, "ndim", None) != 0:
        entries = list(value)
        if len(entries) != len(over):
            raise ModelError(f"{what} has {len(entries)} entries for {len(over)} labels. Give one for each.")
        return dict(zip(over, entries, strict=True))
    return dict.fromkeys(over, value)


def knots(data: Any, name: str) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The times and values of a data series, in order of time."""
    if isinstance(data, str) or not isinstance(data, Iterable) or hasattr(data, "columns"):
        raise ModelError(
            f"The series {name!r} needs a sequence by period, a mapping from time to value or a pandas "
            f"Series, but got {type(data).__name__}."
        )
    pairs = sorted(
        (number(t, f"A time in the series {name!r}"), number(v, f"The series {name!r} at t = {t}"))
        for t, v in (data.items() if hasattr(data, "items") else enumerate(data))
    )
    if not pairs:
        raise ModelError(f"The series {name!r} is empty. Give at least one value.")
    times, values = zip(*pairs, strict=True)
    if len(set(times)) < len(times):
        twice = next(t for t in times if times.count(t) > 1)
        raise ModelError(f"The series {name!r} has two values at t = {twice:g}. Keep one.")
    if 1500 <= times[0] <= 2500 and times[-1] - times[0] < 1000:
        raise ModelError(
            f"The series {name!r} starts at {times[0]:g}, which looks like a calendar year. Time starts at "
            "0: subtract the first year from its times, as origin= does in bo.read_series, or add a value "
            "at 0."
        )
    return times, values


def mind_horizon(name: str, times: tuple[float, ...], end: float, discount: float) -> None:
    """Warn of a series whose data all lie outside the times that matter."""
    first, last = times[0], times[-1]
    if last < 0 or first < last == 0:
        cause = "ends before the problem starts, so only its last value is used"
    elif first > end or end == first < last:
        cause = "starts after the problem ends, so only its first value is used"
    elif math.isinf(end) and discount * first > _FADED:
        cause = "starts when discounting has left almost nothing, so only its first value counts"
    else:
        return
    warn(f"The series {name!r} runs from t = {first:g} to {last:g}. It {cause} over the horizon. {ORIGIN}")


def distribution(law: Any, name: str) -> Any:
    """A frozen `scipy.stats` law as it is, or a checked table of probabilities."""
    if isinstance(law, Mapping):
        table = {
            number(value, f"A value of the shock {name!r}"): number(chance, f"A probability of {name!r}")
            for value, chance in law.items()
        }
        total = sum(table.values())
        if abs(total - 1) > 1e-9 or min(table.values()) < 0:
            raise ModelError(
                f"The probabilities of the shock {name!r} must be non-negative and add up to 1; "
                f"they are {list(table.values())} and add up to {total:g}."
            )
        return {value: chance / total for value, chance in table.items()}
    if not (hasattr(law, "dist") and hasattr(law, "ppf")):
        raise ModelError(
            f"The shock {name!r} needs a frozen scipy.stats law, such as scipy.stats.uniform(0.8, 0.4), "
            f"or a mapping from value to probability; got {law!r}."
        )
    with np.errstate(all="ignore"):
        median = law.ppf(0.5)
    if np.ndim(median) or not np.isfinite(median):
        raise ModelError(f"The law of the shock {name!r} has invalid parameters. Its scale must be positive.")
    return law
