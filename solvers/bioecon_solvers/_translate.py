"""Split Pyomo expressions into linear entries and nonlinear terms grouped by shape.

A shape is an expression with its leaves taken out. It is a tuple of steps ``(operation, *operands)``, each
operand being the position of an earlier step, so a shared subexpression is walked once.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from pyomo.common.numeric_types import native_types
from pyomo.core.expr import logical_expr, numeric_expr, relational_expr
from pyomo.core.expr.numvalue import value

Shape = tuple[tuple[Any, ...], ...]

FUNCTIONS = frozenset(
    {"exp", "log", "log10", "sqrt", "abs", "ceil", "floor", "erf"}
    | {
        prefix + name + suffix
        for prefix in ("", "a")
        for name in ("sin", "cos", "tan")
        for suffix in ("", "h")
    }
)
_OPERATIONS = (
    (numeric_expr.SumExpression, "sum"),
    (numeric_expr.ProductExpression, "mul"),
    (numeric_expr.DivisionExpression, "div"),
    (numeric_expr.NegationExpression, "neg"),
    (numeric_expr.PowExpression, "pow"),
    (numeric_expr.UnaryFunctionExpression, "function"),
    (numeric_expr.Expr_ifExpression, "if"),
    (numeric_expr.MaxExpression, "max"),
    (numeric_expr.MinExpression, "min"),
    (relational_expr.EqualityExpression, "eq"),
    (relational_expr.NotEqualExpression, "ne"),
    (relational_expr.InequalityExpression, "order"),
    (relational_expr.RangedExpression, "order"),
    (logical_expr.AndExpression, "and"),
    (logical_expr.OrExpression, "or"),
    (logical_expr.NotExpression, "not"),
)
_STRIDE = 256  # rows or terms between polls: a few milliseconds of work, beside which a poll costs nothing
# A variable is multiplied into a sum of more terms than this, which would else be one large shape of its own.
_LONG_SUM = 32
_DEEPEST = 200_000  # calls; those between Python functions use no C stack, so only memory limits them
_VAR, _PARAM, _NUMBER = ("var",), ("param",), ("number",)
_kinds: dict[type, str] = {float: "number", int: "number", bool: "number"}


class _Unsupported(Exception):
    """Raised inside the walk, which does not know the name of its row."""


def _kind(node: Any) -> str:
    """Classify a node whose class has not been met before."""
    cls = type(node)
    if node is None:
        raise _Unsupported("an Expression that was never given a value")
    if cls in native_types or not hasattr(node, "is_expression_type"):
        kind = "number"
    elif node.is_named_expression_type():
        kind = "named"
    elif node.is_expression_type():
        if isinstance(node, numeric_expr.ExternalFunctionExpression):
            raise _Unsupported(f"the external function '{node.getname()}'")
        found = next((name for base, name in _OPERATIONS if issubclass(cls, base)), None)
        if found is None:
            raise _Unsupported(f"the operation {cls.__name__}")
        kind = found
    elif not node.is_numeric_type():
        raise _Unsupported(f"'{node}', which is not numeric")
    elif node.is_variable_type():
        kind = "var"
    else:
        kind = "param" if node.is_parameter_type() else "constant"
    _kinds[cls] = kind
    return kind


def _is_long_sum(node: Any) -> bool:
    return isinstance(node, numeric_expr.SumExpression) and node.nargs() > _LONG_SUM


@dataclass
class Terms:
    """All terms of one shape, with their leaves listed term after term."""

    rows: list[int] = field(default_factory=list)
    columns: list[int] = field(default_factory=list)
    slots: list[int] = field(default_factory=list)
    numbers: list[float] = field(default_factory=list)


class Translation:
    """The rows ``g_i = constant_i + Σ a_ij x_j + Σ weight(p) · shape(x, p)``; the objective is the last.

    Parameters
    ----------
    rows
        Pairs of a component, to be named in errors, and its expression.
    poll
        Called every so many rows, and every so many terms of a sum.
    """

    def __init__(self, rows: Iterable[tuple[Any, Any]], poll: Callable[[], object]) -> None:
        self.variables: list[Any] = []
        self.params: list[Any] = []
        self.column_of: dict[int, int] = {}
        self.slot_of: dict[int, int] = {}
        self.named: dict[int, tuple[Any, Any]] = {}
        self.constants: list[float] = []
        self.linear_rows: list[int] = []
        self.linear_columns: list[int] = []
        self.linear_values: list[float] = []
        self.terms: dict[Shape, Terms] = {}
        self._steps: list[tuple[Any, ...]] = []
        self._seen: dict[int, int] = {}
        self._columns: list[int] = []
        self._slots: list[int] = []
        self._numbers: list[float] = []
        self._poll = poll
        for row, (component, expression) in enumerate(rows):
            if row % _STRIDE == 0:
                poll()
            self.constants.append(0.0)
            try:
                self._split(expression, row, 1.0, ())
            except _Unsupported as error:
                raise ValueError(
                    f"'{component.name}' contains {error}. bioecon_ipopt can differentiate only "
                    "arithmetic, Pyomo's built-in functions and Expr_if."
                ) from None
        del self._poll  # It belongs to one caller, whom a kept translation must not keep alive.

    def _column(self, variable: Any) -> int:
        column = self.column_of.get(id(variable))
        if column is None:
            column = self.column_of[id(variable)] = len(self.variables)
            self.variables.append(variable)
        return column

    def _inside(self, named: Any) -> Any:
        inner = named.arg(0)
        self.named[id(named)] = (named, inner)
        return inner

    def _split(self, node: Any, row: int, scale: float, factors: tuple[tuple[str, Any], ...]) -> None:
        """Add ``scale * factors * node`` to a row, multiplying variable-free factors into sums."""
        kind = _kinds.get(type(node)) or _kind(node)
        if kind == "sum":
            for count, term in enumerate(node.args, 1):
                if count % _STRIDE == 0:
                    self._poll()
                if type(term) is numeric_expr.MonomialTermExpression and not factors:
                    weight, variable = term.args
                    if type(weight) is float:
                        self.linear_rows.append(row)
                        self.linear_columns.append(self._column(variable))
                        self.linear_values.append(scale * weight)
                        continue
                self._split(term, row, scale, factors)
        elif kind == "var" and not factors:
            self.linear_rows.append(row)
            self.linear_columns.append(self._column(node))
            self.linear_values.append(scale)
        elif kind == "mul":
            left, right = node.args
            if type(left) in native_types:
                self._split(right, row, scale * left, factors)
            elif type(right) in native_types:
                self._split(left, row, scale * right, factors)
            elif not left.is_potentially_variable():
                self._split(right, row, scale, (*factors, ("mul", left)))
            elif not right.is_potentially_variable():
                self._split(left, row, scale, (*factors, ("mul", right)))
            elif left.is_variable_type() and _is_long_sum(right):
                self._split(
                    numeric_expr.SumExpression([left * term for term in right.args]), row, scale, factors
                )
            elif right.is_variable_type() and _is_long_sum(left):
                self._split(right * left, row, scale, factors)
            else:
                self._term(node, row, scale, factors)
        elif kind == "neg":
            self._split(node.args[0], row, -scale, factors)
        elif kind == "div":
            top, bottom = node.args
            if type(bottom) in native_types:
                self._split(top, row, scale / bottom, factors)
            elif not bottom.is_potentially_variable():
                self._split(top, row, scale, (*factors, ("div", bottom)))
            else:
                self._term(node, row, scale, factors)
        elif kind == "named":
            self._split(self._inside(node), row, scale, factors)
        elif kind == "number" and not factors:
            self.constants[row] += scale * node
        else:
            self._term(node, row, scale, factors)

    def _term(self, node: Any, row: int, scale: float, factors: tuple[tuple[str, Any], ...]) -> None:
        steps = self._steps = [_NUMBER]
        self._seen, self._columns, self._slots, self._numbers = {}, [], [], [scale]
        weight = 0
        for operation, factor in factors:
            steps.append((operation, weight, self._walk(factor)))
            weight = len(steps) - 1
        steps.append(("term", weight, self._walk(node)))
        shape = tuple(steps)
        terms = self.terms.get(shape)
        if terms is None:
            terms = self.terms[shape] = Terms()
        terms.rows.append(row)
        terms.columns += self._columns
        terms.slots += self._slots
        terms.numbers += self._numbers

    def _walk(self, node: Any) -> int:
        """Append the steps that compute `node`, and return the position of the last."""
        kind = _kinds.get(type(node)) or _kind(node)
        steps = self._steps
        if kind == "number":
            self._numbers.append(node)
            steps.append(_NUMBER)
            return len(steps) - 1
        position = self._seen.get(id(node))
        if position is not None:
            return position
        step: tuple[Any, ...]
        if kind == "var":
            self._columns.append(self._column(node))
            step = _VAR
        elif kind == "param":
            slot = self.slot_of.get(id(node))
            if slot is None:
                slot = self.slot_of[id(node)] = len(self.params)
                self.params.append(node)
            self._slots.append(slot)
            step = _PARAM
        elif kind == "mul" or kind == "div":
            left, right = node.args
            step = (kind, self._walk(left), self._walk(right))
        elif kind == "pow":
            base, power = node.args
            if type(power) in native_types and power in (-2, -1, 0, 1, 2, 3, 4):
                step = ("whole power", self._walk(base), int(power))
            else:
                step = (kind, self._walk(base), self._walk(power))
        elif kind == "function":
            name = node.getname()
            if name not in FUNCTIONS:
                raise _Unsupported(f"the function '{name}'")
            step = (name, self._walk(node.args[0]))
        elif kind == "named":
            return self._walk(self._inside(node))
        elif kind == "constant":
            return self._walk(float(value(node)))
        else:
            operands = [self._walk(operand) for operand in node.args]
            step = (kind, *operands, node.strict) if kind == "order" else (kind, *operands)
        position = self._seen[id(node)] = len(steps)
        steps.append(step)
        return position


def translate(rows: list[tuple[Any, Any]], poll: Callable[[], object]) -> Translation:
    """The `Translation` of `rows`. All threads share the recursion limit, so it is raised only at need."""
    with suppress(RecursionError):
        return Translation(rows, poll)
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(max(limit, _DEEPEST))
    try:
        return Translation(rows, poll)
    finally:
        sys.setrecursionlimit(limit)
