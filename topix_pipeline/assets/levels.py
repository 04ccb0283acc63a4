"""The daily tables from the weights to the levels."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas import DataFrame

from topix_pipeline.assets import ledger_queries as stored
from topix_pipeline.assets.observations import Prices
from topix_pipeline.assets.stocks import SizeLists
from topix_pipeline.contracts import daily, records
from topix_pipeline.contracts.table import conform
from topix_pipeline.levels import ledger, levels, official_close
from topix_pipeline.levels.dividend_entries import dividend_entries, in_todays_yen
from topix_pipeline.levels.opening import opening_rule
from topix_pipeline.messages import say
from topix_pipeline.rules import calendar
from topix_pipeline.rules.event_types import spin_offs
from topix_pipeline.rules.indices import TOPIX
from topix_pipeline.rules.settings import Settings
from topix_pipeline.runs.plan import Plan
from topix_pipeline.runs.table import table
from topix_pipeline.storage.stored import Published, Stored
from topix_pipeline.timeline import stack
from topix_pipeline.universe.size_classes import (
    last_size_review,
    runs_on_old_classes,
    warn_of_old_classes,
)

levels_table = partial(table, stage="levels")


class OfficialCloses(NamedTuple):
    published_levels: DataFrame
    # It tells which days are priced from baskets, and so follow their closes.
    basket_days: DataFrame
    sizes: SizeLists

    def opening(self, settings: Settings) -> levels.OpeningRule:
        """The rule for the level at which each series opens."""
        return opening_rule(settings, self.published_levels, len(self.basket_days) > 0)


@levels_table(daily.DividendsTaken)
def dividends_taken(plan: Plan, dividends_taken: Stored, dividend_payments: Stored) -> DataFrame:
    start, published = plan.opening, plan.published
    if plan.days.empty:
        return DataFrame()
    derived_after = min(published.derived_after, published.calculated_through)
    return stored.dividends_due(
        dividend_payments, dividends_taken, plan.days, start.day, derived_after
    )


@levels_table(daily.Adjustments, warns=["no_warnings"], is_in_main_chain=True)
def adjustments(
    plan: Plan,
    adjustments: Stored,
    index_shares: Stored,
    index_prices: Stored,
    market_values: Stored,
    constituent_weights: Stored,
    dividends_taken: Stored,
    observations: Stored,
    prices: Prices,
    corporate_actions: DataFrame,
    official: OfficialCloses,
    index_levels: Published,
) -> Iterator[DataFrame]:
    for window in plan.windows:
        days = window.days
        payments = dividends_taken.rows("date BETWEEN ? AND ?", [days[0], days[-1]])
        parents = spin_offs(corporate_actions[corporate_actions["adjusted_on"].isin(days)])
        paying = stack(payments, parents.assign(ex_date=parents["date"]))
        shares = stored.shares_in_force(index_shares, days, list(window.indices), paying)
        previous_closes = partial(stored.previous_closes, index_prices, prices.last)
        entries = ledger.share_entries(
            shares[shares["date"] >= days[0]], previous_closes, corporate_actions
        )
        entries = stack(entries, ledger.spin_off_entries(shares, previous_closes, parents))
        if len(payments):
            scaled = [key for key, index in window.indices.items() if index.has_topix_shares]
            since = payments["ex_date"].min() if observations.has() else calendar.LAST_DAY
            scales = stored.scale_changes(index_shares, market_values, since, scaled)
            values = stored.values_since_missed(market_values, payments)
            entries = stack(
                entries, in_todays_yen(dividend_entries(payments, shares), scales, values)
            )
        if len(plan.gaps):
            # Prices stand still over a gap, so its adjustments are all those of the next day.
            entries["date"] = calendar.after_skipping(plan.gaps, calendar.before(entries["date"]))
        entries = conform(daily.Adjustments, entries)
        keys = [pd.factorize(entries[name], sort=True)[0] for name in ("code", "index_id", "date")]
        yield entries.take(np.lexsort(keys))

    # Corrections to the official close go on from the published levels, all the new days at once.
    following = official_close.following(
        official.published_levels,
        official.basket_days,
        official.sizes.dates(plan.opening),
        plan.settings,
    )
    if plan.windows and following.closes["is_followed"].any():
        where, ids = "list_contains(?, index_id)", [list(following.closes["index_id"].unique())]
        values = market_values.unpublished(where, ids)
        amounts = adjustments.unpublished(
            where, ids, columns="date, index_id, amount, dividend, net_dividend"
        )
        earlier = index_levels.rows(where, ids)
        links, linked = stored.since_last_level(market_values, adjustments, earlier, values)
        rows = official_close.corrections(
            stack(links, values),
            stack(linked, amounts)[amounts.columns],
            earlier,
            following,
            official.opening(plan.settings),
            plan.gaps,
        )
        is_large = rows["gap_bp"].abs() > plan.settings.checks.max_tracking_bp
        if len(large := rows.loc[is_large & (rows["index_id"] == TOPIX), ["date", "gap_bp"]]):
            moves = stored.price_moves(constituent_weights, index_prices, large)
            official_close.warn_of_large(large, moves)
        yield rows


@levels_table(daily.IndexLevels, warns=["no_warnings"], is_in_main_chain=True)
def index_levels(
    plan: Plan,
    index_levels: Stored,
    market_values: Stored,
    adjustments: Stored,
    official: OfficialCloses,
    dividend_payments: Stored,
) -> Iterator[DataFrame]:
    settings, size_lists = plan.settings, official.sizes.dates(plan.opening)
    for window in plan.windows:
        where, span = window.span
        amounts = "SELECT date, index_id, reason, amount, dividend, net_dividend FROM adjustments"
        values = market_values.rows(where, span)
        last = stored.last_levels(index_levels, window.days[0])
        links, linked = stored.since_last_level(market_values, adjustments, last, values)
        found = levels.index_levels(
            stack(links, values),
            stack(linked, adjustments.query(f"{amounts} WHERE {where}", span)),
            last,
            official.opening(settings),
            settings,
            plan.gaps,
        )
        if len(found):
            is_followed = official_close.is_followed(found["date"], official.basket_days, settings)
            is_corrected = found["own_level"] != found["level_exact"]
            spread = stored.days_with_spread_dividends(
                market_values, dividend_payments, window.days
            )
            found["own_level"] = found["own_level"].where(is_followed | is_corrected)
            days = window.days.to_series()
            is_spread = found["date"].isin(spread) & (found["index_id"] != TOPIX)
            is_old = found["date"].isin(days[runs_on_old_classes(days, size_lists)])
            is_old &= found["index_id"].isin(settings.size_indices)
            found["is_estimated"] = is_spread | is_old
            if (is_old & (found["date"] == plan.last_day)).any():
                warn_of_old_classes(plan.last_day, size_lists)
            elif not window.is_catching_up:
                _say_classes_have_come(last, market_values, dividend_payments, size_lists)
        yield found


def _say_classes_have_come(
    last_levels: DataFrame, market_values: Stored, payments: Stored, size_lists: pd.DatetimeIndex
) -> None:
    """Say once how to correct the published days that ran on old size classes."""
    marked = last_levels.loc[last_levels["is_estimated"].eq(True), "date"].drop_duplicates()
    marked = marked[marked == last_levels["date"].max()]
    if marked.empty or runs_on_old_classes(marked, size_lists).any():
        return
    spread = stored.days_with_spread_dividends(market_values, payments, pd.DatetimeIndex(marked))
    if not marked.isin(spread).any():
        say("size_classes_have_come", day=last_size_review(marked).iloc[0])


@levels_table(records.Indices)
def indices(settings: Settings, indices: Stored, index_levels: Stored) -> DataFrame:
    opened = index_levels.query(
        """
        SELECT index_id, min(date) AS opened_on, arg_min(level, date) AS opening_level,
            arg_min(is_rebased, date) AS is_rebased
        FROM index_levels WHERE variant = 'price' GROUP BY ALL ORDER BY ALL
        """
    )
    defined = DataFrame(
        [(key, index.name, index.formula) for key, index in settings.all_indices.items()],
        columns=["index_id", "name", "formula"],
    )
    # An index taken out of topix.toml keeps its history, and so its row.
    earlier = indices.all().set_index("index_id")[["name", "formula"]]
    return opened.join(defined.set_index("index_id").combine_first(earlier), on="index_id")
