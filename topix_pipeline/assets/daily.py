"""The daily tables. Each goes on from the last published day, a window of days at a time."""

import json
import logging
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas import DataFrame

from topix_pipeline.assets.observations import OBSERVED, baskets_in_use, observed
from topix_pipeline.assets.table import DAILY, table
from topix_pipeline.assets.universe import topix_parts
from topix_pipeline.assets.workspace import Rows, Workspace
from topix_pipeline.calculation import (
    ledger,
    levels,
    market_value,
    official_close,
    price_checks,
    price_grid,
    prices,
)
from topix_pipeline.calculation.actions import SUCCESSION
from topix_pipeline.calculation.dividends import dividend_entries, in_todays_yen
from topix_pipeline.calculation.index_shares import index_shares as shares_by_index
from topix_pipeline.calculation.levels import OpeningRule
from topix_pipeline.calculation.official_close import Following
from topix_pipeline.calculation.opening import opening_rule
from topix_pipeline.calculation.rebalance import check_lists, with_rebalances
from topix_pipeline.calculation.stock_log import first_uses, priced_from, stock_log
from topix_pipeline.contracts import daily
from topix_pipeline.errors import some
from topix_pipeline.history import ledger_queries as stored
from topix_pipeline.history import restatement
from topix_pipeline.rules import calendar
from topix_pipeline.rules.indices import TOPIX, IndexDefinition
from topix_pipeline.rules.order import Order
from topix_pipeline.storage.closes import index_prices_on, last_prices
from topix_pipeline.timeline import stack
from topix_pipeline.universe.cap import cap_timeline, shown_caps

log = logging.getLogger(__name__)

daily_table = partial(table, group=DAILY, is_dated=True)
# A window holds about this many stock-days, which bounds memory.
WINDOW_CELLS = 5_000_000


class Window(NamedTuple):
    days: pd.DatetimeIndex
    indices: dict[str, IndexDefinition]

    @property
    def eve(self) -> pd.Timestamp:
        return calendar.day(calendar.before(self.days[0]))

    @property
    def span(self) -> tuple[str, list[Any]]:
        return "date BETWEEN ? AND ? AND list_contains(?, index_id)", [
            self.days[0],
            self.days[-1],
            list(self.indices),
        ]

    def rows(self, new: DataFrame) -> Rows:
        """They also replace what an unpublished run left for later days."""
        return Rows(
            new, "date >= ? AND list_contains(?, index_id)", [self.days[0], list(self.indices)]
        )


