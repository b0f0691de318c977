"""Calls that do not fit a signature, and results read the wrong way, explained in the user's terms."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

from _bioecon_signals import Guard
from bioecon_opt._errors import Misuse, NoAttribute, nearest

P = ParamSpec("P")
T = TypeVar("T")

# What other libraries call our arguments.
_SYNONYMS = {
    "lower": ("lb", "min", "low", "bounds"),
    "upper": ("ub", "max", "high"),
    "initial": ("x0", "start", "value"),
    "final": ("terminal", "scrap", "salvage"),
    "horizon": ("T", "tf"),
    "until": ("T", "tf", "t", "horizon", "periods"),
    "discount": ("delta", "rho", "rate"),
    "values": ("params", "parameters"),
    "t": ("time",),
}
_MEANINGS = {
    "until": "the time at which the run stops",
    "initial": "its value at t = 0",
    "t": "a time or an array of times; to_frame() gives whole paths",
    "within": "a range for each state, such as {'x': (0, 100)}",
    "between": "a range (low, high)",
    "expr": "a formula in the problem's symbols",
}


def explained(function: Callable[P, T]) -> Callable[P, T]:
    """`function`, with its own signature, but raising `Misuse` for arguments that do not fit it.

    What a signal handler raises during the call reaches the caller, whatever is caught on the way.
    """

    @functools.wraps(function)
    def call(*args: P.args, **options: P.kwargs) -> T:
        with Guard():
            try:
                return function(*args, **options)
            except TypeError as error:
                if error.__traceback__ is None or error.__traceback__.tb_next is not None:
                    raise  # the arguments fitted, and the fault lies further in
                message = _misfit(function, args, options, error)
        raise Misuse(message)

    return call


def explains_calls(kind: type[T]) -> type[T]:
    """The class, with its constructor and public methods `explained`."""
    for name, method in list(vars(kind).items()):
        if inspect.isfunction(method) and (name == "__init__" or not name.startswith("_")):
            setattr(kind, name, explained(method))
    return kind


class ReadByMethods:
    """A result that is no mapping, and says how it is read. Type checkers still see no indexing."""

    _reading = "Read it with .at({name}, t), or take all the paths with .to_frame()."

    if not TYPE_CHECKING:

        def __getitem__(self, key):
            name = getattr(key, "name", key)
            name = repr(name) if isinstance(name, str) else "name"
            raise Misuse(
                f"A {type(self).__name__} result cannot be indexed, as with [{key!r}]. "
                + self._reading.format(name=name)
            )

        def __getattr__(self, name):
            model = vars(self).get("_model")
            if model is not None and (name in model.draft.items or name in model.outputs):
                raise NoAttribute(f"{name!r} is no attribute. " + self._reading.format(name=repr(name)))
            return object.__getattribute__(self, name)


class Listing(list[T]):
    """A list of results, which explains itself when it is taken for one of them."""

    if not TYPE_CHECKING:

        def __getitem__(self, key):
            if not isinstance(key, slice) and not hasattr(key, "__index__"):
                raise Misuse(
                    f"This is a list of {len(self)}, so [{key!r}] means nothing to it. "
                    "Pick one first, as with [0], or loop over them."
                )
            return super().__getitem__(key)


def _brief(value: object) -> str:
    text = repr(value)
    return f"a {type(value).__name__}" if "\n" in text or len(text) > 60 else text


def _misfit(
    function: Callable[..., Any], args: tuple[Any, ...], options: Mapping[str, Any], error: TypeError
) -> str:
    signature = inspect.signature(function)
    slots, owner = dict(signature.parameters), None
    if slots.pop("self", None) is not None:
        if not args:
            return f"{function.__qualname__} is a method. Call it on a problem or a result, not on the class."
        owner, args = args[0], args[1:]
    name = function.__qualname__.removesuffix(".__init__").rpartition(".")[2]
    bare = [slot.replace(annotation=slot.empty) for slot in slots.values()]
    form = f"It is called as {name}{inspect.Signature(bare)}."
    kinds = {slot.kind.name for slot in bare}
    keywords = [s.name for s in bare if s.kind in (s.POSITIONAL_OR_KEYWORD, s.KEYWORD_ONLY)]
    ordered = [s.name for s in bare if s.kind in (s.POSITIONAL_ONLY, s.POSITIONAL_OR_KEYWORD)]

    if "VAR_KEYWORD" not in kinds and (strays := {k: v for k, v in options.items() if k not in keywords}):
        subject = args[0] if owner is None and args else owner
        remedy = _remedy(subject, strays, keywords, unnamed=not args and "name" not in options)
        return f"{name}() has no argument {next(iter(strays))!r}. {remedy} {form}".replace("  ", " ")
    if "VAR_POSITIONAL" not in kinds and len(args) > len(ordered):
        extra, takes = args[len(ordered)], ", ".join(ordered)
        remedy = "Give it by keyword. " * (len(bare) > len(ordered))
        if "VAR_KEYWORD" in kinds and isinstance(extra, Mapping):
            remedy = "Put ** before the mapping. "
        takes = f"only {takes}" if takes else "nothing"
        return f"{name}() takes {takes} by position, but also got {_brief(extra)}. {remedy}{form}"
    if twice := [(key, given) for key, given in zip(ordered, args, strict=False) if key in options]:
        key, given = twice[0]
        return f"{name}() got {key!r} twice: {_brief(given)} by position, and by keyword. {form}"
    absent = [s.name for s in bare if s.default is s.empty and s.name in ordered[len(args) :]]
    if absent := [key for key in absent if key not in options]:
        meaning = f", {_MEANINGS[absent[0]]}" if absent[0] in _MEANINGS else ""
        return f"{name}() needs {absent[0]!r}{meaning}. {form}"
    return f"{error}. {form}"


def _remedy(owner: Any, strays: Mapping[str, Any], keywords: list[str], *, unnamed: bool) -> str:
    """Where the first of the `strays` belongs: most are the problem's own names, which go in a mapping."""
    first = next(iter(strays))
    draft = getattr(owner, "_draft", None)
    homes = {key: _home(draft, key, value, keywords) for key, value in strays.items()} if draft else {}
    if "scenarios" in keywords and homes.get(first) and isinstance(strays[first], list | range):
        return f"Values to run through go in a mapping: scenarios={{{first!r}: {_brief(strays[first])}}}."
    if home := homes.get(first):
        entries = ", ".join(f"{k!r}: {_brief(v)}" for k, v in strays.items() if homes[k] == home)
        return f"The problem's own names go in a mapping: write {home}={{{entries}}}."
    if keywords[:2] in (["name", "value"], ["name", "initial"]) and len(strays) == 1 and unnamed:
        return f"The name is text and comes first, as in ({first!r}, {_brief(strays[first])})."
    if meant := [key for key in keywords if first in _SYNONYMS.get(key, ())]:
        return "Write lower= and upper=." if first == "bounds" else f"Did you mean {meant[0]!r}?"
    if draft and first in ("horizon", "time"):
        return f"That is part of the statement: give it to bo.Problem(..., {first}={strays[first]!r})."
    if (hint := nearest(first, keywords)).startswith("Did"):
        return hint
    return "Parameters and initial states go in a mapping, values={...}." * ("values" in keywords)


def _home(draft: Any, name: str, value: Any, keywords: list[str]) -> str | None:
    """The argument whose mapping takes the problem's `name`."""
    if name in draft.families:
        name = next(iter(draft.families[name].values())).name
    item = draft.discount if name == "discount" else draft.items.get(name)
    ranged = isinstance(value, tuple | list) and len(value) == 2
    homes = {
        "Parameter": ("values",),
        "Control": ("controls", "guess"),
        "State": ("within", "values") if ranged else ("point", "values"),
    }
    return next((home for home in homes.get(type(item).__name__, ()) if home in keywords), None)
