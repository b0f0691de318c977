"""Time and peak memory of `Problem.feedback` with default settings: `python benchmarks/feedback.py`.

Each case runs in a fresh process. Its time covers stating and solving, and its memory the whole process.
"""

import multiprocessing
import resource
import sys
import time
import warnings
from pathlib import Path

import scipy.stats

import bioecon_opt as bo

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import reference


def random_growth():
    m = bo.Problem("growth", time="discrete", discount=0.04)
    y, c = m.state("y", 0.5, lower=0), m.control("c", lower=0)
    m.next(y, m.shock("z", scipy.stats.lognorm(0.1)) * (y - c) ** 0.36)
    m.maximize(bo.log(c))
    return m


def persistent_growth():
    m = bo.Problem("growth", time="discrete", discount=0.04)
    k, a, c = m.state("k", 0.1, lower=0), m.state("A", 1, lower=0), m.control("c", lower=0)
    m.next(k, a * k**0.36 - c)
    m.next(a, a**0.8 * m.shock("z", scipy.stats.lognorm(0.05)))
    m.maximize(bo.log(c))
    return m


def reed():
    m = bo.Problem("Reed", time="discrete", discount=0.05)
    y = m.state("y", 5, lower=0)
    h = m.control("h", lower=0, upper=y)
    m.next(y, m.shock("z", scipy.stats.uniform(0.8, 0.4)) * 1.5 * (y - h) / (1 + 0.05 * (y - h)))
    m.maximize(h)
    return m


def prey_and_predator():
    m = bo.Problem("prey and predator", time="discrete", discount=0.05)
    x, y = m.state("x", 1, lower=0), m.state("y", 1, lower=0)
    h = m.control("h", lower=0, upper=x)
    m.next(x, m.shock("z", scipy.stats.lognorm(0.1)) * 2 * (x - h) / (1 + x - h + 0.3 * y))
    m.next(y, y * (1.2 + 0.5 * (x - h)) / (1 + y))
    m.maximize(h + 0.05 * bo.log(y))
    return m


CASES = {
    "Brock–Mirman": (reference.brock_mirman, {"k": (0.05, 0.5)}),
    "Brock–Mirman, random output": (random_growth, {"y": (0.1, 2)}),
    "Reed's escapement": (reed, {"y": (0, 20)}),
    "Cacho's invasion": (reference.cacho, {"y": (0, 6500)}),
    "Clark's whales": (reference.whales, {"x": (0, 400_000)}),
    "shallow lake": (reference.lake, {"x": (0, 2)}),
    "ten-year fishery": (reference.fishery, {"x": (10, 80)}),
    "Brock–Mirman, persistent shock": (persistent_growth, {"k": (0.05, 0.5), "A": (0.7, 1.4)}),
    "random prey and predator": (prey_and_predator, {"x": (0, 2), "y": (0.05, 1.5)}),
    "pigs and foxes": (reference.melstrom, {"f": (50, 1600), "p": (0, 5100)}),
}


def measure(name):
    warnings.filterwarnings("ignore", "The rule leaves within")
    make, within = CASES[name]
    wall, cpu = time.perf_counter(), time.process_time()
    rule = make().feedback(within)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return f"| {name} | {len(within)} | {wall:.1f} | {cpu:.1f} | {peak:.0f} | {rule.error:.0e} |"


if __name__ == "__main__":
    print("| problem | states | seconds | CPU seconds | peak MB | estimated error |\n" + "|---" * 6 + "|")
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for line in pool.imap(measure, CASES):
            print(line, flush=True)
