"""The `topix` command."""

import gc
import logging
import os
import sys

import typer

from topix_pipeline.cli import answers, check, fetch, files, forecasts, intraday, report, running
from topix_pipeline.errors import TopixError

app = typer.Typer(
    help="Japan's TOPIX from its sources. FFWs are estimates; "
    "not affiliated with JPX or FTSE Russell.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,  # they print local variables, which can hold keys
)
for command in (
    running.demo,
    running.run,
    running.ffw,
    files.export,
    files.read,
    check.check,
    answers.explain,
    forecasts.forecast,
    forecasts.backtest,
    answers.reconcile,
    report.report,
    intraday.intraday,
    fetch.fetch,
    running.ui,
    files.sample,
):
    app.command()(command)


class ToStandardError(logging.Handler):
    """Each message once. The stream is looked up late, as a progress bar stands in for it."""

    def __init__(self) -> None:
        super().__init__()
        self.said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) not in self.said:
            self.said.add(message)
            print("Warning: " * (record.levelno >= logging.WARNING) + message, file=sys.stderr)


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
    finally:
        gc.freeze()
