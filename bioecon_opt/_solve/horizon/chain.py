"""Joining windows into one path: check each against the one before, keep its trusted part, and resume."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bioecon_opt._solve.context.task import Task
from bioecon_opt._solve.switching.optimise import ExactPath
from bioecon_opt._statement.parts import Array
from bioecon_opt._trajectory.path import Path

WINDOW_INTERVALS = 16  # of a window's first mesh for exact arcs, which is refined as need be


class Outcome(NamedTuple):
    """A path for the whole horizon."""

    path: Path
    error: float
    beyond: float  # the present value of what follows its intervals


class Chain:
    """The windows kept so far. Errors at their seams are relative to sizes of no less than `least`."""

    def __init__(self, task: Task, least: Array | float = 0.0) -> None:
        self.task = task  # the problem of the window in hand
        self.path: Path | None = None
        self.error = 0.0
        self.least, self.sizes = least, np.empty(0)

    def check_seam(self, window: ExactPath) -> None:
        """Count as error how far the costates jump from the path so far to `window`."""
        if self.path is not None and window.trusted:
            self.error = max(self.error, window.seam(self.task, self.path, self.sizes))

    def join(self, path: Path, error: float) -> Path:
        """Add `path`, which has that `error`, and give the whole."""
        self.path = path if self.path is None else self.path.then(path)
        self.error = max(self.error, error)
        return self.path

    def keep(self, window: ExactPath) -> tuple[Path, Path]:
        """Add the trusted part of `window`, and give that part and the whole."""
        kept, self.sizes = window.path.until(window.trusted), np.maximum(window.last_sizes, self.least)
        return kept, self.join(kept, window.error)

    def resume(self, kept: Path) -> None:
        """Go on to the problem that is left after `kept`."""
        self.task = self.task.resumed(kept)