def _windows(work: Workspace, with_new_indices: bool = True) -> Iterator[Window]:
    """A newly defined index first gets its whole history, from the prices already published."""
    days, indices, published = (
        work.days,
        work.settings.all_indices,
        work.progress.calculated_through,
    )
    assert work.start
    known = json.loads(work.store.state("index_ids") or "[]")
    new = {key: index for key, index in indices.items() if key not in known and with_new_indices}
    history = calendar.business_days(work.start.day, published) if new else days[:0]
    for span, wanted in ((history, new), (days, indices)):
        if len(span):
            [(codes,)] = work.store.execute(
                "SELECT count(*) FROM closes WHERE date = ?", [span[-1]]
            )
            size = max(1, WINDOW_CELLS // max(codes, 1))
            # A window ends on a day with closes, so that the next has prices to start from.
            ends = span.searchsorted(
                [*span.difference(work.gaps)[size - 1 : -1 : size], span[-1]], "right"
            )
            yield from (Window(span[first:end], wanted) for first, end in pairwise([0, *ends]))


@daily_table(daily.IndexPrices, queries=["closes"], warns=["no_warnings"])
def index_prices(work: Workspace, corporate_actions: DataFrame) -> Iterator[Rows]:
    store = work.store
    for window in _windows(work, with_new_indices=False):
        assert work.start
        days, is_opening = window.days, window.days[0] == work.start.day
        last = index_prices_on(store, window.eve)
        # A late input can bring back a stock that was published as delisted.
        since = calendar.FIRST_DAY if is_opening else days[0] - SUCCESSION
        known = store.query(
            "SELECT DISTINCT code FROM closes WHERE date BETWEEN ? AND ?", [since, window.eve]
        )
        if len(lacking := known[~known["code"].isin(last.index)]):
            last = pd.concat(
                [
                    last,
                    last_prices(store, lacking.assign(date=window.eve)).set_index("code")["price"],
                ]
            )
        closes = store.query(
            "SELECT date, code, if(is_estimated, NULL, close) AS close, quote, base_price, "
            "if(is_estimated, close, NULL) AS estimate FROM closes WHERE date BETWEEN ? AND ?",
            [days[0], days[-1]],
        )
        grid, source = prices.index_prices(closes, corporate_actions, days, last)
        grid = grid.iloc[:, 1:]
        if (is_gap := days.isin(work.gaps)).any():
            log.warning(
                "There is neither a basket nor a price for "
                f"{some(days[is_gap].strftime('%F'))}. The "
                "index has no level there, and goes on from the next closes."
            )
            grid, source = grid.loc[:, ~is_gap], source[:, ~is_gap]
        yield Rows(price_grid.as_rows(grid, source), "date >= ?", [days[0]])


@daily_table(daily.Observations, queries=OBSERVED[1:])
def observations(work: Workspace, anchors: DataFrame) -> Iterator[Rows]:
    if len(days := work.days):
        assert work.start
        used = work.store.day(
            "SELECT arg_max(observed_on, date) FROM observations WHERE date < ?", [days[0]]
        )
        rows = first_uses(anchors, baskets_in_use(work), work.start, days)
        yield Rows(rows[rows["observed_on"] != used], "date >= ?", [days[0]])


@daily_table(daily.DividendsTaken, queries=["dividend_payments", "index_prices"])
def dividends_taken(work: Workspace) -> Iterator[Rows]:
    progress = work.progress
    if work.store.execute("FROM dividend_payments WHERE is_derived LIMIT 1"):
        progress.derived_after = min(progress.derived_after, progress.calculated_through)
    if len(days := work.days):
        assert work.start
        due = stored.dividends_due(work.store, days, work.start.day, progress.derived_after)
        yield Rows(due, "date >= ?", [days[0]])


# A decision goes on record before the day that it takes effect.
@daily_table(
    daily.IndexShares,
    queries=["index_prices", "selections", "liquidity_lists", "cap_ratios", *OBSERVED[1:]],
    warns=["no_warnings"],
)
def index_shares(
    work: Workspace,
    listed_shares: DataFrame,
    ffw_history: DataFrame,
    liquidity_lists_in_force: DataFrame,
    membership: DataFrame,
    cap_ratios_in_force: DataFrame,
    stock_profiles: DataFrame,
    anchors: DataFrame,
    corporate_actions: DataFrame,
    index_members: DataFrame,
    ftse_float: DataFrame,
) -> Iterator[Rows]:
    if not (windows := list(_windows(work))):
        return
    store, settings, start = work.store, work.settings, work.start
    assert start
    stored.require(store, "index_prices", windows[-1].days[-1])
    check_lists(index_members, settings.all_indices)
    ftse = ftse_float.assign(date=ftse_float["effective_on"], step=Order.FFW, reason="ftse_review")
    uses_ftse = any(index.float_method == "ftse" for index in settings.all_indices.values())
    first_prices = store.query("SELECT code, min(date) AS date FROM index_prices GROUP BY code")
    timelines = [
        *topix_parts(listed_shares, ffw_history, liquidity_lists_in_force, membership),
        ftse if uses_ftse else ftse.iloc[:0],
        cap_timeline(cap_ratios_in_force, settings.assumptions, shown_caps(anchors, start)),
        stock_profiles,
        priced_from(first_prices, corporate_actions, start),
    ]
    changes = stock_log(timelines, observed(work), start)

    def rebalance(through: pd.Timestamp, index_id: str, rows: DataFrame) -> DataFrame:
        lists, prices_on = (
            index_members[index_members["index_id"] == index_id],
            partial(index_prices_on, store),
        )
        definition = settings.all_indices[index_id]
        return with_rebalances(
            rows, index_id, definition, lists, corporate_actions, prices_on, start.day, through
        )

    for window in windows:
        last = stored.last_shares(store, window.days[0], list(window.indices))
        rebalanced, coverage = partial(rebalance, window.days[-1]), settings.checks.min_coverage
        yield window.rows(
            shares_by_index(changes, window.indices, rebalanced, last, window.days, start, coverage)
        )


@daily_table(
    daily.MarketValues, queries=["index_shares", "index_prices"], warns=["no_unreported_split"]
)
def market_values(work: Workspace, corporate_actions: DataFrame) -> Iterator[Rows]:
    for window in _windows(work):
        stored.require(work.store, "index_prices", window.days[-1])
        days = window.days.difference(work.gaps).insert(0, window.eve)
        query = "SELECT date, code, price FROM index_prices WHERE date BETWEEN ? AND ?"
        grid = price_grid.as_grid(work.store.query(query, [days[0], days[-1]]), days)
        if window.days[0] <= work.progress.calculated_through:
            grid = grid.ffill(
                axis=1
            )  # a late input can show a stock held on days published without it
        held = stored.held_shares(work.store, window.days, list(window.indices))
        if TOPIX in window.indices:
            price_checks.warn_of_jumps(grid, held.loc[held["is_member"], "code"], corporate_actions)
        values = market_value.market_values(held, grid.iloc[:, 1:])
        estimated = stored.estimated_days(work.store, window.days)
        yield window.rows(values.assign(is_estimated=values["date"].isin(estimated)))


@daily_table(daily.ConstituentWeights, queries=["index_shares", "index_prices", "market_values"])
def constituent_weights(work: Workspace) -> Iterator[Rows]:
    """A view stores nothing, so this is TOPIX's last day, to check against the contract."""
    for day in work.days[-1:]:
        stored.require(work.store, "market_values", day)
        yield Rows(work.store.read("constituent_weights", "date = ? AND index_id = 'topix'", [day]))


@daily_table(
    daily.Adjustments,
    queries=["index_shares", "index_prices", "closes", "dividends_taken", "market_values"],
    warns=["no_warnings"],
)
def adjustments(
    work: Workspace,
    corporate_actions: DataFrame,
    published_levels: DataFrame,
    basket_days: DataFrame,
    basket_changes: DataFrame,
) -> Iterator[Rows]:
    store, settings = work.store, work.settings
    following = official_close.following(published_levels, basket_days, settings)
    opening = opening_rule(settings, published_levels, has_baskets=len(basket_days) > 0)
    for window in _windows(work):
        days, ids = window.days, list(window.indices)
        stored.require(store, "market_values", days[-1])
        payments = store.read("dividends_taken", "date BETWEEN ? AND ?", [days[0], days[-1]])
        held = stored.held_shares(store, days, ids, payments)
        changes = held[held["date"] >= days[0]]
        entries = ledger.share_entries(
            changes, partial(stored.previous_closes, store), corporate_actions
        )
        if len(payments):
            scaled = [key for key, index in window.indices.items() if index.has_topix_shares]
            scales = stored.scale_changes(store, payments["ex_date"].min(), scaled)
            values = stored.values_since_missed(store, payments)
            entries = stack(
                entries, in_todays_yen(dividend_entries(payments, held), scales, values)
            )
        if len(work.gaps):
            # Prices stand still over a gap, so its adjustments are all those of the next morning.
            entries["date"] = calendar.after_skipping(work.gaps, calendar.before(entries["date"]))
        keys = [pd.factorize(entries[name], sort=True)[0] for name in ("code", "index_id", "date")]
        yield window.rows(entries.take(np.lexsort(keys)))
    if following.closes["is_followed"].any():
        yield from _corrections(work, following, opening, basket_changes)


def _corrections(
    work: Workspace, following: Following, opening: OpeningRule, basket_changes: DataFrame
) -> Iterator[Rows]:
    """These go on from the published levels, so they take all the new days at once."""
    store, ids = work.store, list(following.closes["index_id"].unique())
    unpublished, values = restatement.unpublished(store, work.progress, "index_levels")
    where, values = f"({unpublished}) AND list_contains(?, index_id)", [*values, ids]
    new = store.read("market_values", where, values)
    amounts = store.query(f"SELECT date, index_id, amount FROM adjustments WHERE {where}", values)
    earlier = store.read(
        "index_levels",
        f"NOT ({unpublished}) AND list_contains(?, index_id) AND variant = 'price'",
        values,
    )
    rows = official_close.corrections(new, amounts, earlier, following, opening, work.gaps)
    is_large = rows["gap_bp"].abs() > work.settings.checks.max_tracking_bp
    if len(large := rows.loc[is_large & (rows["index_id"] == TOPIX), ["date", "gap_bp"]]):
        official_close.warn_of_large(large, stored.price_moves(store, large, basket_changes))
    yield Rows(rows, "false")


@daily_table(
    daily.IndexLevels,
    queries=[
        "market_values",
        "adjustments",
        "constituent_weights",
        "observations",
        "dividend_payments",
    ],
    warns=["no_warnings"],
)
def index_levels(
    work: Workspace, published_levels: DataFrame, basket_days: DataFrame
) -> Iterator[Rows]:
    store, settings = work.store, work.settings
    opening = opening_rule(settings, published_levels, has_baskets=len(basket_days) > 0)
    for window in _windows(work):
        stored.require(store, "market_values", window.days[-1])
        where, values = window.span
        amounts = "SELECT date, index_id, reason, amount, dividend, net_dividend FROM adjustments"
        found = levels.index_levels(
            store.read("market_values", where, values),
            store.query(f"{amounts} WHERE {where}", values),
            stored.last_levels(store, window.days[0]),
            opening,
            settings,
            work.gaps,
        )
        if len(found):
            is_followed = official_close.is_followed(found["date"], basket_days, settings)
            is_corrected = found["own_level"] != found["level_exact"]
            is_spread = found["date"].isin(stored.days_with_spread_dividends(store, window.days))
            found["own_level"] = found["own_level"].where(is_followed | is_corrected)
            found["is_estimated"] = is_spread & (found["index_id"] != TOPIX)
        yield window.rows(found)
    if not settings.start:
        yield from _moved_to_official_scale(work)


def _moved_to_official_scale(work: Workspace) -> Iterator[Rows]:
    """A series that opened rebased for want of a close moves to that of its first."""
    store = work.store
    first_closes = store.query(
        """
        SELECT index_id, variant, min(date) AS date, arg_min(close, date) AS close,
            arg_min(level_exact, date) AS level_exact
        FROM index_levels JOIN published_levels USING (date, index_id, variant)
        WHERE is_rebased GROUP BY ALL ORDER BY ALL
        """
    )
    if len(first_closes):
        where, ids = "list_contains(?, index_id)", [list(first_closes["index_id"].unique())]
        unpublished, values = restatement.unpublished(store, work.progress, "index_levels")
        store.execute(
            f"CREATE OR REPLACE TEMP TABLE rebased AS FROM index_levels "
            f"WHERE {where} AND NOT ({unpublished})",
            [*ids, *values],
        )
        moved = official_close.on_official_scale(
            store.read("index_levels", where, ids), first_closes
        )
        yield Rows(moved, where, ids)
        run: dict[str, str | None] = {
            "run_id": work.run_id,
            "hashes": json.dumps(work.files.hashes),
        }
        if count := restatement.keep_old_levels(store, "rebased", run):
            log.info(
                f"An official close has come for {some(ids[0])}, so all its days move to the "
                f"official scale. Its returns are unchanged, and {count:,} old levels are in "
                "restated_levels."
            )
    if store.execute(
        "FROM index_levels WHERE index_id = 'topix' AND variant = 'price' AND is_rebased LIMIT 1"
    ):
        log.info(
            "None of TOPIX's days has an official close yet, so it is rebased. It moves to the "
            "official scale by itself, on the first run that has a close and that day's basket."
        )
