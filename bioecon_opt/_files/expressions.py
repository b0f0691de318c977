"""SymPy expressions as JSON trees. Reading one builds only the listed classes and runs no text."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from typing import Any

import sympy
from sympy.functions.elementary.piecewise import ExprCondPair

from bioecon_opt._errors import ModelError
from bioecon_opt._statement.parts import Expr

MAX_DEPTH = 200

# These names are part of the stored format: add to them, but never rename or remove one.
_ELEMENTARY = """
    Add Mul Pow Min Max Abs sign floor ceiling frac Mod Heaviside KroneckerDelta Piecewise log re im arg
    conjugate sin cos tan cot sec csc sinc asin acos atan acot asec acsc atan2 tanh coth asinh acosh atanh
    acoth asech acsch LambertW
"""
_SPECIAL = """
    exp sinh cosh sech csch erf erfc erfi erf2 erfinv erfcinv gamma loggamma lowergamma uppergamma digamma
    trigamma polygamma beta betainc betainc_regularized factorial binomial RisingFactorial FallingFactorial
    harmonic zeta polylog Ei expint li Li Si Ci Shi Chi fresnels fresnelc besselj bessely besseli besselk jn
    yn airyai airybi airyaiprime airybiprime elliptic_k elliptic_e elliptic_f legendre chebyshevt chebyshevu
    hermite laguerre
"""
_CLASSES = {name: getattr(sympy, name) for name in f"{_ELEMENTARY} {_SPECIAL} And Or Not Xor ITE".split()} | {
    "case": ExprCondPair,
    "<": sympy.Lt,
    "<=": sympy.Le,
    ">": sympy.Gt,
    ">=": sympy.Ge,
    "==": sympy.Eq,
    "!=": sympy.Ne,
}
_CONSTANTS = {name: getattr(sympy, name) for name in ("pi", "E", "EulerGamma", "GoldenRatio", "Catalan")}
_TAGS = {kind: name for name, kind in _CLASSES.items()} | {type(c): name for name, c in _CONSTANTS.items()}
_UNORDERED = {"Add", "Mul", "Min", "Max", "And", "Or", "Xor", "KroneckerDelta", "==", "!="}
_COSTLY = frozenset(_SPECIAL.split())


def to_tree(expr: Expr, *, canonical: bool = False, depth: int = 0) -> Any:
    """`expr` as nested lists. A `canonical` tree, for comparing, is sorted and may name any function."""
    if expr is sympy.true or expr is sympy.false:
        return bool(expr)
    if expr.is_Symbol:
        return expr.name
    if expr.is_Rational:
        return int(expr) if expr.is_Integer else ["ratio", int(expr.p), int(expr.q)]
    if expr.is_Float:
        sign, mantissa, exponent, _ = expr._mpf_
        if math.isfinite(float(expr)) and sympy.Float(float(expr)) == expr:
            return float(expr)
        return ["binary", (-1) ** sign * int(mantissa), int(exponent), int(expr._prec)]
    tag = _TAGS.get(type(expr))
    if not canonical and (tag is None or depth >= MAX_DEPTH):
        what = (
            f"the function {type(expr).__name__}" if tag is None else f"formulas over {MAX_DEPTH} levels deep"
        )
        raise ModelError(f"A file cannot hold {what}. Write the formula another way, or keep s.to_frame().")
    parts = [to_tree(part, canonical=canonical, depth=depth + 1) for part in expr.args]
    if canonical and tag in _UNORDERED:
        parts.sort(key=json.dumps)
    return [tag or type(expr).__name__, *parts]


def from_tree(tree: Any, symbols: Mapping[str, Expr], depth: int = 0) -> Expr:
    """The expression that `to_tree` wrote. Nothing is simplified, which bounds the work."""
    match tree:
        case bool():
            return sympy.true if tree else sympy.false
        case str() if tree in symbols:
            return symbols[tree]
        case int():
            return sympy.Integer(tree)
        case float() if math.isfinite(tree):
            return sympy.Float(tree)
        case ["ratio", int(p), int(q)] if q > 0:
            return sympy.Rational(p, q)
        case ["binary", int(mantissa), int(exponent), int(bits)] if abs(exponent) < 1e5 and 0 < bits < 1e5:
            size = abs(mantissa)
            return sympy.Float((int(mantissa < 0), size, exponent, size.bit_length()), precision=bits)
        case [str(tag)] if tag in _CONSTANTS:
            return _CONSTANTS[tag]
        case [str(tag), *rest] if tag in _CLASSES and rest and depth < MAX_DEPTH:
            parts = [from_tree(part, symbols, depth + 1) for part in rest]
            if tag in ("case", "betainc_regularized"):  # these take no evaluate=, and work nothing out
                return _CLASSES[tag](*parts)
            # Whoever uses the formula would work out 9**9**9, or its factorial, digit by digit.
            for part in parts[1:] if tag == "Pow" else parts if tag in _COSTLY else ():
                _require_below(part, 1e6)
            expr = _CLASSES[tag](*parts, evaluate=False)
            if tag == "Pow" or tag in _COSTLY:
                _require_below(expr, sympy.Float("1e1000"))
            return expr
    raise ValueError(f"{tree!r:.60} is not a formula in the problem's symbols")


def _require_below(expr: Expr, limit: Any) -> None:
    if expr.is_number and not expr.is_Float and abs(expr.evalf(5)) > limit:
        raise ValueError("a formula holds a number that is out of range")
