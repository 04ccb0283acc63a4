"""What a forecast assumes where a decision's figures are not in. No published result uses it."""

import pandas as pd

from topix_pipeline.rules import calendar
from topix_pipeline.rules.order import Order
from topix_pipeline.rules.transition import listed_factors
from topix_pipeline.stocks.shares import split_factors
from topix_pipeline.timeline import as_of, merge_timelines

DEFAULT = "default"


def with_default_ffw(history: pd.DataFrame, candidates: pd.Index, ffw: float) -> pd.DataFrame:
    """The FFW history, with this FFW for each candidate that has no report or official value."""
    rows = pd.DataFrame({"code": candidates.difference(pd.Index(history["code"].unique()))})
    rows = rows.assign(date=calendar.FIRST_DAY, step=Order.FFW, source=DEFAULT, base_ffw=ffw)
    return merge_timelines(history, rows.astype({"date": "datetime64[us]"}), carry=[])


def float_shares(
    listed_shares: pd.DataFrame,
    ffw_history: pd.DataFrame,
    anchors: pd.DataFrame,
    transition_lists: pd.DataFrame,
    default_ffw: float,
    day: pd.Timestamp,
) -> pd.Series:
    """Each code's float shares before any split: count × FFW, or else what an index fund holds."""
    listed, ffw = as_of(listed_shares, day), as_of(ffw_history, day)["base_ffw"]
    count = listed["listed_shares"] / listed["split_factor"]
    latest = anchors[anchors["is_in_yen"] & (anchors["date"] == anchors["date"].max())]
    splits = split_factors(listed_shares, latest["code"], latest["date"])
    observed = (latest["index_shares"] / splits).set_axis(latest["code"])
    # A stock is judged on its whole float, of which the index holds less during a reduction.
    observed_on = latest["date"].max() if len(latest) else day
    factors = listed_factors(transition_lists, observed.index, observed_on)
    if factors is not None:
        observed /= factors.fillna(1.0)
    known = (count * ffw).combine_first(observed[observed > 0])
    return known.combine_first(count * default_ffw).dropna()


def value_shares(weights: pd.DataFrame, transition_lists: pd.DataFrame) -> pd.Series:
    """Each code's average share of the constituents' float market value, from daily weights.

    A stock is judged on its whole float, so a transition factor is taken out of its weight.
    """
    whole = []
    for day, rows in weights.groupby("date"):
        weight = rows.set_index("code")["weight"]
        factors = listed_factors(transition_lists, weight.index, day)
        whole.append(weight if factors is None else weight / factors.fillna(1.0))
    average = pd.concat(whole, axis=1).mean(axis=1)
    return (average / average.sum()).dropna()
