"""One contender's process: it reads a job as JSON and prints records as JSON lines."""

import gc
import importlib
import json
import sys
import time
from importlib.metadata import version

import numpy as np

from contenders import models, scoring

PATIENCE = 1.5  # seconds; a peer climbs no further after a rung this slow
MARK = "record:"  # solvers print to the same stream


def emit(**record):
    print(f"\n{MARK}{json.dumps(record, default=float)}", flush=True)


def timed(run, score):
    gc.collect()
    began = time.perf_counter()
    try:
        result = run()
    except Exception as error:  # each contender fails in its own way, and the table says how
        return {"seconds": time.perf_counter() - began, "errors": {}, "failure": " ".join(str(error).split())}
    seconds = time.perf_counter() - began
    return {"seconds": seconds, "errors": score(result)}


def attempt(tool, job, problem, mesh):
    """Build and solve from nothing."""

    def score(result):
        return scoring.errors(problem, result, job["answers"][problem])

    if job["tool"] == "ours":
        return timed(lambda: tool.solve(problem, job["starts"]), lambda s: score(tool.read(problem, s)))
    if problem == "dice":
        return timed(tool.dice, score)
    state, options = getattr(models, problem), {"told": True} if job["told"] else {}
    tool.continuous(models.warm_up(), 2, mesh[1])  # some peers cache the quadrature of each degree
    return timed(lambda: tool.continuous(state(**options), *mesh), score) | {"mesh": mesh}


def climb(tool, job, problem):
    """The first rung that meets the targets, or else the one that comes closest."""
    if job["tool"] == "ours" or problem == "dice":
        return attempt(tool, job, problem, None)
    tried = []
    for mesh in tool.SMOOTH if job["told"] or problem == "ramsey" else tool.KINKED:
        tried.append(attempt(tool, job, problem, mesh))
        if scoring.shortfall(tried[-1]["errors"]) <= 1 or tried[-1]["seconds"] > PATIENCE:
            break
    return min(tried, key=lambda record: scoring.shortfall(record["errors"]))


def sweep(tool, job):
    discounts = np.linspace(0.01, 0.1, job["scenarios"])
    if job["tool"] == "ours":
        tool.bo.sweep(tool.reference.brock_mirman(), {"discount": [0.03]}, progress=False)
        record = timed(lambda: tool.sweep(discounts), lambda result: result)
        if record["errors"]:
            record["errors"], record["rows"] = record["errors"]
        return record

    def run(rates, mesh, warm=False):
        def worst(results):
            each = [
                scoring.ramsey_errors(d, r.value, r.times, r.stock)
                for d, r in zip(rates, results, strict=True)
            ]
            return {name: np.max([errors[name] for errors in each]) for name in each[0]}

        return timed(lambda: tool.sweep(rates, *mesh, warm), worst) | {"mesh": mesh}

    for mesh in tool.SMOOTH:
        if all(scoring.shortfall(run([rate], mesh)["errors"]) <= 1 for rate in discounts[[0, -1]]):
            break
    both = run(discounts, mesh), run(discounts, mesh, warm=True)
    return min(both, key=lambda record: (scoring.shortfall(record["errors"]) > 1, record["seconds"]))


def main():
    job = json.load(sys.stdin)
    tool = importlib.import_module(f"contenders.with_{job['tool']}")
    emit(versions={name: version(name) for name in tool.PACKAGES})
    if job["tool"] == "ours":
        tool.warm_up()
    else:
        tool.continuous(models.warm_up(), 2, 3)
    if "study" in job:
        for record in getattr(importlib.import_module("contenders.exploring"), job["study"])():
            emit(**record)
    if "scenarios" in job:
        emit(problem="sweep", **sweep(tool, job))
    for problem, mesh in job.get("problems", {}).items():
        emit(problem=problem, **(attempt(tool, job, problem, mesh) if mesh else climb(tool, job, problem)))


if __name__ == "__main__":
    main()
