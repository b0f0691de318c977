"""Mesh refinement: from a coarse collocation to a plan that is feasible at all times and attains its value.

Controls are linear on each interval, with their bounds on both ends, and states are polynomials of a much
higher degree. So IPOPT cannot gain from the error of the scheme, as it does when a control swings between
nodes. Intervals are split where the Hamiltonian gap shows that value is lost, and where the dynamics fail
between nodes (Betts, Practical Methods for Optimal Control, chapter 4). A constraint that is still broken
between nodes is backed off at the nodes.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bioecon_opt._solve.collocation import accuracy, chattering, hamiltonian, inspection, mesh, nlp
from bioecon_opt._solve.collocation.inspection import TOLERABLE, Inspected
from bioecon_opt._solve.collocation.nlp import MOST_INTERVALS, Collocation
from bioecon_opt._solve.context import roles
from bioecon_opt._solve.context.failures import Failure, Reason, Unresolved
from bioecon_opt._solve.context.task import Task
from bioecon_opt._solve.context.units import TINY
from bioecon_opt._statement.parts import Array
from bioecon_opt._statement.validation import limits
from bioecon_opt._trajectory.path import Path
from bioecon_opt._transcription.trial import Setup, Trial

_DEGREE = 4  # the states are then accurate on intervals of about half their own time scale
_FEWEST_INTERVALS = 48
_UNCONSTRAINED = 3e-3  # by how much defects are discounted where they need only leave the controls right
_SAFETY = 0.25  # the share of the allowed defect or loss to aim at, as new knots do not fall on old ones
_ONE_DEGREE_MORE = 0.05  # about what is left of the coarse mesh's defects at the higher degree
_GROSS = 5e4  # a breach of a hundredth would cost too much to back off
_MOST_PASSES = 30
_MOST_BACK_OFFS = 4  # in a row, after which a finer mesh is the better remedy
_MOST_SPLIT = 6.0  # of one interval in one pass; the indicators of a coarse mesh do not justify more
_MOST_GROWTH = 3.0  # of the whole mesh in one pass, likewise
_LEAST_GROWTH = 1.3  # a pass that can afford less is not worth its cost
_RESERVE = 1.6  # a finer mesh must be affordable so many times over, to leave room for making it feasible
_USUAL = 50  # iterations of a pass
_NEIGHBOURS = 0.25  # the share of an interval's need that those beside it get, as a junction may move there
_EASINGS = 0.9 ** np.arange(400)  # the factors by which a mesh that is too dear is eased until it is not

# IPOPT's options on a new mesh.
_NEAR = {**nlp.NEAR, "max_iter": 160, "mu_init": 1e-4}
# Those where knots move, whose last digits gain nothing, and where only the margins have changed.
_PAIRED = {**nlp.WARM, "max_iter": 60, "mu_init": 1e-4, "mu_target": 1e-7, "tol": 1e-6}
_RESUMED = {**nlp.WARM, "max_iter": 60, "mu_init": 1e-7, **dict.fromkeys(nlp.NO_PUSH, 1e-8)}


def refined(task: Task, found: Collocation, aim: float, work: float) -> Inspected:
    """The plan near `found` that loses less than `aim`, or the best that about so much `work` pays for."""
    refinement = _Refinement(task, found, work)
    if task.model.discrete:
        return refinement.inspected(found.trial)
    usable: list[Inspected] = []
    failure: Failure = Unresolved(Reason.MESH)
    try:
        for one in itertools.islice(refinement.passes(aim), _MOST_PASSES):
            usable += [one] * (one.fault <= TOLERABLE)
    except Failure as error:
        failure = error
    if not usable:
        raise failure
    if refinement.paired:
        # Here a gap can be far above the loss, so values decide, and the lowest estimate of the best holds.
        best = max(usable, key=lambda one: one.trial.objective)
        top = min(one.trial.objective + one.losses.sum() for one in usable)
        lost = max(top - best.trial.objective, min(one.losses.sum() for one in usable))
        return replace(best, losses=np.array([lost]))
    # A pass that is fully feasible is preferred, unless it loses twice as much.
    return min(usable, key=lambda one: one.losses.sum() * (1 + (one.fault > 1)))


class _Refinement:
    def __init__(self, task: Task, found: Collocation, work: float) -> None:
        self._task, self._found, self._limit = task, found, task.effort.spent + work
        self._window = replace(found.window, end=found.path.end)
        self._mixed = hamiltonian.mixed(task, found.path)
        bounded = {
            c.variable for c, on in zip(task.model.constraints, found.path.active, strict=True) if on.any()
        }
        free = (j for j, u in enumerate(task.model.u) if u not in bounded)
        terms = found.trial.setup.control_terms
        self._smooth = {
            j for j in free if terms and terms[j] > 1 and j not in task.linear and not self._mixed[j]
        }
        self._doubt = 1.0  # how many times more value refining has moved than the gap foretold
        # Pairs of intervals are dear, and need their outer knots fixed, which a free horizon does not allow.
        self.paired = bool(self._mixed.any()) and found.window.free is None and work > 0

    def inspected(self, trial: Trial) -> Inspected:
        now = inspection.inspected(self._task, self._window, trial, self._mixed)
        return replace(now, losses=self._doubt * now.losses)

    def passes(self, aim: float) -> Iterator[Inspected]:
        """Solutions on finer and finer meshes: first for the sake of the value, and then of feasibility."""
        task, found, grid = self._task, self._found, self._found.trial.grid
        # Unless the states are constrained, their last digits can be left to an integration at the end.
        pressed = found.path.active[task.forms.pure | ~task.forms.simple].any()
        strictness = 1.0 if pressed or task.model.final_constraints else _UNCONSTRAINED
        defects = inspection.defects(task, found.trial, found.path) * (
            grid.knots[:-1] < self._window.reliable
        )
        wanted = _for_defects(strictness * _ONE_DEGREE_MORE * defects).clip(
            _FEWEST_INTERVALS / grid.intervals
        )
        spent, iterations = task.effort.spent, task.effort.iterations
        now = self.inspected(self._remeshed(found.path, wanted))
        while True:
            yield now
            # A pass that had far to go says little of the next, which starts close to its solution.
            usual = 1.0 if self.paired else _USUAL / max(task.effort.iterations - iterations, _USUAL)
            left, price = self._limit - task.effort.spent, usual * (task.effort.spent - spent)
            if (wanted := _for_value(now.losses, aim, left / (_RESERVE * price))).max() == 1:
                break
            spent, iterations = task.effort.spent, task.effort.iterations
            try:
                # A mesh that feasibility needs in any case is not given up halfway.
                with task.effort.limited(work=np.inf if pressed and now.defects.max() > TOLERABLE else left):
                    now = self._finer(now, np.maximum(wanted, _for_defects(strictness * now.defects)))
            except Failure:
                break
        yield from self._to_feasibility(now)

    def _finer(self, before: Inspected, wanted: Array) -> Inspected:
        """The next pass. If it moves the value by more than was foretold, later estimates allow for that."""
        trial = self._remeshed(before.whole, wanted)
        self._doubt *= max(abs(trial.objective - before.trial.objective) / (before.losses.sum() + TINY), 1.0)
        return self.inspected(trial)

    def _to_feasibility(self, now: Inspected) -> Iterator[Inspected]:
        """Integrate the states again, and back off the constraints. If that will not do, split and repeat."""
        task = self._task
        while True:
            for left in reversed(range(_MOST_BACK_OFFS + 1)):
                seen = now
                if now.defects.max() > (TOLERABLE if now.breaches.max() > 1 else 1):
                    yield (seen := inspection.integrated(task, now) or now)
                if seen.fault <= (1 if task.effort.spent < self._limit else TOLERABLE):
                    return
                if not (left and seen.defects.max() <= TOLERABLE and 1 < seen.breaches.max() < _GROSS):
                    break
                if not (trial := self._backed_off(seen)).solved:
                    break
                yield (now := self.inspected(trial))
            faulty = (now.defects > 1) | (seen.breaches > 1)
            parts = np.maximum(_for_defects(now.defects).round(), 2 * faulty).astype(int)
            if parts.sum() > MOST_INTERVALS:
                return
            # With the old knots kept, and none free, the next solution is sure to be close to this one.
            knots = now.trial.grid.split(parts).knots
            yield (now := self.inspected(self._solved(self._setup(now.whole, knots))))

    def _solved(self, setup: Setup) -> Trial:
        trial = self._task.run(setup, _NEAR)
        return trial if trial.solved else nlp.converged(self._task, setup, warm=False)

    def _remeshed(self, path: Path, wanted: Array) -> Trial:
        """The solution with about `wanted` intervals for each of those of `path`."""
        task = self._task
        if not self.paired:
            knots = mesh.remesh(path.knots, wanted, mesh.with_breaks(task, path.knots[[0, -1]]))
            return self._solved(self._setup(path, knots))
        path = chattering.paired(task, path, wanted, self._mixed, in_pairs=path is not self._found.path)
        setup = chattering.with_free_knots(self._setup(path, path.knots))
        if (trial := task.run(setup, _PAIRED)).solved:
            return trial
        # The convexity in the controls has slowed IPOPT. Without them the knots are an easy problem.
        frozen = replace(setup, start=trial, frozen=tuple(np.flatnonzero(self._mixed).tolist()))
        if (held := task.run(frozen, _NEAR)).solved:
            return held
        return self._solved(replace(setup, start=trial, knot_ranges=np.array([trial.grid.knots] * 2)))

    def _setup(self, guess: Path, knots: Array) -> Setup:
        task, count = self._task, len(self._task.model.x)
        setup = nlp.setup_for(task, self._window, guess, knots, _DEGREE)
        # A control that an equality decides needs a value at each node, and a smooth one can be given that.
        equalities = accuracy.forced(task, setup.start.grid).any(axis=1) & ~task.forms.simple
        tied = self._smooth.union(roles.assign(task, equalities).owner)
        terms = tuple(_DEGREE if j in tied else 1 if mixed else 2 for j, mixed in enumerate(self._mixed))
        # On a state that sets out from its bound, the barrier would put a price that is not there.
        bounds = limits(task.model, task.values, task.start, task.values.x0)
        eased = any((bound[:count] == task.values.x0).any() for bound in bounds)
        return replace(setup, smooth=None, control_terms=terms, eased=eased, margin=0 * setup.start.mass)

    def _backed_off(self, now: Inspected) -> Trial:
        """The same program, solved again with its margins."""
        trial, margin, pure = now.trial, now.trial.grid.spread(now.margins), self._task.forms.pure
        assert trial.setup.margin is not None
        # An interval starts at the last node of the one before, which has the same states.
        margin[pure, :-1] = np.maximum(margin[pure, :-1], margin[pure, 1:])
        setup = replace(trial.setup, margin=np.maximum(margin, trial.setup.margin))
        return self._task.run(setup, _RESUMED, trial)


def _for_value(losses: Array, aim: float, affordable: float) -> Array:
    """How many intervals each should become to bring the `losses` within `aim`, as far as is `affordable`.

    Splitting an interval in s divides its loss by s², so s should be in proportion to the loss's cube root.
    """
    roots, same = np.cbrt(losses), np.ones(len(losses))
    growth = min(affordable, _MOST_GROWTH, MOST_INTERVALS / len(losses) / _LEAST_GROWTH)
    if losses.sum() <= aim or growth < _LEAST_GROWTH:
        return same
    roots = np.maximum(roots, _NEIGHBOURS * np.convolve(roots, [1, 0, 1], "same"))
    ideal = roots * np.sqrt(roots.sum() / (_SAFETY * aim))
    splits = (np.clip(easing * ideal, 1, _MOST_SPLIT) for easing in _EASINGS)
    return next((split for split in splits if split.mean() <= growth), same)


def _for_defects(defects: Array) -> Array:
    """How many intervals each should become for the dynamics to hold between the nodes."""
    return np.asarray(np.clip((defects / _SAFETY) ** (1 / (_DEGREE + 1)), 1, _MOST_SPLIT))
