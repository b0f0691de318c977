"""The one lock by which threads take turns."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from _bioecon_signals import check

# Seconds between a waiting thread's polls: too short to notice, and too long to cost anything. Some systems
# also deliver Ctrl-C only between waits.
_WAIT = 0.05

# A lock for each Program would not do. Programs share their CasADi kernels, and neither CasADi's symbolic
# core, nor MUMPS, nor Pyomo's building of models is safe on two threads at once.
_LOCK = threading.RLock()


@contextmanager
def turn(poll: Callable[[], object] = lambda: None) -> Iterator[None]:
    """Within the block no other thread translates, reads, writes or solves any `Program`.

    Each such call takes a turn by itself, so this is needed only to make several steps one. Turns may nest.

    Parameters
    ----------
    poll
        Called often while another thread has the turn. It can end the wait by raising.
    """
    while not _LOCK.acquire(timeout=_WAIT):
        check()
        poll()
    try:
        yield
    finally:
        _LOCK.release()
