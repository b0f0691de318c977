"""An endless run of seasons or pulses, solved a few at a time.

A path soon forgets both its start and a window's end, so short windows will do. Only the first needs a
collocation to show its arcs. Each later one takes them from the last lap solved, which makes the cost
grow in proportion to the number of laps that the path takes to settle into its cycle.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from bioecon_opt._solve.collocation import calendar, mesh, windows
from bioecon_opt._solve.collocation.nlp import HIGH, LOW, Collocation, Window, collocate
from bioecon_opt._solve.context.failures import Overtrusted, Reason, Unresolved
from bioecon_opt._solve.context.task import GLANCE, Task
from bioecon_opt._solve.horizon import arrival, cycles, doubling, terminals
from bioecon_opt._solve.horizon.chain import Chain, Outcome
from bioecon_opt._solve.structure import detection, edits
from bioecon_opt._solve.structure.arcs import ArcStructure
from bioecon_opt._solve.structure.sharpening import sharpen
from bioecon_opt._solve.switching.newton import Ending
from bioecon_opt._solve.switching.optimise import ExactPath, optimise_switching
from bioecon_opt._statement.parts import Array
from bioecon_opt._trajectory.path import Path

_FEWEST = 3  # seasons in a window: one for the start, one to repeat, and one that the end spoils
_REPEATS = 4  # laps over which a path must repeat, so that it is compared with the last but one too
_CLEAR = 0.75  # of a collocation's reliable part; later, the barrier may smooth slight pulses away
_TRANSIT = 20  # the first window also lasts so many of the fastest time scale, up to `windows.MOST_SEASONS`
_PREVIEW_INTERVALS, _EXACT_INTERVALS = 16, 6  # of a season: to show its arcs, and to solve them at first
_SOUND = 1e-2  # up to this error from the terminal value, a window's path is a guess for the next
_FADING = 12  # spans, before which discounting cannot have left next to nothing
_MOST_WINDOWS = 100


def march(task: Task, first: Collocation) -> Outcome | None:
    """The path until it repeats or the rest of the objective is negligible; None if it has no rhythm."""
    if not task.model.infinite or task.hidden.any() or task.warm_start is not None:
        return None
    clear = first.path.before(first.window.reliable * (_CLEAR if task.model.discrete else 1))
    if not (lap := windows.pulse(task, clear) or calendar.rhythm(task)) or lap == task.scheme.tick:
        return None
    if task.model.discrete and not _regular(clear, int(lap)):
        return None
    task = task.using(detail=min(task.tactics.detail, GLANCE if task.model.discrete else 0))
    first = doubling.lengthened(task, first, 0.0, lap)
    if task.model.discrete:
        length = max(clear.end, _FEWEST * lap)
        preview = _repeated(task, detection.of_collocation(task, first), clear.end, lap, length)
    else:
        length = lap * np.clip(math.ceil(_TRANSIT * task.units.fast / lap), _FEWEST, windows.MOST_SEASONS)
        preview = _preview(task, first, length, lap)
    try:
        return _lap_by_lap(task, preview, lap, length)
    except Overtrusted as error:
        return _lap_by_lap(task.using(caution=error.caution), preview, lap, length)


def _lap_by_lap(task: Task, preview: ArcStructure, lap: float, length: float) -> Outcome:
    """The path from the first window's `preview` on. Windows start at that `length`, and grow if need be."""
    chain = Chain(task)
    for _ in range(_MOST_WINDOWS):
        now, end = chain.task, preview.edges[-1]
        window = optimise_switching(now, preview, Ending(terminals.of_preview(now, preview, end)))
        chain.check_seam(window)
        knots = window.path.knots
        sound = max(knots[np.searchsorted(window.spoilt, _SOUND, side="right")], (knots[0] + end) / 2)
        clear = window.path.before(sound)
        if (again := windows.pulse(task, clear)) and _regular(clear, int(again)):
            lap = again
        if (spoilt := end - knots[window.trusted]) < end - now.start - lap / 2:
            kept, whole = chain.keep(window)
            # A closed season earns nothing, so a short path must not be taken to have faded out.
            ending = cycles.completed if whole.end > _FADING * task.units.span else cycles.closed
            if outcome := ending(task, chain, min(whole.end, _REPEATS * lap)):
                return outcome
            chain.resume(kept)
            # Windows of one length share a Pyomo model.
            length = max(length, lap * math.ceil(2 * spoilt / lap))
        else:
            length *= 2
        if task.force * length > 2 * arrival.depth(task):
            break
        preview = _repeated(chain.task, window.structure, sound, lap, length)
        preview = replace(preview, knots=_repeated_knots(window, lap, *preview.edges[[0, -1]]))
    raise Unresolved(Reason.HORIZON)


