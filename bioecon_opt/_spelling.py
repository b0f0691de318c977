"""Text for a stream of any encoding: the signs that it lacks, such as δ and ≤, are spelt out."""

from __future__ import annotations

import re
import sys
import unicodedata
from collections import Counter
from collections.abc import Callable
from contextvars import ContextVar
from typing import IO, TypeVar

T = TypeVar("T")

_PLAIN = {
    **dict.fromkeys("−–—‐─━", "-"),
    **dict.fromkeys("′’‘", "'"),
    **dict.fromkeys("“”", '"'),
    **dict.fromkeys("·×", "*"),
    **dict.fromkeys("÷⁄", "/"),
    "‹": "<",
    "›": ">",
    "≤": "<=",
    "≥": ">=",
    "≈": "~",
    "≠": "!=",
    "±": "+/-",
    "→": "->",
    "∞": "inf",
    "∂": "d",
    "√": "sqrt",
    "∫": "integral ",
    "°": "deg",
    "€": "EUR",
    "£": "GBP",
}
_WORD = re.compile(r"\w+")
_PIECE = re.compile(r"[\w⁺⁻]+|[^\x00-\x7f]")  # a word with its powers, or a sign
_POWER = re.compile("[⁺⁻⁰¹²³⁴-⁹ⁿᵀ]+")
_VERBATIM = ContextVar("verbatim", default=False)


def printable(text: str, stream: IO[str] | None = None, *, within: str = "") -> str:
    """`text` as `stream` can take it. That is by default the standard output, where `print` would send it.

    Words that differ in `text`, or in the whole that it is `within`, stay different.
    """
    encoding = getattr(sys.stdout if stream is None else stream, "encoding", None)
    if not isinstance(encoding, str) or _VERBATIM.get() or _fits(text, encoding):
        return text
    uses = Counter(spelt(word, encoding) for word in set(_WORD.findall(within or text)))

    def piece(match: re.Match[str]) -> str:
        plain = spelt(match[0], encoding)
        return plain if uses[plain] < 2 else "".join(_marked(sign, encoding) for sign in match[0])

    return _PIECE.sub(piece, text)


def with_printable_repr(kind: type[T]) -> type[T]:
    """The class, with the `repr` that Python wrote for it made `printable`."""
    exact: Callable[..., str] = kind.__repr__
    kind.__repr__ = lambda self: printable(exact(self))  # type: ignore[method-assign]
    return kind


def verbatim(thing: object) -> str:
    """``str(thing)`` with nothing spelt out, for text that is kept and so must not depend on the screen."""
    token = _VERBATIM.set(True)
    try:
        return str(thing)
    finally:
        _VERBATIM.reset(token)


def spelt(text: str, encoding: str = "ascii") -> str:
    """`text` with the nearest plain letters for what `encoding` lacks, or else with Python's escapes."""
    text = _POWER.sub(lambda m: m[0] if _fits(m[0], encoding) else "^" + "".join(map(_plain, m[0])), text)
    return "".join(sign if _fits(sign, encoding) else _plain(sign) for sign in text)


def _fits(text: str, encoding: str) -> bool:
    try:
        text.encode(encoding)
    except (UnicodeError, LookupError):
        return text.isascii()
    return True


def _plain(sign: str) -> str:
    parts = sign if sign in _PLAIN else unicodedata.normalize("NFKD", sign)
    if sign.isalpha():  # a letter can do without its accent, but ≮ not without its stroke
        parts = "".join(part for part in parts if not unicodedata.combining(part))
    plain = "".join(_PLAIN.get(part) or _greek(part) or part for part in parts)
    return plain if plain.isascii() and plain else _escaped(sign)


def _marked(sign: str, encoding: str) -> str:
    """A spelling that no plain word has."""
    if _fits(sign, encoding):
        return sign
    return f"\\{name}" if (name := _greek(sign)) else _escaped(sign)


def _greek(sign: str) -> str:
    letter = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (?:FINAL )?(\w+)", unicodedata.name(sign, ""))
    name = letter[2].replace("LAMDA", "LAMBDA") if letter else ""
    return name.title() if sign.isupper() else name.lower()


def _escaped(sign: str) -> str:
    return sign.encode("ascii", "backslashreplace").decode("ascii")
