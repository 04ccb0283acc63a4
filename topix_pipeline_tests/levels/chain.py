"""Levels from a few rows of index shares and a grid of prices, with no database."""

import pandas as pd

from topix_pipeline.contracts import daily
from topix_pipeline.contracts.table import conform, empty
from topix_pipeline.levels.levels import Opening, index_levels
from topix_pipeline.rules import calendar
from topix_pipeline.rules.order import Order
from topix_pipeline.rules.settings import Settings
from topix_pipeline.weights.market_value import market_values


def held(*changes):
    """An index's shares, from (date, code, reason, index shares after the change)."""
    rows = pd.DataFrame(changes, columns=["date", "code", "reason", "index_shares"])
    shares = rows["index_shares"].astype(float)
    return rows.astype({"date": "datetime64[us]"}).assign(
        index_id="topix",
        step=Order.SHARE_EVENT,
        index_shares=shares,
        is_member=shares > 0,
        share_change=shares - shares.groupby(rows["code"]).shift(fill_value=0),
    )


def steady(first, last, prices):
    """A grid with each code's price on every business day."""
    return pd.DataFrame(prices, index=calendar.business_days(first, last), dtype=float).T


def levels_of(shares, prices, entries, level=1000, variant="price"):
    """A series that opens at `level`, by date as text."""
    rows = index_levels(
        conform(daily.MarketValues, market_values(shares, prices)),
        conform(daily.Adjustments, entries),
        empty(daily.IndexLevels),
        lambda *_: Opening(level, is_rebased=False),
        Settings(),
        gaps=prices.columns[:0],
    )
    rows = rows[rows["variant"] == variant]
    return rows.set_index(rows["date"].dt.strftime("%F"))
