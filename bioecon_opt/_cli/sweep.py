"""``bioecon sweep``."""

from __future__ import annotations

import contextlib
import math
import os
import re
import runpy
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bioecon_opt._cli.loading import _located, load_problem, parse_number, parse_settings, parse_where
from bioecon_opt._errors import ModelError, nearest

if TYPE_CHECKING:
    from bioecon_opt._problem import Problem


def _option(name: str, metavar: str, words: str) -> Any:
    return typer.Option(name, metavar=metavar, help=words)


def sweep(
    problem: Annotated[
        str, typer.Argument(metavar="NAME_OR_FILE.py", help="A name from `bioecon list`, or a Python file.")
    ],
    scenarios: Annotated[
        Path | None, typer.Argument(metavar="[SCENARIOS]", help="A CSV or xlsx file, one scenario to a row.")
    ] = None,
    grid: Annotated[
        list[str] | None,
        _option("--grid", "NAME=VALUES", "Values to combine: 0.1,0.2,0.5 or LOW:HIGH:COUNT."),
    ] = None,
    draw: Annotated[
        list[str] | None, _option("--draw", "NAME=LAW", "A scipy.stats law, such as 'norm(0.05, 0.01)'.")
    ] = None,
    draws: Annotated[int | None, _option("--draws", "N", "How many draws to take.")] = None,
    seed: Annotated[int, _option("--seed", "N", "What fixes the draws.")] = 0,
    settings: Annotated[
        list[str] | None, _option("--set", "NAME=NUMBER", "A value that all scenarios share.")
    ] = None,
    label: Annotated[
        list[str] | None, _option("--label", "COLUMN", "A column of the file that only describes its rows.")
    ] = None,
    where: Annotated[
        list[str] | None, _option("--where", "COLUMN=LABEL", "The rows of the file to take.")
    ] = None,
    decimal: Annotated[str | None, _option("--decimal", "MARK", "The file's decimal mark: . or ,")] = None,
    encoding: Annotated[str | None, _option("--encoding", "NAME", "The file's code page.")] = None,
    sheet: Annotated[str | None, _option("--sheet", "NAME", "The workbook's sheet.")] = None,
    measure: Annotated[
        list[str] | None,
        _option("--measure", "NAME", "An output, for its present value; or FILE.py:FUNCTION of a solution."),
    ] = None,
    certificates: Annotated[bool, typer.Option("--certificates", help="Check every solution.")] = False,
    tolerance: Annotated[
        float | None, typer.Option(help="The relative error allowed. If given, an approximate result fails.")
    ] = None,
    starts: Annotated[int | None, _option("--starts", "N", "How many starting paths to try.")] = None,
    time_limit: Annotated[float | None, _option("--time-limit", "SECONDS", "For each scenario.")] = None,
    workers: Annotated[int | None, _option("--workers", "N", "How many local processes to use.")] = None,
    scheduler: Annotated[
        str | None, _option("--scheduler", "ADDRESS", "A Dask scheduler's address, or its scheduler file.")
    ] = None,
    store: Annotated[
        Path | None, _option("--store", "FILE", "Keep each finished row here, and do only what is left.")
    ] = None,
    out: Annotated[
        Path | None,
        _option("--out", "FILE", "Write the table as .csv, .xlsx or .tex, instead of printing it."),
    ] = None,
    quiet: Annotated[bool, typer.Option("--quiet", help="Show no progress.")] = False,
) -> None:
    """Solve one problem for many scenarios.

    Give a file of scenarios, or else --grid and --draw, as often as needed. A scenario that fails becomes a
    row with its reason. The exit status is 1 if all fail or an optimum's certificate does, and 2 for bad
    input.
    """
    if (scenarios is None) == (not grid and not draw):
        raise ModelError("Give either a file of scenarios, or --grid and --draw, as in --grid r=0.05:0.1:6.")
    if workers is not None and scheduler is not None:
        raise ModelError("Give --workers or --scheduler, not both. A cluster has workers of its own.")
    if bool(draw) != (draws is not None):
        raise ModelError("--draw and --draws go together, as in --draw 'r=norm(0.05, 0.01)' --draws 1000.")
    if where and scenarios is None:
        raise ModelError("--where picks rows from a file of scenarios. Give one, or leave it out.")
    if out is not None:
        _require_writable(out := out.expanduser(), store, scenarios)
    values, picks = parse_settings(settings), parse_where(where)

    from bioecon_opt._files.writing import write_table
    from bioecon_opt._sweeps.rows import ANSWERED
    from bioecon_opt._sweeps.scenarios import read
    from bioecon_opt._sweeps.sweep import sweep as run

    stated = load_problem(problem)
    if scenarios is None:
        table: Any = _axes(grid or [], draw or [])
    else:
        table = read(
            stated, scenarios, label or (), where=picks, decimal=decimal, encoding=encoding, sheet=sheet
        )
    measures = _measures(stated, measure or [])
    with _cluster(scheduler) as client:
        results = run(
            stated,
            table,
            workers=workers,
            executor=client,
            store=store,
            values=values,
            labels=label or (),
            draws=draws,
            seed=seed,
            measures=measures,
            certificates=certificates,
            tolerance=tolerance,
            starts=starts,
            time_limit=time_limit,
            progress=not quiet,
        )
    if out is None:
        shown = results.drop(columns="message").map(_printable)
        print(shown.to_string(index=False, na_rep="-", float_format="{:.7g}".format), end="\n\n")
    else:
        write_table(results, out)
    for status, rows in results.groupby("status", sort=False):
        first = f" The first is scenario {rows.index[0] + 1}: {rows['message'].iloc[0]}"
        print(f"{len(rows):,} {status}.{first * (status != 'optimal')}")
    if out is not None:
        print(f"Wrote {out}")
    optimal = results[results["status"] == "optimal"]
    if not results["status"].isin(ANSWERED).any() or (certificates and not optimal["certified"].all()):
        raise typer.Exit(1)


