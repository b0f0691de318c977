"""Showing how far a solve or a sweep has come."""

from __future__ import annotations

import contextlib
import datetime
import html
import math
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

from bioecon_opt._spelling import printable

Progress: TypeAlias = bool | Callable[[int, int], object] | None
_Show = Callable[[int, str], object]

_QUIET = 2.0  # seconds before a solve shows anything; a shorter wait needs no explaining
_PERCENT = 100  # a solve's total: it counts the share that it has spent of the effort allowed
# Seconds between updates: smooth on a terminal, light on a notebook's connection, and sparse in a log.
_BAR_PAUSE, _CELL_PAUSE, _LOG_PAUSE = 0.1, 0.25, 30.0
# Two bars would overwrite each other, and each would put back the other's stand-in for `sys.stderr`.
_TERMINAL = threading.Lock()


class Meter(contextlib.ExitStack):
    """Reports to a function, a notebook, a terminal or, if `progress` is true, a log.

    A `passing` one keeps off the screen at first, and leaves nothing on it.

    Attributes
    ----------
    due
        When the next report is wanted, by `time.monotonic`.
    """

    def __init__(self, progress: Progress, name: str, total: int, *, passing: bool = False) -> None:
        super().__init__()
        self._began = time.monotonic()
        self.due = self._began + _QUIET * passing
        # Characters that would steer a terminal are spelt out.
        name = "".join(sign if sign.isprintable() else repr(sign)[1:-1] for sign in name)
        self._show: _Show = lambda *_: None
        self._pause = math.inf
        wanted = progress is None or progress
        if callable(progress):
            self._show, self._pause, self.due = lambda done, _: progress(done, total), 0.0, 0.0
        elif wanted and _in_notebook():
            self._show, self._pause = self.enter_context(_cell(name, total, passing)), _CELL_PAUSE
        elif wanted and sys.stderr is not None and sys.stderr.isatty():
            self._show, self._pause = self.enter_context(_bar(name, total, passing)), _BAR_PAUSE
        elif progress and sys.stderr is not None:
            self._show, self._pause = lambda _, words: _line(f"{name}: {words}"), _LOG_PAUSE
        else:
            self.due = math.inf

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._began

    def show(self, done: int, words: str) -> None:
        self.due = time.monotonic() + self._pause
        self._show(done, words)


def clock(seconds: float) -> str:
    return str(datetime.timedelta(seconds=round(seconds)))


class _Raised(BaseException):
    """Carries an error of the user's function past the solver, which would take it for a failed attempt."""


@contextlib.contextmanager
def watching(progress: Progress, name: str) -> Iterator[Callable[[float, str], None]]:
    """A watcher for one solve, to be told the share of the effort that is spent and what is being done."""
    told = -1

    def watcher(share: float, rung: str) -> None:
        nonlocal told
        if time.monotonic() < meter.due:
            return
        # The share starts again for each length of a free horizon, and the last rung may overrun.
        done = min(max(int(_PERCENT * share), told), _PERCENT - 1)
        if done > told or not callable(progress):
            told = done
            try:
                meter.show(done, f"{rung or 'setting up'}, {clock(meter.elapsed)} so far")
            except Exception as error:
                raise _Raised(error) from None

    with Meter(progress, name, _PERCENT, passing=True) as meter:
        try:
            yield watcher
        except _Raised as raised:
            raise raised.args[0] from None
        if callable(progress):
            progress(_PERCENT, _PERCENT)


def _line(text: str) -> None:
    """In one write, so that the lines of several threads do not mingle."""
    print(f"{printable(text, sys.stderr)}\n", end="", file=sys.stderr, flush=True)


def _in_notebook() -> bool:
    return "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")


@contextlib.contextmanager
def _cell(name: str, total: int, passing: bool) -> Iterator[_Show]:
    """Plain HTML, which needs no widgets and, unless `passing`, stays in the saved notebook."""
    from IPython.display import DisplayHandle

    handle, shown = DisplayHandle(), False

    def show(done: int, words: str) -> None:
        nonlocal shown
        text = f"{name}: {words}"
        markup = (
            f'<progress value="{done}" max="{total}"></progress> <span class="tex2jax_ignore mathjax_ignore">'
        )
        content = {"text/plain": text, "text/html": f"{markup}{html.escape(text)}</span>"}
        (handle.update if shown else handle.display)(content, raw=True)
        shown = True

    try:
        yield show
    finally:
        if shown and passing:
            handle.update({"text/plain": "", "text/html": ""}, raw=True)


@contextlib.contextmanager
def _bar(name: str, total: int, passing: bool) -> Iterator[_Show]:
    """A bar that is drawn from the first report at which no other has the terminal."""
    bar: Any = None
    name, stream = printable(name, sys.stderr), sys.stderr

    def show(done: int, words: str) -> None:
        nonlocal bar
        words = printable(words, stream)
        if bar is None:
            if not _TERMINAL.acquire(blocking=False):
                return
            stack.callback(_TERMINAL.release)
            from rich import console, progress, table

            cut: Any = "ellipsis" if printable("…", stream) == "…" else "crop"
            title, note = (
                progress.TextColumn(
                    f"{{task.fields[{k}]}}",
                    markup=False,
                    table_column=table.Column(no_wrap=True, overflow=cut),
                )
                for k in ("name", "words")
            )
            bar = progress.Progress(
                title,
                progress.BarColumn(24),
                note,
                console=console.Console(stderr=True),
                auto_refresh=False,
                transient=passing,
                redirect_stdout=False,
            )
            bar.add_task("", total=total, name=name, words=words)
            stack.enter_context(bar)
        bar.update(bar.task_ids[0], completed=done, words=words, refresh=True)

    with contextlib.ExitStack() as stack:
        yield show
