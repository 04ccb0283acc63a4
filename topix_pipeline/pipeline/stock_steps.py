"""The steps that set the inputs on the index calendar."""

from functools import partial

from pandas import DataFrame

from topix_pipeline.calculation import actions
from topix_pipeline.calculation.dividends import dividend_payments as schedule_dividends
from topix_pipeline.calculation.shares import listed_shares as count_listed_shares
from topix_pipeline.contracts import stocks
from topix_pipeline.free_float import history, implied
from topix_pipeline.pipeline.step import Run, Step, step
from topix_pipeline.timeline import look_up
from topix_pipeline.universe import profiles

STEPS: list[Step] = []
stock_step = partial(step, STEPS, group="stocks")


@stock_step(stocks.CorporateActions, queries=("prices",))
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
    return actions.corporate_actions(events, notes, run.settings.assumptions)


@stock_step(stocks.ListedShares)
def listed_shares(run: Run, shares: DataFrame, corporate_actions: DataFrame) -> DataFrame:
    return count_listed_shares(shares, corporate_actions)


@stock_step(stocks.StockProfiles)
def stock_profiles(
    run: Run, securities: DataFrame, published_weights: DataFrame, corporate_actions: DataFrame
) -> DataFrame:
    return profiles.stock_profiles(securities, published_weights, corporate_actions, run.start)


@stock_step(stocks.DividendPayments)
def dividend_payments(run: Run, dividends: DataFrame) -> DataFrame:
    return schedule_dividends(dividends)


@stock_step(stocks.Anchors, queries=("prices",))
def anchors(
    run: Run, published_weights: DataFrame, listed_shares: DataFrame, published_ffw: DataFrame
) -> DataFrame:
    # A file waits for its day's prices. One from before the opening is of no use without them.
    days = run.store.query(
        "SELECT DISTINCT date FROM prices WHERE date IN (SELECT date FROM published_weights)"
    )
    weights = published_weights[published_weights["date"].isin(days["date"])]
    priced = weights.merge(last_prices(run, weights), how="left")
    return implied.anchors(priced, listed_shares, published_ffw)


@stock_step(stocks.OfficialFfw)
def official_ffw(
    run: Run,
    published_ffw: DataFrame,
    anchors: DataFrame,
    corporate_actions: DataFrame,
    liquidity_list: DataFrame,
    published_weights: DataFrame,
) -> DataFrame:
    given = history.given_liquidity_lists(liquidity_list, published_weights)
    return history.official_ffw(published_ffw, anchors, corporate_actions, given, run.start)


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
