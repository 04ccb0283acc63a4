"""The tables that read the index out of the baskets. A run redoes only the months that changed."""

import pandas as pd
from pandas import DataFrame

from topix_pipeline.assets.table import VERSION, table
from topix_pipeline.assets.workspace import Rows, Workspace
from topix_pipeline.baskets import faults, resuming, tracking
from topix_pipeline.baskets.inputs import context_of
from topix_pipeline.calculation.actions import corporate_actions
from topix_pipeline.calculation.derived_dividends import with_derived
from topix_pipeline.contracts import baskets
from topix_pipeline.contracts.stocks import CorporateActions
from topix_pipeline.contracts.table import conform
from topix_pipeline.storage import baskets as stored
from topix_pipeline.storage.closes import days_of, price_notes
from topix_pipeline.timeline import stack


@table(
    baskets.BasketDays,
    baskets.BasketChanges,
    baskets.BasketPrices,
    baskets.BasketDividends,
    baskets.BasketFaults,
    baskets.BasketMonthEnds,
    group="baskets",
    queries=["baskets", "prices"],
    warns=["no_warnings", "funds_agree"],
)
def basket_days(
    work: Workspace,
    events: DataFrame,
    dividends: DataFrame,
    summaries: DataFrame,
    published_weights: DataFrame,
    published_levels: DataFrame,
) -> list[Rows]:
    store = work.store
    if (days := pd.DatetimeIndex(days_of(store, "baskets")).sort_values()).empty:
        return [Rows(DataFrame())] * len(tracking.Tracked._fields)
    dated = corporate_actions(events, price_notes(store), DataFrame(), work.settings.assumptions)
    actions = conform(CorporateActions, dated)
    context = context_of(
        actions, with_derived(dividends, summaries, actions), published_weights, published_levels
    )
    digests = resuming.digests(stored.daily_hashes(store, days[0]), context, days, VERSION)
    kept = store.query("SELECT DISTINCT date, next_basket, digest FROM basket_month_ends")
    after = resuming.last_sound_month_end(kept, digests)
    found = tracking.track(
        stored.with_own_closes(store, days[days >= after]),
        stored.codes(store),
        context,
        store.read("basket_month_ends", "date = ?", [after]),
        is_real=not work.settings.fictional,
    )
    _report(work, found, context.events)
    month_ends = found.month_ends
    if len(month_ends):
        month_ends["digest"] = digests[month_ends["next_basket"]].to_numpy()
    return [
        Rows(found.days, "date > ?", [after]),
        Rows(found.changes, "shown_on > ?", [after]),
        Rows(found.prices, "date >= ?", [after]),
        Rows(found.dividends, "ex_date > ?", [after]),
        Rows(found.faults, "date > ?", [after]),
        Rows(month_ends, "date > ?", [after]),
    ]


def _report(work: Workspace, found: tracking.Tracked, events: DataFrame) -> None:
    left = found.changes[found.changes["index_shares"] == 0]
    faults.report(
        conform(baskets.BasketDays, found.days),
        conform(baskets.BasketFaults, found.faults),
        stack(left[["code", "date"]], events.loc[events["is_removal"], ["code", "date"]]),
        work.progress.calculated_through,
        work.settings.checks.max_weight_gap_bp,
    )


@table(baskets.Closes, group="stocks", queries=["prices", "basket_prices"])
def closes() -> DataFrame:
    return DataFrame()  # a view stores nothing
