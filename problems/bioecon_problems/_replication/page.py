"""The report as one HTML page that needs no network and no script."""

from __future__ import annotations

import base64
import os
import re
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path

import jinja2
from markupsafe import Markup, escape

from bioecon_problems._replication.pool import Failure
from bioecon_problems._replication.results import Verdict
from bioecon_problems._replication.section import Section, cell

NAME = "report.html"
_SYMBOL = re.compile(r"([α-ω]|(?<![A-Za-z_])[A-Za-z])_([A-Za-z]{1,3})\b")


def write(outcomes: Mapping[str, Section | Failure], file: Path) -> None:
    """Put the page at `file`, replacing the old one in a single step."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(base64=_encoded, cell=cell, symbols=_subscripted)
    environment.tests["failure"] = lambda outcome: isinstance(outcome, Failure)
    html = environment.get_template("page.html.jinja").render(
        outcomes=outcomes,
        verdicts=list(Verdict),
        versions={name: version(name) for name in ("bioecon-opt", "pyomo", "casadi", "scipy", "sympy")},
    )
    draft = file.with_name(f".{file.name}.{os.getpid()}")
    try:
        draft.write_text(html, encoding="utf-8")
        draft.replace(file)
    finally:
        draft.unlink(missing_ok=True)


def _encoded(data: bytes) -> str:
    return base64.b64encode(data).decode()


def _subscripted(text: str) -> Markup:
    """`text`, escaped, with symbols such as p_L and h_max given true subscripts."""
    return Markup(_SYMBOL.sub(r"\1<sub>\2</sub>", str(escape(text))))
