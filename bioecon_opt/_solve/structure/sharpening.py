"""Mesh refinement to reveal the arcs: collocate again, more finely where an arc ends or the path bends.

Each level of `detail` adds a sweep to every stage, and tightens the accuracy.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bioecon_opt._solve.collocation import accuracy, mesh
from bioecon_opt._solve.collocation.nlp import HIGH, LOW, MOST_INTERVALS, Collocation, collocate, first_knots
from bioecon_opt._solve.context.failures import Unresolved
from bioecon_opt._solve.context.task import GLANCE, Task
from bioecon_opt._statement.parts import Array

BRIEF = 2  # a run of so few collocation intervals is the blur of a junction, and no arc

# The sweeps that split the intervals at every junction, and those that follow brief arcs and a rough path.
_JUNCTION_SWEEPS, _SWEEPS = 2, 3
_JUNCTION_SPLIT = 4  # the intervals that each one beside a junction becomes
_ROUGHNESS, _PER_LEVEL = 0.02, 4  # the relative accuracy that shows the arcs, and its gain at each level
_WORTH_A_SWEEP = 1.5  # some interval must want to be split in more than so many
_ITERATIONS = 150  # on a finer mesh; a run that needs more is wandering along a flat valley
_CALM = 5  # intervals may merge only where so many in a row need no splitting
_MERGED = 0.8  # what each of those becomes at the first level, which keeps the mesh small
_DENSER = 1.5  # what each becomes in the first sweep of a later level, in case an arc hides there


def changes(found: Collocation) -> bool:
    """Whether what binds changes within the part of a collocation that is believed."""
    seen = found.binding[:, :-1][:, found.trial.grid.times[:-1] <= found.window.reliable]
    return bool((seen != seen[:, :1]).any())


def sharpen(task: Task, found: Collocation) -> Collocation:
    """`found` at the task's level of detail. A `GLANCE` stops once the junctions stand apart."""
    if task.model.discrete or found.detail >= task.tactics.detail:
        return found
    task = task.using(near=True)
    glance, level = task.tactics.detail == GLANCE, max(task.tactics.detail, 0)
    if found.trial.grid.degree == HIGH:
        if level == 0 and not changes(found):
            return found
        window = replace(found.window, end=found.path.end)
        found = collocate(task, window, found.path, first_knots(task, window, LOW), LOW, warm=True)
    for sweep in range(found.sweeps * (level == 0), _SWEEPS + level):
        grid, active = found.trial.grid, found.path.active
        matters = grid.knots[:-1] < found.window.reliable
        turns = np.flatnonzero((active[:, 1:] != active[:, :-1]).any(axis=0) & matters[1:]) + 1
        brief = (np.diff([0, *turns, grid.intervals]) <= BRIEF).any()
        if glance and (sweep or (len(turns) and not brief)):
            return replace(found, detail=GLANCE, sweeps=sweep)
        roughness = accuracy.roughness(task, found.trial, found.path, _ROUGHNESS / _PER_LEVEL**level)
        wanted = np.where(matters, roughness, 0)
        if sweep < _JUNCTION_SWEEPS + level or brief:
            splits = np.zeros(grid.intervals + 1)
            splits[turns] = _JUNCTION_SPLIT
            splits[[0, -1]] = _JUNCTION_SPLIT * (level > 0) * matters[[0, -1]]
            wanted = np.maximum(wanted, np.maximum(splits[1:], splits[:-1]))
        if not (wanted > _WORTH_A_SWEEP).any():
            break
        least = _MERGED if level == 0 else _DENSER if sweep == 0 else 1
        if (finer := _remeshed(task, found, wanted, least)) is None:
            break
        found = finer
    return replace(found, detail=level)


def _remeshed(task: Task, found: Collocation, wanted: Array, least: float) -> Collocation | None:
    """With `wanted` intervals for each, or `least` where all is calm; None if that is too many, or fails."""
    grid, calm = found.trial.grid, np.convolve(wanted > 1, np.ones(_CALM), "same") == 0
    wanted = np.maximum(wanted, np.where(calm, least, 1))
    knots = mesh.remesh(grid.knots, wanted, mesh.with_breaks(task, grid.knots[[0, -1]]), grid.intervals)
    if len(knots) > MOST_INTERVALS:
        return None
    try:
        with task.effort.limited(per_run=_ITERATIONS):
            return collocate(task, found.window, found.path, knots, LOW, warm=True)
    except Unresolved:
        return None
