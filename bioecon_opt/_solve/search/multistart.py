"""Starting paths in turn, each screened on a coarse mesh and kept only if it leads somewhere new."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from bioecon_opt._errors import SolveError
from bioecon_opt._solve import exact
from bioecon_opt._solve.candidate import Candidate
from bioecon_opt._solve.collocation import hamiltonian, nlp, policies, windows
from bioecon_opt._solve.collocation.nlp import Collocation
from bioecon_opt._solve.context.failures import Failure, Reason, Unresolved, contained
from bioecon_opt._solve.context.task import Task
from bioecon_opt._solve.horizon import doubling
from bioecon_opt._solve.search import beam, bellman, screen, starts
from bioecon_opt._solve.search.screen import SETTLING_ITERATIONS, Screen
from bioecon_opt._theory.rest import RestPoint
from bioecon_opt._trajectory.path import Path

_CONSTANTS = np.array([0.9, 0.5, 0.1])  # shares of each control's range
_STEADY_WORK, _MOST_STEADY_WORK = 0.03, 2.0  # of finding steady states: by the variables squared, and at most
_RANDOM_STARTS = 6
_MOST_FAILURES = 2  # of random starts in a row, after which the effort is better spent otherwise
_MONOTONE_STARTS = 2  # where optimal paths are monotone (Hartl 1987), the long runs are nearly all there is
# Where optima abound in discrete time, the best is varied until so many tries in a row have gained nothing.
_PATIENCE = {True: 40, False: 5}  # by whether it has pulses that a finite horizon puts out of step
_ROUNDS = 5  # and for at most so many times as long in all
_BEAMS = 3  # the most beam searches, each priced by the best path of the one before
_GAIN = 10  # a variation gains if it adds so many tolerances
# Once there is a candidate, a start that needs more iterations than this is seldom heading for a better one.
_AIMED_ITERATIONS, _RANDOM_ITERATIONS = 250, 150
_HASTY_ITERATIONS, _HASTY_SHARE = 50, 0.3  # after so many, the prices are sound on that share of a window
_SMOOTH_ITERATIONS = 35  # of a first run at a high degree; one that is going well needs about twenty
_SAME_STEADY_STATE = 1e-6


class Search:
    """The distinct candidates found so far, and the strategies that find more."""

    def __init__(self, task: Task, count: int | None) -> None:
        self.task, self._count = task, count
        self.candidates: list[Candidate] = []
        self.failures: list[Failure] = []
        self.tried, self.aims, self.unseen = 0, 0, 0
        self._plain_tried = False
        self._beamed: list[Candidate] = []  # those that have priced a beam search
        self._plain, self._guided = starts.plain(task), False

    def by_estimate(self) -> list[Candidate]:
        return sorted(self.candidates, key=lambda candidate: -candidate.estimate)

    @property
    def _known(self) -> list[Collocation]:
        return [candidate.collocation for candidate in self.candidates]

    @property
    def _solved(self) -> bool:
        return any(candidate.optimum for candidate in self.candidates)

    def _keep(self, origin: str, run: Callable[[], Collocation]) -> Failure | None:
        """Keep what `run` finds if it is new. Returns its failure, if it fails."""
        self.tried += 1
        try:
            with self.task.effort.attempt("search" if self.candidates else "collocation", origin) as attempt:
                found = run()
                attempt.value = self.task.model.sense * found.trial.objective
                if any(nlp.alike(found.trial, other) for other in self._known):
                    attempt.outcome = "repeats an earlier path"
                else:
                    self.candidates.append(Candidate(origin, self.task, found))
        except Unresolved as failure:
            self.failures.append(failure)
            return failure
        except SolveError as error:
            # One start's claim that there is no optimum does not stand against an optimum.
            if error.status == "time limit" or not self._solved:
                raise
        return None

    def start(self, origin: str, guess: Path, *, warm: bool = False) -> Failure | None:
        return self._keep(origin, partial(exact.opening, self.task, guess, warm=warm, known=self._known))

    @cached_property
    def _screen(self) -> Screen | None:
        return Screen.of(self.task, self.by_estimate()[0].collocation)

    def _screened(self, guess: Path, *, warm: bool) -> Collocation:
        """The collocation that `guess` leads to. Only a start that heads somewhere new needs the usual mesh.

        Where optima abound, or controls alternate, they differ by details that the screen cannot show.
        """
        usable = self.candidates and not (self._abounding or self._alternating)
        if not (usable and self._screen and (end := self._screen.end_of(guess, warm=warm))):
            return exact.opening(self.task, guess, warm=warm, known=self._known)
        if (found := self._screen.known(end)) is None:
            with self._impatient(_AIMED_ITERATIONS if self._screen.led_by(end) else SETTLING_ITERATIONS):
                found = screen.promoted(self.task, end, self._known)
            self._screen.remember(end, found)
        return found

    def plain_starts(self) -> Iterator[None]:
        """Start from one plain policy after another, pausing after each."""
        for turn, guess in enumerate(self._plain):
            if not self.tried and self._may_pulse_for_ever:
                self._hastily("from a plain policy", guess)
                if not self.candidates:
                    self.start("from a plain policy", guess)
            elif not self.tried and screen.is_shortcut(self.task, guess):
                self._from_coarsest_if_slow("from a plain policy", guess)
            else:
                self.start("from a plain policy", guess)
            self.from_dynamic_programming()
            if not self.candidates and self.task.model.infinite and turn == 0:
                self._keep(
                    "by doubling the horizon", lambda: doubling.crept(self.task, windows.window(self.task))
                )
            if self._count != 1 and self.task.warm_start is None and self.pulsing:
                self._by_beam()
            yield

    def _from_coarsest_if_slow(self, origin: str, guess: Path) -> None:
        """Start from `guess`, or if that labours, from where it leads on the coarsest mesh.

        Far from an optimum, controls of a high degree swing between nodes to gain from the scheme's error.
        """
        task = self.task
        with task.effort.limited(per_run=_SMOOTH_ITERATIONS):
            failure = self.start(origin, guess)
        if failure and failure.reason is Reason.ITERATIONS:
            self.failures.remove(failure)
            if self._keep(origin, partial(screen.by_shortcut, task, guess)):
                self.failures.pop()
                self.start(origin, guess)

    def _hastily(self, origin: str, guess: Path) -> Failure | None:
        """Start from `guess` with few iterations.

        Where pulses pay, IPOPT finds them one at a time. By then it has prices enough for a beam search,
        which finds them all.
        """
        task = self.task
        with task.effort.limited(per_run=_HASTY_ITERATIONS):
            failure = self.start(origin, guess)
        if failure and failure.reason is Reason.ITERATIONS and (trial := failure.trial):
            self.failures.remove(failure)
            until = _HASTY_SHARE * trial.grid.knots[-1]
            lost = self.candidates or 2 * trial.raw.regularised > trial.raw.iterations
            if lost and (path := beam.improved(task, trial, until)):
                return self._from_beam(path)
        return failure

    @property
    def _may_pulse_for_ever(self) -> bool:
        """Whether a beam search is the tool for endless pulses, as dynamic programming is with one state."""
        task = self.task
        return task.model.infinite and beam.applies(task) and not bellman.applies(task) and self._count != 1

    def _afresh(
        self, origin: str, guess: Path, *, warm: bool = False, screened: bool = True
    ) -> Failure | None:
        """A further start, which knows nothing of the paths found so far."""
        if self._may_pulse_for_ever and self.pulsing:
            return self._hastily(origin, guess)
        if not screened:
            return self.start(origin, guess, warm=warm)
        return self._keep(origin, partial(self._screened, guess, warm=warm))

    def from_dynamic_programming(self) -> None:
        """If the best path so far never settles, or there is none, start afresh from the Bellman rule's."""
        task, best = self.task, self.by_estimate()[:1]
        if (
            self._guided
            or not bellman.applies(task)
            or (best and not bellman.swings(best[0].collocation.trial.x[0]))
        ):
            return
        self._guided = True
        if (rule := bellman.by_bellman(task)) is not None:
            self.task = task = replace(task, warm_start=rule)
            self.candidates = [c for c in self.candidates if c.exact or c.failure]
            self.start("from dynamic programming", rule(task, starts.knots(task)), warm=True)

    def widen(self) -> Failure | None:
        """Run each strategy in turn. Returns what cut that short, if anything did."""
        try:
            with contained():
                if self._long_runs_first:
                    self._to_long_runs()
                    self._across_ranges()
                else:
                    self._across_ranges()
                    if self.pulsing:
                        self._by_beam()
                    self._to_long_runs()
                with self._impatient(_RANDOM_ITERATIONS):
                    if not self.candidates:
                        self.plainly()
                    self._at_random()
                    self._on_a_larger_scale()
                    if self._abounding or self.pulsing:
                        self._by_beam()
                    self._by_variation()
                self.from_dynamic_programming()
        except Failure as failure:
            self.failures.append(failure)
            return failure
        return None

    @property
    def _long_runs_first(self) -> bool:
        """Where H is concave in the controls, endless continuous optima differ most in their long runs."""
        return self.task.model.infinite and not (self.task.model.discrete or self._alternating)

    @property
    def _alternating(self) -> bool:
        """Whether on some path so far H is not concave in the controls."""
        return any(candidate.mixed for candidate in self.candidates)

    def _impatient(self, iterations: int) -> AbstractContextManager[None]:
        effort = self.task.effort
        return effort.limited(per_run=iterations if self.candidates else effort.per_run)

    def _across_ranges(self) -> None:
        """Start with all controls high, middling and low together.

        Some regimes pay only if several controls change at once, as does fishing hard while abating fully.
        These are a plain transcription's usual starts, so they do not rely on the screen.
        """
        bounded = sum(None not in (control.lower, control.upper) for control in self.task.model.controls)
        if bounded > 1 and self._count is None:
            for path in policies.constant(self.task, starts.knots(self.task), _CONSTANTS):
                self._afresh("from constant controls", path, screened=False)

    def _to_long_runs(self) -> None:
        """Aim a start at each steady state where an optimal path might end."""
        task, paths = self.task, [found.path for found in self._known]
        if not starts.may_settle(task, paths):
            return
        task.effort.charge(min(_STEADY_WORK * len(task.model.variables) ** 2, _MOST_STEADY_WORK))
        aims = starts.long_runs(task, paths)
        self.aims = len(aims)
        if not task.model.infinite:
            for steady in aims:
                with self._impatient(_RANDOM_ITERATIONS):
                    self._afresh("towards a steady state", starts.drawn_to(task, steady), warm=True)
            return
        ends = [c.exact.path.limits["x"] for c in self.candidates if c.exact and c.exact.path.limits]
        for steady in aims:
            if not any(np.allclose(end, steady.x, rtol=_SAME_STEADY_STATE, atol=0) for end in ends):
                with self._impatient(_AIMED_ITERATIONS):
                    missed = self._misses(steady, warm=True)
                # The way there may exist, so the long run must not be passed over for want of a good guess.
                self.unseen += missed and self._misses(steady, warm=False)

    def _misses(self, steady: RestPoint, *, warm: bool) -> bool:
        """Whether a start towards `steady` fails without showing that there is no way there."""
        run = partial(starts.towards, self.task, steady, self._known, warm=warm)
        failure = self._keep("towards a steady state", run)
        return failure is not None and failure.reason is not Reason.INFEASIBLE

    def plainly(self) -> None:
        """The last resort: what a plain transcription would try, with constant controls on each step."""
        if not (self._plain_tried or self.task.model.discrete):
            task, self._plain_tried = self.task.using(plain=True), True
            self._keep("by a plain transcription", partial(exact.opening, task, next(starts.plain(task))))

    def _at_random(self) -> None:
        model = self.task.model
        monotone = self.aims and model.infinite and len(model.x) == 1 and not model.discrete
        count = self._count - 1 if self._count else _MONOTONE_STARTS if monotone else _RANDOM_STARTS
        self._in_turn((path, k % 2 == 0) for k, path in enumerate(starts.scattered(self.task, count)))

    def _in_turn(self, guesses: Iterable[tuple[Path, bool]]) -> None:
        """Start from random policies, warm or not, until too many in a row have failed."""
        failed = 0
        for path, warm in guesses:
            failed = 0 if self._afresh("from a random policy", path, warm=warm) is None else failed + 1
            # In discrete time, by default, variation makes better use of the effort.
            if failed == _MOST_FAILURES and (
                not self.candidates or (self.task.model.discrete and not self._count)
            ):
                break

    def _on_a_larger_scale(self) -> None:
        """With increasing returns a little may not pay although a great deal does."""
        task, knots = self.task, starts.knots(self.task)
        if bellman.increasing_returns(task) and (rule := bellman.by_bellman(task, exact=False)) is not None:
            self.start("from dynamic programming", rule(task, knots), warm=True)
        if (lavish := policies.lavish(task, knots)) is not None:
            self._keep("from a lavish policy", partial(self._screened, lavish, warm=True))

    def _from_beam(self, guess: Path) -> Failure | None:
        task = self.task.using(near=self.task.model.infinite)
        run = partial(exact.opening, task, guess, warm=True, known=self._known)
        with self._impatient(_AIMED_ITERATIONS):
            return self._keep("from a beam search", run)

    def _by_beam(self) -> None:
        """In discrete time, search the sequences of controls, and again if that gave a new best path."""
        for _ in range(_BEAMS if beam.applies(self.task) else 0):
            if (best := self.by_estimate()[0]) in self._beamed:
                break
            self._beamed.append(best)
            if guess := beam.improved(self.task, best.collocation.trial, best.collocation.window.reliable):
                self._from_beam(guess)
            if not self._gained_on(best):
                self._beamed.append(self.by_estimate()[0])

    @property
    def pulsing(self) -> bool:
        """Whether the best path so far goes up and down in discrete time, and may be one of many."""
        if not (self.task.model.discrete and self.candidates):
            return False
        best = self.by_estimate()[0].collocation
        return any(map(bellman.swings, best.trial.x)) and not hamiltonian.concave(self.task, best.path)

    @property
    def _abounding(self) -> bool:
        """Whether starts have found more optima than there are long runs to explain them."""
        return len(self.candidates) > max(self.aims, 1)

    def _gained_on(self, best: Candidate) -> bool:
        return self.by_estimate()[0].estimate - best.estimate > _GAIN * self.task.tolerance * abs(
            best.estimate
        )

    def _by_variation(self) -> None:
        """Where starts keep finding new optima in discrete time, shift and splice the best."""
        task, rng = self.task, np.random.default_rng(0)
        if not task.model.discrete or not self._abounding:
            return
        if not (task.model.infinite or self.pulsing):
            self._in_turn((path, True) for path in starts.scattered(task, _RANDOM_STARTS, seed=1))
        # A varied pattern of pulses needs only to settle, where a larger barrier would smooth it away.
        task, pulsing = task.using(near=self.pulsing), self.pulsing
        patience, idle = self._count or _PATIENCE[pulsing and not task.model.infinite], 0
        while idle < patience and self.tried < _ROUNDS * patience + _RANDOM_STARTS:
            order = self.by_estimate()
            best, other = order[0], order[rng.integers(len(order))]
            varied = starts.varied(task, best.collocation, other.collocation, rng)
            run = partial(exact.opening, task, varied, warm=True, known=self._known)
            with self._impatient(SETTLING_ITERATIONS if pulsing else _RANDOM_ITERATIONS):
                self._keep("from a variation of the best", run)
            idle = 0 if self._gained_on(best) else idle + 1
