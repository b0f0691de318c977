"""How a sweep scales with its length and its workers: `python benchmarks/sweep_scale.py [SHORT LONG]`.

Ramsey's problem is solved at evenly spaced discount rates, with a store. The time per row and the rate cover
the whole call, from starting the workers to the finished table. Processor time per row is the workers' own,
between their first and last rows. Memory is the peak resident size of the largest worker.
"""

import os
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import bioecon_opt as bo

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import reference


def peak_megabytes(_):
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, ru_maxrss starts from the parent's size
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


PROBES = {"worker": lambda _: os.getpid(), "clock": lambda _: time.process_time(), "peak": peak_megabytes}


def run(count, workers):
    rates = np.linspace(0.01, 0.1, count)
    with tempfile.TemporaryDirectory() as folder:
        began, own = time.perf_counter(), time.process_time()
        table = bo.sweep(
            reference.ramsey(),
            {"discount": rates},
            workers=workers,
            store=Path(folder, "rows.jsonl"),
            measures=PROBES,
        )
        seconds, own = time.perf_counter() - began, time.process_time() - own
    if not (table["status"] == "optimal").all():
        raise SystemExit(f"Some scenarios failed:\n{table['status'].value_counts()}")
    clocks = table.groupby("worker")["clock"]
    busy = (clocks.max() - clocks.min()).sum() / (count - clocks.ngroups)
    miss = np.abs(table["steady(k)"] / (0.3 / (rates + 0.05)) ** (1 / 0.7) - 1).max()
    print(
        f"| {count:,} | {workers} | {1e3 * seconds / count:.2f} | {count / seconds:.1f} | {1e3 * busy:.2f} "
        f"| {1e3 * own / count:.2f} | {table['peak'].max():.0f} | {miss:.0e} |",
        flush=True,
    )
    return seconds / count, busy


def main(short=1_000, long=10_000):
    bo.sweep(reference.ramsey(), {"discount": [0.04]}, progress=False)  # imports are not timed
    print(
        "| Scenarios | Workers | ms per row | Rows per second | Workers' processor ms per row "
        "| Caller's processor ms per row | Peak MB per worker | Worst error in k* |"
    )
    print("|---:" * 8 + "|")
    few, many, shared = run(short, 1), run(long, 1), run(long, 2)
    print(
        f"\nCost per row, {long:,} against {short:,} scenarios: {many[0] / few[0]:.2f} in all, "
        f"{many[1] / few[1]:.2f} in the worker."
    )
    print(f"Rate of two workers against one: {many[0] / shared[0]:.2f}.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
