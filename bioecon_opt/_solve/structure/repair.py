"""An active-set step on the nodes: impose each constraint that is broken, release each with a negative price.

The private steps amend that plain rule. They work in place, on a structure with one phase for each node and
on the masks `broken` and `negative`, which are by constraint and node.
"""

from __future__ import annotations

import numpy as np

from bioecon_opt._solve.context.failures import Reason, Unresolved
from bioecon_opt._solve.context.task import Task
from bioecon_opt._solve.structure import edits
from bioecon_opt._solve.structure.arcs import ArcStructure
from bioecon_opt._solve.structure.detection import runs
from bioecon_opt._solve.structure.idling import ON_BOUND
from bioecon_opt._solve.structure.verify import Faults
from bioecon_opt._statement.parts import Array
from bioecon_opt._transcription.trial import Mask, Trial

_GROSS = 0.5  # in discrete time, so large a relative breach makes nonsense of the prices
_OPENING = 2  # the nodes released on each side of an atom of the wrong sign, to open a gap in its arc


def repaired(
    task: Task, structure: ArcStructure, trial: Trial, faults: Faults, allowed: Array
) -> ArcStructure | None:
    """The structure with its faults corrected; None if none exceeds what is `allowed` on its interval."""
    grid, limit = trial.grid, trial.grid.spread(allowed)
    broken, negative = faults.broken > limit, faults.negative > limit
    if grid.discrete and (faults.broken * broken).max(initial=0) > _GROSS:
        negative[:] = False
    lifted = faults.negative_atoms > np.append(np.inf, allowed)
    imposed, released = faults.final_broken > allowed[-1], faults.final_negative > allowed[-1]
    if not any(flags.any() for flags in (broken, negative, lifted, imposed, released)):
        return None

    nodes = edits.by_node(structure, grid)
    before = nodes.binding.copy()
    _lift_atoms(nodes, lifted, grid.degree, negative)
    _hold_resting_states(task, nodes, trial, negative)
    if not grid.discrete:
        _touch_at_peaks(task, nodes, faults, broken)
    _release_opposite_bounds(task, nodes, broken)
    if not grid.discrete and trial.setup.final:
        # A state that is released from its bound at the last node must still not end beyond it.
        nodes.touches[:, -1] |= task.forms.pure & nodes.binding[:, -1] & negative[:, -1] & ~lifted[:, -1]
    binding = nodes.binding & ~negative | broken
    if grid.discrete and (binding == before).all() and not (imposed | released).any():
        raise Unresolved(Reason.ARCS, trial)  # What is broken was taken to follow from the rest.
    return edits.with_active_sets(nodes, binding, nodes.final & ~released | imposed)


def _lift_atoms(nodes: ArcStructure, lifted: Mask, degree: int, negative: Mask) -> None:
    """Release a state constraint at and around each knot where its multiplier has a negative atom."""
    for c, knot in zip(*np.nonzero(lifted), strict=True):
        node = knot * degree
        around = slice(max(node - _OPENING, 0), node + _OPENING)
        nodes.touches[c, node] = False
        negative[c, around] |= nodes.binding[c, around]


def _hold_resting_states(task: Task, nodes: ArcStructure, trial: Trial, negative: Mask) -> None:
    """Where a control wants to leave its bound but the state that it moves rests on one, hold the state."""
    resting = np.abs(trial.slack) <= ON_BOUND * trial.setup.scales.slack
    resting &= task.forms.pure[:, None] & ~nodes.binding
    for c in np.flatnonzero(resting.any(axis=1)).tolist():
        steers = [task.model.u[j] for j in task.steerers(c)]
        bounds = [k.variable in steers for k in task.model.constraints]
        keeps = resting[c] & negative[bounds].any(axis=0)
        nodes.binding[c] |= keeps
        negative[bounds] &= ~keeps


def _touch_at_peaks(task: Task, nodes: ArcStructure, faults: Faults, broken: Mask) -> None:
    """A lone breach gets a touch, not an arc, if it peaks at the end or the order is above one."""
    for c in np.flatnonzero(task.forms.pure & broken.any(axis=1)).tolist():
        for first, past in runs(broken[c : c + 1]):
            before = max(first - 1, 0)
            alone = not (
                nodes.touches[c, before : past + 2].any() or nodes.binding[c, before : past + 1].any()
            )
            worst = first + int(np.argmax(faults.broken[c, first:past]))
            if broken[c, first] and alone and (task.forms.orders[c] > 1 or worst == broken.shape[1] - 1):
                nodes.touches[c, worst + 1], broken[c, first:past] = True, False


def _release_opposite_bounds(task: Task, nodes: ArcStructure, broken: Mask) -> None:
    """A variable cannot be on both its bounds, so where one is to be imposed the other goes."""
    constraints = task.model.constraints
    for c, constraint in enumerate(constraints):
        if constraint.side == "upper" and c and constraints[c - 1].variable == constraint.variable:
            nodes.binding[c - 1] &= ~broken[c]
            nodes.binding[c] &= ~broken[c - 1]
