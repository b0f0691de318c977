"""Ignoring other libraries' warnings in one thread.

`warnings.catch_warnings` swaps the filters of the whole process. It silences other threads, and where two
threads overlap in it, one puts back the other's filters for good.
"""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

_MUTED = ContextVar("muted", default=False)


class _WhileMuted(type):
    def __subclasscheck__(cls, _: type) -> bool:
        return _MUTED.get()


class _Muted(Warning, metaclass=_WhileMuted):
    """A category that takes in every warning within `muted`, and none elsewhere."""


@contextlib.contextmanager
def muted() -> Iterator[None]:
    """Ignore the warnings that this thread gives within the block."""
    filters: Any = warnings.filters
    entry, token = ("ignore", None, _Muted, None, 0), _MUTED.set(True)
    filters.insert(0, entry)
    try:
        yield
    finally:
        _MUTED.reset(token)
        with contextlib.suppress(ValueError):  # the filters were reset meanwhile
            filters.remove(entry)
