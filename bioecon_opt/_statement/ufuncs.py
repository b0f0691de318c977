"""``np.exp`` and its kin on a problem's expressions: the one thing that we add to SymPy's classes.

``r * x`` is an ordinary SymPy product, and NumPy looks for ``__array_ufunc__`` on the class, so no symbol of
ours can supply it. The hook therefore sees other people's expressions too. For those it does again what its
caller did, in a frame from which NumPy cannot see it.
"""

from __future__ import annotations

import functools
import operator
import sys
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy

from bioecon_opt._statement.symbols import Name

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(sympy, name) for name in ("exp", "log", "sqrt", "cbrt", "sign", "floor")},
    **{name: getattr(sympy, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"arc{name}": getattr(sympy, f"a{name}") for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "ceil": sympy.ceiling,
    "fabs": sympy.Abs,
    "minimum": sympy.Min,
    "maximum": sympy.Max,
    "log2": lambda a: sympy.log(a, 2),
    "log10": lambda a: sympy.log(a, 10),
    "log1p": lambda a: sympy.log(1 + a),
    "exp2": lambda a: 2**a,
    "expm1": lambda a: sympy.exp(a) - 1,
}
_ORDERINGS: dict[np.ufunc, Callable[..., Any]] = {
    np.less: operator.lt,
    np.less_equal: operator.le,
    np.greater: operator.gt,
    np.greater_equal: operator.ge,
}
_OPERATORS: dict[np.ufunc, Callable[..., Any]] = {
    **_ORDERINGS,
    np.equal: operator.eq,
    np.not_equal: operator.ne,
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.divide: operator.truediv,
    np.floor_divide: operator.floordiv,
    np.remainder: operator.mod,
    np.divmod: divmod,
    np.power: operator.pow,
    np.left_shift: operator.lshift,
    np.right_shift: operator.rshift,
    np.bitwise_and: operator.and_,
    np.bitwise_or: operator.or_,
    np.bitwise_xor: operator.xor,
}


class _Hook(threading.local):
    """The attribute ``__array_ufunc__``, which other people's expressions do not appear to have."""

    lookups = 0  # on a class, by this thread, since the hook was last called

    def __get__(self, instance: object, kind: type) -> Callable[..., Any]:
        if _is_ours(instance):  # pandas asks the operand itself, and leaves the call to it
            return functools.partial(self._apply, instance)
        ranked = hasattr(kind, "__array_priority__")  # which NumPy would ignore beside the hook
        if instance is not None or ranked or sys._getframe(1).f_code is _unhooked.__code__:
            raise AttributeError(f"{kind.__name__!r} object has no attribute '__array_ufunc__'")
        self.lookups += 1
        return self._apply

    def _apply(self, _: object, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        lookups, self.lookups = self.lookups, 0
        ordering = ufunc in _ORDERINGS
        if (ordering or ufunc.__name__ in _FUNCTIONS) and any(map(_is_ours, inputs)):
            if ordering:
                options["dtype"] = object
            else:
                ufunc = np.frompyfunc(_FUNCTIONS[ufunc.__name__], ufunc.nin, 1)
        elif ufunc in _OPERATORS and method == "__call__" and not options and _by_a_scalar(inputs, lookups):
            scalars = [a[()] if isinstance(a, np.ndarray) else a for a in inputs]
            return _unhooked(_OPERATORS[ufunc], *scalars)
        operands = [np.asarray(a, dtype=object) if _is_ours(a) else a for a in inputs]
        return _unhooked(getattr(ufunc, method), *operands, **options)


def _unhooked(function: Callable[..., Any], /, *args: Any, **options: Any) -> Any:
    return function(*args, **options)


def _is_ours(operand: object) -> bool:
    return isinstance(operand, sympy.Basic) and bool(operand.has(Name))


def _by_a_scalar(inputs: tuple[Any, ...], lookups: int) -> bool:
    """Whether a ufunc was called by the operator of a NumPy scalar, which without a hook would call none.

    ``np.float64(4) > e`` and ``np.array(4.0) > e`` hand over the same arguments, yet SymPy answers the first
    and the second is an error. Only the `lookups` differ: a ufunc makes one, an array's operator adds one,
    and a scalar's adds its own to either.
    """
    return any(
        lookups > 1 if isinstance(a, np.generic) else type(a) is np.ndarray and a.ndim == 0 and lookups > 2
        for a in inputs
    )


def install() -> None:
    """Put the hook on our symbols, and on the classes of the formulas that are made from them."""
    hook = _Hook()
    for kind in (Name, sympy.Add, sympy.Mul, sympy.Pow, sympy.Function, sympy.Min, sympy.Max):
        kind.__array_ufunc__ = hook
