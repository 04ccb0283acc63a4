"""Where TOPIX opens: from its parts, from JPX's weights, or from a basket."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from topix_pipeline.rules import calendar
from topix_pipeline.rules.order import Order
from topix_pipeline.rules.settings import Settings


class Start(NamedTuple):
    day: pd.Timestamp
    # From observed weights, which are JPX's own unless they are a basket's.
    is_from_weights: bool
    is_from_baskets: bool = False


class Openings(NamedTuple):
    """The days with JPX's weights, those of them with prices, with a basket, with a close."""

    weights: pd.Series
    priced_weights: pd.Series
    baskets: pd.Series
    levels: pd.Series


def start_of(settings: Settings, days: Openings, opened_on: pd.Timestamp | None) -> Start | None:
    """Where the index opens, or None if nothing says.

    `[start]` if given, else the first day that a basket prices or JPX's weights describe. Weights
    from before the baskets need that day's prices and official close. An index that has opened
    stays as it is, if it can.
    """
    if settings.start:
        return Start(calendar.day(settings.start.day), is_from_weights=False)
    if days.baskets.empty:
        return Start(days.weights.min(), is_from_weights=True) if len(days.weights) else None
    possible = pd.concat([days.priced_weights, days.baskets])
    if not (possible == opened_on).any():
        opened_on = min([days.baskets.min(), *possible[possible.isin(days.levels)]])
    return Start(opened_on, True, is_from_baskets=not (days.priced_weights == opened_on).any())


def from_weights_file(rows: pd.DataFrame, start: Start | None) -> pd.DataFrame:
    """These rows from weights files, placed after the other changes of the file's own day.

    Index shares change only before the open, so those of a close have held all day.
    """
    is_from_file = start and start.is_from_weights and not start.is_from_baskets
    opens = rows["date"] == start.day if start and is_from_file else False
    return rows.assign(
        step=np.where(opens, Order.OPENING, Order.WEIGHTS_FILE), reason="published_weights"
    )


def before_weights_file(rows: pd.DataFrame, day: pd.Timestamp) -> pd.DataFrame:
    """A timeline's rows up to that day, but for those of the day's own weights file."""
    is_of_file = (rows["date"] == day) & (rows["step"] == Order.WEIGHTS_FILE)
    return rows[(rows["date"] <= day) & ~is_of_file]
