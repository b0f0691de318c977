"""An expression with new leaves, in the operations that Pyomo's NL writer has."""

from __future__ import annotations

import math
from typing import Any

from pyomo.core import expr as pyomo
from pyomo.core.expr.relational_expr import NotEqualExpression


def _is_number(node: Any) -> bool:
    return isinstance(node, float)


def _is_undefined(node: Any) -> bool:
    return _is_number(node) and math.isnan(node)


def _number(node: Any, operands: list[float]) -> float:
    """The node's value, or NaN where it has none, as in a branch that is not taken."""
    try:
        result = node._apply_operation(operands)
    except (ArithmeticError, ValueError):
        return math.nan
    return math.nan if isinstance(result, complex) else float(result)


def _count(conditions: list[Any]) -> Any:
    return sum(pyomo.Expr_if(condition, 1.0, 0.0) for condition in conditions)


def _choice(condition: Any, *branches: Any) -> Any:
    if _is_undefined(condition):
        return condition
    if _is_number(condition):
        return branches[0 if condition else 1]
    # A file cannot hold NaN, so a branch that a variable may yet lead to gets a formula with that value.
    return pyomo.Expr_if(
        condition, *(pyomo.log(-1 - _count([condition])) if _is_undefined(b) else b for b in branches)
    )


def _extreme(operands: list[Any], largest: bool) -> Any:
    if len(operands) == 1 or all(map(_is_number, operands)):
        return max(operands) if largest else min(operands)
    # Each comparison repeats its operands, so a chain of them would double in size at every step.
    one, other = _extreme(operands[::2], largest), _extreme(operands[1::2], largest)
    return _choice(one >= other if largest else one <= other, one, other)


def _rebuilt(node: Any, operands: list[Any]) -> Any:
    if node.is_named_expression_type():
        return operands[0]
    if isinstance(node, pyomo.ProductExpression) and any(_is_number(a) and a == 0 for a in operands):
        return 0.0  # As in process, a term with no weight may be undefined.
    if all(map(_is_number, operands)):
        return _number(node, operands)
    if isinstance(node, pyomo.Expr_ifExpression):
        return _choice(*operands)
    if any(map(_is_undefined, operands)):
        return math.nan
    if isinstance(node, pyomo.MaxExpression | pyomo.MinExpression):
        return _extreme(operands, isinstance(node, pyomo.MaxExpression))
    if isinstance(node, NotEqualExpression):
        return _count([pyomo.EqualityExpression(operands)]) <= 0
    if isinstance(node, pyomo.NotExpression):
        return _count(operands) <= 0
    if isinstance(node, pyomo.AndExpression):
        return _count(operands) >= len(operands)
    if isinstance(node, pyomo.OrExpression):
        return _count(operands) >= 1
    return node.create_node_with_local_data(operands)


class Rewriter(pyomo.StreamBasedExpressionVisitor):  # type: ignore[misc]
    """Replaces each leaf by the entry of `swaps` for its id, and works out every part that has no variable.

    That leaves no condition on Params alone, which the writer cannot take, and no branch that one rules out.
    """

    def __init__(self, swaps: dict[int, Any]) -> None:
        super().__init__()
        self._swaps = swaps

    def initializeWalker(self, expression: Any) -> tuple[bool, Any]:
        return self.beforeChild(None, expression, 0)

    def beforeChild(self, parent: Any, node: Any, position: int) -> tuple[bool, Any]:
        if id(node) in self._swaps:
            return False, self._swaps[id(node)]
        if hasattr(node, "is_expression_type") and node.is_expression_type():
            return True, node
        return False, float(pyomo.value(node))  # The writer would take even False for true.

    def exitNode(self, node: Any, operands: list[Any]) -> Any:
        return _rebuilt(node, operands)
