"""What a review will change: FFWs, weights and the trades that follow."""

import pandas as pd

from topix_pipeline.free_float.grid import STEP
from topix_pipeline.rules import calendar
from topix_pipeline.rules.parameters import in_force, parameter
from topix_pipeline.rules.reviews import Review, review_month
from topix_pipeline.timeline import as_of

CAPPED_FROM = calendar.day(parameter("market_restructure"))


def ffw_forecast(
    review: Review, reviews: pd.DataFrame, expected: pd.Index, ffw_in_index: pd.DataFrame
) -> pd.DataFrame:
    """Each company's current and forecast FFW. `expected` are those whose report should be in."""
    used = ffw_in_index.assign(
        ffw=(ffw_in_index["base_ffw"] * ffw_in_index["liquidity_factor"].fillna(1)).round(10)
    )
    before, after = (
        as_of(used, day)["ffw"]
        for day in (review.effective_on - pd.Timedelta(days=1), review.effective_on)
    )
    made = reviews[reviews["announced_on"] == review.announced_on].set_index("code")
    unrounded = made["adjusted_float"].fillna(made["raw_float"])
    rows = pd.DataFrame(
        {
            "current_ffw": before,
            "forecast_ffw": after,
            "unrounded": unrounded,
            # Negative: the lower edge is the nearer one.
            "distance_to_edge": _to_nearer_edge(unrounded, made["base_ffw"]),
            "doc_id": made["doc_id"],
        }
    )
    rows = rows.reindex(rows.index.union(expected)).rename_axis("code")
    is_missing = rows.index.isin(expected) & rows["doc_id"].isna()
    return rows.assign(is_due=rows["doc_id"].notna() | is_missing, is_report_missing=is_missing)


def _to_nearer_edge(unrounded: pd.Series, ffw: pd.Series) -> pd.Series:
    up, down = ffw - unrounded, unrounded - (ffw - float(STEP))
    return up.where(up <= down, -down).round(10)


def latest_terms(review: Review, reports: pd.DataFrame, max_age_years: int) -> pd.Series:
    """Each company's year end in its last report before the announcement, if that is recent."""
    last = reports[reports["filed_on"] < review.announced_on].groupby("code")["period_end"].max()
    return last[last > review.announced_on - pd.DateOffset(years=max_age_years)]


def expected_reports(review: Review, terms: pd.Series) -> pd.Index:
    """Companies whose last report belongs to this review, usable or not, or whose next one does."""
    is_last_due = review_month(terms) == review.announced_on.replace(day=1)
    is_next_due = review_month(terms + pd.DateOffset(years=1)) <= review.announced_on
    return terms.index[is_last_due | is_next_due]


def flows(
    review: Review,
    stock_log: pd.DataFrame,
    market: pd.DataFrame,
    priced_on: pd.Timestamp,
    assets: float | None,
) -> pd.DataFrame:
    """Each stock's weight in TOPIX before and after the review, at the prices of `priced_on`.

    `market` has each code's `price`, its typical daily `traded_value`, and `expected_ratio`, which
    is its expected FFW over its likeliest.
    """
    now = as_of(stock_log, priced_on)["split_factor"]
    before, after = (
        as_of(stock_log, day)
        for day in (review.effective_on - pd.Timedelta(days=1), review.effective_on)
    )
    before = before.reindex(after.index)

    def weights(stocks: pd.DataFrame) -> pd.Series:
        shares = (
            stocks["topix_shares"] / stocks["split_factor"] * now.reindex(stocks.index).fillna(1.0)
        )
        value = (shares * market["price"].reindex(stocks.index)).where(
            stocks["is_topix"].eq(True), 0.0
        )
        return value / value.sum()

    rows = pd.DataFrame({"current_weight": weights(before), "forecast_weight": weights(after)})
    rows["weight_change"] = rows["forecast_weight"] - rows["current_weight"]
    causes = {
        "membership": "is_topix",
        "ffw": "base_ffw",
        "liquidity": "liquidity_factor",
        "cap": "cap_ratio",
        "transition": "transition_factor",
        "shares": "listed_shares",
    }
    is_member = rows[["current_weight", "forecast_weight"]].sum(axis=1) > 0
    changes = pd.Series("", index=rows.index)
    for name, column in causes.items():
        changes = changes.mask(
            is_member
            & before[column].notna()
            & after[column].notna()
            & (before[column] != after[column]),
            changes + " " + name,
        )
    yen = rows["weight_change"] * (assets or float("nan"))
    # With no FFW before, a constituent's first estimate is only a level, and no change.
    is_open = before["base_ffw"].notna() | (rows["current_weight"] == 0)
    expected_ratio = market["expected_ratio"].reindex(rows.index).where(is_open).fillna(1.0)
    expected = rows["forecast_weight"] * expected_ratio
    expected_change = expected / expected.sum() - rows["current_weight"]
    uncapped = rows["forecast_weight"] / after["cap_ratio"]
    cap = float(in_force("topix_cap", max(review.effective_on, CAPPED_FROM)))
    return rows.assign(
        expected_weight_change=expected_change,
        expected_trade_yen=(expected_change * (assets or float("nan"))).round(),
        cap_margin=(cap - uncapped / uncapped.sum()).where(
            is_member & (review.effective_on >= CAPPED_FROM)
        ),
        changes=changes.str.strip(),
        price=market["price"],
        trade_yen=yen.round(),
        trade_shares=(yen / market["price"]).round(),
        days_of_volume=yen.abs() / market["traded_value"].where(market["traded_value"] > 0),
        index_turnover=rows["weight_change"].abs().sum() / 2,
    )
