"""The steps that set the inputs on the index calendar."""

from functools import partial

from pandas import DataFrame, Series

from topix_pipeline.calculation import actions, counts, unpriced
from topix_pipeline.calculation.dividends import dividend_payments as schedule_dividends
from topix_pipeline.calculation.shares import listed_shares as count_listed_shares
from topix_pipeline.contracts import stocks
from topix_pipeline.free_float import history, implied
from topix_pipeline.free_float.liquidity import new_entrants
from topix_pipeline.pipeline.step import Run, Step, step
from topix_pipeline.rules import calendar
from topix_pipeline.rules.start import Start
from topix_pipeline.timeline import look_up
from topix_pipeline.universe import profiles
from topix_pipeline.universe.cap import cap_timeline, given_caps
from topix_pipeline.universe.membership import prime_entries

STEPS: list[Step] = []
stock_step = partial(step, STEPS, group="stocks")


@stock_step(stocks.ShareCounts)
def share_counts(run: Run, shares: DataFrame, summaries: DataFrame) -> DataFrame:
    return counts.share_counts(shares, summaries)


@stock_step(stocks.CorporateActions, queries=("prices", "share_counts", "published_weights"))
def corporate_actions(run: Run, events: DataFrame) -> DataFrame:
    notes = run.store.query(
        """
        SELECT code, date, adj_factor, base_price FROM prices WHERE adj_factor <> 1
        UNION
        SELECT code, date, adj_factor, base_price FROM prices
        WHERE base_price IS NOT NULL AND code IN (SELECT code FROM events WHERE type = 'listing')
        ORDER BY code, date
        """
    )
    dated = actions.corporate_actions(events, notes, run.settings.assumptions)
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


@stock_step(stocks.Anchors, queries=("prices",))
def anchors(
    run: Run,
    published_weights: DataFrame,
    listed_shares: DataFrame,
    published_ffw: DataFrame,
    published_cap_ratios: DataFrame,
    transition_list: DataFrame,
) -> DataFrame:
    # A file waits for its day's prices. One from before the opening is of no use without them.
    days = run.store.query(
        "SELECT DISTINCT date FROM prices WHERE date IN (SELECT date FROM published_weights)"
    )
    weights = published_weights[published_weights["date"].isin(days["date"])]
    if weights.empty:
        return DataFrame()
    priced = unpriced.with_prices(
        weights,
        unpriced.Prices(partial(last_prices, run), partial(_next_priced_days, run), listed_shares),
        run.start,
        run.settings.checks.max_unpriced_weight,
    )
    caps = cap_timeline(given_caps(published_cap_ratios), run.settings.assumptions)
    return implied.anchors(
        priced, implied.Parts(listed_shares, published_ffw, caps, transition_list)
    )


def _next_priced_days(run: Run, wanted: DataFrame) -> DataFrame:
    return run.store.query(
        """
        SELECT code, w.date, min(p.date) AS priced_on FROM wanted w JOIN prices p USING (code)
        WHERE p.date > w.date AND coalesce(quote, close, base_price) IS NOT NULL GROUP BY ALL
        """,
        wanted=wanted[["code", "date"]],
    )


@stock_step(stocks.OfficialFfw)
def official_ffw(
    run: Run,
    published_ffw: DataFrame,
    anchors: DataFrame,
    corporate_actions: DataFrame,
    liquidity_list: DataFrame,
    published_weights: DataFrame,
    stock_profiles: DataFrame,
) -> DataFrame:
    given = history.given_liquidity_lists(liquidity_list, published_weights)
    start = run.start or Start(calendar.FIRST_DAY, is_from_weights=False)
    entrants = new_entrants(prime_entries(stock_profiles, corporate_actions, start))
    return history.official_ffw(
        published_ffw, anchors, corporate_actions, given, entrants, run.start
    )


def last_prices(run: Run, wanted: DataFrame) -> DataFrame:
    """For each code and date, the last price on or before it, restated for splits since."""
    found = run.store.query(
        """
        WITH traded AS NOT MATERIALIZED (
            SELECT code, date, coalesce(quote, close, base_price) AS price FROM prices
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
