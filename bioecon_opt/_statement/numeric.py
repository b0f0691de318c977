"""SymPy expressions as NumPy functions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy
from sympy.printing.numpy import SciPyPrinter

from bioecon_opt._errors import ModelError
from bioecon_opt._statement.parts import Array, Expr

if TYPE_CHECKING:
    from bioecon_opt._statement.model import Model


class _Printer(SciPyPrinter):  # type: ignore[misc]
    def _print_Float(self, number: Expr) -> str:
        return repr(float(number))

    # Sums, products and powers are written as they stand: SymPy's tidying takes longer than a small solve.
    def _print_Add(self, expr: Expr, order: Any = None) -> str:
        return "(" + " + ".join(map(self._print, expr.args)) + ")"

    def _print_Mul(self, expr: Expr) -> str:
        # SymPy differentiates x**p to p*x**p/x, which has no value at 0.
        powers: dict[Expr, Expr] = {}
        for base, exponent in (f.args if f.is_Pow else (f, sympy.S.One) for f in expr.args):
            powers[base] = powers[base] + exponent if base in powers else exponent
        return self._product(powers)

    def _print_Pow(self, expr: Expr, rational: bool = False) -> str:
        return self._product({expr.base: expr.exp})

    def _product(self, powers: dict[Expr, Expr]) -> str:
        above: list[str] = []
        below: list[str] = []
        for base, power in powers.items():
            divides = power.is_Rational and power.p < 0
            power, text = -power if divides else power, f"({self._print(base)})"
            (below if divides else above).append(
                text if power is sympy.S.One else f"{text}**({self._print(power)})"
            )
        return "(" + "/".join(["*".join(above) or "1", *below]) + ")"

    def _print_LambertW(self, expr: Expr) -> str:
        return f"{self._module_format('scipy.special.lambertw')}({self._print(expr.args[0])}).real"

    def _print_Heaviside(self, expr: Expr) -> str:
        return str(self._print(expr.rewrite(sympy.Piecewise)))


class Function:
    """Expressions as ``f(t, x, u, p, extra=())``, an array with one row for each.

    `x`, `u`, `p` and `extra` have one row per symbol. Rows and `t` broadcast against each other. A value
    outside a formula's domain gives NaN, without a warning.
    """

    def __init__(self, model: Model, exprs: Sequence[Expr], extra: Sequence[Expr] = ()) -> None:
        exprs = [sympy.S(e) for e in exprs]
        used = set().union(*(e.free_symbols for e in exprs))
        data = [pair for s in model.series for pair in ((s.symbol, s.at), (s.slope, s.slope_at))]
        data = [(symbol, lookup) for symbol, lookup in data if symbol in used]
        self._lookups = [lookup for _, lookup in data]
        groups = [[model.t], model.x, model.u, model.p, extra, [symbol for symbol, _ in data]]
        self._picks = [(g, i) for g, group in enumerate(groups) for i, s in enumerate(group) if s in used]
        # Users' names never reach the generated code.
        safe = {groups[g][i]: sympy.Symbol(f"a{k}", real=True) for k, (g, i) in enumerate(self._picks)}
        if stray := used - safe.keys():
            raise ModelError(f"{min(s.name for s in stray)!r} has no value here.")
        printer = _Printer({"order": "none", "strict": True})
        printer._print_Symbol = printer._print_Dummy = lambda symbol: safe[symbol].name
        try:
            body = ", ".join(printer.doprint(e) for e in exprs)
        except NotImplementedError as error:
            raise ModelError(f"A function in the problem cannot be evaluated. {error}") from None
        scope = {module.partition(".")[0]: __import__(module) for module in printer.module_imports}
        self._code = eval(f"lambda {', '.join(s.name for s in safe.values())}: [{body}]", scope)
        self.size = len(exprs)

    def __call__(self, t: Any, x: Any, u: Any, p: Any, extra: Any = ()) -> Array:
        groups = ((t,), x, u, p, extra, [lookup(t) for lookup in self._lookups])
        with np.errstate(all="ignore"):
            rows = self._code(*[np.asarray(groups[g][i], dtype=float)[()] for g, i in self._picks])
        shapes = {t.shape if isinstance(t, np.ndarray) else np.shape(t)}
        for group in (x, u, p, extra):
            if isinstance(group, np.ndarray):
                shapes.add(group.shape[1:])
            else:
                shapes.update(map(np.shape, group))
        shapes.discard(())
        if not shapes:
            return np.array(rows, dtype=float)
        result = np.empty((self.size, *(shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes))))
        for i, row in enumerate(rows):
            result[i] = row
        return result
