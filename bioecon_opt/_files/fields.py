"""Typed values in stored JSON, and one wording for whatever is wrong with them."""

from __future__ import annotations

import contextlib
import hashlib
import json
import math
from collections.abc import Iterator
from typing import Any, TypeVar

from bioecon_opt._errors import ModelError

T = TypeVar("T")


def typed(value: Any, kind: type[T]) -> T:
    if type(value) is not kind:
        raise ValueError(f"{value!r:.40} stands where a {kind.__name__} belongs")
    return value


def stored(value: float) -> float | str:
    """JSON has no infinity or NaN, so they are written as text."""
    return float(value) if math.isfinite(value) else str(float(value))


def real(value: Any) -> float:
    if type(value) not in (int, float) and value not in ("inf", "-inf", "nan"):
        raise ValueError(f"{value!r:.40} stands where a number belongs")
    return float(value)


def finite(value: Any) -> float:
    if not math.isfinite(real(value)):
        raise ValueError(f"{value} stands where a finite number belongs")
    return float(value)


def digest(content: Any) -> str:
    """SHA-256 of `content` as compact ASCII JSON with sorted keys."""
    text = json.dumps(content, sort_keys=True, separators=(",", ":"), allow_nan=False)
    return hashlib.sha256(text.encode()).hexdigest()


class _Damaged(ModelError):
    pass


@contextlib.contextmanager
def damage_to(what: str) -> Iterator[None]:
    """Report any failure to make sense of stored data as damage to `what`."""
    try:
        yield
    except _Damaged as error:
        raise _Damaged(
            f"{what} is damaged: {error.args[0].partition(' is damaged: ')[2]}"
        ) from error.__cause__
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RuntimeError) as error:
        cause = f"{error} is missing" if type(error) is KeyError else f"{error!s:.200}".rstrip(".")
        raise _Damaged(f"{what} is damaged: {cause}. Restore a copy, or make it again.") from error
