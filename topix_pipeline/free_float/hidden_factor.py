"""Whether an official FFW such as 0.45 is 0.60 × 0.75, where no earlier list or value tells.

It matters at the first liquidity list after it, which must not apply the factor a second time.
"""

import numpy as np
import pandas as pd

from topix_pipeline.free_float.grid import LIQUIDITY_FACTOR, STEP
from topix_pipeline.free_float.model import fitted
from topix_pipeline.free_float.model.carry import hides_liquidity_factor
from topix_pipeline.free_float.model.errors import Estimate
from topix_pipeline.messages import say
from topix_pipeline.timeline import is_true, look_up

LIKELY, POSSIBLE = "likely", "possible"


def with_hidden_factor(official: pd.DataFrame, reviews: pd.DataFrame) -> pd.DataFrame:
    """The official FFWs, with `hidden_factor` as the company's last review suggests.

    It is `possible` if there is no review, or if that is merely nearer to the higher FFW.
    """
    rows, error = official[is_true(official["may_hide_factor"])], fitted("error")
    is_override = reviews["method"].str.startswith("override")
    centres = reviews["adjusted_float"].fillna(reviews["raw_float"])
    reviewed = reviews.assign(
        date=reviews["announced_on"],
        centre=centres.mask(is_override, reviews["base_ffw"] - float(STEP) / 2),
        scale=reviews["error_scale"].fillna(error["scale"]),
    )
    centre, scale = (
        look_up(reviewed, name, rows["code"], rows["date"]).to_numpy(float)
        for name in ("centre", "scale")
    )
    ffw = rows["ffw"].to_numpy(float)
    between_bands = (ffw + ffw / LIQUIDITY_FACTOR - float(STEP)) / 2
    cases = [hides_liquidity_factor(ffw, Estimate(centre, scale), error), ~(centre < between_bands)]
    found = pd.Series(np.select(cases, [LIKELY, POSSIBLE], ""), index=rows.index, dtype="str")
    return official.assign(hidden_factor=found[found != ""])


def shown_by_lists(history: pd.DataFrame, lists: pd.DataFrame) -> pd.DataFrame:
    """The official FFWs that prove to include the factor at the first given list after them.

    Most stocks on a list were on the one before, so for those a `possible` factor counts. Each row
    has that list's `date`, the `base_ffw` without the factor, and when it is `replaced_on`.
    """
    given = lists[lists["reason"] == "given"]
    days = pd.DatetimeIndex(given["effective_on"]).unique().sort_values()
    rows = history.assign(replaced_on=history.groupby("code")["date"].shift(-1))
    rows = rows[rows["hidden_factor"].notna()]
    rows = rows.assign(
        date=days.insert(len(days), pd.NaT)[days.searchsorted(rows["date"], "right")]
    )
    rows = rows[rows["date"].notna() & ~(rows["replaced_on"] <= rows["date"])]
    is_listed = pd.MultiIndex.from_frame(rows[["code", "date"]]).isin(
        pd.MultiIndex.from_frame(given[["code", "effective_on"]])
    )
    rows = rows[is_listed | (rows["hidden_factor"] == LIKELY)]
    return rows.assign(base_ffw=(rows["official_ffw"] / LIQUIDITY_FACTOR).round(10))


def warn_of_assumed_factors(history: pd.DataFrame, lists: pd.DataFrame, day: pd.Timestamp) -> None:
    """Name the stocks whose FFW on this day rests on a factor that was only `possible`."""
    rows = shown_by_lists(history, lists)
    rows = rows[(rows["hidden_factor"] == POSSIBLE) & ~(rows["replaced_on"] <= day)]
    for listed_on, codes in rows.groupby("date")["code"]:
        say("liquidity_factor_assumed", day=listed_on, count=len(codes), codes=codes)


def without_outdated_inferences(history: pd.DataFrame, given_on: pd.Series) -> pd.DataFrame:
    """The history, in which no estimate infers a factor from before a given list."""
    days = pd.DatetimeIndex(given_on).sort_values()
    then, now = (days.searchsorted(history[name], "right") for name in ("official_on", "date"))
    is_outdated = history["official_on"].notna() & (now > then)
    return history.assign(has_liquidity_factor=history["has_liquidity_factor"].mask(is_outdated))
