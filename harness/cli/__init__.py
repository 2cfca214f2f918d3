"""The `harness` command. Each module of `commands` is one subcommand."""

import io
import pkgutil
import sys
from importlib import import_module
from typing import Annotated

import typer

from harness.cli import commands
from harness.errors import HarnessError, InputError, require_posix


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"harness {version('reliability-harness')}")
        raise typer.Exit


def _top(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    """How likely is this design to fail, and what is the best design that fails rarely enough?

    Exit status: 0 done and converged; 1 stopped on an error; 2 bad input, nothing launched;
    3 a result was written but is not converged or not feasible.
    """


def _application() -> typer.Typer:
    app = typer.Typer(
        add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
    )
    app.callback()(_top)
    for module in pkgutil.iter_modules(commands.__path__):
        command = import_module(f"{commands.__name__}.{module.name}").command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=module.name)
        else:
            app.command(module.name)(command)
    return app


def main() -> None:
    """Run the command. An error that is meant for the user is printed, and sets the exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a batch job's locale may be ASCII
    try:
        require_posix()
        _application()(prog_name="harness")
    except HarnessError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
