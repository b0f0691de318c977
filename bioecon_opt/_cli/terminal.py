"""Printing on any terminal."""

from __future__ import annotations

import codecs
import io
import sys
import unicodedata
from typing import Any

_PLAIN = {
    **dict.fromkeys("−–—─━", "-"),
    **dict.fromkeys("′’‘", "'"),
    **dict.fromkeys("“”", '"'),
    **dict.fromkeys("·×", "*"),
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
}


def tolerate_any_encoding() -> None:
    """Spell out the signs that the terminal's encoding lacks, such as δ and ≤, instead of failing on them."""
    codecs.register_error("bioecon-spell", _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="bioecon-spell")


def show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def _spell(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_plain, error.object[error.start : error.end])), error.end


def _plain(sign: str) -> str:
    if sign in _PLAIN:
        return _PLAIN[sign]
    name = unicodedata.name(sign, "")
    if name.startswith("GREEK"):
        letter = name.split()[-1].replace("LAMDA", "LAMBDA")
        return letter.title() if sign.isupper() else letter.lower()
    bare = unicodedata.normalize("NFKD", sign).encode("ascii", "ignore").decode()
    return bare or sign.encode("ascii", "backslashreplace").decode()
