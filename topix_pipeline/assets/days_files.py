"""The tables that a fund takes each day: the constituents at the close, and at the next open."""

from functools import partial
from typing import NamedTuple

import pandas as pd
from pandas import DataFrame

from topix_pipeline.assets import ledger_queries as stored
from topix_pipeline.assets.observations import Prices
from topix_pipeline.assets.weights import IndexShareTables
from topix_pipeline.contracts import daily, days_files
from topix_pipeline.contracts.table import conform
from topix_pipeline.errors import InputError
from topix_pipeline.levels.ledger import share_entries, spin_off_entries
from topix_pipeline.levels.next_open import opening_weights
from topix_pipeline.messages import say
from topix_pipeline.rules import calendar
from topix_pipeline.rules.event_types import spin_offs
from topix_pipeline.runs.plan import NO_DAYS, Plan, Window
from topix_pipeline.runs.table import table
from topix_pipeline.storage.stored import Stored
from topix_pipeline.storage.views import TRUE_SCALE_FROM
from topix_pipeline.timeline import as_of, is_true, stack
from topix_pipeline.universe.size_classes import runs_on_old_classes


class NominalScale(NamedTuple):
    """The tables that say whether index shares count real shares."""

    index_shares: Stored
    market_values: Stored
    observations: Stored
    anchors: Stored
    basket_anchors: Stored

    def is_nominal(self, day: pd.Timestamp) -> bool:
        """Whether the market value indices' shares are only in proportion on that day."""
        found = self.index_shares.query(f"SELECT ? < ({TRUE_SCALE_FROM})", [day], **self._asdict())
        return bool(found.iloc[0, 0])


class ViewedTables(NamedTuple):
    """All that the view `daily_constituents` reads, for its lineage."""

    constituent_weights: Stored
    index_prices: Stored
    adjustments: Stored
    index_levels: Stored
    indices: Stored
    dividends_taken: Stored
    corporate_actions: Stored
    stock_profiles: Stored
    baskets: Stored
    basket_days: Stored
    basket_dividends: Stored
    scale: NominalScale


@table(days_files.DailyConstituents, stage="days_files")
def daily_constituents(plan: Plan, daily_constituents: Stored, viewed: ViewedTables) -> DataFrame:
    """A view stores nothing, so this is TOPIX's last day, for the contract to be checked on."""
    return daily_constituents.rows(
        "date = ? AND index_id = 'topix'", [max(plan.days, default=None)]
    )


@table(days_files.NextOpen, stage="days_files", warns=["no_warnings"])
def next_open(
    plan: Plan,
    shares: IndexShareTables,
    constituent_weights: Stored,
    index_levels: Stored,
    baskets: Stored,
    prices: Prices,
    scale: NominalScale,
) -> DataFrame:
    if not (last := index_levels.day("SELECT max(date) FROM index_levels")):
        return DataFrame()
    day, settings = calendar.next_day(last), plan.settings
    closing = constituent_weights.query(
        "SELECT index_id, code, index_shares, price, is_estimated, is_default_ffw "
        "FROM constituent_weights WHERE date = ? AND list_contains(?, index_id)",
        [last, list(settings.all_indices)],
    )
    indices = {key: settings.all_indices[key] for key in closing["index_id"].unique()}
    window = Window(pd.DatetimeIndex([day]), indices)
    try:
        log_of_stocks = shares.stock_log(plan, NO_DAYS)
        changes = shares.changes(plan, log_of_stocks, window, scale.index_shares)
        changes = conform(daily.IndexShares, changes)
        previous_closes = partial(stored.previous_closes, shares.index_prices, prices.last)
        actions = shares.corporate_actions
        parents = spin_offs(actions[actions["adjusted_on"] == day])
        entries = stack(
            share_entries(changes, previous_closes, actions).assign(
                index_shares=changes["index_shares"]
            ),
            spin_off_entries(stack(closing.assign(date=last), changes), previous_closes, parents),
        )
    except InputError as error:
        say("no_next_open", day=day, cause=str(error))
        return DataFrame()
    rows = opening_weights(closing, entries)

    names = as_of(shares.stock_profiles, day)["name"].dropna()
    english = baskets.query(
        "SELECT code, arg_max(name, (date, fund)) AS name FROM baskets "
        "WHERE date BETWEEN ? AND ? AND name <> '' GROUP BY code",
        [last, day],
    )
    by_value = [key for key, index in indices.items() if index.formula == "market_cap"]
    size_lists = shares.sizes.dates(plan.opening)
    has_old_classes = runs_on_old_classes(pd.Series([day]), size_lists).iloc[0]
    holding = ["index_id", "code"]
    states = stack(closing, changes).drop_duplicates(holding, keep="last")
    is_default = is_true(rows[holding].merge(states, how="left", on=holding)["is_default_ffw"])
    return rows.assign(
        date=day,
        name=rows["code"].map(names.combine_first(english.set_index("code")["name"])),
        is_nominal=rows["index_id"].isin(by_value) & scale.is_nominal(last),
        is_estimated=(rows["index_id"].isin(settings.size_indices) & has_old_classes)
        | is_default.to_numpy()
        | bool(closing["is_estimated"].any()),
    )
