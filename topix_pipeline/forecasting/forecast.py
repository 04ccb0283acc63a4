"""Make a review early, on a throwaway copy of the database."""

import logging
from pathlib import Path

import pandas as pd

from topix_pipeline.assets.graph import DECISIONS, INPUTS, build, rehearsing
from topix_pipeline.assets.observations import observed
from topix_pipeline.assets.universe import topix_parts
from topix_pipeline.assets.workspace import Goal, Rows, Workspace
from topix_pipeline.calculation.stock_log import stock_log
from topix_pipeline.errors import InputError
from topix_pipeline.forecasting.trades import expected_reports, ffw_forecast, flows
from topix_pipeline.free_float.holdings import delisted
from topix_pipeline.free_float.liquidity import ffw_in_index
from topix_pipeline.rules import calendar
from topix_pipeline.rules.reviews import Review
from topix_pipeline.storage.closes import last_prices
from topix_pipeline.timeline import as_of
from topix_pipeline.universe.cap import cap_timeline, shown_caps

log = logging.getLogger(__name__)

VOLUME_DAYS = 60
DATED_INPUTS = (
    *("prices", "baskets", "shares", "published_ffw", "published_weights", "published_cap_ratios"),
    *("liquidity_list", "transition_list", "securities"),
)


def forecast(data: Path, out: Path, review: Review, assets: float | None = None) -> pd.DataFrame:
    """A row for each company due, and for any other whose FFW or index shares change that day."""
    if assets is not None and not assets > 0:
        raise InputError("The assets must be a positive number of yen, such as 1e12.")
    goal = Goal(review.effective_on, with_index=False, restate_from=review.announced_on)
    with rehearsing(data, out, goal) as work:
        read = work.store.read
        build(work, INPUTS)
        _forget_from(work, review.announced_on)
        build(work, DECISIONS)

        reports, reviews = read("reports"), read("ffw_reviews")
        expected = expected_reports(
            review, reports, reviews, work.settings.ffw.max_report_age_years
        )
        ffw = ffw_in_index(
            read("ffw_history"), read("liquidity_lists_in_force"), read("ffw_history")["code"]
        )
        rows = ffw_forecast(review, reviews, expected, ffw)
        is_changed = rows["forecast_ffw"].notna() & (rows["forecast_ffw"] != rows["current_ffw"])
        is_gone = rows.index.isin(delisted(read("corporate_actions"), review.announced_on))
        shown = rows.index[(rows["is_due"] | is_changed) & ~is_gone]
        if (trades := _flows(work, review, assets)) is not None:
            shown = shown.union(trades.index[trades["changes"] != ""])
            rows = rows.reindex(rows.index.union(shown)).join(trades)
            rows = rows.assign(index_turnover=trades["index_turnover"].max())
        elif assets:
            log.warning("There is no index with prices before that review, so there are no flows.")
        names = as_of(read("stock_profiles"), review.effective_on)["name"]
        names = names.combine_first(reports.sort_values("filed_on").groupby("code")["name"].last())
    rows = rows.loc[shown].rename_axis("code")
    flags = rows[["is_due", "is_report_missing"]].eq(True)
    return rows.assign(**flags, name=names.reindex(rows.index))[
        ["name", *rows.columns]
    ].reset_index()


def _forget_from(work: Workspace, day: pd.Timestamp) -> None:
    """A past review is forecast as it could have been, without JPX's answers or later news."""
    dated = dict.fromkeys(DATED_INPUTS, "date") | {
        "events": "announced_on",
        "summaries": "disclosed_on",
    }
    for name, column in dated.items():
        work.write(name, Rows(pd.DataFrame(), f"{column} >= ?", [day]))
    # JPX publishes a month's last weights at the end of the next month.
    month_end = calendar.day(calendar.month_end(day, -1))
    if (
        day <= calendar.today()
        and (work.store.read("published_weights")["date"] == month_end).any()
    ):
        log.warning(f"The weights of {month_end:%F} were not out by {day:%F}, and are left out.")
        work.write("published_weights", Rows(pd.DataFrame(), "date = ?", [month_end]))


def _flows(work: Workspace, review: Review, assets: float | None) -> pd.DataFrame | None:
    read = work.store.read
    priced_on = work.last_priced_day
    if not work.start or not priced_on or priced_on < work.start.day:
        return None
    if review.month == 10 and priced_on < calendar.last_business_day(review.year, 8):
        log.warning("October's cap and selection need August's prices, and are left out.")
    parts = topix_parts(
        *map(read, ("listed_shares", "ffw_history", "liquidity_lists_in_force", "membership"))
    )
    caps = cap_timeline(
        read("cap_ratios_in_force"),
        work.settings.assumptions,
        shown_caps(read("anchors"), work.start),
    )
    stocks = stock_log([*parts, caps], observed(work), work.start)
    volume = work.store.query(
        "SELECT code, median(traded_value) AS traded_value FROM prices "
        "WHERE date > ? AND date <= ? GROUP BY code",
        [calendar.day(calendar.before(priced_on, VOLUME_DAYS)), priced_on],
    )
    prices = last_prices(work.store, stocks[["code"]].drop_duplicates().assign(date=priced_on))
    market = prices.set_index("code").join(volume.set_index("code"))
    return flows(review, stocks, market, priced_on, assets)
