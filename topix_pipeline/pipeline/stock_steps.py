"""The steps that set the inputs on the index calendar."""

from functools import partial
from typing import Any

import pandas as pd
from pandas import DataFrame, Series

from topix_pipeline.baskets import observations, weights
from topix_pipeline.calculation import actions, counts, unpriced
from topix_pipeline.calculation.dividends import dividend_payments as schedule_dividends
from topix_pipeline.calculation.shares import listed_shares as count_listed_shares
from topix_pipeline.calculation.stock_log import Observed
from topix_pipeline.contracts import baskets, stocks
from topix_pipeline.free_float import history, implied
from topix_pipeline.free_float.liquidity import new_entrants
from topix_pipeline.pipeline import basket_steps
from topix_pipeline.pipeline.step import BASKET_TABLES, Run, Step, step
from topix_pipeline.rules import calendar
from topix_pipeline.rules.start import Start
from topix_pipeline.timeline import look_up, stack
from topix_pipeline.universe import profiles
from topix_pipeline.universe.cap import cap_timeline, given_caps
from topix_pipeline.universe.inferred_transition import inferred_lists
from topix_pipeline.universe.membership import prime_entries
from topix_pipeline.universe.transition import SECOND_STAGE

STEPS: list[Step] = []
PARTS = ("listed_shares", "published_ffw", "published_cap_ratios", "transition_lists")
stock_step = partial(step, STEPS, group="stocks")


@stock_step(stocks.ShareCounts)
def share_counts(run: Run, shares: DataFrame, summaries: DataFrame) -> DataFrame:
    return counts.share_counts(shares, summaries)


@stock_step(stocks.CorporateActions, queries=("prices", "share_counts", "published_weights"))
def corporate_actions(run: Run, events: DataFrame, basket_changes: DataFrame) -> DataFrame:
    notes = run.store.query(
        """
        SELECT code, date, adj_factor, base_price FROM prices WHERE adj_factor <> 1
        UNION
        SELECT code, date, adj_factor, base_price FROM prices
        WHERE base_price IS NOT NULL AND code IN (SELECT code FROM events WHERE type = 'listing')
        ORDER BY code, date
        """
    )
    splits = basket_changes.dropna(subset="split")
    inferred = splits[["code"]].assign(date=splits["split_on"], ratio=splits["split"])
    dated = actions.corporate_actions(events, notes, inferred, run.settings.assumptions)
    return actions.with_predecessors(dated, partial(_sizes, run))


def _sizes(run: Run, wanted: DataFrame) -> Series:
    """Market values before each date, or weights in TOPIX where a count is lacking."""
    found = run.store.query(
        """
        SELECT (SELECT arg_max(close, date) FROM prices WHERE code = w.code AND date < w.date)
            * (SELECT arg_max(listed_shares, date) FROM share_counts
                WHERE code = w.code AND date < w.date) AS value,
            (SELECT arg_max(weight, date) FROM published_weights
                WHERE code = w.code AND date < w.date) AS weight
        FROM wanted w ORDER BY turn
        """,
        wanted=wanted[["code", "date"]].assign(turn=range(len(wanted))),
    ).set_axis(wanted.index)
    are_valued = found["value"].notna().groupby(wanted["date"]).transform("all")
    return found["value"].where(are_valued, found["weight"])


@step(
    STEPS,
    baskets.BasketPrices,
    "baskets",
    queries=("baskets", "prices", "basket_days", "basket_changes", "corporate_actions"),
    scope=basket_steps.priced_since,
)
def basket_prices(run: Run) -> DataFrame:
    return basket_steps.closes_from_baskets(run)


@stock_step(baskets.Closes, queries=("prices", "basket_prices"))
def closes(run: Run) -> DataFrame:
    return DataFrame()


@stock_step(stocks.ListedShares)
def listed_shares(run: Run, share_counts: DataFrame, corporate_actions: DataFrame) -> DataFrame:
    return count_listed_shares(share_counts, corporate_actions)


@stock_step(stocks.StockProfiles)
def stock_profiles(
    run: Run, securities: DataFrame, published_weights: DataFrame, corporate_actions: DataFrame
) -> DataFrame:
    return profiles.stock_profiles(securities, published_weights, corporate_actions, run.start)


@stock_step(stocks.DividendPayments)
def dividend_payments(run: Run, dividends: DataFrame, corporate_actions: DataFrame) -> DataFrame:
    return schedule_dividends(dividends, corporate_actions)


def _priced_files(run: Run, files: DataFrame, listed_shares: DataFrame) -> DataFrame:
    # A file waits for its day's prices. One from before the opening is of no use without them.
    days = run.store.query(
        "SELECT DISTINCT date FROM closes WHERE date IN (SELECT date::DATE FROM days)",
        days=files[["date"]].drop_duplicates(),
    )
    files = files[files["date"].isin(days["date"])].assign(rounding=implied.WEIGHT_ROUNDING)
    if files.empty:
        return files.assign(price=1.0, is_notional=False)
    return unpriced.with_prices(
        files,
        unpriced.Prices(partial(last_prices, run), partial(_next_priced_days, run), listed_shares),
        run.start,
        run.settings.checks.max_unpriced_weight,
    )


def _basket_weights(
    run: Run, shown: observations.Baskets, days: pd.DatetimeIndex, listed_shares: DataFrame
) -> DataFrame:
    held = observations.held(shown, observations.everyone_on(shown, days), listed_shares)
    held = held[held["index_shares"] > 0]
    eves = held[["code"]].assign(
        date=calendar.before(held["date"], held["date"] >= shown.mornings[0])
    )
    closes = eves.merge(last_prices(run, eves), how="left").set_axis(held.index)
    return weights.at_last_closes(held, closes, listed_shares)


