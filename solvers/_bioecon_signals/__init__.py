"""Bring what a signal handler raises to the caller, as itself.

Python runs a handler wherever the main thread happens to be. There CasADi loses its exception, an ``except``
clause takes it for a failed attempt, or it leaves a module half imported. So within a `Guard` each handler
runs behind a relay, which keeps what it raises until the guard can raise it.

The framework and the plugin share this, and it is a package of its own because the framework needs it
before Pyomo and CasADi are loaded, while the plugin may not import the framework.
"""

from __future__ import annotations

import ctypes
import os
import signal
import sys
import threading
from _signal import getsignal  # type: ignore[import-not-found]  # signal's own is twenty times as slow
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from types import FrameType
from typing import Any

_NUMBERS = sorted(map(int, signal.valid_signals()))
_ACTION_BYTES = 512  # room for the `struct sigaction` of any system, which is copied and never read
_IMPORT = "_find_and_load"  # the function of importlib within which a module is run
_sigaction = ctypes.CDLL(None).sigaction if os.name == "posix" else lambda *_: None

_guards: list[Guard] = []  # those that the main thread is in, outermost first


class _Interruption(BaseException):
    """Stands for a handler's exception on the way to its guard, where no ``except Exception`` stops it."""


def _on_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def _install(number: int, handler: Callable[..., object]) -> None:
    """Change Python's handler alone: `signal.signal` would also undo `siginterrupt` and any hook in C."""
    action = ctypes.create_string_buffer(_ACTION_BYTES)
    _sigaction(number, None, action)
    try:
        signal.signal(number, handler)
    finally:
        _sigaction(number, action, None)


@dataclass
class _Relay:
    """Stands in for a handler while its guard lasts, and is no more than that handler afterwards."""

    guard: Guard
    number: int
    handler: Callable[[int, FrameType | None], object]

    def __call__(self, number: int, frame: FrameType | None) -> None:
        guard, insisting = self.guard, False
        if guard not in _guards:
            self.handler(number, frame)
            return
        try:
            self.handler(number, frame)
        except _Interruption:  # Another signal struck in this handler, and has its own relay.
            pass
        except BaseException as error:
            insisting = isinstance(error, KeyboardInterrupt) and guard.error is not None
            guard.error = error
        guard.relay()  # The handler may have installed another.
        if interrupted():
            _strike(sys._getframe(1), insisting)


def _within_guard(frame: FrameType | None) -> Iterator[FrameType]:
    """`frame` and its callers, up to the innermost guard."""
    while frame is not None and frame is not _guards[-1].frame:
        yield frame
        frame = frame.f_back


def _strike(frame: FrameType, insisting: bool) -> None:
    """Raise in `frame` if that is safe, or after the import that it is part of. Else a `check` will."""
    codes = [caller.f_code for caller in _within_guard(frame)]
    if _guards[-1].holding or any(code in _BOOKKEEPING for code in codes):
        return
    if insisting or all(code.co_name != _IMPORT for code in codes):
        check()
    elif sys.getprofile() is None:
        sys.setprofile(_after_import)


def _after_import(frame: FrameType, event: str, _: Any) -> None:
    """Raise as an import ends, unless a library is half imported. Our own modules can be run again."""
    if event == "return" and frame.f_code.co_name == _IMPORT:
        callers = _within_guard(frame.f_back)
        if all(f.f_locals["name"].startswith("bioecon_") for f in callers if f.f_code.co_name == _IMPORT):
            sys.setprofile(None)
            check()


class Guard:
    """A block out of which a signal handler's exception comes as itself. Guards nest.

    Parameters
    ----------
    holding
        Whether the exception waits for a `check` or the end of the block, as it must where CasADi runs or a
        step cannot be left half done. The innermost guard decides.
    """

    def __init__(self, *, holding: bool = False) -> None:
        self.holding = holding
        self.frame: FrameType | None = None
        self.error: BaseException | None = None
        self._relays: list[_Relay] = []

    def __enter__(self) -> None:
        if not _on_main_thread():
            return
        try:
            self.frame = sys._getframe(1)
            _guards.append(self)
            self.relay()
            check()
        except BaseException:
            self.__exit__()
            raise

    def __exit__(self, *exception: object) -> None:
        if self.frame is None:
            return
        try:
            self.close()
        finally:
            self.close()  # A handler that is back in place may have cut the first call short.
        if self.error is not None:
            raise self.error
        check()

    def relay(self) -> None:
        """Put a relay before each handler that has none."""
        for number in _NUMBERS:
            handler = getsignal(number)
            if callable(handler) and not (isinstance(handler, _Relay) and handler.guard in _guards):
                self._relays.append(relay := _Relay(self, number, handler))
                _install(number, relay)

    def close(self) -> None:
        """Put the handlers back, except where the host has since installed another."""
        if self in _guards:
            _guards.remove(self)
        for relay in self._relays:
            if getsignal(relay.number) is relay:
                _install(relay.number, relay.handler)
        self.frame, self._relays = None, []


_BOOKKEEPING = (Guard.__enter__.__code__, Guard.__exit__.__code__)


def _waiting() -> BaseException | None:
    for guard in _guards:
        if guard.error is not None:
            return guard.error if _on_main_thread() else None
    return None


def interrupted() -> bool:
    """Whether a handler has raised, so that this thread should give up its work."""
    return _waiting() is not None


def check() -> None:
    """Make for the guard if `interrupted`. This also revives an exception that foreign code has swallowed."""
    error = _waiting()
    if isinstance(error, Exception):
        raise _Interruption(f"A signal handler raised {type(error).__name__} here.")
    if error is not None:
        raise error


def _leave_all() -> None:
    """A forked child, such as a pool's worker, never returns to the blocks that its parent was in."""
    for guard in _guards[::-1]:
        guard.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_leave_all)
