"""Which control answers to which binding constraint: a bipartite matching, by augmenting paths."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bioecon_opt._solve.context.task import Task
from bioecon_opt._statement.structure import steering
from bioecon_opt._transcription.trial import Mask


@dataclass(frozen=True)
class Roles:
    held: Mask  # the binding constraints that are imposed; the others follow from these
    owner: dict[int, int]  # for each control that is not free, the constraint that decides it
    # Whether a constraint's own controls are all taken, so that it has become one on the states.
    implicit: bool = False


def assign(task: Task, binding: Mask) -> Roles:
    """Match constraints to controls, and release those left over.

    An exhausted stock and its zero extraction say the same thing twice. Keeping the constraint on the state
    gives the costate that is the value of one more unit.
    """
    key = ("roles", binding.tobytes(), task.linear, task.tactics.seeded)
    return task.model.cached(key, lambda: _assign(task, binding))


def _opposite(task: Task, bound: int) -> list[int]:
    """The other bound of the same variable, if it has one."""
    constraints = task.model.constraints
    beside = [c for c in (bound - 1, bound + 1) if 0 <= c < len(constraints)]
    return [c for c in beside if constraints[c].variable == constraints[bound].variable]


def _assign(task: Task, binding: Mask) -> Roles:
    forms, discrete, constraints = task.forms, task.model.discrete, task.model.constraints
    owner: dict[int, int] = {}

    def place(c: int, tried: set[int]) -> bool:
        # A linear control that meets a constraint is spared a singular arc.
        for j in sorted(task.steerers(c), key=lambda j: (j in owner, j not in task.affine, j in task.linear)):
            if j not in tried:
                tried.add(j)
                if j not in owner or place(owner[j], tried):
                    owner[j] = c
                    return True
        return False

    def rank(c: int) -> tuple[bool, ...]:
        # Of shares that add up to a total, the floors imply the ceilings.
        fixed = forms.simple[c] and not forms.pure[c]
        return (
            not forms.equality[c],
            fixed,
            forms.pure[c] == discrete,
            fixed and constraints[c].side == "upper",
        )

    held = np.zeros_like(binding)
    for c in sorted(np.flatnonzero(binding).tolist(), key=rank):
        held[c] = (discrete and forms.orders[c] > 1) or place(c, set())
        # With no stock empty nothing binds by accident, and another period's control may give way.
        held[c] |= task.tactics.seeded and not (constraints[c].side and binding[_opposite(task, c)].any())
    for c in np.flatnonzero(binding & ~held & ~forms.pure).tolist() if discrete else ():
        # A limit that controls share, such as a fleet, is met by an earlier period's investment.
        shared = [k for k in map(owner.__getitem__, task.steerers(c)) if not constraints[k].side]
        shared = [k for k in shared if not forms.pure[k]]
        held[c] = any(steering(task.model, constraints[k].expr, task.steerers(k))[1] for k in shared)
    return Roles(held, owner, not discrete and _hand_on(task, binding, held, owner))


def _hand_on(task: Task, binding: Mask, held: Mask, owner: dict[int, int]) -> bool:
    """Give a constraint whose control is otherwise taken to one that acts through the states.

    This changes `held` and `owner`, and says whether it did.
    """
    forms, constraints, implicit = task.forms, task.model.constraints, False
    resting = {
        forms.position[constraints[c].variable] - len(task.model.x): c
        for c in np.flatnonzero(binding & forms.simple & ~forms.pure).tolist()
    }
    for j, bound in resting.items():
        if (c := owner.get(j, bound)) != bound and not forms.pure[c]:
            order, others = steering(task.model, constraints[c].expr, resting)
            if order == 1 and (free := [k for k in others if k not in owner]):
                owner[j], owner[free[0]], held[bound], implicit = bound, c, True, True
    for c in np.flatnonzero(binding & ~held & ~forms.simple & ~forms.pure).tolist():
        order, free = steering(task.model, constraints[c].expr, owner)
        if order == 1 and free:
            owner[free[0]], held[c], implicit = c, True, True
    return implicit


def by_interval(task: Task, binding: Mask) -> list[Roles]:
    known: dict[bytes, Roles] = {}
    columns = np.ascontiguousarray(binding.T)
    return [known.get(c.tobytes()) or known.setdefault(c.tobytes(), assign(task, c)) for c in columns]


def singular(task: Task, roles: list[Roles]) -> Mask:
    """By control and interval, where a linear control is free."""
    result = np.zeros((len(task.model.u), len(roles)), dtype=bool)
    curved = set(range(len(task.model.u))).difference(task.affine)
    for j in task.linear:
        # A substitute is linear only given the others, so one of them must be free too.
        result[j] = [
            j not in one.owner and (j not in curved or len(curved - one.owner.keys()) > 1) for one in roles
        ]
    return result


def singular_arcs(task: Task, binding: Mask) -> Mask:
    """For each column of `binding`, whether any control is singular."""
    return np.asarray(singular(task, by_interval(task, binding)).any(axis=0), dtype=bool)
