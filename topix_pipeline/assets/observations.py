"""The tables of what weights files, baskets and official values show."""

from functools import partial

import pandas as pd
from pandas import DataFrame

from topix_pipeline.assets.table import table
from topix_pipeline.assets.workspace import Rows, Workspace
from topix_pipeline.baskets import observations, weights
from topix_pipeline.calculation import old_counts, unpriced
from topix_pipeline.calculation.stock_log import Observed
from topix_pipeline.contracts import baskets, stocks
from topix_pipeline.free_float import history, implied
from topix_pipeline.free_float.liquidity import new_entrants
from topix_pipeline.rules import calendar
from topix_pipeline.rules.start import Start
from topix_pipeline.storage.closes import last_prices, next_priced_days
from topix_pipeline.timeline import stack
from topix_pipeline.universe.cap import cap_timeline, given_caps
from topix_pipeline.universe.inferred_transition import inferred_lists
from topix_pipeline.universe.membership import prime_entries
from topix_pipeline.universe.transition import SECOND_STAGE

BASKETS = ["basket_changes", "basket_days"]
# The tables that say where the index opens.
OPENING = ["published_weights", "published_levels", "closes"]
OBSERVED = ["anchors", "basket_anchors", *BASKETS, "published_weights"]
PARTS = ["listed_shares", "published_ffw", "published_cap_ratios", "transition_lists"]
REPORTS = ["reports", "checked_holdings"]


def baskets_in_use(work: Workspace) -> observations.Baskets | None:
    changes, days, files = map(work.store.read, (*BASKETS, "published_weights"))
    return observations.in_use(changes, days, files["date"], work.start) if len(days) else None


def observed(work: Workspace) -> Observed:
    return Observed(
        work.store.read("anchors"), baskets_in_use(work), work.store.read("basket_anchors")
    )


def _priced_files(work: Workspace, files: DataFrame, listed_shares: DataFrame) -> DataFrame:
    # A file waits for its day's prices. One from before the opening is of no use without them.
    days = work.store.query(
        "SELECT DISTINCT date FROM closes WHERE date IN (SELECT date::DATE FROM days)",
        days=files[["date"]].drop_duplicates(),
    )
    files = files[files["date"].isin(days["date"])].assign(rounding=implied.WEIGHT_ROUNDING)
    if files.empty:
        return files.assign(price=1.0, is_notional=False)
    return unpriced.with_prices(
        files,
        unpriced.Prices(
            partial(last_prices, work.store), partial(next_priced_days, work.store), listed_shares
        ),
        work.start,
        work.settings.checks.max_unpriced_weight,
    )


def _basket_weights(
    work: Workspace, shown: observations.Baskets, days: pd.DatetimeIndex, listed_shares: DataFrame
) -> DataFrame:
    held = observations.held(shown, observations.everyone_on(shown, days), listed_shares)
    held = held[held["index_shares"] > 0]
    eves = held[["code"]].assign(
        date=calendar.before(held["date"], held["date"] >= shown.mornings[0])
    )
    closes = eves.merge(last_prices(work.store, eves), how="left").set_axis(held.index)
    return weights.at_last_closes(held, closes, listed_shares)


@table(baskets.TransitionLists, group="stocks", queries=["closes", *BASKETS])
def transition_lists(
    work: Workspace,
    transition_list: DataFrame,
    published_weights: DataFrame,
    listed_shares: DataFrame,
) -> DataFrame:
    given = transition_list.assign(evidence="given")
    if (given["date"].dt.year >= SECOND_STAGE.first.year).any():
        return given
    files = published_weights[
        published_weights["date"] >= SECOND_STAGE.first.later(-1).effective_on
    ]
    files = _priced_files(work, files, listed_shares).query("not is_notional")
    mornings = pd.DatetimeIndex(work.store.read("basket_days", "role = 'lead'")["date"])
    held = DataFrame()
    if len(mornings) and len(wanted := weights.around_steps(mornings)):
        changes = work.store.read("basket_changes")
        shown = observations.Baskets(changes, mornings, mornings[0], mornings[0])
        held = _basket_weights(work, shown, wanted, listed_shares)
    seen = (
        weights.before_splits(rows, listed_shares) if len(rows) else rows for rows in (files, held)
    )
    return stack(given, inferred_lists(*seen))


def _parts(work: Workspace) -> implied.Parts:
    listed, published, caps, lists = map(work.store.read, PARTS)
    return implied.Parts(
        listed, published, cap_timeline(given_caps(caps), work.settings.assumptions), lists
    )


def _anchors(work: Workspace, priced: DataFrame, parts: implied.Parts) -> DataFrame:
    rows, listed = implied.anchors(priced, parts), parts.listed_shares
    if rows.empty or not (listed["count_source"] == "reports").any():
        return rows
    return old_counts.without_unseen_splits(rows, listed, *map(work.store.read, REPORTS))


@table(
    stocks.Anchors,
    group="stocks",
    queries=["closes", "baskets", "basket_days", *PARTS, *REPORTS],
    warns=["no_warnings"],
)
def anchors(work: Workspace, published_weights: DataFrame) -> DataFrame:
    if published_weights.empty:
        return DataFrame()
    days = published_weights[["date"]].drop_duplicates()
    same_day = work.store.query(
        """
        SELECT d.date, code, quantity * price AS value FROM days d
        JOIN basket_days l ON l.date = d.fund_date::DATE AND role = 'lead'
        JOIN baskets b ON b.date = l.date AND b.fund = l.fund
        """,
        days=days.assign(fund_date=calendar.after(days["date"])),
    )
    parts = _parts(work)
    files = weights.refined(published_weights, same_day)
    return _anchors(work, _priced_files(work, files, parts.listed_shares), parts)


@table(baskets.BasketAnchors, group="baskets", queries=[*OPENING, *BASKETS, *PARTS, *REPORTS])
def basket_anchors(work: Workspace) -> Rows:
    # A fund that lags can still add to the last day that was published.
    since, rows = work.progress.decided_through, DataFrame()
    if (shown := baskets_in_use(work)) and (days := observations.review_days(shown))[-1] >= since:
        parts = _parts(work)
        held = _basket_weights(work, shown, days[days >= since], parts.listed_shares)
        rows = _anchors(work, held, parts)
    return Rows(rows, "date >= ?", [since])


@table(stocks.OfficialFfw, group="stocks")
def official_ffw(
    work: Workspace,
    published_ffw: DataFrame,
    anchors: DataFrame,
    basket_anchors: DataFrame,
    corporate_actions: DataFrame,
    liquidity_list: DataFrame,
    published_weights: DataFrame,
    stock_profiles: DataFrame,
) -> DataFrame:
    given = history.given_liquidity_lists(liquidity_list, published_weights)
    start = work.start or Start(calendar.FIRST_DAY, is_from_weights=False)
    entrants = new_entrants(prime_entries(stock_profiles, corporate_actions, start))
    return history.official_ffw(
        published_ffw, anchors, basket_anchors, corporate_actions, given, entrants, work.start
    )