@stock_step(baskets.TransitionLists, queries=("closes", *BASKET_TABLES[:2]))
def transition_lists(
    run: Run, transition_list: DataFrame, published_weights: DataFrame, listed_shares: DataFrame
) -> DataFrame:
    given = transition_list.assign(evidence="given")
    if (given["date"].dt.year >= SECOND_STAGE.first.year).any():
        return given
    days = run.store.read("basket_days", "role = 'lead'")["date"]
    if len(days):
        shown = observations.Baskets(
            run.store.read("basket_changes"), pd.DatetimeIndex(days), days.min(), days.min()
        )
        wanted = weights.around_steps(shown.mornings)
        seen = _basket_weights(run, shown, wanted, listed_shares) if len(wanted) else DataFrame()
    else:
        files = published_weights[
            published_weights["date"] >= SECOND_STAGE.first.later(-1).effective_on
        ]
        seen = _priced_files(run, files, listed_shares).query("not is_notional")
    if seen.empty:
        return given
    return stack(given, inferred_lists(weights.before_splits(seen, listed_shares)))


def _parts(run: Run) -> implied.Parts:
    listed, published, caps, lists = map(run.store.read, PARTS)
    return implied.Parts(
        listed, published, cap_timeline(given_caps(caps), run.settings.assumptions), lists
    )


@stock_step(stocks.Anchors, queries=("closes", "baskets", "basket_days", *PARTS))
def anchors(run: Run, published_weights: DataFrame) -> DataFrame:
    if published_weights.empty:
        return DataFrame()
    days = published_weights[["date"]].drop_duplicates()
    same_day = run.store.query(
        """
        SELECT d.date, code, quantity * price AS value FROM days d
        JOIN basket_days l ON l.date = d.fund_date::DATE AND role = 'lead'
        JOIN baskets b ON b.date = l.date AND b.fund = l.fund
        """,
        days=days.assign(fund_date=calendar.after(days["date"])),
    )
    parts = _parts(run)
    files = weights.refined(published_weights, same_day)
    return implied.anchors(_priced_files(run, files, parts.listed_shares), parts)


def _unsettled(run: Run) -> tuple[str, list[Any]]:
    """A fund that lags can still add to the last day that was published."""
    return "date >= ?", [run.decided_through]


@step(
    STEPS,
    baskets.BasketAnchors,
    "baskets",
    queries=("closes", *BASKET_TABLES, *PARTS),
    scope=_unsettled,
)
def basket_anchors(run: Run) -> DataFrame:
    if not (shown := run.baskets()):
        return DataFrame()
    days = observations.review_days(shown)
    if (days := days[days >= run.decided_through]).empty:
        return DataFrame()
    parts = _parts(run)
    return implied.anchors(_basket_weights(run, shown, days, parts.listed_shares), parts)


def _next_priced_days(run: Run, wanted: DataFrame) -> DataFrame:
    return run.store.query(
        """
        SELECT code, w.date, min(p.date) AS priced_on FROM wanted w JOIN closes p USING (code)
        WHERE p.date > w.date AND coalesce(quote, close, base_price) IS NOT NULL GROUP BY ALL
        """,
        wanted=wanted[["code", "date"]],
    )


@stock_step(stocks.OfficialFfw)
def official_ffw(
    run: Run,
    published_ffw: DataFrame,
    anchors: DataFrame,
    basket_anchors: DataFrame,
    corporate_actions: DataFrame,
    liquidity_list: DataFrame,
    published_weights: DataFrame,
    stock_profiles: DataFrame,
) -> DataFrame:
    given = history.given_liquidity_lists(liquidity_list, published_weights)
    start = run.start or Start(calendar.FIRST_DAY, is_from_weights=False)
    entrants = new_entrants(prime_entries(stock_profiles, corporate_actions, start))
    return history.official_ffw(
        published_ffw, anchors, basket_anchors, corporate_actions, given, entrants, run.start
    )


def last_prices(run: Run, wanted: DataFrame) -> DataFrame:
    """For each code and date, the last price on or before it, restated for splits since."""
    found = run.store.query(
        """
        WITH traded AS NOT MATERIALIZED (
            SELECT code, date, coalesce(quote, close, base_price) AS price FROM closes
            WHERE price IS NOT NULL
        ), that_day AS (
            SELECT code, date, date AS priced_on, price
            FROM (SELECT code, date::DATE AS date FROM wanted) LEFT JOIN traded USING (code, date)
        )
        FROM that_day WHERE price IS NOT NULL
        UNION ALL
        SELECT w.code, w.date, max(t.date), arg_max(t.price, t.date)
        FROM that_day w JOIN traded t ON t.code = w.code AND t.date < w.date
        WHERE w.price IS NULL GROUP BY ALL
        """,
        wanted=wanted[["code", "date"]],
    )
    listed = run.store.read("listed_shares")
    then, now = (
        look_up(listed, "split_factor", found["code"], found[day]).fillna(1.0)
        for day in ("priced_on", "date")
    )
    return found[["code", "date"]].assign(price=found["price"] * (then / now))


OBSERVED = ("anchors", "basket_anchors", *BASKET_TABLES)


def observed(run: Run) -> Observed:
    return Observed(run.store.read("anchors"), run.baskets(), run.store.read("basket_anchors"))
