"""A fetch from several sources, where one that fails does not end the others."""

from pathlib import Path
from typing import NamedTuple

import pandas as pd

from topix_pipeline.downloads import client
from topix_pipeline.downloads.parts import Incomplete
from topix_pipeline.errors import TopixError

# In the order of fetching: the day of JPX's weights says how far back the baskets go.
SOURCES = ("jpx", "baskets", "edinet", "jquants")


class Fetched(NamedTuple):
    """What came of fetching one source."""

    written: list[Path]
    error: str | None
    # It gives a run the latest closes.
    has_closes: bool


def configured() -> list[str]:
    """The sources that are switched on, and have any key that they need."""
    return [source for source in SOURCES if client(source).is_configured()]


def fetch_source(
    source: str, data: Path, first: pd.Timestamp | None = None, last: pd.Timestamp | None = None
) -> Fetched:
    """Fetch one source into the data folder. A failure is returned, and not raised."""
    try:
        written = client(source).fetch(data, first, last)
        has_closes = source == "jquants" and client(source).has_latest_closes(data, last)
        return Fetched(written, None, has_closes or source == "baskets")
    except Incomplete as error:
        return Fetched(error.written, str(error), error.has_closes)
    except TopixError as error:
        return Fetched([], str(error), False)
    except OSError as error:
        remedy = "Check the data folder's free space and permissions."
        return Fetched([], f"Could not keep the files of {source}: {error}. {remedy}", False)
