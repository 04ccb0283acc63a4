"""A progress bar, on a terminal only."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import pandas as pd
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress


@contextmanager
def tracked(days: pd.DatetimeIndex, label: str) -> Iterator[Iterable[pd.Timestamp]]:
    """The same days, with a progress bar if there is a terminal."""
    if not sys.stderr.isatty():
        yield days
        return
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True) as progress:
        yield progress.track(days, description=label)
