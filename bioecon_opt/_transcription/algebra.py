"""SymPy expressions as recipes for Pyomo expressions."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import sympy
from pyomo.core import expr as pyomo
from pyomo.core.expr.numeric_expr import UnaryFunctionExpression

from bioecon_opt._errors import ModelError
from bioecon_opt._statement import kinks
from bioecon_opt._statement.model import Model
from bioecon_opt._statement.parts import Expr
from bioecon_opt._transcription.special import ELEMENTARY

_NAMES = ["exp", "log", *(a + f + h for f in ("sin", "cos", "tan") for a in ("", "a") for h in ("", "h"))]
_FUNCTIONS: dict[type, Callable[..., Any]] = {getattr(sympy, name): getattr(pyomo, name) for name in _NAMES}
_FUNCTIONS[sympy.erf] = lambda a: UnaryFunctionExpression((a,), "erf", math.erf)


def _product(*factors: Any) -> Any:
    return functools.reduce(operator.mul, factors)


def _sum(first: Any, *terms: Any) -> Any:
    return sum(terms, first)


def _choose(switch: Any, then: Any, otherwise: Any) -> Any:
    """`then` where the `switch` is 1, and `otherwise` where it is 0."""
    return pyomo.Expr_if(switch, then, otherwise)  # A comparison of Params can crash Pyomo's NL writer.


class Data:
    """The parts of a model that are worked out beforehand and enter Pyomo as a Param for each interval."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self.symbols: dict[Expr, Expr] = {}  # by the expression that each stands for
        self._clocks = {model.t, *(symbol for s in model.series for symbol in (s.symbol, s.slope))}
        self._known = self._clocks | set(model.p)

    def strip(self, expr: Expr) -> Expr:
        """`expr` in states, controls, parameters, time and this object's symbols, with no kinks."""
        return self._strip(kinks.split(self._lift(expr), self.symbols))

    def _symbol(self, expr: Expr) -> Expr:
        return self.symbols.setdefault(expr, sympy.Dummy(f"data{len(self.symbols)}", real=True))

    def _lift(self, expr: Expr) -> Expr:
        """In discrete time, take out every largest part that depends on time and no variable."""
        symbols = expr.free_symbols
        if not self._model.discrete or not symbols & self._clocks:
            return expr
        if symbols <= self._known:
            return self._symbol(expr)
        if expr.is_Piecewise:
            return sympy.Piecewise(*((self._lift(a), c) for a, c in expr.args), evaluate=False)
        return expr.func(*map(self._lift, expr.args))

    def _strip(self, expr: Expr) -> Expr:
        t, swaps = self._model.t, {}
        for s in self._model.series:
            if s.slope in expr.free_symbols:
                swaps[s.slope] = self._symbol(s.slope)
            if s.symbol in expr.free_symbols:
                line = self._symbol(s.symbol - s.slope * t) + self._symbol(s.slope) * t
                swaps[s.symbol] = line
        for call in expr.atoms(sympy.Function):
            if call.func not in _FUNCTIONS and call.free_symbols <= set(self._model.p):
                swaps[call] = self._symbol(call)
        return expr.xreplace(swaps)


class Recipe:
    """Builds several expressions at a node, sharing their common parts.

    A part in `switches` is zero wherever the symbol that it maps to has the value 1.
    """

    def __init__(self, exprs: Sequence[Expr], switches: Mapping[Expr, Expr] | None = None) -> None:
        self._switches = switches or {}
        self._slots: dict[Expr, int] = {}
        self._start: list[Any] = []
        self._leaves: list[tuple[int, Expr]] = []
        self._steps: list[tuple[int, Callable[..., Any], list[int]]] = []
        self._results = [self._slot(sympy.S(expr)) for expr in exprs]
        self.symbols = [symbol for _, symbol in self._leaves]

    def __call__(self, meaning: Mapping[Expr, Any]) -> list[Any]:
        values = self._start.copy()
        for slot, symbol in self._leaves:
            values[slot] = meaning[symbol]
        for slot, function, arguments in self._steps:
            values[slot] = function(*[values[a] for a in arguments])
        return [values[slot] for slot in self._results]

    def _new(self, value: Any = None) -> int:
        self._start.append(value)
        return len(self._start) - 1

    def _step(self, function: Callable[..., Any], arguments: list[int]) -> int:
        self._steps.append((self._new(), function, arguments))
        return self._steps[-1][0]

    def _slot(self, expr: Expr) -> int:
        if expr not in self._slots:
            slot = self._translate(expr)
            if expr in self._switches:
                slot = self._step(_choose, [self._slot(self._switches[expr]), self._new(0.0), slot])
            self._slots[expr] = slot
        return self._slots[expr]

    def _translate(self, expr: Expr) -> int:
        if expr.is_Symbol:
            self._leaves.append((self._new(), expr))
            return self._leaves[-1][0]
        if expr.is_number:
            return self._new(float(expr))
        if expr.is_Piecewise:
            (case, test), *others = expr.args
            if test is sympy.true:
                return self._slot(case)
            rest = self._slot(sympy.Piecewise(*others, evaluate=False)) if others else self._new(math.nan)
            return self._step(_choose, [self._slot(test.gts), self._slot(case), rest])
        if expr.func in ELEMENTARY and len(expr.args) == ELEMENTARY[expr.func].__code__.co_argcount:
            return self._slot(ELEMENTARY[expr.func](*expr.args))
        function = {sympy.Add: _sum, sympy.Mul: _product, sympy.Pow: operator.pow, **_FUNCTIONS}.get(
            expr.func
        )
        if function is None:
            raise ModelError(
                f"The solver has no derivatives for {expr.func.__name__} in {expr}. It may hold parameters "
                "only; otherwise write it with exp, log, powers and the trigonometric functions."
            )
        return self._step(function, [self._slot(a) for a in expr.args])
