"""A final time that the planner chooses, in continuous time.

The last knot is a variable, within a limited reach of where its mesh was laid. The mesh is laid again for
each new final time, until that stops moving.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bioecon_opt._errors import SolveError
from bioecon_opt._solve.collocation import scales
from bioecon_opt._solve.collocation.nlp import Collocation, Window, collocate_coarsely
from bioecon_opt._solve.collocation.windows import UNSEEN
from bioecon_opt._solve.context import roles
from bioecon_opt._solve.context.failures import Unresolved
from bioecon_opt._solve.context.task import Task
from bioecon_opt._solve.structure import detection
from bioecon_opt._solve.structure.arcs import ArcStructure
from bioecon_opt._solve.structure.sharpening import sharpen
from bioecon_opt._solve.switching.junctions import continuous_control
from bioecon_opt._solve.switching.newton import Ending
from bioecon_opt._solve.switching.optimise import ExactPath, optimise_switching
from bioecon_opt._statement.parts import Free
from bioecon_opt._trajectory.path import Path

_MOST_SPANS, _LEAST_RANGE = 30, 10  # starts end within so many spans, and differ by at least that factor
_SHARES = (0.5, 0.85, 0.15, 0.68, 0.32, 1.0)  # of their logarithmic range: the middle first, then the gaps
_MOST_MESHES, _REACH = 14, 4  # on each, the final time may move by that factor and the mesh still suit it
# The change in its logarithm within which it has stopped: less where the knots were laid to suit the data.
_STILL, _STILL_WITH_DATA = 0.3, 0.02
_SAME_END = 0.02  # final times within this share of each other may belong to the same optimum
_AT_BOUND = 0.999  # of the upper end, which the barrier keeps the final time from reaching
_RUNAWAY = 1e3  # a final time that has moved by this factor, and still moves, tends to zero or infinity
_IDLE_STATE, _IDLE_FLOW, _IDLE_SCRAP = 1e-6, 1e-5, 1e-9  # relative amounts that the barrier alone may cause
_PETERING, _LONGER = 0.02, 1.3  # a flow that ends below that share of its peak is tried for so much longer


def lengths(task: Task, horizon: Free) -> list[float]:
    """Final times to start from, the likeliest first."""
    high = min(horizon.upper, _MOST_SPANS * max(task.units.span, horizon.lower))
    low = max(horizon.lower, min(task.units.fast, high / _LEAST_RANGE))
    return [low * (high / low) ** share for share in _SHARES]


def window(horizon: Free, end: float) -> Window:
    """The window that ends as near to `end` as is allowed, and may move within its mesh's reach."""
    end = min(max(end, horizon.lower), horizon.upper)
    return Window(end, free=(max(horizon.lower, end / _REACH), min(horizon.upper, _REACH * end)))


def opening(
    task: Task, horizon: Free, guess: Path, *, warm: bool, known: Sequence[Collocation]
) -> Collocation:
    """A collocation whose mesh suits its own final time, starting from that of `guess`."""
    end = start = window(horizon, guess.end).end
    twins = list(known)
    for _ in range(_MOST_MESHES):
        found = collocate_coarsely(task, window(horizon, end), guess, warm=warm, known=known)
        if any(found is other for other in known):
            return found
        moved, end, guess, warm = abs(math.log(found.path.end / end)), found.path.end, found.path, True
        still = moved < (_STILL if task.model.autonomous else _STILL_WITH_DATA) or _ends_idle(task, found)
        if twin := next((other for other in twins if abs(other.path.end / end - 1) < _SAME_END), None):
            # Only on the same mesh can it be told whether this is the same optimum.
            twins, end = [other for other in twins if other is not twin], twin.window.end
        elif still and (task.force * end < UNSEEN or end > _AT_BOUND * horizon.upper):
            return found
        if task.force * end > UNSEEN and math.isinf(horizon.upper):
            break
    if start / _RUNAWAY < end < _RUNAWAY * start and task.force * end <= UNSEEN:
        return found
    why = "it is best to stop at once. Give bo.Free a positive lower end."
    if end > start:
        why = "it always pays to go on. Use an infinite horizon, or give bo.Free an upper end."
    raise SolveError(f"{task.model.name!r} has no best final time: {why}", "unbounded")


def _ends_idle(task: Task, found: Collocation) -> bool:
    """Whether from some time on nothing moves and nothing is earned, so that any later end is as good."""
    trial, model = found.trial, task.model
    grid, size = trial.grid, trial.setup.scales
    scrap = model.function([model.scrap])(grid.times, trial.x[:, -1:], (), task.values.p)[0]
    scrap = scrap * model.weight(grid.times, task.values)
    busy = (np.abs(trial.x[:, 1:] - trial.x[:, -1:]) > _IDLE_STATE * size.x[:, 1:]).any(axis=0)
    busy |= np.abs(task.flow(*scales.at_nodes(trial))) > _IDLE_FLOW * size.money.max()
    busy |= np.abs(scrap - scrap[-1]) > _IDLE_SCRAP * size.objective
    return bool(busy.any() and not busy[-grid.degree - 1 :].any())


def finish(task: Task, horizon: Free, found: Collocation) -> ExactPath:
    """The exact path near `found`. If its activity peters out, it ends at the moment when that does."""
    flow = np.abs(task.flow(*scales.at_nodes(found.trial)))
    if flow[-1] < _PETERING * flow.max() and (structure := _with_idle_end(task, horizon, found)):
        return _earliest(task, horizon, structure)
    structure = detection.of_collocation(task, sharpen(task, found))
    return optimise_switching(task, structure, Ending(free=(horizon.lower, horizon.upper)))


def _with_idle_end(task: Task, horizon: Free, found: Collocation) -> ArcStructure | None:
    """The arcs for a later final time, if the last of them is idle."""
    later = Window(min(_LONGER * found.path.end, horizon.upper))
    try:
        longer = sharpen(task, collocate_coarsely(task, later, found.path))
    except Unresolved:
        return None
    structure = detection.of_collocation(task, longer)
    return structure if _ends_idle(task, longer) and len(structure.edges) > 2 else None


def _earliest(task: Task, horizon: Free, structure: ArcStructure) -> ExactPath:
    """The exact path without the idle last arc of `structure`."""
    whole = detection.of_path(optimise_switching(task, structure, Ending()).path)
    end = max(whole.edges[-2], horizon.lower)
    structure = whole.between(task.start, end)
    structure.touches[:, -1] = whole.binding[:, -1] & task.forms.pure
    structure = replace(structure.tidy(), knots=np.append(structure.knots[structure.knots < end], end))
    parts = roles.by_interval(task, whole.binding[:, -2:])
    sudden = continuous_control(task, parts[0], parts[1]) is None and end > horizon.lower
    return optimise_switching(
        task, structure, Ending(free=(horizon.lower, horizon.upper) if sudden else None)
    )
