"""Showing how far a sweep has come."""

from __future__ import annotations

import contextlib
import datetime
import html
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

_Show = Callable[[int, str], None]


class Tally:
    """Counts finished scenarios, and passes the count on at most once in `pause` seconds."""

    def __init__(self, total: int, done: int, failed: int, show: _Show, pause: float) -> None:
        self._total, self._done, self._failed, self._earlier = total, done, failed, done
        self._show, self._pause = show, pause
        self._began = time.monotonic()
        self._told = -1
        self.tell()

    def add(self, count: int, *, failed: bool) -> None:
        self._done += count
        self._failed += count * failed
        if time.monotonic() >= self._due:
            self.tell()

    def tell(self) -> None:
        if self._told == self._done:
            return
        now, left, solved = time.monotonic(), self._total - self._done, self._done - self._earlier
        words = f"{self._done:,} of {self._total:,} scenarios"
        if self._failed:
            words += f", {self._failed:,} failed"
        if solved:
            seconds = (now - self._began) * (left / solved if left else 1)
            words += f", {datetime.timedelta(seconds=round(seconds))} {'left' if left else 'in all'}"
        self._due, self._told = now + self._pause, self._done
        self._show(self._done, words)


@contextlib.contextmanager
def shown(progress: Any, name: str, total: int, done: int, failed: int) -> Iterator[Tally]:
    """A tally that reports to a function, a notebook, a terminal or, if `progress` is true, a log."""
    with contextlib.ExitStack() as stack:
        show: _Show
        if callable(progress):
            show, pause = lambda count, _: progress(count, total), 0.0
        elif progress is not None and not progress:
            show, pause = lambda *_: None, float("inf")
        elif _in_notebook():
            show, pause = _in_cell(name, total), 0.25
        elif sys.stderr is not None and sys.stderr.isatty():
            show, pause = stack.enter_context(_bar(name, total)), 0.1
        elif progress:
            show, pause = lambda _, words: print(f"{name}: {words}", file=sys.stderr, flush=True), 30.0
        else:
            show, pause = lambda *_: None, float("inf")
        tally = Tally(total, done, failed, show, pause)
        try:
            yield tally
        finally:
            tally.tell()


def _in_notebook() -> bool:
    return "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")


def _in_cell(name: str, total: int) -> _Show:
    """Plain HTML, which needs no widgets and stays in the saved notebook."""
    from IPython.display import DisplayHandle

    handle, first = DisplayHandle(), True

    def show(done: int, words: str) -> None:
        nonlocal first
        text = f"{name}: {words}"
        markup = (
            f'<progress value="{done}" max="{total}"></progress> <span class="tex2jax_ignore mathjax_ignore">'
        )
        content = {"text/plain": text, "text/html": f"{markup}{html.escape(text)}</span>"}
        (handle.display if first else handle.update)(content, raw=True)
        first = False

    return show


@contextlib.contextmanager
def _bar(name: str, total: int) -> Iterator[_Show]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    title, note = (TextColumn(f"{{task.fields[{key}]}}", markup=False) for key in ("name", "words"))
    console = Console(stderr=True)
    with Progress(
        title, BarColumn(24), note, console=console, auto_refresh=False, redirect_stdout=False
    ) as bar:
        task = bar.add_task("", total=total, name=name, words="")
        yield lambda done, words: bar.update(task, completed=done, words=words, refresh=True)
