"""Time at equal accuracy against yapss, GEKKO, CasADi's Opti and pyomo.dae: `python benchmarks/peers.py`.

Each contender runs in its own process on one thread, after an unrelated solve has done its lazy imports. A
time covers building and solving, and is the median over fresh processes, so that no cache has seen the
problem.

We start from the bare statement. A peer gets an expert's formulation (contenders/models.py) and a ladder
of meshes. Only the first rung that meets the targets is timed, so finding it costs the peer nothing. If
none does before a rung takes 1.5 s, the closest is shown with the time of its one run. Errors are
relative. The targets are 1e-6 for the value and for Ramsey's capital path (for a peer, at its own nodes),
and 1e-5 for switching times.

yapss and GEKKO are installed on first use under ~/.cache/bioecon-opt/benchmarks; delete it to upgrade
them.
"""

import argparse
import math
import shutil
import statistics
import sys
from pathlib import Path

from contenders import answers, lines, machine, scoring

PROBLEMS = {
    "ramsey": "Ramsey",
    "whales": "Whales",
    "fishery": "Ten-year fishery",
    "goddard": "Goddard",
    "dice": "DICE-2016R",
    "melstrom": "Melstrom, perpetual control",
}
SINGULAR = ("whales", "fishery", "goddard", "melstrom")
TOOLS = {
    "ours": "bioecon-opt",
    "yapss": "yapss",
    "gekko": "GEKKO",
    "casadi": "CasADi Opti",
    "pyomo": "pyomo.dae",
}
PARTS = ("solves", "sweep", "published", "branches", "break-even", "startup")
OURS = "bioecon-opt, `solve()`"
NOTES = """
A peer that is "told the arcs" has one phase for each arc, free switching times, and the singular control
derived by hand as a feedback law. One that is not has a fixed mesh, and its switching times are fitted to
the running total of its control. pyomo.dae is solved with our `bioecon_ipopt` plugin, and GEKKO with
`remote=False`. A mesh is elements in each phase × collocation points. A peer's lines are the problem's and
those of its transcription, which serves all the continuous problems and is longer than one written for a
single problem would be. Every peer has any linear harvest integrated out of the payoff by hand."""


def entrants(tools):
    for tool in tools:
        if tool == "ours":
            yield OURS, {"tool": tool, "told": False, "starts": None}
            yield "bioecon-opt, `solve(starts=1)`", {"tool": tool, "told": False, "starts": 1}
        else:
            yield TOOLS[tool], {"tool": tool, "told": False}
            yield f"{TOOLS[tool]}, told the arcs", {"tool": tool, "told": True}


def work(job, expected, versions):
    records, ending = machine.work(job)
    if records:
        versions[TOOLS[job["tool"]]] = records[0]["versions"]
    done = {record["problem"]: record for record in records[1:]}
    return {name: done.get(name, {"seconds": math.nan, "errors": {}, "failure": ending}) for name in expected}


def met(record):
    return scoring.shortfall(record["errors"]) <= 1


def solves(options, versions):
    """Records by problem and entrant. The entrants take turns, so that a drift in speed falls on all."""
    known, runs = answers.known(), {problem: {} for problem in options.problems}
    for turn in range(options.repeats + 1):
        for label, job in entrants(options.contenders):
            mine = [problem for problem in runs if problem in SINGULAR or not job["told"]]
            if turn == 0:  # the peers find their meshes
                meshes = dict.fromkeys(mine) if job["tool"] != "ours" else {}
            else:
                first = {problem: runs[problem].get(label, [{}])[0] for problem in mine}
                again = [p for p in mine if job["tool"] == "ours" or met(first[p])]
                meshes = {problem: first[problem].get("mesh") for problem in again}
            if meshes:
                print(f"{f'Run {turn}' if turn else 'Ladders'}: {label}", file=sys.stderr)
                for problem, record in work(
                    job | {"answers": known, "problems": meshes}, meshes, versions
                ).items():
                    runs[problem].setdefault(label, []).append(record)
    results = {problem: {} for problem in runs}
    for label, job in entrants(options.contenders):
        for problem in (problem for problem in runs if label in runs[problem]):
            records = runs[problem][label][-options.repeats :]
            results[problem][label] = max(records, key=lambda r: scoring.shortfall(r["errors"])) | {
                "seconds": statistics.median(record["seconds"] for record in records),
                "lines": lines.count(job["tool"], problem, job["told"]),
                "job": job,
            }
    return results


