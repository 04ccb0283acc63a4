"""How sure each forecast FFW is."""

import numpy as np
import pandas as pd

from topix_pipeline.free_float.model import fitted
from topix_pipeline.free_float.model.chances import chances
from topix_pipeline.rules.reviews import Review
from topix_pipeline.timeline import as_of

COLUMNS = ["probability", "probability_up", "probability_down", "expected_ffw"]


def ffw_odds(
    review: Review,
    rows: pd.DataFrame,
    reported: pd.Index,
    reviews: pd.DataFrame,
    history: pd.DataFrame,
    in_index: pd.DataFrame,
    lists: pd.DataFrame,
) -> pd.DataFrame:
    """The chances of each forecast FFW in `rows`. They are empty where nothing tells.

    Only for a company that has `reported` lately do we know whether it is due.
    """
    day = review.effective_on
    made = as_of(reviews.assign(date=reviews["effective_on"]), day).reindex(rows.index)
    source = as_of(history, day).reindex(rows.index)
    used = as_of(in_index, day).reindex(rows.index)
    is_estimate = source["source"] == "review"
    stocks = rows[["current_ffw", "forecast_ffw"]].assign(
        base_ffw=used["base_ffw"],
        unrounded=made["adjusted_float"].fillna(made["raw_float"]),
        error_scale=made["error_scale"].where(is_estimate),
        factor_chance=_factor_chance(review, used["liquidity_factor"], history, lists),
    )
    is_sure = source["official_ffw"].notna() | made["method"].str.contains("extraordinary")
    # An estimate that `ffw_in_index` has rescaled no longer has its review's distribution.
    is_known = is_sure | (stocks["error_scale"].notna() & made["base_ffw"].eq(used["base_ffw"]))
    has_report = rows["doc_id"].notna() | (rows.index.isin(reported) & ~rows["is_report_missing"])
    return chances(stocks[is_known & has_report], fitted("error"))[COLUMNS]


def may_move(review: Review, rows: pd.DataFrame, history: pd.DataFrame) -> pd.Series:
    """Whether JPX may change each FFW: it is due, or April's list may overturn a factor we saw."""
    has_official_value = rows.index.isin(history.loc[history["official_ffw"].notna(), "code"])
    return rows["is_due"] | (has_official_value & (review.month == 4))


def _factor_chance(
    review: Review, factor: pd.Series, history: pd.DataFrame, lists: pd.DataFrame
) -> pd.Series:
    """JPX makes a new list each April. The rule for new entrants leaves no doubt."""
    day, has = review.effective_on, factor < 1
    in_force = lists[(lists["effective_on"] <= day) & (lists["expires_on"] > day)]
    if (in_force["reason"] == "given").any():
        return has.astype(float)
    by_rule = in_force.loc[in_force["reason"].isin(["new_entrant", "addition"]), "code"]
    official = history[history["official_ffw"].notna() & (history["date"] <= day)]
    last_april = Review(review.year if review.month >= 4 else review.year - 1, 4).effective_on
    official_on = official.groupby("code")["date"].max().reindex(factor.index)
    after_april = fitted("liquidity")
    chance = np.select(
        [factor.index.isin(by_rule) | (official_on >= last_april), has, official_on.notna()],
        [has, after_april["if_it_had"], after_april["if_it_had_not"]],
        fitted("error")["liquidity_factor_chance"],
    )
    return pd.Series(chance, index=factor.index, dtype=float)
