"""One small CasADi function, with its gradient and Hessian, for each shape of term."""

from __future__ import annotations

import operator
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Any

import casadi as ca
import numpy as np

from ._arrays import Ints
from ._translate import FUNCTIONS, Shape

_SPARSE_ROW = 20  # nonzeros in an average row, up to which a Hessian counts as sparse
_MOST_SHARED = 1000  # results, beyond which seeking common subexpressions takes longer than it saves
_KEPT_KERNELS = 512  # far more shapes than one family of models has, and a bound on memory
_FOLDS = {
    "sum": operator.add,
    "mul": operator.mul,
    "div": operator.truediv,
    "eq": ca.eq,
    "ne": ca.ne,
    "and": ca.logic_and,
    "or": ca.logic_or,
    "max": ca.fmax,
    "min": ca.fmin,
}


@dataclass(frozen=True)
class Kernel:
    """A term as a function of its leaves: variables, then Params, then numbers.

    The derivatives return their structural nonzeros, which belong to the leaves in `gradient_at` and the
    pairs of leaves in `hessian_at` (one triangle). The first `watched` variables come again after the
    numbers, as flags that are zero for one held still. `hessian` takes a multiplier as a second argument.
    """

    value: Any
    gradient: Any
    hessian: Any
    gradient_at: Ints
    hessian_at: tuple[Ints, Ints]
    watched: int


def _when(condition: Any, values: Any) -> Any:
    return type(values).binary(ca.OP_IF_ELSE_ZERO, condition, values)


def masked(weight: Any, values: Any) -> Any:
    """``weight * values``, but zero where the weight is, even if the value is not finite."""
    return _when(weight, weight * values)


def _branch(condition: Any, expression: Any, variables: Any) -> Any:
    # Reverse differentiation multiplies a zero into the branch not taken, which may hold NaN. Gating the
    # branch's variables as well as its value stops that NaN on its way out.
    gated = ca.substitute(expression, variables, _when(condition, variables))
    return _when(condition, gated)


def _power(base: Any, power: Any, variables: Any) -> Any:
    if ca.depends_on(power, variables) or not ca.depends_on(base, variables):
        return base**power
    # The general formulas for the derivatives of x**0 and x**1 give 0 * inf at x = 0.
    affine = ca.logic_or(ca.eq(power, 0), ca.eq(power, 1))
    return ca.if_else(affine, 1 - power + power * base, ca.if_else(affine, 1, base) ** power)


def _ordered(operands: list[Any], strict: bool | tuple[bool, ...]) -> Any:
    flags = strict if isinstance(strict, tuple) else (strict,)
    tests = [(ca.lt if flag else ca.le)(*operands[k : k + 2]) for k, flag in enumerate(flags)]
    return reduce(ca.logic_and, tests)


def _pinned(shape: Shape, step: int, done: list[Any], variables: Any, moving: Any) -> Any:
    """Whether a step is zero whatever the moving variables do, because a factor is held at zero."""
    operation, *at = shape[step]
    if operation in ("mul", "div", "neg"):
        factors = at if operation == "mul" else at[:1]
        return reduce(ca.logic_or, [_pinned(shape, k, done, variables, moving) for k in factors])
    used = np.flatnonzero(ca.which_depends(done[step], variables, 1, False)).tolist()
    return ca.logic_not(reduce(ca.logic_or, [moving[k] for k in used], done[step]))


def _replay(shape: Shape, leaves: dict[str, Any], moving: Any) -> tuple[Any, Any]:
    """The term's weight and the expression that it multiplies."""
    variables = leaves["var"]
    unused = {kind: iter(symbols.nonzeros()) for kind, symbols in leaves.items()}
    done: list[Any] = []
    for operation, *at in shape[:-1]:
        if operation in unused:
            result = next(unused[operation])
        elif operation in _FOLDS:
            result = reduce(_FOLDS[operation], [done[k] for k in at])
        elif operation in FUNCTIONS:
            result = getattr(ca, "fabs" if operation == "abs" else operation)(done[at[0]])
        elif operation == "neg":
            result = -done[at[0]]
        elif operation == "not":
            result = ca.logic_not(done[at[0]])
        elif operation == "whole power":
            result = done[at[0]] ** at[1]
        elif operation == "pow":
            result = _power(done[at[0]], done[at[1]], variables)
        elif operation == "order":
            result = _ordered([done[k] for k in at[:-1]], at[-1])
        else:
            condition, then, otherwise = (done[k] for k in at)
            result = _branch(condition, then, variables)
            result += _branch(ca.logic_not(condition), otherwise, variables)
        if operation in ("sqrt", "pow") and shape[at[0]][0] in ("mul", "div") and variables.numel():
            # With x held at zero, sqrt(x * y) is flat in y, but the chain rule gives 0 * inf.
            flat = _pinned(shape, at[0], done, variables, moving)
            if operation == "pow":
                flat = ca.logic_and(flat, done[at[1]] > 0)
            result = _branch(ca.logic_not(flat), result, variables)
        done.append(result)
    _, weight, expression = shape[-1]
    return done[weight], done[expression]


def _hessian(gradient: Any, variables: Any) -> Any:
    # Exploiting symmetry saves sweeps if the matrix is sparse, and takes very long to plan if it is not.
    n = variables.numel()
    sparse = n > 0 and ca.jacobian_sparsity(gradient, variables).nnz() <= _SPARSE_ROW * n
    return ca.jacobian(gradient, variables, {"symmetric": sparse})


@lru_cache(maxsize=_KEPT_KERNELS)
def kernel(shape: Shape) -> Kernel:
    """Differentiate a shape. Models of one family share shapes, so the result is kept."""
    leaves = {kind: ca.SX.sym(kind, shape.count((kind,))) for kind in ("var", "param", "number")}
    moving = ca.SX.sym("moving", leaves["var"].numel())
    weight, expression = _replay(shape, leaves, moving)
    watched = moving.numel() if any(leaf.name().startswith("moving") for leaf in ca.symvar(expression)) else 0
    gradient = ca.sparsify(ca.gradient(expression, leaves["var"]))
    hessian = ca.sparsify(ca.triu(_hessian(ca.densify(gradient), leaves["var"])))
    everything, multiplier = (
        ca.vertcat(*leaves.values(), *moving.nonzeros()[:watched]),
        ca.SX.sym("multiplier"),
    )

    def function(name: str, arguments: list[Any], factor: Any, result: Any) -> Any:
        if not result.nnz():
            return None
        nonzeros = ca.sparsity_cast(result, ca.Sparsity.dense(result.nnz()))
        return ca.Function(name, arguments, [masked(factor, nonzeros)], {"cse": result.nnz() < _MOST_SHARED})

    first, second = hessian.sparsity().get_triplet()
    return Kernel(
        function("value", [everything], weight, expression),
        function("gradient", [everything], weight, gradient),
        function("hessian", [everything, multiplier], masked(multiplier, weight), hessian),
        np.array(gradient.sparsity().row(), dtype=np.intp),
        (np.array(first, dtype=np.intp), np.array(second, dtype=np.intp)),
        watched,
    )
