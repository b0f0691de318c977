"""Optimal steady states, as the user sees them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from bioecon_opt._calls import Listing
from bioecon_opt._errors import ModelError
from bioecon_opt._presentation.tables import Tabular, root_text
from bioecon_opt._statement import validation
from bioecon_opt._statement.model import Model
from bioecon_opt._statement.parts import Values
from bioecon_opt._statement.symbols import find
from bioecon_opt._theory.rest import RestPoint, rest_points
from bioecon_opt._trajectory.rounding import resting_levels

if TYPE_CHECKING:
    import pandas as pd

_SHOWN = 8


class SteadyState(Tabular):
    """A point where states and costates rest and the maximum principle holds.

    ``e["x"]`` is the level of a state, a control or an output.

    Attributes
    ----------
    regime
        ``"constrained"`` if an inequality binds; otherwise ``"singular"`` if some control enters linearly,
        and ``"interior"`` if none does.
    binding
        The names of the constraints that bind, such as ``"h.lower"``.
    residual
        The largest error in any of its equations, relative to the size of that equation's terms.
    """

    def __init__(self, model: Model, values: Values, point: RestPoint) -> None:
        self._point = point
        names = [item.name for item in model.variables]
        self._levels: dict[str, float] = dict(zip(names, [*point.x.tolist(), *point.u.tolist()], strict=True))
        self._levels |= resting_levels(model, model.outputs, 0.0, point.x, point.u, values.p)
        self._costates: dict[str, float] = dict(
            zip(names, (model.sense * point.costate + 0.0).tolist(), strict=False)
        )
        prices = zip(model.constraints, point.multipliers.tolist(), strict=True)
        self._multipliers: dict[str, float] = {
            c.name: price * model.sense if c.equality else price for c, price in prices
        }
        self.regime, self.residual = point.regime, point.residual
        self.binding = tuple(name for name, on in zip(self._multipliers, point.active, strict=True) if on)

    def __getitem__(self, name: Any) -> float:
        return find(name, self._levels, "state, control or output")

    def __iter__(self) -> Iterator[str]:
        return iter(self._levels)

    def costate(self, name: Any) -> float:
        """∂V/∂x in current value, for the objective as stated. On a bound it is the slope into the range."""
        return find(name, self._costates, "state")

    def multiplier(self, name: str) -> float:
        """What one more unit of slack is worth per unit of time; for ``Eq(a, b)``, one more unit of b."""
        return find(name, self._multipliers, "constraint")

    @property
    def kind(self) -> str:
        """``"saddle"``, ``"unstable"``, ``"fails the second-order condition"`` or ``"degenerate"``."""
        return self._point.kind

    @property
    def eigenvalues(self) -> NDArray[Any]:
        """Those of the motion of states and costates nearby, the most stable first.

        Each singular control or binding constraint removes the directions that it fixes, so none may be left.
        """
        return self._point.eigenvalues.copy()

    def _roots(self) -> str:
        return _listed([root_text(root) for root in self.eigenvalues.tolist()])

    def _table(self) -> tuple[str, Sequence[str], Iterable[Sequence[object]], str]:
        rows = [(name, level, self._costates.get(name)) for name, level in self._levels.items()]
        notes = [("Binding", _listed(self.binding)), ("Eigenvalues", self._roots())]
        notes.append(("Not shown", f"{len(rows) - 30} more rows" if len(rows) > 30 else ""))
        note = " ".join(f"{label}: {text}." for label, text in notes if text)
        return f"Steady state ({self.regime}): {self.kind}", ("name", "level", "costate"), rows[:30], note


class SteadyStates(Tabular, Listing[SteadyState]):
    """A list of steady states that shows as a table."""

    def __init__(self, model: Model, points: Iterable[SteadyState]) -> None:
        super().__init__(points)
        self._states = [state.name for state in model.states]
        self._names = [*(item.name for item in model.variables), *model.outputs]

    def to_frame(self) -> pd.DataFrame:
        """One row for each, with its states, controls, outputs, costates, kind and regime."""
        import pandas as pd

        header = [*self._names, *(f"costate({name})" for name in self._states), "kind", "regime"]
        rows = [
            [*(e[name] for name in self._names), *map(e.costate, self._states), e.kind, e.regime]
            for e in self
        ]
        return pd.DataFrame(rows, columns=header)

    def _table(self) -> tuple[str, Sequence[str], Iterable[Sequence[object]], str]:
        if not self:
            return "No steady state was found.", (), (), ""
        names = list(self[0])
        priced = list(self[0]._costates) if len(names) <= _SHOWN // 2 + 1 else []
        header = [
            *names[:_SHOWN],
            *(f"costate of {name}" for name in priced),
            "kind",
            "regime",
            "eigenvalues",
        ]
        rows = [
            [
                *(e[name] for name in names[:_SHOWN]),
                *map(e.costate, priced),
                e.kind,
                e.regime + (f" ({_listed(e.binding)})" if e.binding else ""),
                e._roots() or "none",
            ]
            for e in self
        ]
        if not any(len(e.eigenvalues) for e in self):
            header, rows = header[:-1], [row[:-1] for row in rows]
        note = f"{len(names) - _SHOWN} more columns are not shown." if len(names) > _SHOWN else ""
        return "Steady states", header, rows, note


def _listed(items: Sequence[str]) -> str:
    return ", ".join(items if len(items) <= 4 else [*items[:2], "…", *items[-2:]])


def require_autonomous(model: Model) -> None:
    """Refuse a problem whose conditions change over time, and say what makes them."""
    clocks = {model.t, *(s.symbol for s in model.series)}
    parts = [("the objective", model.flow)]
    parts += [(f"the dynamics of {s.name!r}", f) for s, f in zip(model.states, model.dynamics, strict=True)]
    for what, expr in [*parts, *((f"the constraint {c.name!r}", c.expr) for c in model.constraints)]:
        if found := clocks & expr.free_symbols:
            raise ModelError(
                f"{model.name!r} has no steady state: {min(s.name for s in found)!r} in {what} changes over "
                "time. Put a parameter at its long-run value in its place, or use m.solve()."
            )
    if model.draft.budgets:
        name = model.draft.budgets[0].symbol.name.removesuffix(" left")
        raise ModelError(
            f"{model.name!r} has no steady state of its own: the price of the budget {name!r} depends on the "
            "whole path. Charge for the spending in the objective instead, or use m.solve()."
        )


def steady_states(
    model: Model, values: Mapping[Any, Any] | None, within: Mapping[Any, Any] | None
) -> SteadyStates:
    """The verified rest points of the necessary conditions, sorted by state."""
    validation.require_smooth_optimum(model)
    require_autonomous(model)
    if not model.states:
        raise ModelError(f"{model.name!r} has no state, so it has no steady state. Declare one with m.state.")
    numbers = validation.bind(model, values, check_start=False)
    low, high = (None, None) if within is None else validation.box(model, within, complete=False)
    points = rest_points(model, numbers, low, high)
    return SteadyStates(model, (SteadyState(model, numbers, point) for point in points))
