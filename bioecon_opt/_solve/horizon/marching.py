"""Long and infinite horizons, solved window by window.

By Bellman's principle each window is a problem of its own, in money of its own start, so discounting never
sinks the far tail below the solver's precision. Only the part that a window's terminal value leaves
untouched is kept.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from bioecon_opt._solve.collocation import calendar, mesh, windows
from bioecon_opt._solve.collocation.nlp import HIGH, Collocation
from bioecon_opt._solve.context.failures import Reason, Unresolved
from bioecon_opt._solve.context.task import Task
from bioecon_opt._solve.horizon import arrival, cycles, terminals
from bioecon_opt._solve.horizon.chain import WINDOW_INTERVALS, Chain, Outcome
from bioecon_opt._solve.horizon.lookahead import Lookahead
from bioecon_opt._solve.switching.newton import Ending
from bioecon_opt._solve.switching.optimise import ExactPath, optimise_switching
from bioecon_opt._trajectory.path import Path
from bioecon_opt._transcription.trial import TerminalValue

_MOST_WINDOWS = 200  # and extensions of the preview, after which the path is given up as unsettled
_LAST_DETAIL = 2  # before this last try, failing to reach a saddle calls for a finer preview
_LEAST_TRUSTED = 0.1  # a window of which a smaller share is trusted is solved again, longer
_REACH_STEP, _MOST_REACH = 1.5, 8  # by that factor each time, and up to that multiple of the usual length
_LEAST_SHARE = 0.2  # of the preview's interval in which a window ends, so that no sliver is left
_LATELY = 0.7  # data that change after this share of the path have left it no time to settle
_LAST_REST = 0.02  # of the tolerance: what the last window aims to leave, well below what may be extrapolated
_LATER_INTERVALS = 12  # of even length, for a later window, in which no transition starts
_MOST_GROWTH = 1.5  # of a state's logarithm within one interval
# Knots at these shares of the last interval from its end, which soak up the error of the terminal value.
_END_KNOTS = np.array([0.6, 0.4, 0.25, 0.12])
_NEGLIGIBLE = 1e-9  # a relative amount that stands for zero


def march(task: Task, first: Collocation, until: float | None = None) -> Outcome:
    """The path until it settles or repeats, or else until the rest of the objective is negligible.

    If a time `until` is given, the path goes on past it however little is left.
    """
    return _March(task, first, until).run()


class _March:
    def __init__(self, task: Task, first: Collocation, until: float | None) -> None:
        self._origin, self._until = task, until
        self._lookahead, self._chain = Lookahead(task, first), Chain(task)
        self._may_settle = task.model.infinite
        self._reach = 1.0  # the length of a window, in multiples of the usual
        self._spoilt = math.inf  # the fall over the part of the last window that could not be trusted

    def run(self) -> Outcome:
        for count in range(_MOST_WINDOWS):
            if self._may_settle and (outcome := self._into_steady_state()):
                return outcome
            if count == 0 and self._lookahead.lengthen():
                continue
            if outcome := self._advance():
                return outcome
        raise Unresolved(Reason.UNSETTLED)

    def _into_steady_state(self) -> Outcome | None:
        """The whole path, if the preview is heading for a steady state that can be reached."""
        chain, task = self._chain, self._chain.task
        ahead = self._lookahead.structure.between(task.start, self._lookahead.times[-1])
        if (steady := arrival.heading_for(task, ahead)) is None:
            return None
        try:
            path, error, beyond = arrival.settled(task, ahead, steady, until=self._until or 0.0)
        except Unresolved:
            if steady.kind == "saddle" and task.tactics.detail < _LAST_DETAIL:
                raise
            self._may_settle = False
            return None
        return Outcome(chain.join(path, error), chain.error, beyond)

    def _advance(self) -> Outcome | None:
        """Extend the preview or solve one more window, and give the whole path if that completes it."""
        chain, task = self._chain, self._chain.task
        if (end := _window_end(task, self._lookahead, self._reach, self._depth())) is None:
            self._lookahead.extend()
            return None
        window = _solved_window(task, self._lookahead, end)
        chain.check_seam(window)
        if window.trial.setup.terminal is None:
            return Outcome(chain.join(window.path, window.error), chain.error, 0.0)
        if window.path.knots[window.trusted] - task.start < _LEAST_TRUSTED * (end - task.start):
            self._reach *= _REACH_STEP
            if self._reach > _MOST_REACH:
                raise Unresolved(Reason.HORIZON)
            return None
        kept, whole = chain.keep(window)
        self._spoilt = self._fall(end) - self._fall(kept.end)
        chain.resume(kept)
        return self._completed(whole, kept.end - kept.knots[0]) if task.model.infinite else None

    def _depth(self) -> float:
        """The next window's: the usual, or just enough for it to leave a negligible rest of the objective."""
        task = self._chain.task
        usual, left = arrival.depth(task), -math.log(_LAST_REST * task.tolerance) - self._fall(task.start)
        ends = task.model.infinite and self._until is None and self._reach == 1 and left > 0
        return min(left + self._spoilt, usual) if ends else usual

    def _fall(self, t: float) -> float:
        return -float(np.interp(t, self._lookahead.times, self._lookahead.importance))

    def _completed(self, path: Path, length: float) -> Outcome | None:
        """`path`, whose last window has that `length`, if an infinite horizon needs no more of it."""
        task, error = self._origin, self._chain.error
        if self._until is not None:
            return cycles.closed(task, self._chain, length) or (
                Outcome(path, error, 0.0) if path.end > self._until else None
            )
        if (outcome := cycles.completed(task, self._chain, length)) is None or outcome.path.tail:
            return outcome
        x, u = (path.at(key, path.end - 1, "left") for key in ("x", "u"))
        # Data that become constant may yet bring the path to a steady state.
        if self._may_settle and path.end * _LATELY < calendar.quiet_from(task, x, u) < math.inf:
            return None
        return outcome


