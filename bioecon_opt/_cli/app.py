"""The ``bioecon`` command: our own subcommands, those that other packages add, and how each one ends."""

from __future__ import annotations

import importlib
import sys
import warnings
from collections.abc import Callable, Sequence
from importlib.metadata import entry_points, version
from typing import Annotated, Any, NoReturn

import typer

from bioecon_opt._cli import terminal
from bioecon_opt._errors import ModelError, SolveError

_OWN = {
    "list": ("bioecon_opt._cli.listing", "list_problems"),
    "solve": ("bioecon_opt._cli.solve", "solve"),
    "sweep": ("bioecon_opt._cli.sweep", "sweep"),
}
FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


def main(arguments: Sequence[str] | None = None) -> None:
    """Run ``bioecon`` with `arguments`, by default the process's own, and exit."""
    arguments = sys.argv[1:] if arguments is None else list(arguments)
    terminal.tolerate_any_encoding()
    try:
        with warnings.catch_warnings():
            warnings.showwarning = terminal.show_warning
            _application(arguments[0] if arguments else "")(arguments, prog_name="bioecon")
    except ModelError as error:
        _stop(f"Error: {error}", BAD_INPUT)
    except SolveError as error:
        _stop(f"No optimum was found ({error.status}): {error}", FAILED)
    except OSError as error:
        _stop(f"Error: {f'{error.filename}: ' if error.filename else ''}{error.strerror or error}", BAD_INPUT)
    except KeyboardInterrupt:
        _stop("Interrupted.", INTERRUPTED)
    except SystemExit as ending:
        if ending.code == INTERRUPTED:
            _stop("Interrupted.", INTERRUPTED)
        raise


def _stop(message: str, status: int) -> NoReturn:
    print(message, file=sys.stderr)
    raise SystemExit(status)


def _application(wanted: str) -> typer.Typer:
    """The `wanted` command alone, if there is one of that name; or else all of them."""
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,  # Rich's help takes longer to import than all the rest
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_options)
    homes = dict(_OWN)
    for entry in sorted(entry_points(group="bioecon_opt.commands"), key=lambda entry: entry.name):
        homes.setdefault(entry.name, (entry.module, entry.attr))
    for name in [wanted] if wanted in homes else homes:
        app.command(name)(_command(name, *homes[name]))
    return app


def _command(name: str, module: str, function: str) -> Callable[..., Any]:
    """The function behind a command. One that will not import must not take the others with it."""
    try:
        found: Callable[..., Any] = getattr(importlib.import_module(module), function)
    except Exception as error:
        reason = f"{type(error).__name__}: {error}"

        def broken() -> None:
            """This command could not be loaded; run it to see why."""
            raise ModelError(f"The command {name!r} could not be loaded from {module}. {reason}")

        return broken
    return found


def _version(asked: bool) -> None:
    if asked:
        print(f"bioecon-opt {version('bioecon-opt')}")
        raise typer.Exit


def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Optimal control for resource economists, checked against the maximum principle."""
