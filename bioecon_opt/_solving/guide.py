"""Starting paths from dynamic programming, for one state in discrete time.

Where the optimum is a pulse harvest, every irregular sequence of pulses is a local optimum too, and no
number of random starts would find the regular one.
"""

from __future__ import annotations

import warnings

import numpy as np

from bioecon_opt._errors import ModelError, SolveError
from bioecon_opt._solution.path import Path
from bioecon_opt._solving import guesses, starts
from bioecon_opt._solving.task import Guide, Task
from bioecon_opt._statement.parts import Array


def applies(task: Task) -> bool:
    model = task.model
    return model.discrete and model.infinite and model.autonomous and len(model.x) == 1 and task.force > 0


def swings(x: Array) -> bool:
    """Whether a survey's state still goes up and down where the survey is last believed."""
    steps = np.diff(late := x[len(x) // 3 : len(x) // 2])
    return bool(min(steps.max(initial=0), -steps.min(initial=0)) > 1e-3 * np.abs(late).max(initial=0))


def by_bellman(task: Task) -> Guide | None:
    """The paths that the optimal rule gives; None if it cannot be had."""
    from bioecon_opt._feedback.bellman import feedback

    model = task.model
    seen = np.concatenate([p.series["x"].ravel() for p in guesses.plain(task, starts.knots(task))])
    low, high = float(seen.min()), float(seen.max())
    name = model.states[0].name
    try:
        with warnings.catch_warnings(action="ignore"):
            rule = feedback(
                model, {name: (low + 1e-3 * (high - low), high)}, task.values.overrides, None, 1e-5
            )
    except (ModelError, SolveError):
        return None

    def policy(k: int, x: Array, lower: Array, upper: Array) -> Array:
        inside = {name: np.clip(x[0], low + 1e-3 * (high - low), high)}
        return np.array([rule.control(control.name, inside) for control in model.controls])

    def guide(later: Task, knots: Array) -> Path:
        runs = guesses.simulate(later, knots, policy, 1)
        return guesses.through(later, knots, runs.x[..., 0], runs.u[..., 0])

    return guide
