"""Float market value and traded value, the measures behind selection and the liquidity screen."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from topix_pipeline.rules import calendar
from topix_pipeline.stocks.shares import split_factors
from topix_pipeline.timeline import look_up

# Earlier rows show that a stock was already listed, and at what price.
LOOK_BACK = pd.Timedelta(days=31)


@dataclass(frozen=True)
class Market:
    """Float market value here is listed shares × FFW before the liquidity factor × price."""

    prices: Callable[[pd.Timestamp, pd.Timestamp], pd.DataFrame]
    last_priced_day: pd.Timestamp | None
    listed_shares: pd.DataFrame
    ffw_history: pd.DataFrame
    # For a forecast alone: float shares by code, before any split, for where they are not known.
    # The trailing days then stand in for a window that is still to come.
    stand_in: pd.Series | None = None

    def is_priced(self, day: pd.Timestamp) -> bool:
        """Whether the prices reach this day, or a forecast stands in for them."""
        last = self.last_priced_day
        return last is not None and (day <= last or self.stand_in is not None)

    def months(self, base_date: pd.Timestamp, count: int) -> pd.DataFrame:
        """A row for each stock and trading day of the `count` months that end on the base date.

        Some sources have no row for a day without a trade. From a stock's first row to the end of
        its last month, such a day has traded nothing and keeps the last price.
        """
        first = calendar.day((base_date.to_period("M") - (count - 1)).start_time)
        if self.last_priced_day and base_date > self.last_priced_day:
            base_date = self.last_priced_day
            first = base_date - pd.DateOffset(months=count) + pd.Timedelta(days=1)
        rows = self.prices(first - LOOK_BACK, base_date)
        spans = rows.groupby("code")["date"].agg(["min", "max"])
        days = pd.DatetimeIndex(rows["date"].unique())
        is_due = (days.to_numpy()[:, None] >= spans["min"].to_numpy()) & (
            days.to_numpy()[:, None] <= calendar.month_end(spans["max"])
        )
        if is_due.sum() > len(rows):
            day, stock = np.nonzero(is_due)
            due = pd.DataFrame({"date": days.take(day), "code": spans.index.take(stock)})
            rows = due.merge(rows, how="left")
        splits = split_factors(self.listed_shares, rows["code"], rows["date"])
        price = rows["quote"].fillna(rows["close"])
        last_price = (price * splits).groupby(rows["code"]).ffill() / splits
        return rows.assign(price=price.fillna(last_price))[rows["date"] >= first]

    def float_market_value(self, rows: pd.DataFrame) -> pd.Series:
        shares = look_up(self.listed_shares, "listed_shares", rows["code"], rows["date"])
        ffw = look_up(self.ffw_history, "base_ffw", rows["code"], rows["date"])
        if self.stand_in is None:
            return rows["price"] * shares * ffw
        splits = split_factors(self.listed_shares, rows["code"], rows["date"])
        return (rows["price"] * shares * ffw).fillna(
            rows["price"] * splits * rows["code"].map(self.stand_in).astype(float)
        )

    def average_float_market_value(self, base_date: pd.Timestamp) -> pd.Series:
        """The daily average of the base date's month."""
        rows = self.months(base_date, 1)
        return self.float_market_value(rows).groupby(rows["code"]).mean().dropna()

    def traded_value_ratio(self, base_date: pd.Timestamp, months: int = 12) -> pd.Series:
        """Twelve × the mean over months of median traded value × business days ÷ market value."""
        rows = self.months(base_date, months)
        if rows["traded_value"].isna().all():
            return pd.Series(index=pd.Index([], dtype="str", name="code"), dtype=float)
        rows["month"] = rows["date"].to_numpy().astype("datetime64[M]")
        rows["traded_value"] = rows["traded_value"].mask(rows["close"].isna(), 0.0)
        key = ["code", "month"]
        median = rows.groupby(key)["traded_value"].median(skipna=False)
        last = rows.dropna(subset="price").drop_duplicates(key, keep="last")
        value = self.float_market_value(last).set_axis(pd.MultiIndex.from_frame(last[key]))
        days = calendar.business_days_in_month(median.index.get_level_values("month"))
        monthly = median * days / value.reindex(median.index)
        # A month without a trade has no price to value it at, and a ratio of 0 whatever the value.
        monthly = monthly.mask(~median.index.isin(value.index), 0.0)
        return (monthly.groupby("code").mean() * 12).replace(np.inf, np.nan).dropna()
