"""What a user does again and again: default solves of published problems, sweeps with rivals, break-evens.

Each study yields records for `worker.emit`. The two sides of a ratio take turns in one process.
"""

import gc
import time
import warnings

import numpy as np

import bioecon_opt as bo
from bioecon_problems import fleming, melstrom
from contenders import with_ours, with_plain

SWEEPS = {"x": (0.1, 2), "b": (0.5, 0.8), "c": (0.3, 1.2)}  # each crosses a change of the lake's best branch
ROWS = 60


def clocked(run):
    gc.collect()
    began = time.process_time()
    return run(), time.process_time() - began


def published():
    import published

    with_plain.prepared(with_ours.reference.catalyst())()
    for name, case in published.PROBLEMS.items():
        with warnings.catch_warnings(action="ignore", category=bo.AccuracyWarning):
            solution, ours = clocked(lambda case=case: case.build().solve())
        try:
            _, plain = clocked(with_plain.prepared(case.build()))
        except RuntimeError:  # IPOPT failed, or took over ten seconds
            plain = None
        yield {"problem": name, "status": solution.status, "ours": ours, "plain": plain}


def branches():
    m = with_ours.reference.lake()
    m.solve()
    for name, ends in SWEEPS.items():
        values = np.linspace(*ends, ROWS)
        table, swept = clocked(lambda name=name, values=values: bo.sweep(m, {name: values}, progress=False))
        solved, apart = clocked(lambda name=name, values=values: [m.solve({name: v}).value for v in values])
        yield {
            "problem": name,
            "swept": swept,
            "apart": apart,
            "gap": np.abs(table["value"] / solved - 1).max(),
        }


def break_even():
    for name, find in (
        ("rhino", lambda: fleming.problem("rhino").break_even("p_L", (31_000, 34_000))),
        ("foxes", lambda: melstrom.problem().break_even("worth", (100_000, 112_000))),
    ):
        yield {"problem": name, "seconds": clocked(find)[1]}
