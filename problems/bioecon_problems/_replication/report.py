"""Running the papers, and reporting each as it finishes."""

from __future__ import annotations

import contextlib
import sys
import time
from collections.abc import Mapping
from pathlib import Path

from bioecon_problems._replication import page, printing
from bioecon_problems._replication.jobs import plan
from bioecon_problems._replication.pool import Failure, run
from bioecon_problems._replication.section import Section


def report(papers: Mapping[str, str], out: Path, workers: int) -> bool:
    """Replicate `papers`, packages by name, into `out`. Returns whether all ran and passed our checks."""
    began = time.monotonic()

    def progress(paper: str, step: str) -> None:
        print(f"[{time.monotonic() - began:4.0f} s] {paper}: {step}", file=sys.stderr, flush=True)

    outcomes: dict[str, Section | Failure] = dict.fromkeys(papers, Failure("The run stopped before its end."))
    with contextlib.closing(run(plan(papers, out), workers, progress)) as finished:
        for job, outcome in finished:
            if isinstance(outcome, Section | Failure):
                outcomes[job.paper] = outcome
                # Written afresh each time, so that an interruption loses no finished paper.
                page.write(outcomes, out / page.NAME)
                printing.show(job.paper, outcome)
    printing.summary(outcomes, out / page.NAME)
    return all(isinstance(outcome, Section) and not outcome.failures for outcome in outcomes.values())