def _regular(path: Path, lap: int) -> bool:
    """Whether the same constraints bind in the last two laps of a discrete path."""
    return np.array_equal(path.active[:, -lap:], path.active[:, -2 * lap : -lap])


def _preview(task: Task, first: Collocation, length: float, lap: float) -> ArcStructure:
    """The arcs of the first window, from a finer collocation that `first` closes half a season later."""
    end, count = length + lap / 2, math.ceil(length / lap)
    guess = windows.held_on(first.path.before(first.window.reliable), lap)
    rough = replace(detection.of_path(first.path), guess=guess)
    window = Window(end, length, terminals.of_preview(task, rough, end))

    def knots(until: float, each: int, degree: int) -> Array:
        even = np.linspace(0, until, mesh.standard_size(each * count) + 1)
        return mesh.resolving(task, even, degree, mesh.DATA_ACCURACY if degree == HIGH else _SOUND)

    found = collocate(task, window, guess, knots(end, _PREVIEW_INTERVALS, LOW), LOW, warm=True)
    whole = detection.of_collocation(task, sharpen(task, found))
    end = _clear_of_junctions(whole, length, lap)
    return replace(whole.between(0, end), knots=knots(end, _EXACT_INTERVALS, HIGH))


def _clear_of_junctions(structure: ArcStructure, time: float, lap: float) -> float:
    """The guess's knot, up to a quarter of a season before `time`, that is furthest from any junction."""
    knots = structure.guess.knots
    knots = knots[1 : max(int(np.searchsorted(knots, time, side="right")), 2)]
    near = knots[knots >= knots[-1] - lap / 4][::-1]
    return float(near[np.argmax(np.abs(near[:, None] - structure.edges[1:-1]).min(axis=1, initial=lap))])


def _repeated(task: Task, structure: ArcStructure, sound: float, lap: float, length: float) -> ArcStructure:
    """The next window's arcs: those of `structure` until the time `sound`, and then its last lap's again."""
    cut = _clear_of_junctions(structure, sound, lap)
    guess = windows.held_on(structure.guess.before(cut), lap)
    head = replace(structure.between(structure.edges[0], cut), guess=guess)
    # A whole number of seasons after the cut is as clear of junctions as that is.
    end = cut + lap * round((task.start + length - cut) / lap)
    end = task.start + mesh.standard_size(length) if guess.discrete else end
    return edits.repeated(head, lap, end).between(task.start, end)


def _repeated_knots(window: ExactPath, lap: float, start: float, end: float) -> Array:
    """The mesh of the last trusted lap, over and over. It was left coarse where the end spoils the path."""
    knots = window.path.knots
    fine = knots[: max(window.trusted, int(np.searchsorted(knots, knots[0] + lap))) + 1]
    laps = lap * np.arange(1, math.ceil((end - fine[-1]) / lap) + 2)
    knots = np.union1d(fine, fine[fine > fine[-1] - lap] + laps[:, None])
    return np.concatenate([[start], knots[(knots > start) & (knots < end)], [end]])
