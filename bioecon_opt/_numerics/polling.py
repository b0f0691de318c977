"""A solve's time limit, for the long loops of code that knows nothing of the solver."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar

from _bioecon_signals import check

_CLOCK: ContextVar[Callable[[], object]] = ContextVar("clock", default=lambda: None)


def poll() -> None:
    """Look at the clock of the solve that this thread is in, if any. It raises once the time is up."""
    check()
    _CLOCK.get()()


@contextlib.contextmanager
def polling(clock: Callable[[], object]) -> Iterator[None]:
    """Within the block, and on this thread alone, `poll` calls `clock`."""
    token = _CLOCK.set(clock)
    try:
        yield
    finally:
        _CLOCK.reset(token)
