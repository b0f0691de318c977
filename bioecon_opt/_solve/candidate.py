"""What the rungs of the ladder hand to one another."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bioecon_opt._solve.collocation import hamiltonian, nlp, transfer
from bioecon_opt._solve.collocation.nlp import Collocation
from bioecon_opt._solve.context.failures import Failure
from bioecon_opt._solve.context.task import Task
from bioecon_opt._solve.relaxation import Mixture
from bioecon_opt._theory import approach
from bioecon_opt._trajectory.optimum import Optimum
from bioecon_opt._trajectory.path import Path

_SAME = 100  # paths within so many tolerances of each other are one
_BLUR = 1.5  # times one collocation's error, within which another may be off from the same optimum
_LEAST_BLUR = 5e-3  # of the states' sizes: what another window or mesh may change
_ZERO = 1e-6  # the share of its unit below which a variable holds only rounding


@dataclass(eq=False)
class Candidate:
    """One local optimum, as far up the ladder as it has got. Every candidate has a coarse collocation."""

    origin: str  # the start that led to it, in words
    task: Task
    collocation: Collocation
    exact: Optimum | None = None  # with its arcs solved; it has a `cause` if it then failed the certificate
    plan: Optimum | None = None  # by mesh refinement
    failure: Failure | None = None  # why it is not optimal
    mixture: Mixture | None = None  # the relaxed optimum near it, if that is better for chattering
    twin: bool = False  # whether it is only a known optimum, seen through the error of its mesh
    tied: bool = False  # whether it is one of many paths with the same value

    @property
    def estimate(self) -> float:
        """The maximised objective on the coarse mesh, which may be more than any path attains."""
        return (self.mixture or self).collocation.trial.objective

    @cached_property
    def mixed(self) -> bool:
        """Whether H is somewhere on its path not concave in the controls."""
        return bool(hamiltonian.mixed(self.task, self.collocation.path).any())

    @property
    def optimum(self) -> Optimum | None:
        """Its certified optimum, if it has one."""
        return self.exact if self.exact is not None and self.exact.cause is None else None


def blurred_twin(candidate: Candidate, solved: Candidate) -> bool:
    """Whether a collocation is the optimum of `solved` as far as its mesh can tell, and no better."""
    if solved.optimum is None or solved.task.model.discrete or candidate.collocation.window.free:
        return False

    def gap(found: Collocation) -> float:
        assert solved.optimum is not None
        exact = transfer.sample(solved.task, solved.optimum.path, found.trial.grid)
        return float(nlp.gaps(found.trial, exact, found.window).max(initial=0))

    modest = candidate.estimate <= max(solved.estimate, solved.optimum.score)
    return modest and gap(candidate.collocation) < max(_BLUR * gap(solved.collocation), _LEAST_BLUR)


def proof(task: Task, path: Path) -> str | None:
    """As a sentence, why an optimal `path` is global; None if no theorem is proved to hold."""
    if condition := hamiltonian.concave(task, path):
        return f"The optimum is global, by {condition}'s condition."
    theorem = approach.proof(task.model, task.values, path)
    return theorem and f"The optimum is global, by the {theorem} theorem."


def same(one: Optimum, other: Optimum) -> bool:
    """Whether two optima are the same path."""
    limit = _SAME * max(one.tolerance, other.tolerance)
    if not one.model.infinite and abs(one.path.end - other.path.end) > limit * one.path.end:
        return False
    t = np.union1d(one.path.knots, other.path.knots)
    t = t[t <= min(o.path.end if o.path.tail is None else math.inf for o in (one, other))]
    key = "x" if one.model.x else "u"
    a, b = (np.nan_to_num(o.path.at(key, t)) for o in (one, other))
    units = Task(one.model, one.values).units
    size = np.maximum(np.abs(a).max(axis=1), _ZERO * np.nan_to_num(getattr(units, key), nan=1.0))
    return bool((np.abs(a - b).max(axis=1) <= limit * size).all())


def ranked(optima: Iterable[Optimum]) -> list[Optimum]:
    """The distinct ones, best first. Of two that are the same, the earlier is kept."""
    distinct: list[Optimum] = []
    for optimum in optima:
        if not any(same(optimum, kept) for kept in distinct):
            distinct.append(optimum)
    return sorted(distinct, key=lambda optimum: -optimum.score)
