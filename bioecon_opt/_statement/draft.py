"""A statement while it is being written. Each declaration is checked whole before anything is kept."""

from __future__ import annotations

import copy
import math
import uuid
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import sympy

from bioecon_opt._errors import ModelError, nearest
from bioecon_opt._spelling import verbatim
from bioecon_opt._statement import inputs
from bioecon_opt._statement.parts import (
    Budget,
    Constraint,
    Control,
    Expr,
    Free,
    Item,
    Parameter,
    Series,
    Shock,
    State,
)
from bioecon_opt._statement.symbols import (
    Family,
    Name,
    Parameters,
    ParameterTuple,
    find,
    member_name,
    require_single,
)

DATA = ("parameter", "time", "series")  # the kinds of symbol that no choice affects


class Draft:
    """Everything declared so far."""

    def __init__(self, name: str, time: str, horizon: Any, discount: Any) -> None:
        if not isinstance(name, str):
            raise ModelError(f"A problem's name must be text, as in bo.Problem('whales'); got {name!r}.")
        if not isinstance(time, str) or time not in ("continuous", "discrete"):
            raise ModelError(
                f"time={time!r} is not a kind of time. {nearest(time, ['continuous', 'discrete'])}"
            )
        self.name = name
        self.discrete = time == "discrete"
        self.horizon = _horizon(horizon, self.discrete)
        self.owner = uuid.uuid4().hex
        self.t = Name("t", self.owner)
        rate = inputs.discount_rate(discount, discrete=self.discrete)
        self.discount = Parameter(symbol=Name("discount", self.owner), value=rate)
        self.items: dict[str, Item] = {}
        self.families: dict[str, Family] = {}
        self.outputs: dict[str, Expr] = {}
        self.dynamics: dict[str, Expr] = {}
        self.constraints: list[Constraint] = []
        self.final_constraints: list[Constraint] = []
        self.budgets: list[Budget] = []
        self.objective: tuple[int, Expr, Expr] | None = None

    def copy(self) -> Draft:
        twin = copy.copy(self)
        vars(twin).update({k: v.copy() for k, v in vars(self).items() if isinstance(v, dict | list)})
        return twin

    def lookup(self, name: object) -> Any:
        known = {key: item.symbol for key, item in self.items.items()}
        known |= {**self.families, **self.outputs, "t": self.t, "discount": self.discount.symbol}
        return find(name, known, "symbol")

    def parameters(self, values: Mapping[str, Any]) -> tuple[Expr, ...]:
        trial = self.copy()
        symbols = Parameters(trial.parameter(name, value) for name, value in values.items())
        self.items = trial.items
        return symbols

    def parameter(self, name: str, value: Any, over: Any = None, **notes: Any) -> Any:
        def build(symbol: Name, value: Any, **notes: Any) -> Item:
            return Parameter(
                symbol=symbol, value=inputs.number(value, f"The parameter {symbol.name!r}"), **notes
            )

        return self._declare(name, over, build, value=value, **notes)

    def state(self, name: str, over: Any, **fields: Any) -> Any:
        def build(symbol: Name, initial: Any, lower: Any, upper: Any, final: Any, **notes: Any) -> Item:
            start = self.expression(initial, f"The initial value of {symbol.name!r}", ("parameter",))
            if final is not None:
                final = self.expression(final, f"The final value of {symbol.name!r}", DATA)
                self._needs_an_end(f"final= of {symbol.name!r}")
            bounds = self._bounds(symbol.name, lower, upper, DATA)
            return State(symbol=symbol, initial=start, final=final, **bounds, **notes)

        return self._declare(name, over, build, **fields)

    def control(self, name: str, over: Any, **fields: Any) -> Any:
        def build(symbol: Name, lower: Any, upper: Any, **notes: Any) -> Item:
            return Control(
                symbol=symbol, **self._bounds(symbol.name, lower, upper, (*DATA, "state")), **notes
            )

        return self._declare(name, over, build, **fields)

    def series(self, name: str, data: Any, interpolation: str, **notes: Any) -> Expr:
        stepwise = find(interpolation, {"linear": False, "step": True}, "interpolation")
        times, values = inputs.knots(data, name)
        if isinstance(self.horizon, float) and math.isfinite(self.horizon):
            if times[0] > self.horizon:
                raise ModelError(
                    f"The series {name!r} starts at t = {times[0]:g}, after the horizon. {inputs.ORIGIN}"
                )
            if not hasattr(data, "items") and len(times) < self.horizon:
                inputs.warn(
                    f"The series {name!r} has {len(times)} values for a horizon of {self.horizon:g}. "
                    "Its last value holds from there on."
                )
        end = self.horizon.upper if isinstance(self.horizon, Free) else self.horizon
        inputs.mind_horizon(name, times, end, self.discount.value)
        slope = Name(f"{name}'", f"{self.owner}'")

        def build(symbol: Name, **notes: Any) -> Item:
            return Series(symbol=symbol, times=times, values=values, stepwise=stepwise, slope=slope, **notes)

        return self._declare(name, None, build, **notes)

    def shock(self, name: str, law: Any, **notes: Any) -> Expr:
        if not self.discrete:
            raise ModelError(f"The shock {name!r} is drawn once a period, so it needs time='discrete'.")
        law = inputs.distribution(law, name)
        return self._declare(name, None, lambda s, **kw: Shock(symbol=s, distribution=law, **kw), **notes)

    def output(self, name: str, expr: Any) -> Expr:
        self._unused(name)
        self.outputs[name] = self.expression(expr, f"The output {name!r}")
        return self.outputs[name]

    def law(self, state: Any, expr: Any, *, discrete: bool) -> None:
        if discrete != self.discrete:
            raise ModelError(
                "m.rate states dx/dt, but this problem is in discrete time. Write m.next(x, next value)."
                if self.discrete
                else "m.next states next period's value, but this problem is in continuous time. "
                "Write m.rate(x, dx/dt), or make the problem with time='discrete'."
            )
        state = self.lookup(state) if isinstance(state, str) else state
        pairs = [(state, expr)]
        if isinstance(state, Family):
            given = inputs.by_label(expr, list(state), f"The dynamics of {state._name!r}")
            pairs = [(state[label], law) for label, law in given.items()]
        laws = {}
        for symbol, law in pairs:
            if not isinstance(symbol, sympy.Symbol):
                raise ModelError(f"Dynamics belong to one state, but the first argument is {symbol!r}.")
            self.expression(symbol, "The first argument of m.next or m.rate", ("state",))
            laws[symbol.name] = self.expression(law, f"The dynamics of {symbol.name!r}")
        self.dynamics |= laws

    def constraint(self, relation: Any, name: str | None, *, final: bool) -> str:
        if isinstance(relation, bool) or relation is sympy.true or relation is sympy.false:
            raise ModelError(
                f"The constraint{f' {name!r}' if name else ''} is just {relation}. `a == b` compares symbols "
                "and states nothing: write bo.Eq(a, b), a <= b or a >= b, with a state or a control in it."
            )
        if not isinstance(relation, sympy.Rel) or isinstance(relation, sympy.Ne):
            raise ModelError(f"A constraint is one of a <= b, a >= b or bo.Eq(a, b), but got {relation!r}.")
        if isinstance(name, sympy.Rel):
            raise ModelError(f"A constraint is one relation. State {name} in a call of its own.")
        for side in relation.args:
            if isinstance(side, ParameterTuple):
                require_single(Parameters(side))
        equality = isinstance(relation, sympy.Eq)
        if name is None:
            name = self._fresh(f"{verbatim(relation.lhs)} {relation.rel_op} {verbatim(relation.rhs)}")
        self._unused(name, constraint=True)
        slack = relation.rhs - relation.lhs if equality else relation.gts - relation.lts
        expr = self.expression(slack, f"The constraint {name!r}", (*DATA, "state") if final else None)
        if final:
            self._needs_an_end(f"The final constraint {name!r}")
        (self.final_constraints if final else self.constraints).append(Constraint(name, expr, equality))
        return name

    def budget(self, flow: Any, limit: Any, discounted: bool, name: str | None) -> str:
        if isinstance(discounted, str):
            inputs.warn(
                f"discounted is True or False, and {discounted!r} counts as {bool(discounted)}. "
                "A name goes by keyword, name=..."
            )
        name = self._fresh("budget") if name is None else name
        self._unused(name, constraint=True)
        flow = self.expression(flow, f"The flow of {name!r}")
        limit = self.expression(limit, f"The limit of {name!r}", ("parameter",))
        self.budgets.append(Budget(Name(f"{name} left", f"{self.owner}'"), flow, limit, bool(discounted)))
        return name

    def aim(self, sense: int, flow: Any, final: Any) -> None:
        scrap = self.expression(final, "The scrap value", (*DATA, "state"))
        if not scrap.is_zero:
            self._needs_an_end("A scrap value")
        self.objective = sense, self.expression(flow, "The objective"), scrap

    def expression(self, value: Any, what: str, allowed: Iterable[str] | None = None) -> Expr:
        """`value` as a SymPy expression in this problem's symbols, of the `allowed` kinds only."""
        require_single(value, what)
        if isinstance(value, bool | sympy.logic.boolalg.Boolean) and not isinstance(value, sympy.Expr):
            raise ModelError(f"{what} must be an expression, but got the comparison {value}.")
        if not isinstance(value, sympy.Expr):
            if isinstance(value, str | tuple | list | Mapping | None) or callable(value):
                raise ModelError(
                    f"{what} must be a number or an expression in the problem's symbols, but got {value!r}."
                )
            plain = inputs.number(value, what)
            return (
                sympy.Integer(int(plain)) if plain.is_integer() and abs(plain) < 1e9 else sympy.Float(plain)
            )
        for packed in value.atoms(ParameterTuple):
            require_single(Parameters(packed), what)
        if value.has(sympy.Sum, sympy.Product, sympy.Derivative):
            value = value.doit()
        if value.has(sympy.nan, sympy.zoo, sympy.oo, -sympy.oo, sympy.I):
            raise ModelError(f"{what} holds NaN, infinity or an imaginary number: {value}. Check its inputs.")
        if unknown := value.atoms(sympy.core.function.AppliedUndef, sympy.Integral, sympy.Derivative):
            raise ModelError(f"{what} holds {min(map(str, unknown))}, which has no formula. Write it out.")
        for symbol in sorted(value.free_symbols, key=lambda s: s.name):
            kind = self._kind(symbol, what)
            if allowed is not None and kind not in allowed:
                kinds = " or ".join(k if k in ("time", "series") else f"a {k}" for k in allowed)
                raise ModelError(f"{what} may hold only {kinds}, but {symbol.name!r} is a {kind}.")
        return value

    def _kind(self, symbol: Expr, what: str) -> str:
        if symbol == self.t:
            return "time"
        item = self.discount if symbol == self.discount.symbol else self.items.get(symbol.name)
        if item is None or item.symbol != symbol:
            origin = "from another problem" if isinstance(symbol, Name) else "that was never declared"
            own = item is not None or symbol.name in ("t", "discount")
            raise ModelError(
                f"{what} uses {symbol.name!r}, a symbol {origin}. "
                + (f"Use this problem's own, m[{symbol.name!r}]." if own else f"Declare it in {self.name!r}.")
            )
        return type(item).__name__.lower()

    def _bounds(self, name: str, lower: Any, upper: Any, allowed: Iterable[str]) -> dict[str, Any]:
        bounds = {}
        for side, bound, absent in (("lower", lower, -sympy.oo), ("upper", upper, sympy.oo)):
            unbounded = bound is None or (isinstance(bound, float | sympy.Number) and bound == absent)
            bounds[side] = (
                None if unbounded else self.expression(bound, f"The {side} bound of {name!r}", allowed)
            )
        low, high = bounds.values()
        if low is not None and high is not None and low.is_number and high.is_number and low > high:
            raise ModelError(crossed(name, float(low), float(high)))
        return bounds

    def _declare(self, name: str, over: Any, build: Callable[..., Item], **fields: Any) -> Any:
        self._unused(name)
        for note in ("unit", "description"):
            fields[note] = fields.get(note) or ""
        if over is None:
            self.items[name] = build(Name(name, self.owner), **fields)
            return self.items[name].symbol
        labels = inputs.labels(over, name)
        spread = {
            key: inputs.by_label(
                value, labels, f"{key}= of {name!r}", partial=key in ("lower", "upper", "final")
            )
            for key, value in fields.items()
        }
        members = {}
        for label in labels:
            symbol = Name(member_name(name, label), self.owner)
            self._unused(symbol.name)
            members[label] = build(symbol, **{key: given.get(label) for key, given in spread.items()})
        if len({item.name for item in members.values()}) < len(members):
            raise ModelError(f"Two labels of {name!r} print alike. Make them differ as text.")
        self.items |= {item.name: item for item in members.values()}
        self.families[name] = Family(name, {label: item.symbol for label, item in members.items()})
        return self.families[name]

    def _constraint_names(self) -> set[str]:
        names = {c.name for c in self.constraints + self.final_constraints}
        return names | {b.symbol.name.removesuffix(" left") for b in self.budgets}

    def _fresh(self, stem: str) -> str:
        taken, name, count = self._constraint_names(), stem, 1
        while name in taken:
            count += 1
            name = f"{stem} {count}"
        return name

    def _unused(self, name: object, *, constraint: bool = False) -> None:
        if not isinstance(name, str) or not name.strip():
            raise ModelError(f"A name must be text, as in m.state('x', 1), but got {name!r}.")
        if constraint:
            if name in self._constraint_names():
                raise ModelError(f"There is already a constraint named {name!r}. Choose another name.")
        elif name in ("t", "discount"):
            raise ModelError(
                f"The name {name!r} is taken by m.{name}. Use that symbol, or choose another name."
            )
        elif name in self.items or name in self.families or name in self.outputs:
            raise ModelError(
                f"{name!r} is already declared. Choose another name, fetch it with m[{name!r}], or, in a "
                "notebook, run the cell with bo.Problem(...) again."
            )

    def _needs_an_end(self, what: str) -> None:
        if self.horizon == math.inf:
            raise ModelError(
                f"{what} needs a final date, but the horizon is infinite. "
                "Give bo.Problem a horizon=, a number or bo.Free(lower, upper)."
            )


def crossed(name: str, lower: float, upper: float, when: str = "") -> str:
    return f"The bounds of {name!r} cross{when}: lower = {lower:g} is above upper = {upper:g}. Correct one."


def _horizon(horizon: Any, discrete: bool) -> float | Free:
    if horizon is None:
        return math.inf
    if isinstance(horizon, Free):
        if discrete and (math.isinf(horizon.upper) or math.floor(horizon.upper) < max(horizon.lower, 1)):
            raise ModelError(
                "A free horizon in discrete time needs a finite range of periods: bo.Free(1, 50)."
            )
        return horizon
    if isinstance(horizon, tuple | list):
        raise ModelError(f"For a final time that the planner chooses, write horizon=bo.Free{tuple(horizon)}.")
    end = inputs.number(horizon, "The horizon (a number, None or bo.Free)", infinite=True)
    if end <= 0:
        raise ModelError(f"The horizon must be positive, but got {end:g}.")
    if discrete and math.isfinite(end) and not end.is_integer():
        raise ModelError(f"A discrete horizon counts whole periods, but got {end:g}.")
    return end
