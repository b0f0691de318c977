"""The ladder. Each rung hands a usable result to the next, which may only improve on it.

1. Collocation on a coarse mesh gives a first candidate.
2. The search adds others, unless the first is proved to be the global optimum.
3. The candidates' arc structures are detected,
4. and their switching times optimised. What then passes the certificate is optimal.

A candidate that leads and cannot be made exact is finished on the first rung, by mesh refinement, and is
approximate. All rungs draw on one budget of work.
"""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass, replace

from bioecon_opt._errors import SolveError
from bioecon_opt._solve import causes, diagnosis, reformulations, relaxation
from bioecon_opt._solve.candidate import Candidate, blurred_twin, proof, ranked
from bioecon_opt._solve.certifying import Judge, certify
from bioecon_opt._solve.collocation import hamiltonian, transfer
from bioecon_opt._solve.context.failures import LOGGER, Failure, OutOfEffort, Reason, Unresolved, contained
from bioecon_opt._solve.context.task import Task
from bioecon_opt._solve.horizon import receding
from bioecon_opt._solve.reformulations import Reformulation
from bioecon_opt._solve.search.multistart import Search
from bioecon_opt._solve.structure import ties
from bioecon_opt._trajectory.optimum import Optimum
from bioecon_opt._trajectory.path import Path

# Each stage stops when the first share of the budget is spent in all, but has at least the second itself.
_FIRST_OPTIMUM, _MORE_STARTS = (0.75, 0.0), 0.55  # further plain starts have only the latter share
_ANOTHER_FORM = (0.55, 0.25)
# Endless pulses have many optima, each dear to make exact, so their search comes first.
_PULSE_SEARCH, _PULSE_RIVALS = (0.55, 0.1), (1.0, 0.4)
_SEARCH, _RIVALS = (0.85, 0.2), (0.95, 0.12)
_REFINEMENT = (1.0, 0.3)
# With no optimum in hand, or a Hamiltonian that is not concave, more is kept back for refinement.
_BRIEF_FIRST_OPTIMUM = (0.2, 0.0)
_BRIEF_SEARCH, _BRIEF_RIVALS = (0.45, 0.27), (0.55, 0.06)
_OVERRUN = 0.6  # the further share that refinement may take, if a feasible plan needs it

_LABOURING = 80  # iterations of a first run, after which a reformulation is tried if there is one
_MOST_MIXTURES = 2  # candidates that are relaxed; most lead to the same mixture
_MOST_SOLVED = 8  # candidates whose arcs are solved
# IPOPT's iterations for a candidate that trails the best optimum, by more than _FAR of the stake or by less.
_FAR, _FAR_ITERATIONS, _NEAR_ITERATIONS = 0.01, 250, 700
_LEAD = 5e-5  # the share of the stake by which a coarse mesh must lead to be worth refining
_CONFIRMED = 1e-5  # and by which the plan must then lead: the most by which the certificate lets a value err

Stage = tuple[float, float]


@dataclass(frozen=True)
class Found:
    """Local optima, best first, and in words how they were sought."""

    optima: list[Optimum]
    search: str
    proved: bool = False
    met: int = 0  # the local optima that a default search came across, solved or not; 0 after any other


class Stopped(Exception):
    """The time limit passed. `best` is the best feasible plan by then, if there was one."""

    def __init__(self, best: Optimum | None) -> None:
        super().__init__()
        self.best = best


def climb(task: Task, judge: Judge, guess: Path | None = None, starts: int | None = None) -> Found:
    """Solve from `guess` or a plain start and then, unless that is shown to be global, from others."""
    ladders: list[_Ladder] = []
    try:
        return _with_first_optimum(task, judge, guess, starts, ladders).climb()
    except SolveError as error:
        if error.status != "time limit":
            raise
        raise Stopped(next(filter(None, (ladder.salvage() for ladder in ladders)), None)) from None
    finally:
        task.effort.late = None


