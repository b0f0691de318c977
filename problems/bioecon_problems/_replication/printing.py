"""The report on a terminal. Everything goes through Rich's `Text`, so nothing is read as markup."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

from rich.console import Console
from rich.text import Text

from bioecon_problems._replication.pool import Failure
from bioecon_problems._replication.results import Check, Verdict
from bioecon_problems._replication.section import Section

_WIDEST = 120
_STYLES = {
    Verdict.REPRODUCED: "green",
    Verdict.IN_KIND: "cyan",
    Verdict.DIFFERS: "yellow",
    Verdict.NOT_CHECKABLE: "dim",
}


def show(name: str, outcome: Section | Failure) -> None:
    """One paper's claims, cross-checks and certificates."""
    console = Console(soft_wrap=True)
    console.print()
    if isinstance(outcome, Failure):
        console.print(Text.assemble((f"{name}: no results. ", "bold red"), outcome.reason), end="\n\n")
        return
    paper = outcome.paper
    console.print(Text(paper.title, "bold underline"))
    if paper.caveat:
        console.print(Text(paper.caveat, "bold yellow"))
    claims = []
    for claim in paper.claims:
        body = Text.assemble((claim.statement, "bold"), f"\nOurs: {claim.ours}")
        for label, words in (("Condition", claim.condition), ("Why", claim.cause)):
            if words:
                body.append(f"\n{label}: {words}", "dim")
        claims.append((Text(claim.verdict, _STYLES[claim.verdict]), body))
    _block(console, "Claims", claims, spaced=True)
    _block(console, "Our cross-checks", [(_result(c.passed), Text(_line(c))) for c in paper.checks])
    rows = []
    for certificate in outcome.certificates:
        failed = [row for row in certificate.rows if not row.passed]
        shown = failed or sorted(certificate.rows, key=lambda row: row.residual / row.limit)[-1:]
        words = f"{certificate.label}: {certificate.verdict}; {len(certificate.rows)} conditions, worst "
        rows.append((_result(certificate.passed), Text(words + ", ".join(map(_line, shown)))))
    _block(console, "Certificates", rows)
    console.print()


def summary(outcomes: Mapping[str, Section | Failure], page: Path) -> None:
    """A line for each paper, and where the report is."""
    console, rows = Console(soft_wrap=True), []
    for name, outcome in outcomes.items():
        if isinstance(outcome, Failure):
            rows.append((_result(False), Text(f"{name}: no results. {outcome.reason}")))
            continue
        words = f"{name}: " + ", ".join(f"{v}: {outcome.tally[v]}" for v in Verdict if outcome.tally[v]) + "."
        if outcome.failures:
            words += f" Failed: {'; '.join(outcome.failures)}."
        rows.append((_result(not outcome.failures), Text(f"{words} {outcome.paper.caveat}")))
    _block(console, "Our own checks, and the verdicts on the papers' claims", rows)
    console.print(Text(f"\nThe report is {page}, with the tables and figures beside it."))


def _block(console: Console, title: str, rows: Sequence[tuple[Text, Text]], *, spaced: bool = False) -> None:
    """Each row's label, with its words wrapped beside it."""
    if rows:
        console.print(Text(f"\n{title}", "bold"))
    margin = max((len(label) for label, _ in rows), default=0) + 2
    width = max(min(console.width, _WIDEST) if console.is_terminal else _WIDEST, margin + 20)
    for k, (label, words) in enumerate(rows):
        if spaced and k:
            console.print()
        for line in words.wrap(console, width - margin):
            line.rstrip()
            console.print(Text.assemble(label, " " * (margin - len(label)), line))
            label = Text()


def _result(passed: bool) -> Text:
    return Text("pass", "green") if passed else Text("FAIL", "bold red")


def _line(check: Check) -> str:
    return f"{check.name}: {abs(check.residual):.1e} (limit {check.limit:.2g})"
