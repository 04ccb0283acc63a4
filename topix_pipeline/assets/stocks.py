"""The tables that set the inputs on the index calendar."""

from functools import partial
from typing import NamedTuple

from pandas import DataFrame, DatetimeIndex, Series

from topix_pipeline.baskets.minor_adjustments import LEAST_BP, minor_adjustments
from topix_pipeline.baskets.observations import inferred_actions
from topix_pipeline.contracts import stocks
from topix_pipeline.contracts.baskets import Closes
from topix_pipeline.messages import message
from topix_pipeline.rules.settings import Settings
from topix_pipeline.rules.start import Start
from topix_pipeline.runs.table import Finding, audit, table
from topix_pipeline.stocks import actions, counts
from topix_pipeline.stocks.derived_dividends import with_basket_dividends, with_derived
from topix_pipeline.stocks.dividends import HIGHEST_YIELD, without_slips
from topix_pipeline.stocks.shares import listed_shares as count_listed_shares
from topix_pipeline.storage.baskets import held_before
from topix_pipeline.storage.closes import price_notes
from topix_pipeline.storage.store import Store
from topix_pipeline.storage.stored import Stored
from topix_pipeline.timeline import stack
from topix_pipeline.universe import profiles, size_classes

stock_table = partial(table, stage="stocks")
WARNS = ["no_warnings"]


class SizeLists(NamedTuple):
    """The inputs that give size classes."""

    securities: Stored
    published_weights: Stored

    def dates(self, start: Start) -> DatetimeIndex:
        """The days that whole lists of classes describe. An undated one is the opening day's."""
        counts = self.securities.query(
            """
            SELECT coalesce(date, ?::DATE) AS date, count(DISTINCT code) AS stocks FROM (
                SELECT date, code, size FROM securities
                UNION ALL SELECT date, code, size FROM published_weights
            ) WHERE size IS NOT NULL GROUP BY 1
            """,
            [start.day],
            published_weights=self.published_weights,
        )
        return size_classes.list_dates(counts.set_index("date")["stocks"])


@stock_table(Closes)
def closes(prices: Stored, basket_prices: Stored) -> DataFrame:
    return DataFrame()  # a view of these two, which stores nothing


@stock_table(stocks.ShareCounts)
def share_counts(shares: DataFrame, summaries: DataFrame, reports: DataFrame) -> DataFrame:
    return counts.share_counts(shares, summaries, reports)


@stock_table(stocks.CorporateActions, warns=WARNS)
def corporate_actions(
    settings: Settings,
    events: DataFrame,
    prices: Stored,
    basket_changes: DataFrame,
    share_counts: Stored,
    published_weights: Stored,
) -> DataFrame:
    dated = actions.corporate_actions(
        events, price_notes(prices, events), inferred_actions(basket_changes), settings.assumptions
    )
    return actions.with_predecessors(
        dated, partial(_sizes, prices, share_counts, published_weights)
    )


def _sizes(prices: Stored, counts: Stored, weights: Stored, wanted: DataFrame) -> Series:
    """Market values before each date, or weights in TOPIX where a count is lacking."""
    found = prices.query(
        """
        SELECT (SELECT arg_max(close, date) FROM prices WHERE code = w.code AND date < w.date)
            * (SELECT arg_max(listed_shares, date) FROM share_counts
                WHERE code = w.code AND date < w.date) AS value,
            (SELECT arg_max(weight, date) FROM published_weights
                WHERE code = w.code AND date < w.date) AS weight
        FROM wanted w ORDER BY turn
        """,
        share_counts=counts,
        published_weights=weights,
        wanted=wanted[["code", "date"]].assign(turn=range(len(wanted))),
    ).set_axis(wanted.index)
    are_valued = found["value"].notna().groupby(wanted["date"]).transform("all")
    return found["value"].where(are_valued, found["weight"])


@stock_table(stocks.ListedShares, warns=WARNS)
def listed_shares(share_counts: DataFrame, corporate_actions: DataFrame) -> DataFrame:
    return count_listed_shares(share_counts, corporate_actions)


@stock_table(stocks.StockProfiles)
def stock_profiles(
    start: Start | None,
    securities: DataFrame,
    published_weights: DataFrame,
    corporate_actions: DataFrame,
    basket_changes: DataFrame,
) -> DataFrame:
    return profiles.stock_profiles(
        securities, published_weights, corporate_actions, basket_changes, start
    )


@stock_table(stocks.DividendPayments, warns=WARNS)
def dividend_payments(
    dividends: DataFrame,
    summaries: DataFrame,
    corporate_actions: DataFrame,
    basket_dividends: DataFrame,
    basket_gains: DataFrame,
    baskets: Stored,
    basket_days: Stored,
    closes: Stored,
) -> DataFrame:
    known = with_derived(dividends, summaries, corporate_actions)
    known = without_slips(known, partial(_closes_around, closes))
    payments = with_basket_dividends(known, basket_dividends)
    if (gains := basket_gains[basket_gains["gain_bp"] > LEAST_BP]).empty:
        return payments
    return stack(
        payments, minor_adjustments(gains, held_before(baskets, basket_days, gains), known)
    )


def _closes_around(closes: Stored, payments: DataFrame) -> DataFrame:
    """The closes on each side of an ex-date, where the stock's lowest leaves an amount in doubt."""
    query = """
        WITH doubtful AS (
            SELECT DISTINCT code, ex_date::DATE AS ex_date FROM payments
            JOIN (SELECT code, min(close) AS lowest FROM closes GROUP BY code) USING (code)
            WHERE amount > ? * lowest
        )
        SELECT code, ex_date, arg_max(close, date) FILTER (date < ex_date) AS before,
            arg_min(close, date) FILTER (date >= ex_date) AS after
        FROM doubtful JOIN closes USING (code) GROUP BY ALL HAVING after IS NOT NULL
    """
    return closes.query(query, [HIGHEST_YIELD], payments=payments[["code", "ex_date", "amount"]])


@audit(share_counts, blocking=False)
def counts_are_dated(store: Store) -> Finding:
    """No count is from a fetch of format 1, which left out the day that it describes."""
    [(files,)] = store.execute(
        "SELECT count(*) FROM meta.input_files WHERE path GLOB 'shares/jquants_????-??-??.csv'"
    )
    found = [message("undated_jquants_counts", files=files)] if files else []
    return Finding(found, {"files": files})