def _printable(cell: Any) -> Any:
    """Text with the characters that would steer a terminal spelt out."""
    return re.sub("[\0-\x1f\x7f-\x9f]", lambda sign: repr(sign[0])[1:-1], cell) if type(cell) is str else cell


def _require_writable(out: Path, *others: Path | None) -> None:
    """Better to learn before the sweep than after it."""
    if out.suffix.lower() not in (".csv", ".xlsx", ".tex") or out.is_dir():
        raise ModelError(f"--out must be a file that ends in .csv, .xlsx or .tex, but got {out}.")
    if not out.parent.is_dir():
        raise ModelError(f"{out} cannot be written: the folder {out.parent} does not exist.")
    if not os.access(out.parent, os.W_OK) or (out.exists() and not os.access(out, os.W_OK)):
        raise ModelError(f"{out} cannot be written: it or its folder is read-only. Give another with --out.")
    if out.resolve() in [other.expanduser().resolve() for other in others if other is not None]:
        raise ModelError(f"--out {out} would overwrite the scenarios or the store. Give another name.")


def _axes(grids: list[str], laws: list[str]) -> dict[str, Any]:
    axes: dict[str, Any] = {}
    for option, read, entries in (("--grid", _values, grids), ("--draw", _law, laws)):
        for entry in entries:
            name, _, text = (part.strip() for part in entry.partition("="))
            if name in axes:
                raise ModelError(f"{option} gives {name!r} a second time. Keep one.")
            axes[name] = read(name, text)
    return axes


def _values(name: str, text: str) -> list[float]:
    import numpy as np

    from bioecon_opt._sweeps.scenarios import require_within_limit

    numbers = [parse_number(part) for part in text.split(":" if ":" in text else ",")]
    spaced = len(numbers) == 3 and numbers[2] >= 2 and numbers[2].is_integer()
    if not all(map(math.isfinite, numbers)) or (":" in text and not spaced):
        raise ModelError(
            "--grid takes a list, as in r=0.1,0.2,0.5, or LOW:HIGH:COUNT with a count of 2 or more, as in "
            f"r=0.1:0.5:9, but got {text!r} for {name!r}."
        )
    if ":" not in text:
        if re.search(r"(?:^|,)\s*[-+]?0\d", text):
            raise ModelError(f"--grid {name}={text} has a comma inside a number. Write 0.05 and 40000.")
        return numbers
    require_within_limit(int(numbers[2]))
    # Rounded, so that the table says 0.3 and a finer grid meets this one's points in a store.
    return [float(f"{value:.15g}") for value in np.linspace(numbers[0], numbers[1], int(numbers[2]))]


def _law(name: str, text: str) -> Any:
    import scipy.stats

    kinds = scipy.stats.rv_continuous | scipy.stats.rv_discrete
    known = {key: law for key, law in vars(scipy.stats).items() if isinstance(law, kinds)}
    call = re.fullmatch(r"(\w+)\s*\((.*)\)", text)
    parts = [part.rpartition("=") for part in call[2].split(",") if part.strip()] if call else []
    given = [(key.strip(), parse_number(number)) for key, _, number in parts]
    if call is None or not all(math.isfinite(number) for _, number in given):
        raise ModelError(f"--draw takes NAME=LAW, as in 'r=norm(0.05, 0.01)', but got {text!r} for {name!r}.")
    if call[1] not in known:
        raise ModelError(f"scipy.stats has no law {call[1]!r}. {nearest(call[1], known)}")
    family = known[call[1]]
    try:
        return family(*(n for key, n in given if not key), **{key: n for key, n in given if key})
    except TypeError:
        wanted = [family.shapes, "loc", "scale" * isinstance(family, scipy.stats.rv_continuous)]
        raise ModelError(f"{call[1]} takes ({', '.join(filter(None, wanted))}), but got {text!r}.") from None


def _measures(problem: Problem, entries: list[str]) -> dict[str, Any]:
    from bioecon_opt._statement.symbols import Name

    measures: dict[str, Any] = {}
    for entry in entries:
        file, _, name = entry.rpartition(":")
        if not file.lower().endswith(".py"):
            measures[f"present value({entry})"] = problem[entry]
            continue
        if not Path(file).is_file():
            raise ModelError(f"There is no file {file!r}.")
        try:
            names = runpy.run_path(str(Path(file)), run_name="__bioecon__")
        except (Exception, SystemExit) as error:
            raise ModelError(_located(error, Path(file))) from None
        functions = [key for key, value in names.items() if callable(value) and not isinstance(value, Name)]
        if name not in functions:
            raise ModelError(f"{file} has no function {name!r}. {nearest(name, functions)}")
        measures[entry if name in measures else name] = names[name]
    return measures


@contextlib.contextmanager
def _cluster(scheduler: str | None) -> Iterator[Any]:
    if scheduler is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ModelError("--scheduler needs Dask. Install it with: pip install 'bioecon-opt[dask]'") from None
    is_file = os.path.isfile(scheduler)
    if not is_file and not re.search(r":\d+$", scheduler):
        raise ModelError(
            f"--scheduler takes an address such as tcp://HOST:8786, or a scheduler file, but {scheduler!r} "
            "is neither."
        )
    try:
        client = Client(scheduler_file=scheduler) if is_file else Client(scheduler)
    except (OSError, ValueError, KeyError) as error:
        raise ModelError(
            f"No Dask scheduler answers at {scheduler} ({error}). Start one with `dask scheduler`."
        ) from None
    with client:
        yield client
