"""The tables that set the inputs on the index calendar."""

from functools import partial

from pandas import DataFrame, Series

from topix_pipeline.assets.table import Finding, audit, table
from topix_pipeline.assets.workspace import Workspace
from topix_pipeline.baskets.observations import inferred_actions
from topix_pipeline.calculation import actions, counts
from topix_pipeline.calculation.derived_dividends import with_derived, with_shown
from topix_pipeline.calculation.shares import listed_shares as count_listed_shares
from topix_pipeline.contracts import stocks
from topix_pipeline.storage.closes import price_notes
from topix_pipeline.universe import profiles

stock_table = partial(table, group="stocks")
WARNS = ["no_warnings"]


@stock_table(stocks.ShareCounts)
def share_counts(shares: DataFrame, summaries: DataFrame, reports: DataFrame) -> DataFrame:
    return counts.share_counts(shares, summaries, reports)


@stock_table(
    stocks.CorporateActions, queries=("prices", "share_counts", "published_weights"), warns=WARNS
)
def corporate_actions(work: Workspace, events: DataFrame, basket_changes: DataFrame) -> DataFrame:
    inferred = inferred_actions(basket_changes)
    notes, assumptions = price_notes(work.store), work.settings.assumptions
    dated = actions.corporate_actions(events, notes, inferred, assumptions)
    return actions.with_predecessors(dated, partial(_sizes, work))


def _sizes(work: Workspace, wanted: DataFrame) -> Series:
    """Market values before each date, or weights in TOPIX where a count is lacking."""
    found = work.store.query(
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


@stock_table(stocks.ListedShares, warns=WARNS)
def listed_shares(share_counts: DataFrame, corporate_actions: DataFrame) -> DataFrame:
    return count_listed_shares(share_counts, corporate_actions)


@stock_table(stocks.StockProfiles, queries=["published_levels", "baskets", "prices"])
def stock_profiles(
    work: Workspace,
    securities: DataFrame,
    published_weights: DataFrame,
    corporate_actions: DataFrame,
) -> DataFrame:
    return profiles.stock_profiles(securities, published_weights, corporate_actions, work.start)


@stock_table(stocks.DividendPayments, warns=WARNS)
def dividend_payments(
    dividends: DataFrame,
    summaries: DataFrame,
    corporate_actions: DataFrame,
    basket_dividends: DataFrame,
) -> DataFrame:
    return with_shown(with_derived(dividends, summaries, corporate_actions), basket_dividends)


@audit(share_counts, blocking=False)
def counts_are_dated(work: Workspace) -> Finding:
    """No count is from a fetch of format 1, which left out the day that it describes."""
    [(files,)] = work.store.execute(
        "SELECT count(*) FROM meta.input_files WHERE path GLOB 'shares/jquants_????-??-??.csv'"
    )
    fault = (
        f"{files:,} files in shares/ have J-Quants counts with no period end, so they can repeat "
        "what the weights already hold, or undo your events. Run `topix fetch jquants` to "
        "replace them."
    )
    return Finding(fault if files else None, {"files": files})