def _with_first_optimum(
    task: Task, judge: Judge, guess: Path | None, starts: int | None, ladders: list[_Ladder]
) -> _Ladder:
    """The ladder of the formulation that gives an optimum, or else a candidate. Each joins `ladders`."""

    def ladder(form: Reformulation) -> _Ladder:
        ladders.append(_Ladder(form, judge, starts))
        return ladders[-1]

    stated, mendable = Reformulation("as stated", task, lambda optimum: optimum), reformulations.applies(task)
    own = ladder(stated)
    # A first run that labours is the sign of what a reformulation mends.
    if own.first_optimum(guess, _FIRST_OPTIMUM, hasty=mendable) or not mendable:
        return own
    easier = reformulations.easier(task)
    LOGGER.info("The problem is restated %s", easier.name)
    if (other := ladder(easier)).first_optimum(None, _ANOTHER_FORM):
        return other
    if not own.started:
        (own := ladder(stated)).first_optimum(guess, _ANOTHER_FORM)
    return other if other.started and not own.started else own


def _apart(task: Task) -> Task:
    return replace(task, effort=task.effort.apart())


class _Ladder:
    """The rungs on one formulation, whose results go back to the user's problem."""

    def __init__(self, form: Reformulation, judge: Judge, starts: int | None) -> None:
        task, self._back = form.task, form.back
        self._task, self._effort, self._judge, self._starts = task, task.effort, judge, starts
        self._search = Search(task, starts)
        self._spare: Optimum | None = None
        self._effort.late = self._put_by

    @property
    def started(self) -> bool:
        return bool(self._search.candidates)

    def climb(self) -> Found:
        """All that follows the first optimum."""
        search, self._effort.late = self._search, self._put_by
        if optima := self._optima():
            if words := proof(self._task, optima[0].path):
                return self._found(words, proved=True)
            if not self._task.model.u:
                return self._found("There is nothing to choose.", proved=True)
        met = 0
        if optima and search.task.warm_start is not None:
            words = "Not shown to be concave. The search started from dynamic programming."
        elif not optima and any(
            hamiltonian.concave(self._task, c.collocation.path) for c in search.candidates
        ):
            words = "Other starts could lead to nothing better, by a sufficiency theorem."
        elif search.candidates and self._starts == 1:
            words = "From one start; no other optimum was sought."
        else:
            words = self._search_widely(*self._shares())
            met = sum(not c.twin for c in search.candidates) * (self._starts is None and not search.pulsing)
        if not self._refine_leaders() and self._results():
            words += " A path that looked better on a coarse mesh could not be confirmed."
        if not self._results() and (known := len(search.candidates)):
            with contextlib.suppress(Failure), self._effort.limited(work=self._allowance(_REFINEMENT)):
                search.plainly()
                for candidate in search.candidates[known:]:
                    candidate.failure = search.failures[0]
                    self._refine(candidate, self._allowance(_REFINEMENT) / 2)
        return replace(self._found(words), met=met)

    def _shares(self) -> tuple[Stage, Stage]:
        """Those of the search, and of solving the arcs of what it finds."""
        if self._optima() or not self.started:
            return _SEARCH, _RIVALS
        if self._task.model.discrete:  # A plan then costs next to nothing, so nothing is kept back for it.
            return (_PULSE_SEARCH, _PULSE_RIVALS) if self._pulsing else (_SEARCH, _RIVALS)
        return _BRIEF_SEARCH, _BRIEF_RIVALS

    def _search_widely(self, starts: Stage, rivals: Stage) -> str:
        """Rung 2, and the arcs of what it finds. Returns the account of it."""
        search = self._search
        # A user who asks for so many starts gets them.
        with self._effort.limited(work=self._allowance(starts) if self._starts is None else math.inf):
            cut_short = search.widen()
        with self._effort.limited(work=self._allowance(rivals)):
            self._solve_arcs()
        count = len(self._optima())
        aimed = f", weighed {search.aims} candidate long run{'s' * (search.aims > 1)}" if search.aims else ""
        kept = "one local optimum" if count == 1 else f"{count} local optima"
        words = f"Not shown to be concave. The search tried {search.tried} starts{aimed}"
        words += f" and kept {kept}." if count else "."
        if count and (rough := sum(c.failure is not None for c in search.candidates)):
            words += f" {rough} more could not be made exact."
        if search.unseen:
            words += f" No path was found to {search.unseen} of the long runs, nor shown not to exist."
        return f"{words} It stopped early, because {cut_short}." if cut_short else words

    def _allowance(self, stage: Stage) -> float:
        until, least = (share * self._effort.budget for share in stage)
        return max(until - self._effort.spent, least)

    def first_optimum(self, guess: Path | None, stage: Stage, *, hasty: bool = False) -> bool:
        """Start from the user's guess and then from plain policies, until one leads to an optimum.

        If `hasty`, give up unless the first run converges soon.
        """
        search, before = self._search, self._effort.spent
        if guess is not None:
            search.start("from the guess", guess, warm=True)
            search.from_dynamic_programming()
        pending = search.plain_starts()
        # The budget is set by the size of the first program, so that one is not held to it.
        if not search.candidates:
            with self._effort.limited(per_run=_LABOURING if hasty else self._effort.per_run):
                next(pending, None)
        if hasty and not search.candidates:
            return False
        if self._pulsing:
            return True
        mixing = any(hamiltonian.mixture_pays(c.task, c.collocation.path) for c in search.candidates)
        work = self._allowance(_BRIEF_FIRST_OPTIMUM if mixing else stage)
        with contextlib.suppress(OutOfEffort), self._effort.limited(work=work):
            self._solve_arcs()
            with self._effort.limited(work=_MORE_STARTS * self._effort.budget + before - self._effort.spent):
                for _ in () if self._settled() else pending:
                    self._solve_arcs()
                    if self._settled():
                        break
        return self._settled()

    @property
    def _pulsing(self) -> bool:
        search = self._search
        return (
            self._task.model.infinite and search.pulsing and self._starts != 1 and not search.task.warm_start
        )

    def _settled(self) -> bool:
        """Whether there is an optimum, or a reason why there can be none with finitely many arcs."""
        chatters = (
            c.mixture or (c.failure and c.failure.reason is Reason.CHATTERING)
            for c in self._search.candidates
        )
        return bool(self._optima()) or any(chatters)

    # Rungs 3 and 4

    def _solve_arcs(self) -> None:
        """Make the best candidates exact, with little work for those that trail an optimum."""
        leaders = self._search.by_estimate()[:_MOST_SOLVED]
        for candidate in (c for c in leaders if not (c.exact or c.failure)):
            if any(c.optimum for c in leaders[: leaders.index(candidate)]) and self._pulsing:
                return  # The others are lesser patterns of pulses, of which there is no end.
            candidate.twin = any(blurred_twin(candidate, other) for other in leaders)
            if candidate.twin:
                continue
            try:
                self._exact_or_mixed(candidate)
            except Failure as failure:
                candidate.failure = failure
                self._search.failures.append(failure)
                if candidate is leaders[0]:
                    # This test is cheap, and must be made even if the effort has just run out.
                    diagnosis.refuse_impulse(_apart(candidate.task), candidate.collocation)
                if self._effort.exhausted:
                    return

    def _exact_or_mixed(self, candidate: Candidate) -> None:
        """Make it exact, unless alternating its controls does better or another candidate's do."""
        mixtures = [c.estimate for c in self._search.candidates if c.mixture]
        outdone = candidate.estimate < max(mixtures, default=-math.inf)
        if len(mixtures) < _MOST_MIXTURES and (
            outdone or hamiltonian.mixture_pays(candidate.task, candidate.collocation.path)
        ):
            self._mix(candidate)
        if candidate.mixture or outdone:
            raise Unresolved(Reason.NOT_MAXIMAL)
        try:
            with self._effort.limited(iterations=self._patience(candidate)):
                certify(candidate, lambda optimum: self._judge(self._back(optimum)))
        except Unresolved as failure:
            if failure.reason is Reason.NOT_MAXIMAL:
                self._mix(candidate)
            raise

    def _mix(self, candidate: Candidate) -> None:
        if not candidate.mixed:
            return
        with (
            contextlib.suppress(Unresolved),
            self._effort.attempt("search", f"{candidate.origin}, relaxed") as attempt,
        ):
            candidate.mixture = relaxation.mixture(candidate.task, candidate.collocation)
            attempt.value = self._task.model.sense * candidate.estimate
            attempt.outcome = "mixes controls" if candidate.mixture else "gains nothing by mixing"

    def _patience(self, candidate: Candidate) -> float:
        # Where the best control chatters, every pattern of switches is a candidate, and none is optimal.
        if any(c.failure and c.failure.reason is Reason.NOT_MAXIMAL for c in self._search.candidates):
            return _FAR_ITERATIONS
        optima = self._optima()
        if not optima or (behind := optima[0].score - candidate.estimate) <= 0:
            return math.inf
        return _FAR_ITERATIONS if behind > _FAR * self._stake(optima[0]) else _NEAR_ITERATIONS

    # Rung 1, to its end

    def _refine_leaders(self) -> bool:
        """Refine each candidate that promises more than the best result. False if one is left open."""
        limit, settled = self._effort.spent + self._allowance(_REFINEMENT), True
        for candidate in filter(self._promising, self._search.by_estimate()):
            if (left := limit - self._effort.spent) <= 0 and self._results():
                return False
            try:
                with self._effort.limited(work=left + _OVERRUN * self._effort.budget):
                    self._refine(candidate, left)
            except Failure as failure:
                self._search.failures.append(failure)
                settled = settled and candidate.exact is not None
        return settled

    def _refine(self, candidate: Candidate, work: float) -> None:
        if candidate.mixture is None and candidate.failure and candidate.failure.reason is Reason.EFFORT:
            self._mix(candidate)
        with self._effort.attempt("mesh refinement", candidate.origin) as attempt:
            plan, limit = None, self._effort.spent + work
            if candidate.mixture is not None:
                with contextlib.suppress(Unresolved), contained():
                    plan = relaxation.plan(candidate.task, candidate.mixture, work)
            plan = plan or receding.plan(candidate.task, candidate.collocation, limit - self._effort.spent)
            candidate.plan = plan
            attempt.value, attempt.mesh = plan.value, len(plan.path.knots) - 1
            attempt.outcome = "approximate"

    def _promising(self, candidate: Candidate) -> bool:
        if not (results := self._results()):
            return True
        if candidate.twin:
            return False
        leader, best = results[0]
        lead = _LEAD * self._stake(best)
        if candidate.optimum is not None:
            # In discrete time a collocation's value is attained, so solving its arcs must not have lost any.
            return self._task.model.discrete and candidate.estimate > best.score + lead
        # Coarse meshes share most of their error, so they are compared with each other first.
        ahead = candidate.estimate - leader.estimate
        return candidate is leader or ahead > lead or (ahead > 0 and candidate.estimate > best.score + lead)

    def _put_by(self) -> None:
        """Half the time is gone. Unless there is a result, make a rough plan now, outside the budget."""
        if not self._search.candidates:
            return
        self._effort.late, leader = None, self._search.by_estimate()[0]
        if not self._results():
            with contextlib.suppress(Failure), contained():
                self._spare = receding.plan(_apart(leader.task), leader.collocation, 0.0, math.inf)

    # The answer

    def _stake(self, optimum: Optimum) -> float:
        return max(transfer.accrued(self._task, optimum.path, 0, optimum.path.end)[1], abs(optimum.value))

    def _optima(self) -> list[Optimum]:
        return ranked(c.optimum for c in self._search.candidates if c.optimum)

    def _results(self) -> list[tuple[Candidate, Optimum]]:
        """Every feasible path in hand, best first. One that is not optimal must clearly beat one that is."""
        found = [(c, o) for c in self._search.by_estimate() for o in (c.exact, c.plan) if o is not None]
        margin = _CONFIRMED * self._stake(found[0][1]) if len(found) > 1 else 0.0
        return sorted(found, key=lambda pair: -pair[1].score - margin * (pair[1] is pair[0].optimum))

    def _found(self, words: str, *, proved: bool = False) -> Found:
        if not (results := self._results()):
            raise diagnosis.explained(self._task, self._search.failures)
        (leader, best), optima = results[0], self._optima()
        if proved or best is leader.optimum:
            leader = next(c for c in self._search.candidates if c.optimum is optima[0])
            optima = optima[:1] if proved else optima
        else:
            optima = [self._approximate(leader, best), *optima]
        return Found(list(map(self._back, optima)), f"{words} {ties.NOTE}" if leader.tied else words, proved)

    def _approximate(self, candidate: Candidate, best: Optimum) -> Optimum:
        """`best` with its cause."""
        failure = candidate.failure or Unresolved(Reason.OVERTAKEN if candidate.exact else Reason.EFFORT)
        return replace(best, cause=causes.explained(self._task, best.path, failure))

    def salvage(self) -> Optimum | None:
        """The best feasible path when the time is up. With the search unfinished, none counts as optimal."""
        best = next((result for _, result in self._results()), self._spare)
        return best and replace(self._back(best), cause="the time limit passed before the solve was finished")
