"""The tables that read the index out of the baskets. A run redoes only the months that changed."""

import pandas as pd
from pandas import DataFrame

from topix_pipeline.baskets import resuming, tracking, unused_rows
from topix_pipeline.baskets.inputs import REMOVALS, context_of
from topix_pipeline.baskets.minor_adjustments import monthly_gains
from topix_pipeline.contracts import baskets as contracts
from topix_pipeline.contracts.stocks import CorporateActions
from topix_pipeline.contracts.table import conform
from topix_pipeline.rules import calendar
from topix_pipeline.rules.settings import Settings
from topix_pipeline.runs.plan import Plan
from topix_pipeline.runs.table import Finding, audit, table
from topix_pipeline.runs.workspace import Rows
from topix_pipeline.stocks.actions import corporate_actions
from topix_pipeline.stocks.derived_dividends import with_derived
from topix_pipeline.storage import baskets as stored
from topix_pipeline.storage.closes import price_notes
from topix_pipeline.storage.store import Store
from topix_pipeline.storage.stored import Stored, Where
from topix_pipeline.version import code_version


@table(
    contracts.BasketDays,
    contracts.BasketChanges,
    contracts.BasketPrices,
    contracts.BasketDividends,
    contracts.BasketFaults,
    contracts.BasketMonthEnds,
    stage="baskets",
)
def basket_days(
    settings: Settings,
    baskets: Stored,
    prices: Stored,
    events: DataFrame,
    dividends: Stored,
    summaries: Stored,
    published_weights: DataFrame,
    published_closes: DataFrame,
    published_levels: DataFrame,
    basket_days: Stored,
    basket_month_ends: Stored,
) -> list[Rows]:
    if (days := pd.DatetimeIndex(baskets.days())).empty:
        return [Rows(DataFrame(), Where())] * len(tracking.Tracked._fields)
    dated = corporate_actions(
        events, price_notes(prices, events), DataFrame(), settings.assumptions
    )
    actions = conform(CorporateActions, dated)
    payments = with_derived(dividends.all(), summaries.all(), actions)
    context = context_of(actions, payments, published_weights, published_closes, published_levels)
    hashes = stored.daily_hashes(baskets, prices, days[0])
    digests = resuming.digests(hashes, context, days, code_version())
    kept = basket_month_ends.query(
        "SELECT DISTINCT date, next_basket, digest FROM basket_month_ends"
    )
    after = resuming.last_unchanged_month_end(kept, digests)
    unused = basket_days.rows("date = ? AND role IN ('refused', 'old')", [after])["fund"]
    batches = stored.with_own_closes(baskets, prices, days[days >= after])
    found = tracking.track(
        (rows[(rows["date"] > after) | ~rows["fund"].isin(unused)] for rows in batches)
        if len(unused)
        else batches,
        stored.codes(baskets),
        context,
        basket_month_ends.rows("date = ?", [after]),
        is_real=not settings.fictional,
    )
    if len(found.month_ends):
        found.month_ends["digest"] = digests[found.month_ends["next_basket"]].to_numpy()
    return [
        Rows(found.days, Where("date > ?", [after])),
        Rows(found.changes, Where("shown_on > ?", [after])),
        # The next basket gives the closes of the month's last day.
        Rows(found.prices, Where("date >= ?", [after])),
        Rows(found.dividends, Where("ex_date > ?", [after])),
        Rows(found.unused_rows, Where("date > ?", [after])),
        Rows(found.month_ends, Where("date > ?", [after])),
    ]


@table(contracts.BasketGains, stage="baskets")
def basket_gains(basket_days: DataFrame, published_levels: Stored) -> DataFrame:
    if (used := basket_days.dropna(subset="unit_value")).empty:
        return DataFrame()
    closes = published_levels.rows("index_id = 'topix' AND variant = 'price'")
    is_paying = used["ex_date"].notna() & (used["dividend_bp"] != 0)
    gains = monthly_gains(
        used[["fund", "unit_value"]].assign(date=calendar.before(used["date"])),
        closes.set_index("date")["close"],
        pd.DatetimeIndex(used.loc[is_paying, "ex_date"]),
    )
    return gains[gains["date"] <= basket_days["date"].max()]


def _recent(store: Store, plan: Plan) -> unused_rows.Recent | None:
    """The baskets that price a day still to be published, or else the last published one."""
    if not store.count("basket_days"):
        return None
    last = plan.published.calculated_through
    since = last if plan.days.empty else calendar.next_day(last)
    removals = store.query(
        "SELECT code, date FROM basket_changes WHERE index_shares = 0 "
        "UNION ALL SELECT code, date FROM events WHERE list_contains(?, type) "
        "UNION ALL SELECT code, date + 7 FROM events WHERE type LIKE '%designation'",
        [list(REMOVALS)],
    )
    found = store.read("basket_faults", "date > ? - 15", [since])
    return unused_rows.recent(store.read("basket_days"), found, removals, since)


@audit(basket_days, blocking=False)
def baskets_are_usable(store: Store, plan: Plan) -> Finding:
    """Some basket gives every constituent's price, and each ex-date's dividends."""
    recent = _recent(store, plan)
    return Finding(unused_rows.unusable(recent) if recent else [])


@audit(basket_days, blocking=False)
def funds_agree(store: Store, plan: Plan) -> Finding:
    """No difference between the funds that is large enough to matter has lasted."""
    recent, limit = _recent(store, plan), plan.settings.checks.max_weight_gap_bp
    return Finding(unused_rows.disagreement(recent, limit) if recent else [])
