"""A period runs from one observation of a stock to its next. The rules of evidence work by period.

They take two frames with the same index: the `rows` of the stock log, and for each of them the row
of the `observation` that starts its period.
"""

import pandas as pd

from topix_pipeline.free_float.implied import SHARE_TOLERANCE
from topix_pipeline.messages import Message, message, say

FACTORS = ["liquidity_factor", "cap_ratio", "transition_factor"]


def from_parts(rows: pd.DataFrame) -> pd.Series:
    """Listed shares × FFW × the three factors. Index Calculation Guidebook I.2.1)."""
    return rows["listed_shares"] * rows["base_ffw"] * rows[FACTORS].fillna(1.0).prod(axis=1)


def in_periods(
    stock_log: pd.DataFrame, basket_days: pd.DatetimeIndex
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The log's `rows` with their `period`, and each row's `observation`.

    A stock's first row, and its leaving TOPIX, also start a period. Nothing is `observed` there.
    """
    is_first = stock_log["code"] != stock_log["code"].shift()
    has_left = ~stock_log["is_topix"] & stock_log["is_topix"].shift(fill_value=False)
    starts_period = stock_log["observed"].notna() | is_first | has_left
    rows = stock_log.assign(
        period=starts_period.cumsum() - 1,
        from_parts=from_parts(stock_log).where(stock_log["is_in_yen"]),
        over_parts=_over_parts(stock_log),
        has_basket=stock_log["date"].isin(basket_days),
    )
    rows["confirms_parts"] = (rows["over_parts"] - 1).abs() <= tolerance(rows)
    observation = rows[starts_period].take(rows["period"]).set_axis(rows.index)

    # A basket that shows no change in a stock confirms its last observation, as of that day.
    last_basket = basket_days.insert(0, pd.NaT)[basket_days.searchsorted(rows["date"], "right")]
    observed_on = observation["observed_on"]
    observation["observed_on"] = observed_on.mask(observed_on < last_basket, last_basket)
    return rows, observation


def _over_parts(rows: pd.DataFrame) -> pd.Series:
    """Each observation ÷ the product of the parts that we have, with the day's typical one as 1."""
    ratio = rows["observed"] / from_parts(rows)
    same_day = ratio.groupby([rows["observed_on"], rows["step"]])
    return (ratio / same_day.transform("median")).where(same_day.transform("count") > 1)


def tolerance(observation: pd.DataFrame) -> pd.Series:
    """The relative error that an observation's rounding and a count's age allow."""
    return SHARE_TOLERANCE + observation["margin"] / observation["observed"]


def our_ffw(observation: pd.DataFrame) -> pd.Series:
    """The FFW, with any liquidity factor, that we had on the day of the observation."""
    return observation["base_ffw"] * observation["liquidity_factor"].fillna(1.0)


def steps(part: pd.Series, rows: pd.DataFrame) -> pd.Series:
    """Each row's value ÷ the one before in its period. A first known value is no change."""
    return (part / part.groupby(rows["period"]).shift()).fillna(1.0)


def warn_of_waiting(
    rows: pd.DataFrame, observation: pd.DataFrame, waits: pd.Series, what: Message, why: Message
) -> None:
    """Warn of the rows that still wait for an observation. A later one has decided the rest."""
    is_latest = observation["observed_on"] == observation["observed_on"].max()
    waiting = rows[waits & rows["is_topix"] & is_latest & ~rows["has_basket"]]
    if len(waiting):
        named = [
            message("event_of_stock", code=row.code, type=row.reason, day=row.date)
            if pd.isna(row.counted_on)
            else message("count_of_stock", code=row.code, day=row.date)
            for row in waiting.itertuples()
        ]
        say("changes_wait", what=what, why=why, changes=named)