def _window_end(task: Task, lookahead: Lookahead, reach: float, depth: float) -> float | None:
    """Where the next window should end, or None if the preview does not go that far yet."""
    times, lap = lookahead.times, windows.season(task)
    fallen = np.interp(task.start, times, lookahead.importance) - lookahead.importance
    late = (fallen > depth * min(reach, _REACH_STEP)) & (times > task.start)
    if lap and not task.model.discrete:
        late |= times > task.start + windows.MOST_SEASONS * lap * reach
    if lookahead.complete and not (fallen[-1] > depth + windows.MARGIN and late[:-1].any()):
        return float(times[-1])
    if not late.any():
        return None
    k = int(np.argmax(late))
    share = (depth - fallen[k - 1]) / max(fallen[k] - fallen[k - 1], _NEGLIGIBLE) if reach == 1 else 1.0
    end = times[k - 1] + np.clip(share, _LEAST_SHARE, 1) * (times[k] - times[k - 1])
    if reach > _REACH_STEP and not lap:
        end = task.start + (end - task.start) * reach / _REACH_STEP
    end = task.scheme.snapped(end, up=True)
    return float(min(end, times[-1])) if end <= times[-1] or lookahead.complete else None


def _solved_window(task: Task, lookahead: Lookahead, end: float) -> ExactPath:
    structure = lookahead.structure.between(task.start, end)
    if not task.model.discrete:
        knots = np.linspace(task.start, end, _LATER_INTERVALS + 1)
        knots = mesh.graded(task, end, WINDOW_INTERVALS) if task.start == 0 else knots
        knots = mesh.for_growth(task, knots, structure.guess, _MOST_GROWTH)
        last = end - (end - max(knots[-2], structure.edges[-2])) * _END_KNOTS
        knots = mesh.resolving(task, np.union1d(knots, last), HIGH, mesh.DATA_ACCURACY)
        structure = replace(structure, knots=knots)
    if end == task.model.horizon:
        return optimise_switching(task, structure, Ending())
    terminal = terminals.of_preview(task, structure, end)
    if not (task.model.infinite and task.hidden.any()):
        return optimise_switching(task, structure, Ending(terminal))
    # What is spent of a budget after a window is below the tolerance, so the window may use it all up. The
    # first finds the budget's price, and later ones buy what they need at that price.
    own, funding = ~task.hidden, None if task.costate is None else task.costate[task.hidden]
    terminal = TerminalValue(
        terminal.target * own, terminal.price * own, terminal.stiffness * own, funding=funding
    )
    structure = replace(structure, final=structure.final | (funding is not None))
    return optimise_switching(task, structure, Ending(terminal, budgets=True))


def onwards(task: Task, path: Path, until: float) -> Path:
    """The optimal `path`, which neither settles nor repeats, solved on past the time `until`."""
    task = task.resumed(path)
    ahead = windows.window(task)
    for detail in (0, 1):
        try:
            first = windows.onward(task, ahead, windows.carried_on(task, path, ahead.end))
            return path.then(march(task.using(detail=detail), first, until).path)
        except Unresolved as error:
            failure = error
    raise failure
