"""Remedies for a symbol that meets `if` or the `math` module, given without changing SymPy's classes.

SymPy raises a `TypeError` in each of these cases. Ours is one too, and says what to write.
"""

from __future__ import annotations

import functools
from types import FrameType
from typing import Any, NoReturn

import sympy

from bioecon_opt._errors import Misuse
from bioecon_opt._spelling import printable

_AS_NUMBER = (
    "{} is symbolic, so it has no single number for float() or the math module. "
    "Write bo.exp, bo.log or bo.sqrt in place of math.exp, math.log or math.sqrt."
)
_AS_TRUTH = (
    "Python cannot decide whether {}, so it does not work in `if`, `and`, min(), max() or a chain such "
    "as 0 <= x <= 1. State limits one at a time with lower=, upper= or m.constraint(...). For cases in "
    "time or parameters write bo.Min, bo.Max or bo.Piecewise((a, m.t < 5), (b, True))."
)


class _Symbolic(Misuse):
    def __str__(self) -> str:
        # SymPy raises and catches these by the thousand, so print only when asked.
        return printable(self.args[0].format(self.args[1]))


def refuse_float(asker: FrameType | None) -> None:
    """Raise if it is for ``float(expr)`` that a symbol is asked whether it is a number.

    SymPy asks that, through each level of the formula, only once it has failed to get a value.
    """
    while asker is not None and asker.f_code.co_name in ("is_number", "<genexpr>"):
        asker = asker.f_back
    if asker is not None and asker.f_code.co_qualname == "Expr.__float__":
        raise _Symbolic(_AS_NUMBER, asker.f_locals["self"])


def explaining(comparison: Any) -> Any:
    """`comparison`, with a remedy if the first thing asked of it is whether it is true."""
    if not isinstance(comparison, sympy.Rel):
        return comparison
    return sympy.Basic.__new__(_unused(comparison.func), *comparison.args)


@functools.cache
def _unused(kind: Any) -> Any:
    """A subclass whose objects turn into a plain `kind` at any other use, so that no formula holds one."""

    def plain(self: Any) -> Any:
        object.__setattr__(self, "__class__", kind)
        return self

    class Unused(kind):  # type: ignore[misc]
        __slots__ = ()
        __hash__ = kind.__hash__

        def __bool__(self) -> NoReturn:
            raise _Symbolic(_AS_TRUTH, self)

        def __getattribute__(self, name: str) -> Any:
            return getattr(plain(self), name)

        def __eq__(self, other: object) -> Any:
            return plain(self) == other

    Unused.__name__ = Unused.__qualname__ = kind.__name__
    return Unused
