"""The `topix` command."""

import gc
import logging
import os
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from topix_pipeline.cli import (
    answers,
    check,
    fetch,
    files,
    forecasts,
    intraday,
    report,
    running,
    update,
)
from topix_pipeline.errors import OUT_OF_MEMORY, TopixError


class PlainFlags(TyperCommand):
    """A flag takes no value, so its help shows no type."""

    def get_params(self, ctx: Any) -> list[Any]:
        return _without_flag_types(super().get_params(ctx))


class PlainGroup(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_flag_types(super().get_params(ctx))


def _without_flag_types(parameters: list[Any]) -> list[Any]:
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


app = typer.Typer(
    cls=PlainGroup,
    help="Japan's TOPIX from its sources. FFWs are estimates; "
    "not affiliated with JPX or FTSE Russell.",
    no_args_is_help=True,
    pretty_exceptions_enable=False,  # they print local variables, which can hold keys
)
TASKS: dict[str, list[Callable[..., None]]] = {
    "Try it": [running.demo, files.sample],
    "Get data": [fetch.fetch, check.check, files.read],
    "Calculate": [
        running.run,
        update.update,
        running.ffw,
        answers.status,
        intraday.intraday,
        running.ui,
    ],
    "Use the results": [answers.explain, report.report, files.export, answers.reconcile],
    "Forecast": [forecasts.forecast, forecasts.backtest],
}
for task, commands in TASKS.items():
    for command in commands:
        app.command(cls=PlainFlags, rich_help_panel=task)(command)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        print(f"topix-pipeline {version('topix-pipeline')}")
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


class ToStandardError(logging.Handler):
    """Each message once. The stream is looked up late, as a progress bar stands in for it."""

    def __init__(self) -> None:
        super().__init__()
        self.printed: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) not in self.printed:
            self.printed.add(message)
            is_warning = record.levelno >= logging.WARNING
            print(f"Warning: {message}" if is_warning else message, file=sys.stderr)


def main() -> None:
    log = logging.getLogger("topix_pipeline")
    log.setLevel(logging.INFO)
    log.propagate = False
    log.addHandler(ToStandardError())
    # Names are Japanese, whatever the console's code page.
    sys.stdout.reconfigure(encoding="utf-8", newline="\n")  # type: ignore[union-attr]
    # Importing Dagster and pandas makes a million lasting objects, which need no searching.
    gc.set_threshold(200_000, 20, 100)
    try:
        app()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (TopixError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(1)
    except Exception as error:
        from topix_pipeline.storage.database import MEMORY_ERRORS  # --help needs no DuckDB

        if not isinstance(error, MEMORY_ERRORS):
            raise
        sys.exit(f"Error: {OUT_OF_MEMORY}")
    finally:
        gc.freeze()
