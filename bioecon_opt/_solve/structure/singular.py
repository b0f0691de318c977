"""Singular arcs, on which a linear control is free and the objective is nearly flat in it.

Small errors then have large effects on the control. These rules keep such an arc's mesh coarse, drop the arcs
that are artefacts of a mesh, and add the brief bang arcs that a mesh has missed.
"""

from __future__ import annotations

import numpy as np

from bioecon_opt._solve.collocation import mesh
from bioecon_opt._solve.context import roles
from bioecon_opt._solve.context.failures import Reason, Unresolved
from bioecon_opt._solve.context.task import Task
from bioecon_opt._solve.context.units import TINY
from bioecon_opt._solve.structure import edits
from bioecon_opt._solve.structure.arcs import ArcStructure
from bioecon_opt._statement.parts import Array
from bioecon_opt._transcription.grid import radau
from bioecon_opt._transcription.trial import Mask, Trial

# A singular arc may be a smeared jump if it is within so many intervals and this share of its neighbours.
_SMEAR_INTERVALS, _SMEAR_SHARE = 8, 0.03
_SPACING = 0.1  # of a singular arc or the time span, if less: closer knots would magnify rounding
_TOP_TERMS = 3  # the Legendre terms in which an impulse is looked for; a smooth control's have died away
_SAME_IMPULSE = 0.25  # each of them must imply at least this share of the impulse that the first does
_NO_BANG = 1e-9  # a bang that would take a smaller share of its interval means that no bound is in the way
_LONGEST_BANG = 0.3  # of its interval, so that bangs from the two ends cannot meet


def without_brief_arcs(task: Task, structure: ArcStructure) -> ArcStructure:
    """Drop the singular arcs that may be a collocation's smear of a jump. A repair puts a real one back."""
    for arc in range(len(structure.phases) - 2, 0, -1):
        lengths = np.diff(structure.edges[arc - 1 : arc + 3])
        free = roles.singular(task, roles.by_interval(task, structure.binding[:, arc - 1 : arc + 2]))
        count = np.diff(np.searchsorted(structure.guess.knots, structure.edges[arc : arc + 2]))[0]
        brief = count <= _SMEAR_INTERVALS and lengths[1] < _SMEAR_SHARE * lengths[::2].min()
        if brief and (free == [False, True, False]).all(axis=1).any():
            structure = structure.without(arc)
    return structure.tidy()


def spared_knots(task: Task, structure: ArcStructure) -> Array:
    """The knots, less those that crowd a singular arc. Data that vary with time may need them all."""
    sparse = roles.singular_arcs(task, structure.binding) & task.model.autonomous
    phases, kept = structure.phases, [structure.knots[0]]
    for knot in structure.knots[1:-1]:
        if 0 <= (arc := int(np.searchsorted(structure.edges, knot)) - 1) < len(phases):
            phase = phases[arc]
            room = min(knot - max(kept[-1], phase.start), phase.end - knot)
            if not sparse[arc] or room > _SPACING * min(task.units.span, phase.length):
                kept.append(knot)
    return np.append(kept, structure.knots[-1])


def with_brief_bangs(
    task: Task, structure: ArcStructure, trial: Trial, rough: Mask, tried: set[float]
) -> ArcStructure | None:
    """The structure with a brief arc on a bound wherever a singular control imitates an impulse.

    That happens where a singular arc meets a time that is not its own to choose, and the state is a hair off
    the singular path. Only `rough` intervals are examined, and each time is `tried` once.
    """
    grid, smooth = trial.grid, trial.setup.smooth
    if smooth is None:
        return None
    fixed = np.isin(grid.knots, mesh.with_breaks(task, grid.knots[[0, -1]]))
    fixed[-1] = trial.setup.terminal is None
    shared = np.isin(grid.knots, structure.edges[1:-1]) & (len(task.model.u) > 1)
    # Where several controls turn singular at once, the remedy is to part their junctions and not a bang.
    shared[1:-1] &= np.maximum(smooth.sum(axis=0)[1:], smooth.sum(axis=0)[:-1]) == 1
    bangs = []
    for j, interval in np.argwhere(smooth & rough).tolist():
        for knot, end in ((interval, -1), (interval + 1, 1)):
            if (t := float(grid.knots[knot])) in tried or not (fixed[knot] or shared[knot]):
                continue
            if (shares := _bang_shares(task, structure, trial, j, interval, end)) is None:
                continue
            if shares.max(initial=0) >= _NO_BANG:
                tried.add(t)
                inner = t - end * grid.lengths[interval] * min(shares.max(), _LONGEST_BANG)
                bangs.append((int(np.argmax(shares)), min(t, inner), max(t, inner)))
            elif fixed[knot]:
                raise Unresolved(Reason.IMPULSE, trial)
    return edits.with_arcs(structure, bangs) if bangs else None


def _bang_shares(
    task: Task, structure: ArcStructure, trial: Trial, j: int, interval: int, end: int
) -> Array | None:
    """By constraint, the share of an interval that an impulse at its `end` (±1) would take at that limit.

    An impulse's Legendre terms are in proportion to (±1)ⁿ(2n + 1). None if those of control `j` are not.
    """
    grid, order = trial.grid, np.arange(trial.setup.terms - _TOP_TERMS, trial.setup.terms)
    kernel = float(end) ** order / (2 * order + 1)
    impulses = structure.guess.series["u"][j, interval, order] * kernel
    if not (impulses / (impulses[0] or 1) > _SAME_IMPULSE).all():
        return None
    slack = grid.group(trial.slack)
    top = (slack @ radau(grid.degree).fit.T)[:, interval, order[-1]]
    loose = ~structure.at(grid.middles)[:, interval] & ~task.forms.pure
    return np.asarray(-top * kernel[-1] / (np.abs(slack[:, interval]).mean(axis=1) + TINY) * loose)
