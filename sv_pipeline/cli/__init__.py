"""The `sv-pipeline` command.

Every command's module is imported to build `--help`, so each imports what it needs inside its function.
"""

import io
import pkgutil
import sys
from typing import Annotated

import typer

from sv_pipeline.cli.formats import printable_lines
from sv_pipeline.cli.interrupts import exit_soon_after_ctrl_c
from sv_pipeline.errors import UserError

COMMANDS = {
    "init": "sv_pipeline.cli.init:init",
    "run": "sv_pipeline.cli.run:run",
    "ui": "sv_pipeline.cli.ui:ui",
    "show": "sv_pipeline.cli.show:show",
    "status": "sv_pipeline.cli.status:status",
    "models": "sv_pipeline.cli.models:models",
    "what-if": "sv_pipeline.cli.what_if:what_if",
    "forget": "sv_pipeline.cli.forget:forget",
    "query": "sv_pipeline.cli.query:query",
    "report": "sv_pipeline.cli.report:report",
    "inspect": "sv_pipeline.cli.files:inspect",
    "fit": "sv_pipeline.cli.files:fit",
    "train": "sv_pipeline.cli.train:train",
    "study": "sv_pipeline.cli.study:study",
}


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"sv-pipeline {version('sv-pipeline')}")
        raise typer.Exit


def _about(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Volatility, VaR and ES every evening, from stochastic-volatility and GARCH models."""


def build_app() -> typer.Typer:
    app = typer.Typer(callback=_about, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    for name, function in COMMANDS.items():
        app.command(name)(pkgutil.resolve_name(function))
    return app


def main(arguments: list[str] | None = None) -> None:
    """Run a command. A user's mistake, or a refusal by the system, ends it with one message and exit code 1."""
    if arguments is None:  # the process is the command's own
        exit_soon_after_ctrl_c()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # for a ticker that the output's encoding cannot hold
    try:
        build_app()(arguments, prog_name="sv-pipeline")
    except UserError as error:
        _fail(str(error))
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}." if error.filename else str(error))
    except MemoryError:
        _fail("The memory has run out. Ask for less at once; for a run, lower batch_size in pipeline.toml.")


def _fail(message: str) -> None:
    print(f"Error: {printable_lines(message)}", file=sys.stderr)
    sys.exit(1)
