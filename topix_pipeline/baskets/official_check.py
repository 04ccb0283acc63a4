"""JPX's close settles a doubt about one stock, where that stock is large enough to show in it."""

from typing import Any

import numpy as np

from topix_pipeline.baskets.basket import Flags, Numbers

# The close has two decimals, and the basket's lots leave a little more.
LEAST_EFFECT = 0.3e-4
# The other reading must take away all but this share of the gap from JPX's close.
UNEXPLAINED = 0.25
# The daily limit of a price of ¥1,000. Most of the index's weight has a narrower one.
MOST_DAILY_MOVE = 0.3


def is_possible(growth: Any, days: int = 1) -> Any:
    """Whether the daily price limits let an index grow by this multiple in so many days."""
    return (growth >= (1 - MOST_DAILY_MOVE) ** days) & (growth <= (1 + MOST_DAILY_MOVE) ** days)


def prefers_other_reading(
    before: Numbers, reading: Numbers, other_reading: Numbers, official_growth: float
) -> Flags:
    """The one stock, if any, whose other reading brings our growth to the official one.

    The arrays are the values of the same holdings: at the last close, and now in two readings.
    A value that is not known counts as unchanged.
    """
    is_preferred = np.zeros(len(before), dtype=bool)
    before = np.nan_to_num(before)
    if np.isnan(official_growth) or not before.any():
        return is_preferred
    reading = np.where(np.isnan(reading), before, reading)
    gap = official_growth - reading.sum() / before.sum()
    effect = np.nan_to_num(other_reading - reading) / before.sum()
    best = np.abs(gap - effect).argmin()
    is_preferred[best] = abs(gap) > LEAST_EFFECT and abs(1 - effect[best] / gap) < UNEXPLAINED
    return is_preferred
