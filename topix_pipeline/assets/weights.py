"""The daily tables up to the weights. Each goes on from the last published day."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import pandas as pd
from pandas import DataFrame

from topix_pipeline.assets import ledger_queries as stored
from topix_pipeline.assets.observations import BasketTables, Prices
from topix_pipeline.assets.stock_log import StockLogTables
from topix_pipeline.assets.stocks import SizeLists
from topix_pipeline.baskets.observations import priced_from_baskets
from topix_pipeline.contracts import daily
from topix_pipeline.errors import InputError
from topix_pipeline.messages import say
from topix_pipeline.rules import calendar
from topix_pipeline.rules.indices import TOPIX
from topix_pipeline.rules.order import Order
from topix_pipeline.rules.parameters import parameter
from topix_pipeline.runs.plan import Plan, Window
from topix_pipeline.runs.table import Finding, audit, table
from topix_pipeline.stocks import price_checks, price_grid
from topix_pipeline.stocks.actions import SUCCESSION
from topix_pipeline.stocks.prices import index_prices as prices_used
from topix_pipeline.storage.closes import index_prices_on
from topix_pipeline.storage.store import Store
from topix_pipeline.storage.stored import Stored
from topix_pipeline.universe.size_classes import with_default_size
from topix_pipeline.weights import coverage, market_value
from topix_pipeline.weights.index_shares import index_shares as shares_by_index
from topix_pipeline.weights.rebalance import Span, check_lists, with_rebalances
from topix_pipeline.weights.stock_log import first_uses, priced_from

weights_table = partial(table, stage="weights")


@weights_table(daily.IndexPrices, warns=["no_warnings"])
def index_prices(
    plan: Plan, index_prices: Stored, prices: Prices, corporate_actions: DataFrame
) -> Iterator[DataFrame]:
    start = plan.opening
    for window in (window for window in plan.windows if not window.is_catching_up):
        days = window.days
        last = index_prices_on(index_prices, window.day_before)
        # A late input can bring back a stock that was published as delisted.
        since = calendar.FIRST_DAY if days[0] == start.day else days[0] - SUCCESSION
        known = prices.closes.query(
            "SELECT DISTINCT code FROM closes WHERE date BETWEEN ? AND ?",
            [since, window.day_before],
        )
        if len(lacking := known[~known["code"].isin(last.index)]):
            found = prices.last(lacking.assign(date=window.day_before))
            last = pd.concat([last, found.set_index("code")["price"]])
        closes = prices.closes.query(
            "SELECT date, code, if(is_estimated, NULL, close) AS close, quote, base_price, "
            "if(is_estimated, close, NULL) AS estimate FROM closes WHERE date BETWEEN ? AND ?",
            [days[0], days[-1]],
        )
        grid, source = prices_used(closes, corporate_actions, days, last)
        grid = grid.iloc[:, 1:]
        if (is_gap := days.isin(plan.gaps)).any():
            say("no_closes", days=days[is_gap])
            grid, source = grid.loc[:, ~is_gap], source[:, ~is_gap]
        del closes  # a window's rows are large, and the next step makes as many again
        yield price_grid.as_rows(grid, source)


@weights_table(daily.Observations)
def observations(
    plan: Plan, observations: Stored, anchors: DataFrame, baskets: BasketTables
) -> DataFrame:
    start, days = plan.opening, plan.days
    if days.empty:
        return DataFrame()
    used = observations.day(
        "SELECT arg_max(observed_on, date) FROM observations WHERE date < ?", [days[0]]
    )
    rows = first_uses(anchors, baskets.in_use(start), start, days)
    return rows[rows["observed_on"] != used]


class IndexShareTables(NamedTuple):
    """What gives every index's shares, on a published day and at the next open alike."""

    topix: StockLogTables
    cap_ratios_in_force: DataFrame
    stock_profiles: DataFrame
    corporate_actions: DataFrame
    index_members: DataFrame
    ftse_float: Stored
    sizes: SizeLists
    index_prices: Stored

    def stock_log(self, plan: Plan, new_days: pd.DatetimeIndex) -> DataFrame:
        """The log for all indices. It names each stock given a default size on `new_days`."""
        settings, start = plan.settings, plan.opening
        check_lists(self.index_members, settings.all_indices)
        uses_ftse = any(index.float_method == "ftse" for index in settings.all_indices.values())
        ftse = self.ftse_float.rows("?", [uses_ftse])
        first_prices = self.index_prices.query(
            "SELECT code, min(date) AS date FROM index_prices GROUP BY 1"
        )
        others = [
            ftse.assign(date=ftse["effective_on"], step=Order.FFW, reason="ftse_review"),
            self.stock_profiles,
            priced_from(first_prices, self.corporate_actions, start),
        ]
        rows = self.topix.stock_log(self.cap_ratios_in_force, start, settings, others)
        return with_default_size(rows, self.sizes.dates(start), start.day, new_days)

    def changes(
        self, plan: Plan, stock_log: DataFrame, window: Window, index_shares: Stored
    ) -> DataFrame:
        """The window's rows of `index_shares`, going on from the stored rows before it."""
        settings, start, days = plan.settings, plan.opening, window.days

        def rebalance(index_id: str, rows: DataFrame) -> DataFrame:
            return with_rebalances(
                rows,
                index_id,
                settings.all_indices[index_id],
                self.index_members[self.index_members["index_id"] == index_id],
                self.corporate_actions,
                partial(index_prices_on, self.index_prices),
                Span(start.day, days[-1], plan.gaps),
            )

        last = stored.last_shares(index_shares, days[0], list(window.indices))
        return shares_by_index(stock_log, window.indices, rebalance, last, days, start, settings)


