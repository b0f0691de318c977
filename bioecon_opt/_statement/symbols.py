"""Symbols that belong to one problem, and families of them."""

from __future__ import annotations

import sys
import unicodedata
from collections.abc import Hashable, Mapping
from typing import Any, NoReturn, TypeVar

import sympy
from sympy.core.sympify import converter

from bioecon_opt._errors import Misuse, ModelError, NoAttribute, nearest
from bioecon_opt._spelling import printable, with_printable_repr
from bioecon_opt._statement import guards
from bioecon_opt._statement.latex import latex_name

T = TypeVar("T")


class Name(sympy.Symbol):  # type: ignore[misc]
    """A real symbol that equals only its namesake in the same problem (or a copy of it)."""

    __slots__ = ("owner",)
    owner: str
    _iterable = False  # or SymPy would take __getitem__ for the mark of a sequence

    def __new__(cls, name: str, owner: str = "", **_: Any) -> Name:
        symbol: Name = sympy.Symbol.__xnew__(cls, name, real=True)
        symbol.owner = owner
        return symbol

    def __getnewargs_ex__(self) -> tuple[tuple[str, str], dict[str, Any]]:
        return (self.name, self.owner), {}

    @property
    def is_number(self) -> bool:
        guards.refuse_float(sys._getframe(1))
        return False

    def __lt__(self, other: Any) -> Any:
        return guards.explaining(super().__lt__(other))

    def __le__(self, other: Any) -> Any:
        return guards.explaining(super().__le__(other))

    def __gt__(self, other: Any) -> Any:
        return guards.explaining(super().__gt__(other))

    def __ge__(self, other: Any) -> Any:
        return guards.explaining(super().__ge__(other))

    def __xor__(self, other: object) -> NoReturn:
        raise ModelError(f"In Python ^ is not a power. Write {self.name}**{other}.")

    def __call__(self, *args: Any, **_: Any) -> Any:
        if sys._getframe(1).f_globals.get("__name__", "").startswith("pandas."):
            return self  # pandas calls any key or value that can be called, and uses the result
        name, inside = self.name, ", ".join(f"{arg!s:.60}" for arg in args)
        product = ""
        if len(args) == 1 and isinstance(args[0], sympy.Expr) and args[0] != Name("t", self.owner):
            product = f"For a product write {name}*({inside}). "
        raise Misuse(
            f"{name}({inside}) calls {name!r}, which is a symbol and not a function. {product}"
            f"Write plain {name} for its value at time t. Its start is initial= in m.state, and a "
            f"solution gives it at any date with s.at({name!r}, t)."
        )

    def __getitem__(self, index: Any) -> NoReturn:
        name = self.name
        if isinstance(index, sympy.Expr):
            remedy = (
                f"Write plain {name} for its value at time t, and give a state's next value with "
                "m.next(state, formula). A lag needs a state of its own."
            )
        else:
            remedy = (
                f"Write plain {name} for its value at time t. A state's ends are initial= and final= in "
                f"m.state, a solution gives any date with s.at({name!r}, t), and several of a kind are "
                "declared with over=[...]."
            )
        raise Misuse(f"{name!r} is one symbol, not a sequence, so there is no {name}[{index!r}]. {remedy}")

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

    def __str__(self) -> str:
        return str(self.name)  # never spelt out, since it serves as a key

    def _sympystr(self, printer: Any) -> str:
        return printable(printer._print_Symbol(self))

    def _latex(self, printer: Any, **_: Any) -> str:
        return latex_name(self.name)

    def _hashable_content(self) -> tuple[str, str]:
        return self.name, self.owner


class _NoArithmetic:
    """Several symbols, which explain themselves when they are used as one."""

    __slots__ = ()

    def _refusal(self) -> str:
        raise NotImplementedError

    def _refuse(self, *_: object) -> NoReturn:
        raise Misuse(self._refusal())

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __neg__ = __pos__ = __abs__ = _refuse
    __truediv__ = __rtruediv__ = __pow__ = __rpow__ = __le__ = __ge__ = __lt__ = __gt__ = _refuse
    __float__ = _refuse


class Parameters(_NoArithmetic, tuple[Any, ...]):
    """The tuple that `Problem.parameters` returns. It can be joined to others, but is no number."""

    __slots__ = ()

    def _refusal(self) -> str:
        names = ", ".join(map(str, self))
        if len(self) == 1:
            return (
                f"m.parameters gave the tuple ({names},), where one symbol is needed. Write "
                f"{names} = m.parameter({names!r}, ...), or unpack it: ({names},) = m.parameters(...)."
            )
        return (
            f"m.parameters gave the tuple ({names}), where one symbol is needed. "
            f"Unpack it: {names} = m.parameters(...)."
        )

    def __add__(self, other: Any) -> Any:  # type: ignore[override]
        if not isinstance(other, tuple):
            self._refuse()
        return (Parameters if isinstance(other, Parameters) else tuple)((*self, *other))

    def __radd__(self, other: Any) -> Any:  # type: ignore[override]
        return (*other, *self) if isinstance(other, tuple) else self._refuse()

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, str):
            raise Misuse(f"m.parameters gives a tuple, which has no names. Write m[{index!r}].")
        return super().__getitem__(index)


class ParameterTuple(sympy.Tuple):  # type: ignore[misc]
    """What SymPy makes of `Parameters`. ``bo.log`` and its like soon ask it for what only a symbol has."""

    def __getattr__(self, name: str) -> NoReturn:
        raise NoAttribute(Parameters(self.args)._refusal())


converter[Parameters] = lambda symbols: ParameterTuple(*symbols)


@with_printable_repr
class Family(_NoArithmetic, dict[Any, Any]):
    """The members of an indexed state, control or parameter, by label."""

    def __init__(self, name: str, members: Mapping[Any, Any]) -> None:
        super().__init__(members)
        self._name = name

    def __missing__(self, label: Hashable) -> NoReturn:
        raise _UnknownLabel(f"{self._name!r} has no member {label!r}. {nearest(label, map(str, self))}")

    def _refusal(self) -> str:
        name = self._name
        return (
            f"{name!r} is indexed, so it stands for several symbols. Pick one, as in "
            f"{name}[{next(iter(self))!r}], or add them up with sum({name}.values())."
        )


class _UnknownLabel(ModelError, KeyError):
    """A label that a family lacks."""


def require_single(value: object, what: str = "") -> None:
    """Refuse a family or a tuple of parameters where one symbol is needed."""
    if isinstance(value, _NoArithmetic):
        raise Misuse(f"{what}: {value._refusal()}" if what else value._refusal())


def member_name(name: str, label: Hashable) -> str:
    """``x[rhino]``, or ``a[dog,impala]`` for a tuple."""
    return f"{name}[{','.join(map(str, label)) if isinstance(label, tuple) else label}]"


def find(name: object, known: Mapping[str, T], what: str) -> T:
    """The entry for a name or symbol, or a `ModelError` that offers the nearest one."""
    require_single(name)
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
