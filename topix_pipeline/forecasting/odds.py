"""How sure each forecast FFW is, and how likely each FFW is to change.

Those are two questions. `probability` includes our doubt about the level of JPX's FFW. A fund holds
that level already, whatever it is, so only the chance of a change gives an expected trade.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from topix_pipeline.free_float.grid import LIQUIDITY_FACTOR
from topix_pipeline.free_float.model import fitted
from topix_pipeline.free_float.model.chances import SAME, chances
from topix_pipeline.free_float.model.changes import band_change
from topix_pipeline.free_float.model.errors import Estimate
from topix_pipeline.free_float.model.official import FROM_OFFICIAL
from topix_pipeline.rules.reviews import Review
from topix_pipeline.timeline import as_of

UP, DOWN, EXPECTED = "probability_up", "probability_down", "expected_ffw"


class FfwTables(NamedTuple):
    """The FFWs and liquidity lists, with the review made."""

    reviews: pd.DataFrame
    history: pd.DataFrame
    in_index: pd.DataFrame
    lists: pd.DataFrame

    def on(self, day: pd.Timestamp, codes: pd.Index) -> pd.DataFrame:
        """Each code's FFW on that day, with the latest review's float and what it rests on."""
        made, source, used = (
            as_of(rows, day).reindex(codes)
            for rows in (
                self.reviews.assign(date=self.reviews["effective_on"]),
                self.history,
                self.in_index,
            )
        )
        # An estimate that `ffw_in_index` has rescaled no longer has its review's distribution.
        is_estimate = (source["source"] == "review") & made["base_ffw"].eq(used["base_ffw"])
        return made[["effective_on", "raw_float", "method"]].assign(
            base_ffw=used["base_ffw"],
            factor=used["liquidity_factor"].fillna(1.0),
            unrounded=made["adjusted_float"].fillna(made["raw_float"]),
            error_scale=made["error_scale"].where(is_estimate),
            is_official=source["official_ffw"].notna(),
            is_complete=made["allowance_shares"].fillna(0).eq(0).astype(bool),
        )


def ffw_odds(
    review: Review, rows: pd.DataFrame, tables: FfwTables, reported: pd.Index, entrants: pd.Index
) -> pd.DataFrame:
    """The chances of each forecast FFW in `rows`, and of a change. Empty where nothing tells.

    Only for a company that has `reported` lately do we know whether it is due.
    """
    day = review.effective_on
    before, after = (tables.on(each, rows.index) for each in (day - pd.Timedelta(days=1), day))
    # JPX reads the same tables as we do, so complete ones that have not changed change nothing.
    is_repeated = (
        (before["is_complete"] & after["is_complete"] & (after["effective_on"] == day))
        & np.isclose(before["raw_float"], after["raw_float"], rtol=0, atol=SAME)
        & np.isclose(rows["current_ffw"], rows["forecast_ffw"])
    )
    is_confirmed = is_repeated & before["is_official"] & (after["method"] == FROM_OFFICIAL)
    factor = _factor_odds(review, after["factor"] < 1, tables)
    stocks = rows[["current_ffw", "forecast_ffw"]].join([after, factor])
    stocks["error_scale"] = stocks["error_scale"].mask(is_confirmed)

    is_sure = after["is_official"] | after["method"].str.contains("extraordinary") | is_confirmed
    has_report = rows["doc_id"].notna() | (rows.index.isin(reported) & ~rows["is_report_missing"])
    is_announced = rows.index.isin(
        _official_on(tables.history, day).loc[lambda on: on == day].index
    )
    stocks = stocks[((is_sure | stocks["error_scale"].notna()) & has_report) | is_announced]
    odds = chances(stocks, fitted("error"))

    # A fund holds none of an entrant, so there the level is the trade.
    held = stocks[stocks["current_ffw"].notna() & ~stocks.index.isin(entrants)]
    may_move = (
        (held["effective_on"] == day) & held["error_scale"].notna() & ~is_repeated[held.index]
    )
    change = _with_factor(_band_odds(held, before.loc[held.index], may_move), held)
    odds.loc[held.index, [UP, DOWN, EXPECTED]] = change[[UP, DOWN, EXPECTED]].round(6)
    return odds


def _as_forecast(current: pd.Series, forecast: pd.Series) -> pd.DataFrame:
    found = {UP: forecast > current + SAME, DOWN: forecast < current - SAME, EXPECTED: forecast}
    return pd.DataFrame(found).astype(float)


def _band_odds(stocks: pd.DataFrame, before: pd.DataFrame, may_move: pd.Series) -> pd.DataFrame:
    """The odds of a change if the liquidity factor is as forecast."""
    odds = _as_forecast(stocks["current_ffw"], stocks["forecast_ffw"])

    # JPX's FFW before is known, so any other FFW after is a change.
    known = stocks[may_move & before["is_official"]]
    found = chances(known.assign(factor_chance=known["factor"] < 1), fitted("error"))
    odds.loc[known.index] = found[odds.columns]

    is_estimated = may_move & before["error_scale"].notna()
    was, now = before[is_estimated], stocks[is_estimated]
    centre, scale = (was[name].to_numpy(float) for name in ("unrounded", "error_scale"))
    moved = now["unrounded"].to_numpy(float) - centre
    change = band_change(Estimate(centre, scale), moved, fitted("error"), fitted("carry"))
    odds.loc[now.index, EXPECTED] = was["base_ffw"] * change.growth * now["factor"]
    # A change of the factor outweighs one of the band.
    keeps_factor = (was["factor"] == now["factor"]).to_numpy()
    odds.loc[now.index[keeps_factor], [UP, DOWN]] = np.c_[change.up, change.down][keeps_factor]
    return odds


def _with_factor(odds: pd.DataFrame, stocks: pd.DataFrame) -> pd.DataFrame:
    """Those odds, with the chance that a new list overturns the forecast liquidity factor."""
    ratio = np.where(stocks["factor"] < 1, 1 / LIQUIDITY_FACTOR, LIQUIDITY_FACTOR)
    overturned = _as_forecast(stocks["current_ffw"], stocks["forecast_ffw"] * ratio)
    overturned[EXPECTED] = odds[EXPECTED] * ratio
    chance = stocks["overturn_chance"]
    return odds.mul(1 - chance, axis=0) + overturned.mul(chance, axis=0)


def _official_on(history: pd.DataFrame, day: pd.Timestamp) -> pd.Series:
    official = history[history["official_ffw"].notna() & (history["date"] <= day)]
    return official.groupby("code")["date"].max()


def _factor_odds(review: Review, has: pd.Series, tables: FfwTables) -> pd.DataFrame:
    """The chance that each stock has the factor afterwards, and that this review overturns ours.

    JPX makes a new list only in April. The rule for new entrants leaves no doubt. A stock that
    nothing tells of may have the factor, but it is about as likely to lose it as to gain it.
    """
    day, lists = (
        review.effective_on,
        tables.lists[tables.lists["effective_on"] <= review.effective_on],
    )
    in_force = lists[lists["expires_on"] > day]
    by_rule = in_force.loc[in_force["reason"].isin(["new_entrant", "addition"]), "code"]
    official_on = _official_on(tables.history, day).reindex(has.index)
    last_april = Review(review.year if review.month >= 4 else review.year - 1, 4).effective_on
    is_settled = (
        has.index.isin(by_rule) | (official_on >= last_april) | in_force["reason"].eq("given").any()
    )
    is_told = has | official_on.notna() | lists["reason"].eq("given").any()
    after_april = fitted("liquidity")
    chance = np.select(
        [is_settled, has, is_told],
        [has, after_april["if_it_had"], after_april["if_it_had_not"]],
        fitted("error")["liquidity_factor_chance"],
    )
    overturn = (has.astype(float) - chance).abs().where(is_told & (review.month == 4), 0.0)
    return pd.DataFrame({"factor_chance": chance, "overturn_chance": overturn})
