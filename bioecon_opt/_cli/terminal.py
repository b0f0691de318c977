"""Printing on any terminal."""

from __future__ import annotations

import codecs
import io
import sys
from typing import Any

from bioecon_opt._spelling import spelt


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
    return spelt(error.object[error.start : error.end]), error.end
