"""Size classes, which JPX reviews on October's last business day and publishes some days later."""

import pandas as pd

from topix_pipeline.messages import message, say
from topix_pipeline.rules import calendar
from topix_pipeline.rules.order import Order
from topix_pipeline.timeline import look_up

# The class of a constituent that no list has classed yet. Most additions are among the smallest.
DEFAULT_SIZE = "small2"


def last_size_review(days: pd.Series) -> pd.Series:
    """The last business day of October on or before each day."""
    this_year = calendar.month_end(days, 10 - days.dt.month)
    last_year = calendar.month_end(days, -2 - days.dt.month)
    return pd.Series(this_year, index=days.index).mask(this_year > days, last_year)


def dated_to_review(observed: pd.DataFrame) -> pd.DataFrame:
    """Profile rows that date each new class to the review that made it.

    `observed` are the rows of lists and weights files, each with the `date` that it describes.
    """
    rows = observed.sort_values(["code", "date"], kind="stable")
    classed = rows[rows["size"].notna() & (rows["date"].dt.year > calendar.FIRST_DAY.year)]
    classed = classed.assign(date=last_size_review(classed["date"]))
    classed = classed.drop_duplicates(["code", "date"])
    day_before = classed["date"] - pd.Timedelta(days=1)
    was_known = look_up(rows, "date", classed["code"], day_before).notna()
    old_size = look_up(rows.dropna(subset="size"), "size", classed["code"], day_before)
    changed = classed[was_known & (classed["size"] != old_size)]
    return changed[["code", "date", "size"]].assign(step=Order.PROFILE, reason="size_review")


def list_dates(counts: pd.Series) -> pd.DatetimeIndex:
    """The days that have a whole list of classes, from the count of classed stocks by day."""
    counts = counts.sort_index()
    return pd.DatetimeIndex(counts.index[counts >= counts.cummax() / 2])


def runs_on_old_classes(days: pd.Series, lists: pd.DatetimeIndex) -> pd.Series:
    """Whether each day follows a review that no list shows, so that older classes are used."""
    if lists.empty:
        return pd.Series(False, index=days.index)
    review, known = last_size_review(days), last_size_review(lists.to_series())
    return (review > known.min()) & ~review.isin(known)


def with_default_size(
    stock_log: pd.DataFrame,
    lists: pd.DatetimeIndex,
    opened_on: pd.Timestamp,
    days: pd.DatetimeIndex,
) -> pd.DataFrame:
    """The log with a class for every constituent, from the first list of classes on.

    So TOPIX 500 and Small add up to TOPIX. Those that get the default on `days` are named.
    """
    constituents = stock_log[stock_log["is_topix"]]
    is_classed = constituents["size"].notna()
    if lists.empty or is_classed.groupby(constituents["code"]).any().mean() < 0.5:
        return stock_log
    lacking = constituents[~is_classed]
    if lists[0] > opened_on:
        lacking = lacking[lacking["date"] > lists[0]]
    # A class can come later on the same day.
    at_close = look_up(stock_log, "size", lacking["code"], lacking["date"].clip(lower=opened_on))
    lacking = lacking[at_close.isna()]
    joined_on = lacking.groupby("code")["date"].min().clip(lower=opened_on)
    if len(named := joined_on[joined_on.isin(days)]):
        stocks = [message("code_from_day", code=code, day=day) for code, day in named.items()]
        say("no_size_class", stocks=stocks)
    size = stock_log["size"].astype("str").mask(stock_log.index.isin(lacking.index), DEFAULT_SIZE)
    return stock_log.assign(size=size)


def warn_of_old_classes(day: pd.Timestamp, lists: pd.DatetimeIndex) -> None:
    """For a day that runs on old classes."""
    review = last_size_review(pd.Series([day])).iloc[0]
    say("old_size_classes", listed_on=lists[lists < review].max(), reviewed_on=review)
