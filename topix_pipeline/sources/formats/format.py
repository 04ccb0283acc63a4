"""What a format tells the shared reading path."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import pandas as pd

from topix_pipeline.contracts.table import Contract
from topix_pipeline.sources.tables.problems import Problems


class Format(NamedTuple):
    # The columns to read: the input's own contract, unless the hooks below lead to that.
    contract: Contract
    # Column → the publisher's headers for it, best first. The usual names are accepted too.
    headers: Mapping[str, tuple[str, ...]]
    # Rows as read, with only the columns that the file has → canonical rows.
    convert: Callable[[pd.DataFrame, Problems], pd.DataFrame] | None = None
    # The rows of all the files in this format → canonical rows.
    reduce: Callable[[pd.DataFrame], pd.DataFrame] | None = None
    # In place of `convert`, where a file is judged whole: the rows above its header, and all below.
    convert_whole: Callable[[list[list[str]], pd.DataFrame, Problems], pd.DataFrame] | None = None
    # The first cell of a file whose header is lower down. It shows one that is cut above that.
    first_title: str = ""
    # The most that a file of one day can hold, unpacked.
    max_bytes: int | None = None