def table(title, header, rows):
    print(f"\n### {title}\n")
    for row in (header, ["---", *["---:"] * (len(header) - 1)], *rows):
        print("| " + " | ".join(str(cell).replace("|", "\\|") for cell in row) + " |")


def accuracy(record, names):
    verdict = "yes" if met(record) else f"failed: {record['failure'][:80]}" if "failure" in record else "no"
    errors = [f"{record['errors'][name]:.0e}" if name in record["errors"] else "" for name in names]
    return [*errors, verdict, "×".join(map(str, record.get("mesh", ())))]


def target(what, figure, limit, *, valid=True, least=False, unit=""):
    """A row of the last table. A figure is not `valid` if it comes from a wrong or failed run."""
    reached = valid and (figure >= limit if least else figure <= limit)
    aim = f"{'≥' if least else '≤'} {limit:g}{unit}"
    return [
        what,
        f"{figure:.2f}{unit}",
        aim,
        "yes" if reached else "no" if valid else "no: failed or inaccurate",
    ]


def report_solves(results):
    for problem, records in results.items():
        names = ["value", *["path"] * (problem == "ramsey"), *["switch"] * (problem in SINGULAR)]
        table(
            PROBLEMS[problem],
            [
                "Contender",
                "ms",
                *(f"{name.capitalize()} error" for name in names),
                "On target",
                "Mesh",
                "Lines",
            ],
            [
                [label, f"{1e3 * r['seconds']:,.0f}", *accuracy(r, names), r["lines"]]
                for label, r in records.items()
            ],
        )
    print(NOTES)
    for problem, records in results.items():
        if (ours := records.get(OURS)) is None:
            continue
        if problem == "ramsey" and (peer := records.get("yapss")):
            ratio, valid = ours["seconds"] / peer["seconds"], met(ours) and met(peer)
            yield target("Ramsey: our time over yapss's", ratio, 1.25, valid=valid)
        for told in (False, True) if problem in SINGULAR else ():
            peers = {
                k: r for k, r in records.items() if r["job"]["tool"] != "ours" and r["job"]["told"] == told
            }
            what = f"{PROBLEMS[problem]}: our time over the fastest peer's, {'told' if told else 'not told'}"
            if there := {label: r["seconds"] for label, r in peers.items() if met(r)}:
                best = min(there, key=there.get)
                name = TOOLS[peers[best]["job"]["tool"]]
                yield target(f"{what} ({name})", ours["seconds"] / there[best], 1, valid=met(ours))
            elif peers:
                yield [what, "no peer on target", "≤ 1", "yes" if met(ours) else "no: failed or inaccurate"]


def report_sweep(options, versions):
    count, records, rows = options.scenarios, {}, []
    for tool in (tool for tool in ("ours", "yapss") if tool in options.contenders):
        print(f"Sweep: {TOOLS[tool]}", file=sys.stderr)
        records[tool] = r = work({"tool": tool, "scenarios": count}, ["sweep"], versions)["sweep"]
        running = f"{(count - 1) / r['rows']:.1f}" if r.get("rows") else ""
        rate = f"{count / r['seconds']:.1f}" if r["errors"] else ""
        rows.append([TOOLS[tool], rate, running, *accuracy(r, ["value", "path"])])
    header = [
        "Contender",
        "Scenarios a second",
        "After the first row",
        "Value error",
        "Path error",
        "On target",
    ]
    table(f"Ramsey at {count} discount rates from 0.01 to 0.1, one worker", [*header, "Mesh"], rows)
    print(
        "\nErrors are the worst. Our rate covers the whole call. That of yapss is its faster, warm or cold."
    )
    if len(records) == 2:
        ratio = records["yapss"]["seconds"] / records["ours"]["seconds"]
        yield target(
            "Sweep: our rate over yapss's", ratio, 6, valid=all(map(met, records.values())), least=True
        )


