"""Edits to a sequence of arcs, built on the primitives of `ArcStructure`. Other modules decide when."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from bioecon_opt._solve.context.task import Task
from bioecon_opt._solve.structure.arcs import ArcStructure
from bioecon_opt._statement.parts import Array
from bioecon_opt._transcription.grid import Grid
from bioecon_opt._transcription.trial import Mask

_REOPENED = 0.02  # of its shorter neighbour: the room on each side for an arc that had shrunk to nothing
_SLIVER = 1e-6  # the share of a pause that is left, so that the guess's knots stay distinct
_BEYOND = 1e3  # times the end: later than any knot of a guess


def with_arcs(structure: ArcStructure, arcs: Iterable[tuple[int, float, float]]) -> ArcStructure:
    """With new arcs, each given as a constraint and the times between which it is active."""
    for arc in arcs:
        structure = structure.with_arc(*arc)
    return structure.tidy()


def by_node(structure: ArcStructure, grid: Grid) -> ArcStructure:
    """A copy with one phase for each node of `grid`, in which constraints can be switched node by node."""
    return replace(structure.divided(grid.state_times), binding=grid.spread(structure.at(grid.middles)))


def with_active_sets(structure: ArcStructure, binding: Mask, final: Mask) -> ArcStructure:
    return replace(structure, binding=binding, final=final).tidy()


def collapsed(task: Task, structure: ArcStructure, arc: int) -> ArcStructure:
    """With `arc` shrunk to an instant, at which its state constraints remain as touches."""
    touches = structure.touches.copy()
    touches[:, arc + 1] |= structure.binding[:, arc] & task.forms.pure
    return replace(structure, touches=touches).without(arc).tidy()


def controls_of(task: Task, switched: Mask) -> set[int]:
    """The controls that act on any of the `switched` constraints."""
    return {j for c in np.flatnonzero(switched).tolist() for j in task.steerers(c)}


def rescheduled(task: Task, structure: ArcStructure, times: Array, near: float) -> ArcStructure:
    """With its edges at those `times`, which may be out of order.

    Two links that switch different controls pass each other. Any others that meet, or come as `near`, become
    one, and a state constraint that was active only between them remains as a touch.
    """
    links: list[tuple[float, Mask, Mask]] = []
    for junction in structure.junctions:
        time, switched, touches, at = times[junction.index], junction.switched, junction.touches, len(links)
        while at and links[at - 1][0] > time - near:
            then, earlier, touched = links[at := at - 1]
            shared = controls_of(task, earlier | touched) & controls_of(task, switched | touches)
            if shared or then < time + near:
                del links[at]
                touches = touches | touched | (earlier & switched & task.forms.pure)
                time, switched = (time + then) / 2, switched ^ earlier
        links.insert(at, (time, switched, touches))
    links.sort(key=lambda link: link[0])
    first = np.logical_xor.reduce([structure.binding[:, 0], *(s for t, s, _ in links if t < times[0] + near)])
    inner = [link for link in links if times[0] + near <= link[0] <= times[-1] - near]
    binding = np.logical_xor.accumulate(np.stack([first, *(s for _, s, _ in inner)], axis=1), axis=1)
    last = structure.touches[:, -1] | (structure.binding[:, -1] & task.forms.pure)
    touches = np.stack([structure.touches[:, 0], *(link[2] for link in inner), last], axis=1)
    edges = np.array([times[0], *(link[0] for link in inner), times[-1]])
    return replace(structure, edges=edges, binding=binding, touches=touches).tidy()


def repeated(structure: ArcStructure, lap: float, end: float) -> ArcStructure:
    """With the arcs of its last stretch of length `lap` repeated until `end` or later."""
    last = structure.between(structure.edges[-1] - lap, structure.edges[-1])
    laps = np.arange(1, max(math.ceil((end - structure.edges[-1]) / lap), 1) + 1)
    return replace(
        structure,
        edges=np.append(structure.edges, last.edges[1:] + lap * laps[:, None]),
        binding=np.hstack([structure.binding, np.tile(last.binding, len(laps))]),
        touches=np.hstack([structure.touches, np.tile(last.touches[:, 1:], len(laps))]),
    ).tidy()


def swapped(structure: ArcStructure, arc: int) -> ArcStructure:
    """With the switches at the two ends of `arc` made in the other order."""
    first, second = structure.junctions[arc - 1 : arc + 1]
    room = _REOPENED * min(first.before.length, second.after.length)
    binding = structure.binding.copy()
    binding[:, arc] = first.before.active ^ second.switched
    return (
        replace(structure, binding=binding).moved(arc, first.time - room).moved(arc + 1, second.time + room)
    )


def without_pause(structure: ArcStructure, arc: int) -> ArcStructure:
    """With `arc` cut out of time. All that follows comes earlier, and the last phase grows to make up."""
    pause, edges, knots = structure.phases[arc], structure.edges.copy(), structure.knots
    edges[arc + 1 : -1] -= (1 - _SLIVER) * pause.length
    warp = np.append(structure.edges, _BEYOND * edges[-1]), np.append(edges, _BEYOND * edges[-1])
    guess = replace(structure.guess, knots=np.interp(structure.guess.knots, *warp))
    knots = np.interp(knots[(knots <= pause.start) | (knots > pause.end)], *warp)
    return replace(structure, edges=edges, guess=guess, knots=knots).without(arc).tidy()
