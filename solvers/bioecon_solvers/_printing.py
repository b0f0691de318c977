"""Catch what IPOPT prints, which CasADi sends to ``sys.stdout``."""

from __future__ import annotations

import io
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ._turns import turn


class _Transcript(io.StringIO):
    """Keeps what is written, and passes it on to `echo` if there is one."""

    def __init__(self, echo: Any) -> None:
        super().__init__()
        self._echo = echo

    def write(self, text: str) -> int:
        if self._echo is not None:
            self._echo.write(text)
        return super().write(text)


class _Tap:
    """A stand-in for ``sys.stdout`` that keeps what one thread prints, and passes on what the others do."""

    def __init__(self) -> None:
        self._stream: Any = None
        self._kept: dict[int, io.StringIO] = {}

    def __getattr__(self, name: str) -> Any:
        stream = self._kept.get(threading.get_ident(), self._stream)
        return getattr(io.StringIO() if stream is None else stream, name)

    @contextmanager
    def listening(self, *, echo: bool = False) -> Iterator[io.StringIO]:
        """Keep what this thread prints within the block, during which it has the turn."""
        with turn():
            outer, stream, thread = self._kept, sys.stdout, threading.get_ident()
            try:
                if stream is not self:
                    self._stream, sys.stdout = stream, self
                said = _Transcript(outer.get(thread, self._stream) if echo else None)
                self._kept = {thread: said}
                yield said
            finally:
                self._kept = outer
                if sys.stdout is self:  # Otherwise another thread has redirected it, and that must stand.
                    sys.stdout = stream if outer else self._stream


# It is never freed, since another thread may be in the middle of printing to it.
listening = _Tap().listening
