"""Stocks in a weights file that have no price by its day, as free sources leave them."""

from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from topix_pipeline.errors import InputError, some
from topix_pipeline.messages import say
from topix_pipeline.rules.start import Start
from topix_pipeline.stocks.shares import split_factors

KEY = ["code", "date"]


class Prices(NamedTuple):
    # Rows of code and date → with the last `price` by then, and the first day `priced_on` after.
    last: Callable[[pd.DataFrame], pd.DataFrame]
    next_day: Callable[[pd.DataFrame], pd.DataFrame]
    listed_shares: pd.DataFrame


def with_prices(
    weights: pd.DataFrame, prices: Prices, start: Start | None, max_unpriced_weight: float
) -> pd.DataFrame:
    """Each row with its `price`. One that `is_notional` brings a stock in at its file weight."""
    rows = weights.merge(prices.last(weights), how="left")
    rows["is_notional"] = rows["price"].isna()
    for day, lacking in rows[rows["is_notional"]].groupby("date"):
        weight, codes = lacking["weight"].sum(), lacking["code"]
        if start and day < start.day:
            continue
        if weight >= max_unpriced_weight:
            raise InputError(
                f"prices has no price on or before {day:%F} for {some(codes)}, which are "
                f"{weight:.1%} of that day's weights. Add the prices of that day, or raise "
                "max_unpriced_weight under [checks]."
            )
        say("weights_unpriced", count=len(lacking), day=day, weight=round(weight, 6), codes=codes)
    if rows["is_notional"].any():
        rows["price"] = rows["price"].fillna(
            rows[KEY].merge(_notional(rows, prices), how="left")["price"]
        )
    return rows


def _notional(rows: pd.DataFrame, prices: Prices) -> pd.DataFrame:
    """A stock's first price, taken back to the file's day by the move of all the others."""
    late = prices.next_day(rows[rows["is_notional"]])
    others = rows[~rows["is_notional"]].merge(late[["date", "priced_on"]].drop_duplicates())

    def later_price(stocks: pd.DataFrame) -> pd.Series:
        later = stocks[["code"]].assign(date=stocks["priced_on"])
        then, now = (
            split_factors(prices.listed_shares, stocks["code"], stocks[day])
            for day in ("date", "priced_on")
        )
        return later.merge(prices.last(later.drop_duplicates()), how="left")["price"] * now / then

    others["value"] = others["weight"] * later_price(others) / others["price"]
    sums = others.groupby(["date", "priced_on"])[["value", "weight"]].sum()
    move = late.join((sums["value"] / sums["weight"]).rename("move"), on=["date", "priced_on"])
    return late[KEY].assign(price=later_price(late) / move["move"])