def study(name):
    print(f"Study: {name}", file=sys.stderr)
    return machine.work({"tool": "ours", "study": name})[0][1:]


def report_published():
    records = study("published")
    ratios = {r["problem"]: r["ours"] / r["plain"] for r in records if r["plain"]}
    table(
        "Published problems, in seconds of processor time",
        ["Problem", "Status", "Ours", "Plain CasADi", "Ratio"],
        [
            [r["problem"], r["status"], f"{r['ours']:.2f}"]
            + ([f"{r['plain']:.2f}", f"{ratios[r['problem']]:.1f}"] if r["plain"] else ["failed", ""])
            for r in records
        ],
    )
    what = "Published: our time over a plain collocation's"
    yield target(f"{what}, in the median", statistics.median(ratios.values()), 1.5)
    optimal = [ratios.get(r["problem"], 0) for r in records if r["status"] == "optimal"]
    yield target(f"{what}, at most where ours is optimal", max(optimal), 8)


def report_branches():
    for r in study("branches"):
        what = f"The lake swept over {r['problem']}: the rate over that of separate solves"
        yield target(what, r["apart"] / r["swept"], 4, valid=r["gap"] < 1e-6, least=True)


def report_break_even():
    for r in study("break_even"):
        yield target(f"The break-even value of the {r['problem']}", r["seconds"], 10, unit=" s")


def command():
    script = shutil.which("bioecon", path=Path(sys.executable).parent)
    return [script] if script else [sys.executable, "-m", "bioecon_opt"]


def report_startup():
    """Whole processes, the interpreter's own start included."""
    for what, arguments, limit in (
        ("`import bioecon_opt`", [sys.executable, "-c", "import bioecon_opt"], 1),
        (
            "The same, and a first `bo.Problem`",
            [sys.executable, "-c", "import bioecon_opt as b; b.Problem('m')"],
            1,
        ),
        ("`bioecon --help`", [*command(), "--help"], 0.3),
    ):
        yield target(what, statistics.median(machine.seconds(*arguments) for _ in range(5)), limit, unit=" s")


def report_replication():
    seconds, code, peak = machine.footprint(*command(), "replicate")
    yield target("`bioecon replicate`", seconds, 35, valid=code == 0, unit=" s")
    yield target("Its processes' peak memory, summed", peak / 1000, 1, valid=code == 0, unit=" GB")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    parser.add_argument("--contenders", nargs="+", choices=TOOLS, default=list(TOOLS))
    parser.add_argument("--parts", nargs="*", choices=PARTS, default=PARTS, help="what to measure (all)")
    parser.add_argument("--replicate", action="store_true", help="also run the whole `bioecon replicate`")
    parser.add_argument("--repeats", type=int, default=3, help="fresh processes for each median (3)")
    parser.add_argument("--scenarios", type=int, default=300, help="the sweep's length (300)")
    options = parser.parse_args()
    if options.repeats < 1 or options.scenarios < 2:
        parser.error("--repeats must be at least 1 and --scenarios at least 2")
    print(f"Machine: {machine.describe()}.")
    versions, targets = {}, []
    if "solves" in options.parts:
        targets += report_solves(solves(options, versions))
    if "sweep" in options.parts:
        targets += report_sweep(options, versions)
    for part, report in (
        ("published", report_published),
        ("branches", report_branches),
        ("break-even", report_break_even),
        ("startup", report_startup),
    ):
        targets += report() if part in options.parts else ()
    if options.replicate:
        targets += report_replication()
    if targets:
        table("Targets", ["Measure", "Figure", "Target", "Met"], targets)
    if versions:
        rows = [[tool, ", ".join(map(" ".join, used.items()))] for tool, used in versions.items()]
        table("Versions", ["Contender", "Packages"], rows)


if __name__ == "__main__":
    main()
