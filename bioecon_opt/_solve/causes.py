"""Why a plan is only approximate, read off the plan itself where the problem is to blame."""

from __future__ import annotations

import contextlib

import numpy as np

from bioecon_opt._solve.collocation import hamiltonian
from bioecon_opt._solve.context.failures import Failure, Reason, contained
from bioecon_opt._solve.context.task import Task
from bioecon_opt._solve.structure import order
from bioecon_opt._trajectory.path import Path
from bioecon_opt._transcription.trial import Mask

_SWING = 0.2  # a step of this share of a control's range, within an interval or two, is a switch
_BRIEF = 6  # switches so few intervals apart are as close as the mesh allows
_ALTERNATIONS = 4  # so many of those are no accident of the mesh
_MOST_TOLD = 3  # stretches of time in one warning

_ABOUT_JUNCTIONS = (Reason.JUNCTIONS, Reason.ARCS, Reason.MESH, Reason.EFFORT, Reason.FAULT)


def explained(task: Task, path: Path, failure: Failure) -> str:
    """The cause as a clause, given the plan's `path` and the `failure` to make it exact."""
    with contextlib.suppress(Failure), contained():
        if not path.discrete and (cause := _alternation(task, path, failure) or order.chattering(task, path)):
            return cause
    if failure.reason is Reason.CHATTERING:
        return failure.detail
    if path.discrete or failure.reason not in _ABOUT_JUNCTIONS or not len(path.junctions):
        return f"it could not be made exact, because {failure}"
    return f"its junctions between arcs are unresolved, because {failure}"


def _listed(task: Task, controls: Mask) -> str:
    return " and ".join(repr(c.name) for c, named in zip(task.model.controls, controls, strict=True) if named)


def _alternation(task: Task, path: Path, failure: Failure) -> str | None:
    """Where H is not concave, a mixture of two controls can beat any one, so they alternate ever faster."""
    convex, means = hamiltonian.not_concave(task, path), path.series["u"][..., 0]
    times: list[float] = []
    for u, flags in zip(means, convex, strict=True):
        steps = np.diff(u)
        at = np.flatnonzero((np.abs(steps) > _SWING * np.ptp(u)) & (flags[1:] | flags[:-1]))
        back = (np.diff(at) <= _BRIEF) & (steps[at[1:]] * steps[at[:-1]] < 0)
        times += path.knots[at[1:][back]].tolist() if back.sum() >= _ALTERNATIONS else []
    if not (times or (failure.reason is Reason.NOT_MAXIMAL and convex.any())):
        return None
    words = f"the Hamiltonian is not concave in {_listed(task, np.asarray(convex.any(axis=1)))}"
    if not times:
        return f"{words}, and no path found maximises it, so the best control may chatter"
    return f"{words}, so the best control chatters, alternating ever faster, {_when(times, path)}"


def _when(times: list[float], path: Path) -> str:
    """The stretches that hold those `times` of switches, or the first few of them."""
    switches = np.unique(times)
    apart = np.diff(np.searchsorted(path.knots, switches)) > _BRIEF * _ALTERNATIONS
    stretches = np.split(switches, np.flatnonzero(apart) + 1)
    told = [f"from about t = {stretch[0]:.3g} to {stretch[-1]:.3g}" for stretch in stretches[:_MOST_TOLD]]
    return ", ".join(told) + " and later too" * (len(stretches) > _MOST_TOLD)
