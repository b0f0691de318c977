"""The parts of the Pyomo model that all schemes share.

Every number that differs between solves is a mutable Param or a bound.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pyomo.core import Block, ConcreteModel, Constraint, Objective, Param, Suffix, Var
from pyomo.core import maximize as maximise
from pyomo.core import minimize as minimise

from bioecon_opt._statement.model import Model
from bioecon_opt._statement.parts import Expr
from bioecon_opt._transcription.formulas import formulas


@dataclass(frozen=True)
class Shape:
    """All that decides a Pyomo model's structure."""

    intervals: int
    degree: int
    moving: bool = False  # whether knots are Vars
    smoothed: tuple[int, ...] = ()  # the controls whose polynomials can lose their higher terms
    stepped: tuple[int, ...] = ()  # the controls that have one Var an interval
    ramped: tuple[int, ...] = ()  # those that have two, and are linear from its start to its end
    from_start: bool = False  # whether inequalities hold at each interval's start, in place of its first node
    tilted: bool = False  # whether the objective has a linear term in every variable
    # Whether it is for a user to read and change, with DerivativeVars and with discounting as a formula.
    spelled: bool = False


class Build(ABC):
    """A Pyomo model, with its components listed by role in `variables`, `rows` and `params`.

    Each scheme has a subclass. `poll` is called often during the build, and may raise to end it.
    """

    def __init__(self, model: Model, shape: Shape, poll: Callable[[], object]) -> None:
        self.model, self.shape, self.formulas, self._poll = model, shape, formulas(model), poll
        self.pyomo = ConcreteModel(name=model.name)
        self.variables: dict[str, list[Any]] = defaultdict(list)
        self.rows: dict[str, list[Any]] = defaultdict(list)
        self.params: dict[str, list[Any]] = defaultdict(list)
        self._meaning: dict[Expr, Any] = {}
        self.pyomo.scaling_factor = Suffix(direction=Suffix.LOCAL)
        self.pyomo.mesh = self._mesh = Block()
        self._declare()
        present_value = self._transcribe()
        funds = [path[0] for state, path in zip(model.states, self._paths, strict=False) if state.hidden]
        present_value -= sum(
            price * fund for price, fund in zip(self._numbers("funding", len(funds)), funds, strict=True)
        )
        sense = maximise if model.sense > 0 else minimise
        self._add("objective", Objective(expr=present_value, sense=sense))

    @abstractmethod
    def _index_sets(self) -> list[Any]:
        """Declare time, and return the index set of each state and then of each control."""

    @abstractmethod
    def _transcribe(self) -> Any:
        """Add the rows along the path and at its end, and return the present value."""

    def _add(self, name: str, component: Any) -> Any:
        """Add a component under `name`, with underscores appended if that is taken."""
        self._poll()
        while hasattr(self.pyomo, name):
            name += "_"
        self.pyomo.add_component(name, component)
        return component

    def _constrain(self, role: str, name: str, relations: dict[Any, Any], block: Any = None) -> None:
        self._poll()
        component = Constraint(list(relations), rule=relations)
        if block is None:
            self._add(name, component)
        else:
            block.add_component(f"{role}_{name}" if name else role, component)
        self.rows[role] += component.values()

    def _numbers(self, role: str, count: int) -> list[Any]:
        """Declare so many mutable Params, which each run fills by their `role`."""
        self._poll()
        if not count:
            return self.params[role]
        component = Param(range(count), mutable=True, initialize=0.0)
        self._mesh.add_component(role, component)
        self.params[role] = list(component.values())
        return self.params[role]

    def _declare(self) -> None:
        model, intervals, index = self.model, self.shape.intervals, self._index_sets()
        self._paths = [self._add(v.name, Var(i)) for v, i in zip(model.variables, index, strict=True)]
        for item in model.parameters:
            self._meaning[item.symbol] = self._add(item.name, Param(mutable=True, initialize=item.value))
            self.params["parameters"].append(self._meaning[item.symbol])
        self._origin = self._numbers("origin", 1)[0]
        self._data = list(self.formulas.data.symbols.values())
        self._numbers("data", len(self._data) * (intervals + 1))

    def _read_data(self, interval: int) -> None:
        """Let the symbols of the data stand for their Params on that interval."""
        self._poll()
        self._meaning.update(
            zip(self._data, self.params["data"][interval :: self.shape.intervals + 1], strict=True)
        )

    def _listed(self, path: Any) -> list[Any]:
        self._poll()
        return list(path.values())

    def _list_states(self) -> list[Any]:
        """Each state as a list: its start, and then one Var for each node."""
        x = [self._listed(path) for path in self._paths[: len(self.model.x)]]
        self.variables["x"] = [v for path in x for v in path]
        return x

    def _state_rows(self, index: list[Any], laws: list[list[Any]], slacks: dict[int, list[Any]]) -> None:
        for state, law in zip(self.model.states, laws, strict=True):
            self._constrain("dynamics", f"{state.name}_dynamics", dict(zip(index, law, strict=True)))
        for c in sorted(slacks):
            constraint = self.model.constraints[c]
            relations = [(0, slack, 0 if constraint.equality else None) for slack in slacks[c]]
            self._constrain(
                "path", constraint.name.replace(".", "_"), dict(zip(index, relations, strict=True))
            )

    def _ending(self) -> Any:
        """The scrap value, or the quadratic that stands for all that follows a window of the horizon."""
        model, meaning = self.model, self._meaning
        scrap, *slacks = self.formulas.ending(meaning)
        for constraint, slack in zip(model.final_constraints, slacks, strict=True):
            row = Constraint(expr=(0, slack, 0 if constraint.equality else None))
            self.rows["final"].append(self._add(constraint.name.replace(".", "_"), row))
        level, counts = self._numbers("ending", 2)
        parts = [self._numbers(role, len(model.x)) for role in ("target", "price", "stiffness")]
        return sum(
            (
                price * (meaning[x] - target) - stiffness / 2 * (meaning[x] - target) ** 2
                for x, target, price, stiffness in zip(model.x, *parts, strict=True)
            ),
            level + counts * scrap,
        )
