"""``bioecon solve``."""

from __future__ import annotations

import io
import math
import sys
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bioecon_opt._cli.loading import load_problem, parse_settings, parse_where
from bioecon_opt._errors import ModelError

if TYPE_CHECKING:
    from bioecon_opt._problem import Problem

_DEFAULT_RUN = 50


def solve(
    problem: Annotated[
        str, typer.Argument(metavar="NAME_OR_FILE.py", help="A name from `bioecon list`, or a Python file.")
    ],
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=NUMBER", help="A parameter, a state's start, or discount."),
    ] = None,
    values: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Such values in a CSV or xlsx file. --set prevails.")
    ] = None,
    where: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN=LABEL", help="The rows of that file to take.")
    ] = None,
    decimal: Annotated[str | None, typer.Option(metavar="MARK", help="Its decimal mark: . or ,")] = None,
    encoding: Annotated[str | None, typer.Option(metavar="NAME", help="Its code page.")] = None,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="Its sheet, if it is a workbook.")] = None,
    tolerance: Annotated[
        float | None, typer.Option(help="The relative error allowed. If given, an approximate result fails.")
    ] = None,
    solver: Annotated[
        str | None, typer.Option(help="'ipopt' or an executable's path, in place of the built-in IPOPT.")
    ] = None,
    time_limit: Annotated[float | None, typer.Option(metavar="SECONDS", help="When to give up.")] = None,
    until: Annotated[
        float | None,
        typer.Option(help=f"Where a simulation stops. By default at the horizon, or at t = {_DEFAULT_RUN}."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write the paths, a plot and the solution here.")
    ] = None,
) -> None:
    """Solve one problem and check the result.

    A problem with no objective is simulated. An approximate solution comes with a warning. The exit status
    is 1 if no solution is found or an optimum's certificate fails, and 2 for bad input.
    """
    from bioecon_opt._files.reading import read_values

    if values is None and any((where, decimal, encoding, sheet)):
        raise ModelError("--where, --decimal, --encoding and --sheet describe a file. Give it with --values.")
    overrides, picks = parse_settings(settings), parse_where(where)
    stated = load_problem(problem)
    if values is not None:
        given = read_values(values, stated, where=picks, decimal=decimal, encoding=encoding, sheet=sheet)
        overrides = given | overrides
    model = stated._model
    if model.sense and until is not None:
        raise ModelError(f"--until ends a simulation, but {stated.name!r} has an objective and is solved.")
    model.bind(overrides)
    if out is not None:
        out = _folder(out)
    if not model.sense:
        _simulate(stated, overrides, until, out)
        return

    solution = stated.solve(overrides, tolerance=tolerance, solver=solver, time_limit=time_limit)
    print(solution, end="\n\n", flush=True)
    certificate = solution.check()
    print(certificate, flush=True)
    if out is not None:
        _write(solution, out, certificate)
    if solution.status == "optimal" and not certificate.passed:
        print("The certificate failed, so do not rely on this result.", file=sys.stderr)
        raise typer.Exit(1)


def _simulate(problem: Problem, values: dict[str, float], until: float | None, out: Path | None) -> None:
    model = problem._model
    if model.controls:
        names = ", ".join(control.name for control in model.controls)
        raise ModelError(
            f"{problem.name!r} has controls ({names}) but no objective. State one with m.maximize or "
            "m.minimize, or give the controls their values in Python, with m.simulate(until, controls)."
        )
    if until is None:
        horizon = getattr(model.horizon, "upper", model.horizon)
        until = horizon if isinstance(horizon, int | float) and math.isfinite(horizon) else _DEFAULT_RUN
    print(f"There is no objective, so this is a simulation up to t = {until:g}; --until changes that.\n")
    run = problem.simulate(until, values=values)
    print(run, flush=True)
    if out is not None:
        _write(run, out)


def _folder(path: Path) -> Path:
    """The folder, made and tried before the solve and not after it."""
    path = path.expanduser()
    try:
        path.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
    except OSError as error:
        reason = "it is a file" if path.is_file() else error.strerror
        raise ModelError(f"Cannot write in the folder {path}: {reason}. Give another with --out.") from None
    return path


def _write(result: Any, out: Path, certificate: Any = None) -> None:
    import matplotlib
    import numpy as np
    import pandas as pd

    from bioecon_opt._files.disk import write_atomically
    from bioecon_opt._files.writing import write_table
    from bioecon_opt._presentation import style

    names, cause = ["paths.csv", "paths.png"], None
    if certificate is not None:
        names += ["solution.json", "certificate.csv", "status.csv"]
        cause = result._optimum.cause
        standing = {"status": result.status, "value": result.value, "error": result.error, "cause": cause}
        write_table(pd.DataFrame([standing]), out / "status.csv")
        write_table(certificate.to_frame(), out / "certificate.csv")
    write_table(result.to_frame(), out / "paths.csv")
    matplotlib.use("agg")
    figure, image = np.ravel(result.plot())[0].figure, io.BytesIO()
    figure.suptitle(style.title(result.name, cause is not None))
    figure.savefig(image, format="png", dpi=150)
    write_atomically(out / "paths.png", image.getvalue())
    if certificate is not None:
        result.save(out / "solution.json")
    print(f"\nWrote {', '.join(names)} in {out}")
