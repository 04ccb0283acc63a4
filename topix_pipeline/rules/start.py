"""Where TOPIX opens: from its parts, or from JPX's weights."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from topix_pipeline.rules import calendar
from topix_pipeline.rules.order import Order
from topix_pipeline.rules.settings import Settings


class Start(NamedTuple):
    day: pd.Timestamp
    is_from_weights: bool


def start_of(settings: Settings, weights_dates: pd.Series) -> Start | None:
    """`[start]` if given, else the earliest weights file. None if there is neither."""
    if settings.start:
        return Start(calendar.day(settings.start.day), is_from_weights=False)
    return Start(weights_dates.min(), is_from_weights=True) if len(weights_dates) else None


def from_weights_file(rows: pd.DataFrame, start: Start | None) -> pd.DataFrame:
    """Date rows from weights files: one describes a close, so it applies from the next morning.

    The file that opens the index applies at its own close.
    """
    opens = rows["date"] == start.day if start and start.is_from_weights else False
    return rows.assign(
        date=np.where(opens, rows["date"], calendar.after(rows["date"])),
        step=np.where(opens, Order.OPENING, Order.WEIGHTS_FILE),
        reason="published_weights",
    )
