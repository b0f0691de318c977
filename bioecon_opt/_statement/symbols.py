"""Symbols that belong to one problem, and families of them."""

from __future__ import annotations

import sys
import unicodedata
from collections.abc import Hashable, Mapping
from typing import Any, NoReturn, TypeVar

import sympy

from bioecon_opt._errors import ModelError, nearest

T = TypeVar("T")


class Name(sympy.Symbol):  # type: ignore[misc]
    """A real symbol that equals only its namesake in the same problem (or a copy of it)."""

    __slots__ = ("owner",)
    owner: str

    def __new__(cls, name: str, owner: str = "", **_: Any) -> Name:
        symbol: Name = sympy.Symbol.__xnew__(cls, name, real=True)
        symbol.owner = owner
        return symbol

    def __getnewargs_ex__(self) -> tuple[tuple[str, str], dict[str, Any]]:
        return (self.name, self.owner), {}

    def __xor__(self, other: object) -> NoReturn:
        raise ModelError(f"In Python ^ is not a power. Write {self.name}**{other}.")

    def diff(self, *symbols: Any, **options: Any) -> Any:
        by_time = self.name != "t" and Name("t", self.owner) in symbols
        if by_time and not sys._getframe(1).f_globals.get("__name__", "").startswith(
            ("sympy", "bioecon_opt")
        ):
            raise ModelError(
                f"{self.name}.diff(m.t) would be 0, as a symbol stands for one moment. State the time "
                "derivative with m.rate, and reuse its formula wherever you need it."
            )
        return super().diff(*symbols, **options)

    def _latex(self, printer: Any, **_: Any) -> str:
        from bioecon_opt._theory.notation import latex_name

        return latex_name(self.name)

    def _hashable_content(self) -> tuple[str, str]:
        return self.name, self.owner


class Family(dict[Any, Any]):
    """The members of an indexed state, control or parameter, by label."""

    def __init__(self, name: str, members: Mapping[Any, Any]) -> None:
        super().__init__(members)
        self._name = name

    def __missing__(self, label: Hashable) -> NoReturn:
        raise _UnknownLabel(f"{self._name!r} has no member {label!r}. {nearest(label, map(str, self))}")

    def _refuse(self, *_: object) -> NoReturn:
        raise ModelError(whole_family(self))

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __neg__ = _refuse
    __truediv__ = __rtruediv__ = __pow__ = __rpow__ = __le__ = __ge__ = __lt__ = __gt__ = _refuse


class _UnknownLabel(ModelError, KeyError):
    __str__ = ModelError.__str__


def whole_family(family: Family) -> str:
    """The message for a family used where one member is needed."""
    name = family._name
    return (
        f"{name!r} is indexed, so it stands for several symbols. Pick one, as in "
        f"{name}[{next(iter(family))!r}], or add them up with sum({name}.values())."
    )


def member_name(name: str, label: Hashable) -> str:
    """``x[rhino]``, or ``a[dog,impala]`` for a tuple."""
    return f"{name}[{','.join(map(str, label)) if isinstance(label, tuple) else label}]"


def find(name: object, known: Mapping[str, T], what: str) -> T:
    """The entry for a name or symbol, or a `ModelError` that offers the nearest one."""
    if isinstance(name, Family):
        raise ModelError(whole_family(name))
    text = name.name if isinstance(name, sympy.Symbol) else name
    if isinstance(text, str):
        if text in known:
            return known[text]
        # Python rewrites look-alike letters in keyword arguments (µ becomes μ), but not in strings.
        plain = unicodedata.normalize("NFKC", text)
        for key, entry in known.items():
            if unicodedata.normalize("NFKC", key) == plain:
                return entry
    raise ModelError(f"There is no {what} named {text!r}. {nearest(text, known)}")