@weights_table(daily.IndexShares, warns=["no_warnings"], is_in_main_chain=True)
def index_shares(plan: Plan, index_shares: Stored, tables: IndexShareTables) -> Iterator[DataFrame]:
    if not plan.windows:
        return
    revised_on = calendar.day(parameter("minor_adjustment_revised"))
    if plan.opening.day in plan.days and plan.opening.day < revised_on:
        say("todays_rules_in_the_past", day=revised_on)
    stock_log = tables.stock_log(plan, plan.days)
    for window in plan.windows:
        rows = tables.changes(plan, stock_log, window, index_shares)
        yield _with_method_change(rows, plan) if len(rows) else rows


def _with_method_change(rows: DataFrame, plan: Plan) -> DataFrame:
    """These rows, with the true reason for the market indices' first changes after format 1.

    They now take the index shares that JPX's weights imply, so no input came late.
    """
    first_day = calendar.next_day(plan.published.format_1_through)
    is_late = (rows["date"] == first_day) & (rows["reason"] == "late_input")
    of_markets = [key for key, each in plan.settings.all_indices.items() if each.universe != TOPIX]
    if (is_method := is_late & rows["index_id"].isin(of_markets)).any():
        say("method_change", day=first_day, indices=rows.loc[is_method, "index_id"].unique())
    return rows.assign(reason=rows["reason"].mask(is_method, "method_change"))


@weights_table(daily.MarketValues, warns=["no_unreported_split", "no_warnings"])
def market_values(
    plan: Plan,
    market_values: Stored,
    index_shares: Stored,
    index_prices: Stored,
    corporate_actions: Stored,
    basket_days: DataFrame,
    basket_changes: Stored,
) -> Iterator[DataFrame]:
    for window in plan.windows:
        days = window.days.difference(plan.gaps).insert(0, window.day_before)
        query = "SELECT date, code, price FROM index_prices WHERE date BETWEEN ? AND ?"
        grid = price_grid.as_grid(index_prices.query(query, [days[0], days[-1]]), days)
        if window.is_catching_up:
            # A late input can show a stock held on days that were published without it.
            grid = grid.ffill(axis=1)
        shares = stored.shares_in_force(index_shares, window.days, list(window.indices))
        values = market_value.market_values(shares, grid.iloc[:, 1:])
        if TOPIX in window.indices:
            members, actions = shares.loc[shares["is_member"], "code"], corporate_actions.all()
            price_checks.warn_of_jumps(grid, members, actions, priced_from_baskets(basket_days))
            if days[-1] not in set(values.loc[values["index_id"] == TOPIX, "date"]):
                raise InputError(
                    f"TOPIX has no constituent on {days[-1]:%F}. Check `events` and the weights."
                )
        estimated = stored.estimated_days(index_prices, window.days)
        # Days past the last price are a projection, in which nothing has traded yet.
        traded = window.days[window.days <= plan.last_priced_day]
        unpriced = stored.unpriced(
            index_prices,
            index_shares,
            corporate_actions,
            basket_changes,
            traded,
            list(window.indices),
        )
        values = values.assign(
            is_estimated=values["date"].isin(estimated),
            no_level_reason=coverage.no_level_reasons(
                values, shares, unpriced, window.indices, plan.settings.checks
            ),
        )
        had_level = stored.had_level(market_values, window.days[0])
        coverage.say_what_has_no_level(values, had_level, shares)
        if days[-1] == plan.last_day:
            last_day = values[values["date"] == days[-1]]
            coverage.note_what_has_no_level(last_day)
            with_level = last_day.loc[last_day["no_level_reason"].isna(), "index_id"]
            if shares["lacks"].notna().any():
                coverage.say_what_is_left_out(shares[shares["index_id"].isin(with_level)], days[1])
        yield values.astype({"no_level_reason": "str"})


@audit(market_values, blocking=False)
def no_index_has_stopped(store: Store, plan: Plan) -> Finding:
    """Each index that is still defined, and has not ended, has stocks on the last day."""
    indices = {
        key: index
        for key, index in plan.settings.all_indices.items()
        if not index.last_day or calendar.day(index.last_day) >= plan.last_day
    }
    last_rows = store.query(
        """
        SELECT index_id, last_day, date, reason, lacks FROM index_shares JOIN (
            SELECT index_id, max(date) AS last_day FROM market_values GROUP BY index_id
            HAVING last_day < (SELECT max(date) FROM market_values)
        ) USING (index_id)
        WHERE list_contains(?, index_id) AND date > last_day
        QUALIFY 1 = row_number() OVER (
            PARTITION BY index_id, code ORDER BY date DESC, sequence DESC
        )
        """,
        [list(indices)],
    )
    return Finding(coverage.why_stopped(last_rows, indices))


@weights_table(daily.ConstituentWeights, is_in_main_chain=True)
def constituent_weights(
    plan: Plan,
    constituent_weights: Stored,
    index_shares: Stored,
    index_prices: Stored,
    market_values: Stored,
) -> DataFrame:
    """A view of these three stores nothing, so this is TOPIX's last day, for its contract."""
    return constituent_weights.rows(
        "date = ? AND index_id = 'topix'", [max(plan.days, default=None)]
    )
