"""Baskets in the form of a weights file, and beside one."""

import numpy as np
import pandas as pd

from topix_pipeline.baskets.changes import TRADING_DAYS
from topix_pipeline.free_float.implied import SCALE_ERROR, WEIGHT_ROUNDING
from topix_pipeline.rules import calendar
from topix_pipeline.rules.reviews import latest_review
from topix_pipeline.rules.transition import SECOND_STAGE
from topix_pipeline.stocks.scale import common_scale
from topix_pipeline.stocks.shares import split_factors
from topix_pipeline.timeline import look_up


def at_last_closes(
    shares: pd.DataFrame, closes: pd.DataFrame, listed_shares: pd.DataFrame
) -> pd.DataFrame:
    """Weights for each day's index shares. `closes` are from before that day's splits."""
    then, now = (
        split_factors(listed_shares, shares["code"], rows["date"]) for rows in (closes, shares)
    )
    price = closes["price"] * then / now
    per_share = price / (shares["index_shares"] * price).groupby(shares["date"]).transform("sum")
    return shares[["date", "code"]].assign(
        price=price,
        weight=shares["index_shares"] * per_share,
        rounding=shares["margin"] * per_share,
        is_notional=False,
    )


def before_splits(weights: pd.DataFrame, listed_shares: pd.DataFrame) -> pd.DataFrame:
    """Index shares and listed shares that can be compared from one day to another."""
    splits, listed = (
        look_up(listed_shares, column, weights["code"], weights["date"])
        for column in ("split_factor", "listed_shares")
    )
    price = weights["price"] * splits.fillna(1.0)
    return weights.assign(
        index_shares=weights["weight"] / price,
        margin=(weights["rounding"] + SCALE_ERROR * weights["weight"]) / price,
        listed_shares=listed / splits,
    )


def around_steps(fund_dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """For each transition step: a basket well before it, its first, and one after its trading.

    No fund trades a step before it is announced.
    """
    steps = pd.DatetimeIndex(SECOND_STAGE.dates[:-1])
    steps = steps[steps <= fund_dates[-1]]
    announced = [latest_review(day).announced_on for day in steps]
    before = (fund_dates.searchsorted(announced, side="right") - 1).clip(0)
    after = fund_dates.searchsorted([*steps, *calendar.after(steps, TRADING_DAYS)])
    return fund_dates[np.unique([*before, *after[after < len(fund_dates)]]).astype(int)]


def refined(files: pd.DataFrame, baskets: pd.DataFrame) -> pd.DataFrame:
    """JPX's weights, with the digits that a basket of the same close adds within their rounding."""
    if baskets.empty:
        return files
    rows = files.merge(baskets, how="left").fillna({"value": 0.0})
    weight, value = rows["weight"].to_numpy(copy=True), rows["value"].to_numpy()
    for at in rows.groupby("date").indices.values():
        rounding = WEIGHT_ROUNDING + SCALE_ERROR * weight[at]
        finer = value[at] / common_scale(value[at], weight[at], rounding)
        is_within = (np.abs(finer - weight[at]) <= rounding) & (finer > 0)
        weight[at] = np.where(is_within, finer, weight[at])
    return files.assign(weight=weight)
