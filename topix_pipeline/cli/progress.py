"""What a run is doing, on a terminal."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from topix_pipeline.runs.building import progress_log

DOING = {
    "inputs": "Reading the data folder",
    "securities_reports": "Reading securities reports",
    "baskets": "Reading ETF baskets",
    "stocks": "Dating corporate actions and dividends",
    "observations": "Reading JPX's figures",
    "non_free_float": "Counting non-free-float shares",
    "ffw": "Reviewing free-float weights",
    "ftse": "Estimating FTSE Russell's floats",
    "membership": "Deciding the constituents",
    "liquidity": "Applying the liquidity factor",
    "weights": "Calculating weights",
    "levels": "Calculating levels",
    "days_files": "Calculating the next open",
    "reconciliation": "Comparing with JPX",
}


@contextmanager
def showing_progress() -> Iterator[None]:
    """While this is open, a terminal shows the stage that is being built."""
    console = Console(stderr=True)
    columns = SpinnerColumn(), TextColumn("{task.description:<40}"), TimeElapsedColumn()
    progress = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
    task = progress.add_task("Starting", total=None)

    class Show(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            progress.update(task, description=DOING[record.getMessage()])

    progress_log.setLevel(logging.INFO)
    progress_log.propagate = False
    progress_log.addHandler(handler := Show())
    try:
        with progress:
            yield
    finally:
        progress_log.removeHandler(handler)
