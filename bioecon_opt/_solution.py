"""`Solution`: an optimum by the user's own names."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bioecon_opt._calls import ReadByMethods, explains_calls
from bioecon_opt._errors import ModelError
from bioecon_opt._log import Attempt, log_frame
from bioecon_opt._presentation.tables import Tabular, cell
from bioecon_opt._spelling import with_printable_repr
from bioecon_opt._statement.parts import Array
from bioecon_opt._statement.symbols import find
from bioecon_opt._trajectory import arcs, reading
from bioecon_opt._trajectory.optimum import Optimum
from bioecon_opt._trajectory.path import Path

if TYPE_CHECKING:
    import os

    import pandas as pd

    from bioecon_opt._certificate.certificate import Certificate


@with_printable_repr
class _ByName(dict[str, float]):
    """A dict that also takes symbols, and offers the nearest name."""

    def __missing__(self, name: object) -> float:
        return find(name, dict(self), "state, control or output")


@explains_calls
class Solution(Tabular, ReadByMethods):
    """A path with its shadow prices: optimal, or else approximate, as `status` says.

    Attributes
    ----------
    alternatives
        The other local optima found, best first.
    search
        In words, how widely other optima were sought.
    """

    __module__ = "bioecon_opt"
    _reading = (
        "Write s.at({name}, t) for a date, s.to_frame()[{name}] for the path, s.steady_state[{name}] for "
        "the long run, or s.value for the objective."
    )

    def __init__(
        self,
        optimum: Optimum,
        alternatives: Sequence[Solution] = (),
        search: str = "",
        log: Sequence[Attempt] = (),
    ) -> None:
        self._optimum, self._log = optimum, log
        self._model = optimum.model
        self._longest = optimum.path
        self.alternatives = list(alternatives)
        self.search = search

    @property
    def name(self) -> str:
        """The problem's name."""
        return self._model.name

    @property
    def value(self) -> float:
        """The present value of the objective."""
        return self._optimum.value

    @property
    def error(self) -> float:
        """The estimated relative error: within the tolerance if optimal, or else the shortfall in value."""
        return self._optimum.error

    @property
    def status(self) -> str:
        """``"optimal"`` if it meets the tolerance and passes `check`; otherwise ``"approximate"``.

        An approximate solution is a feasible plan that attains `value`.
        """
        return self._optimum.status

    @property
    def log(self) -> pd.DataFrame:
        """The solver's attempts in order: rung, mesh intervals, IPOPT's iterations, value and outcome."""
        return log_frame(self._log)

    @property
    def horizon(self) -> float:
        """The final time: the best one if it was free."""
        return math.inf if self._model.infinite else self._optimum.path.end

    @property
    def values(self) -> dict[str, float]:
        """The parameters, discount rate and initial states that were solved for."""
        model, values = self._model, self._optimum.values
        starts = {s.name: float(v) for s, v in zip(model.states, values.x0, strict=True) if not s.hidden}
        return {p.name: float(v) for p, v in zip(model.parameters, values.p, strict=True)} | starts

    @property
    def steady_state(self) -> dict[str, float] | None:
        """The states, controls and outputs at which the path comes to rest.

        It is None if the path never does, and for an approximate plan that is not followed that far.
        """
        rest = reading.steady_state(self._optimum)
        return None if rest is None else _ByName(rest)

    def at(self, name: Any, t: Any) -> Any:
        """A state, control, output or series at `t`, a number or an array."""
        expr = find(name, reading.quantities(self._model), "state, control or output")
        times, path = self._times(t, decided=bool(expr.free_symbols & set(self._model.u)))
        return _plain(reading.evaluate(self._model, self._optimum.values, path, [expr], times)[0])

    def costate(self, name: Any, t: Any) -> Any:
        """The shadow price ∂V/∂x of a state at `t`, in money of that date, V being the stated objective."""
        row = find(name, {s.name: i for i, s in enumerate(self._model.states) if not s.hidden}, "state")
        times, path = self._times(t)
        return _plain(
            self._model.sense * reading.costates(self._model, self._optimum.values, path, times)[row]
        )

    def multiplier(self, name: str, t: Any = None) -> Any:
        """The shadow price of a constraint at `t`, in money of that date.

        For an inequality or a budget it is what one more unit of slack is worth, so never negative. For
        ``Eq(a, b)`` it is ∂V/∂b. Bounds are named ``"h.lower"`` and ``"h.upper"``, and a final value
        ``"x.final"``. A final constraint needs no `t`; for a budget, `t` defaults to 0.
        """
        model = self._model
        everything = model.constraints + model.final_constraints
        row = find(name, {c.name: i for i, c in enumerate(everything)}, "constraint")
        constraint, final = everything[row], row - len(model.constraints)
        sign = model.sense if constraint.equality else 1
        if final < 0:
            if t is None:
                raise ModelError(f"{name!r} holds at all times, so its multiplier needs a time t.")
            times, path = self._times(t, decided=bool(constraint.expr.free_symbols & set(model.u)))
            return _plain(sign * path.at("multiplier", times)[row])
        times, path = self._times(0 if t is None else t)
        if constraint.variable is not None:
            return _plain(path.at("costate", times)[model.x.index(constraint.variable)])
        return _plain(np.full(times.shape, sign * path.final_multipliers[final]))

    def arcs(self, control: Any = None) -> list[arcs.Arc]:
        """The stretches on which a control follows one rule, in order of time."""
        names = {c.name: j for j, c in enumerate(self._model.controls)}
        if control is None and len(names) != 1:
            raise ModelError(f"Say which control's arcs you want: one of {list(names)}.")
        return arcs.arcs(self._optimum, 0 if control is None else find(control, names, "control"))

    def to_frame(self, t: Any = None) -> pd.DataFrame:
        """States, controls, outputs and costates, indexed by time.

        By default the times cover the horizon, or the transition if it is infinite, with every switch.
        """
        times, path = self._times(reading.default_times(self._optimum) if t is None else np.ravel(t))
        return reading.frame(self._model, self._optimum.values, path, times)

    def plot(self, *names: Any, ax: Any = None, until: float | None = None) -> Any:
        """Plot the named paths (by default all states and controls), one a panel, and return the axes."""
        from bioecon_opt._plots import plot_paths

        return plot_paths(self._optimum, self._times, names, ax, until)

    def check(self) -> Certificate:
        """Test this solution against the maximum principle, by methods that share nothing with the solver."""
        from bioecon_opt._certificate.certificate import certify

        return certify(self._model, self._optimum.values, self._optimum)

    def sensitivity(self, name: Any) -> float:
        """dV/dθ for a parameter, ``"discount"`` or a state's initial value, by the envelope theorem."""
        from bioecon_opt._studies.sensitivity import sensitivity

        return sensitivity(self._optimum, name)

    def comparative_statics(self, *names: Any) -> pd.DataFrame:
        """The derivatives of the steady state (columns) with respect to parameters (rows; by default all)."""
        from bioecon_opt._studies.sensitivity import comparative_statics

        return comparative_statics(self._optimum, names)

    def elasticities(self, *names: Any) -> pd.DataFrame:
        """Elasticities of the value and steady state (columns) to parameters (rows; by default all)."""
        from bioecon_opt._studies.sensitivity import elasticities

        return elasticities(self._optimum, names)

    def tornado(self, *names: Any, of: Any = "value", change: float = 0.1, ax: Any = None) -> Any:
        """Plot how the value, or a steady-state quantity, moves to first order as each parameter changes."""
        from bioecon_opt._studies.tornado import tornado

        return tornado(self._optimum, names, of, change, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole solution, with its problem, to a file that `bioecon_opt.load` reads."""
        from bioecon_opt._files.solutions import Record, write

        found = [self]
        for one in found:  # grows as alternatives turn up, which may refer to each other
            found += [other for other in dict.fromkeys(one.alternatives) if other not in found]
        write(
            [Record(s._optimum, s.search, s._log, [*map(found.index, s.alternatives)]) for s in found], path
        )

    def _times(self, t: Any, *, decided: bool = False) -> tuple[Array, Path]:
        """Checked times, and a path that reaches them."""
        times = reading.checked_times(self._model, t, self.horizon, decided=decided)
        latest = float(times.max(initial=0))
        path = self._longest  # Read once, since another thread may put a shorter one in its place.
        if self._model.infinite and path.tail is None and latest >= path.end:
            from bioecon_opt._solve.entry import carry_on

            path = self._longest = carry_on(self._optimum, path, latest)
        return times, path

    def _table(self) -> tuple[str, Sequence[str], list[Sequence[object]], str]:
        cause = self._optimum.cause
        rows: list[Sequence[object]] = [
            ("present value", self.value),
            ("estimated shortfall" if cause else "estimated error", f"{self.error:.0e}"),
        ]
        rows.append(("horizon", "infinite" if self._model.infinite else self.horizon))
        if rest := self.steady_state:
            rows.append(("steady state", _few([f"{k} = {cell(v)}" for k, v in rest.items()])))
        elif cause and self._model.infinite and self._optimum.path.tail is None:
            rows.append(("steady state", "not known"))
        for control in self._model.controls[:8]:
            *early, last = self.arcs(control.name)
            rows.append((control.name, _few([*(f"{a.kind} until {cell(a.end)}" for a in early), last.kind])))
        if self.alternatives:
            rows.append(
                (
                    "lesser local optima" if cause else "other local optima",
                    _few([cell(s.value) for s in self.alternatives], "; "),
                )
            )
        if cause:
            return (
                f"Approximate solution of {self.name}",
                (),
                rows,
                f"{cause[0].upper()}{cause[1:]}. {self.search}".rstrip(),
            )
        return f"Solution of {self.name}", (), rows, self.search


def _few(parts: list[str], joint: str = ", ") -> str:
    return joint.join(parts if len(parts) <= 8 else [*parts[:6], f"… ({len(parts)} in all)"])


def _plain(values: Any) -> Any:
    return values + 0.0 if np.ndim(values) else float(values) + 0.0
