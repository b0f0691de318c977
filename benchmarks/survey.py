"""Solve random problems with exact answers, with default options: `python benchmarks/survey.py`.

An answer is right if its value holds to 1e-6, its switches, paths and costates hold to 1e-5, and its
certificate passes. It is uncertified if only the certificate fails, and wrong in silence if `solve` returned
any number that misses, whatever the certificate says. The survey fails below 98% right, or on any wrong
answer or crash. `families.draw(family, seed)` in tests/ rebuilds a problem that it names.
"""

import argparse
import itertools
import multiprocessing
import os
import statistics
import sys
import time
import traceback
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.append(str(Path(__file__).parents[1] / "tests"))
import families

OUTCOMES = ("right", "refused", "uncertified", "wrong", "crashed")
SLOW = 10  # Seconds of CPU above which a problem is named even if it is right.
PATIENCE = 60  # Seconds after which a solve is stopped, and counts as refused.


def attempt(job):
    case, start = families.draw(*job), time.process_time()
    try:
        outcome, details = families.judge(case, PATIENCE)
    except Exception:
        outcome, details = "crashed", traceback.format_exc(limit=-3)
    return *job, outcome, details, time.process_time() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=200, help="problems in all (default 200)")
    parser.add_argument("--seed", type=int, default=0, help="each family's first seed (default 0)")
    parser.add_argument("--workers", type=int, default=1, help="processes (default 1)")
    parser.add_argument("--family", action="append", choices=families.FAMILIES, help="only this family")
    options = parser.parse_args()
    if options.count < 1 or options.workers < 1 or options.seed < 0:
        parser.error("the count and the workers must be positive, and the seed not negative")
    names = options.family or list(families.FAMILIES)
    jobs = itertools.islice(
        ((n, seed) for seed in itertools.count(options.seed) for n in names), options.count
    )

    results = []
    with ProcessPoolExecutor(options.workers, multiprocessing.get_context("spawn")) as pool:
        for name, seed, outcome, details, seconds in pool.map(attempt, jobs):
            results.append((name, outcome, seconds))
            if outcome != "right" or seconds > SLOW:
                print(f"{name}, seed {seed}: {outcome} in {seconds:.1f} s. {details}", flush=True)

    print(f"\n{'family':<26}", *(f"{word:>11}" for word in (*OUTCOMES, "median CPU", "most CPU")))
    for name in (*names, "all"):
        if rows := [row for row in results if name in (row[0], "all")]:
            _, outcomes, seconds = zip(*rows, strict=True)
            counts = (f"{outcomes.count(outcome):>11}" for outcome in OUTCOMES)
            print(f"{name:<26}", *counts, f"{statistics.median(seconds):>9.1f} s {max(seconds):>9.1f} s")
    outcomes = [outcome for _, outcome, _ in results]
    right = outcomes.count("right") / len(outcomes)
    print(f"\n{right:.1%} right; {outcomes.count('wrong')} wrong in silence.")
    return int(right < 0.98 or "wrong" in outcomes or "crashed" in outcomes)


if __name__ == "__main__":
    sys.exit(main())
