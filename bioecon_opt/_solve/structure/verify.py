"""The inequalities of the Karush–Kuhn–Tucker conditions, which solving an arc structure leaves out.

Each dropped constraint must hold, also between nodes, and no imposed one may have a negative price.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bioecon_opt._solve.collocation.accuracy import Yardstick, forced, instants, slacks
from bioecon_opt._solve.collocation.scales import at_nodes
from bioecon_opt._solve.context.task import Task
from bioecon_opt._solve.context.units import control_slopes
from bioecon_opt._solve.structure import fades
from bioecon_opt._statement.parts import Array
from bioecon_opt._trajectory.path import Path
from bioecon_opt._transcription.grid import Grid, radau
from bioecon_opt._transcription.radau_rule import basis
from bioecon_opt._transcription.trial import Arcs, Trial

# Where a node is tested, as shares of the way back to the node before. Controls may jump at the very ends.
_PROBES = np.array([1e-6, 0.33, 0.67, 1 - 1e-6])
_OWN_WEIGHT = 0.3  # of a price judged against its own variable's terms, which is the stricter test
_NEGLIGIBLE = 1e-4  # of the tolerance: a price that is less negative than this is spared the stricter test
_LEAST_TERMS = 0.01  # of their peak so far: terms of ∂H/∂u that have died away would magnify noise


@dataclass(frozen=True)
class Faults:
    """How far each constraint is broken, and each multiplier is negative, by node and in relative terms."""

    broken: Array
    negative: Array
    negative_atoms: Array  # by knot
    final_broken: Array
    final_negative: Array

    def with_prices_doubted(self, factor: float) -> Faults:
        return replace(self, negative=self.negative / factor, negative_atoms=self.negative_atoms / factor)

    def by_interval(self, grid: Grid) -> Array:
        """The worst fault on each interval."""
        worst: Array = grid.group(np.maximum(self.broken, self.negative).max(axis=0, initial=0)).max(axis=1)
        return worst


def faults(task: Task, trial: Trial, path: Path, stick: Yardstick) -> Faults:
    grid, size, arcs = trial.grid, stick.scales, trial.setup.arcs
    assert arcs is not None
    span = min(task.units.span, grid.knots[-1] - grid.knots[0])
    slack, price = _in_periods(task, trial) if grid.discrete else _between_nodes(task, grid, path)
    signed = ~grid.spread(forced(task, grid))  # An equality's price may have either sign.
    # A state constraint's multiplier is a rate of change of the costate, and known less closely.
    damping = np.where(task.forms.pure[:, None], np.minimum(grid.weights / span, 1), 1.0)
    negative = -price * damping * size.slack / stick.money * signed
    for j, power in task.powered.items():
        if power < 1 and path.active[c := task.forms.floors[j]].any():
            # With an infinite slope at zero, a control that pays at all must leave its floor.
            negative[c, fades.pays(task, trial, j) & grid.spread(path.active[c])] = 1.0
    for c, own in _negative_at_zero(task, trial, stick, price, negative).items():
        negative[c] = np.maximum(negative[c], own * signed[c])
    ends = np.s_[..., grid.degree - 1 :: grid.degree]
    atoms = -path.atoms[:, 1:] * (size.slack / stick.money / span * signed)[ends]
    unequal = np.array([not c.equality for c in task.model.final_constraints], dtype=bool) & trial.setup.final
    return Faults(
        _broken(task, trial, arcs, stick, slack),
        negative,
        np.pad(atoms, ((0, 0), (1, 0))),
        np.where(unequal & ~arcs.final, -trial.final_slack / size.final, 0.0),
        np.where(unequal, -trial.final_multipliers * size.final / stick.money[-1] / span, 0.0),
    )


def _in_periods(task: Task, trial: Trial) -> tuple[Array, Array]:
    """The slack and price of each constraint in each period. One on the states applies at its end."""
    levels, p = task.model.function([c.expr for c in task.model.constraints]), task.values.p
    ahead = levels(trial.grid.knots[1:], trial.x[:, 1:], trial.u, p)
    now = levels(trial.grid.times, trial.x[:, :-1], trial.u, p)
    return np.where(task.forms.pure[:, None], ahead, now), trial.mass


def _between_nodes(task: Task, grid: Grid, path: Path) -> tuple[Array, Array]:
    """By constraint and node, the least slack and price since the node before."""
    points, multiplier = radau(grid.degree).points, path.series["multiplier"]
    probes = (points - np.diff(points, prepend=0) * _PROBES[:, None]).T.ravel()
    shape = len(task.model.constraints), len(grid.times), len(_PROBES)
    prices = (multiplier @ basis(probes, grid.degree - 1)).reshape(shape)
    # A state constraint's price is believed only at the nodes, and at a higher order only on average.
    price = np.where(task.forms.pure[:, None], prices[..., 0], prices.min(axis=2))
    price[task.forms.deep] = grid.spread(multiplier[task.forms.deep, :, 0])
    return slacks(task, path, grid, probes).reshape(shape).min(axis=2), price


def _broken(task: Task, trial: Trial, arcs: Arcs, stick: Yardstick, slack: Array) -> Array:
    room = stick.scales.slack.copy()
    for j, c in task.forms.floors.items():
        room[c] = np.maximum(room[c], stick.rows[len(trial.x) + j] * (j not in task.linear))
    broken: Array = np.nan_to_num(-slack / room, nan=1.0) * ~arcs.held
    broken[[task.forms.floors[j] for j in arcs.fading]] *= ~trial.grid.spread(instants(task, trial.grid))
    return broken


def _negative_at_zero(
    task: Task, trial: Trial, stick: Yardstick, price: Array, negative: Array
) -> dict[int, Array]:
    """For bounds that hold a variable at zero, how negative the price is beside that variable's own terms.

    An idle control or an empty stock has next to no size, so any price on it looks slight in money. So a
    control's is also compared with the terms of ∂H/∂u, and a stock's with its costate.
    """
    grid, forms, own = trial.grid, task.forms, {}
    for j, c in forms.floors.items():
        if negative[c].max() > _NEGLIGIBLE * task.tolerance:
            with np.errstate(all="ignore"):
                ratio = -_OWN_WEIGHT * price[c] / _control_terms(task, trial, j)
            own[c] = np.nan_to_num(ratio, posinf=0, neginf=0)
    costates = stick.rows[len(trial.x) + len(trial.u) :]
    for c in np.flatnonzero(forms.pure & forms.simple & (grid.discrete | task.spent)).tolist():
        i = forms.position[task.model.constraints[c].variable]
        own[c] = -_OWN_WEIGHT * price[c] * grid.weights / costates[i]
    return own


def _control_terms(task: Task, trial: Trial, j: int) -> Array:
    """By node, the size of the terms in ∂H/∂u of control `j`."""
    grid, slopes = trial.grid, control_slopes(task.model, j)
    sizes = np.nan_to_num(np.abs(slopes(*at_nodes(trial), task.values.p)), posinf=0)
    terms = grid.group(sizes[0] + (sizes[1:] * np.abs(trial.costate[:, 1:])).sum(axis=0)).max(axis=1)
    return grid.spread(np.maximum(terms, _LEAST_TERMS * np.maximum.accumulate(terms)))
