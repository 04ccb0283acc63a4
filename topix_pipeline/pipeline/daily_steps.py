"""The daily steps. Each works on `run.days` for `run.indices`, from the stored day before."""

import logging
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pandas import DataFrame

from topix_pipeline.calculation import (
    ledger,
    levels,
    market_value,
    price_checks,
    price_grid,
    prices,
)
from topix_pipeline.calculation.actions import SUCCESSION
from topix_pipeline.calculation.dividends import dividend_entries, in_todays_yen
from topix_pipeline.calculation.index_shares import index_shares as shares_by_index
from topix_pipeline.calculation.opening import opening_rule
from topix_pipeline.calculation.rebalance import with_rebalances
from topix_pipeline.calculation.stock_log import priced_from, stock_log
from topix_pipeline.contracts import daily
from topix_pipeline.errors import InputError, did_you_mean, some
from topix_pipeline.pipeline import daily_checks
from topix_pipeline.pipeline.step import BASKET_TABLES, Run, Step, step
from topix_pipeline.pipeline.stock_steps import OBSERVED, last_prices, observed
from topix_pipeline.pipeline.universe_steps import topix_parts
from topix_pipeline.rules import calendar
from topix_pipeline.rules.indices import TOPIX
from topix_pipeline.rules.order import Order
from topix_pipeline.rules.start import from_weights_file
from topix_pipeline.timeline import stack
from topix_pipeline.universe.cap import cap_timeline, shown_caps

log = logging.getLogger(__name__)

STEPS: list[Step] = []


def these_days(run: Run) -> tuple[str, list[Any]]:
    return "date BETWEEN ? AND ?", [run.days[0], run.days[-1]]


def these_indices(run: Run) -> tuple[str, list[Any]]:
    condition, values = these_days(run)
    return f"{condition} AND list_contains(?, index_id)", [*values, list(run.indices)]


daily_step = partial(step, STEPS, group="calculation", scope=these_indices, dated_by="date")


def _day_before(run: Run) -> pd.Timestamp:
    return calendar.day(calendar.before(run.days[0]))


def prices_on(run: Run, day: pd.Timestamp) -> pd.Series:
    last = run.store.day(
        "SELECT max(date) FROM index_prices WHERE date BETWEEN $1 - 200 AND $1", [day]
    )
    return run.store.read("index_prices", "date = ?", [last]).set_index("code")["price"]


def _price_grid(run: Run) -> DataFrame:
    """The stored prices from the day before the window, a row a code and a column a day."""
    days = run.days.insert(0, _day_before(run))

    def read() -> DataFrame:
        query = "SELECT date, code, price FROM index_prices WHERE date BETWEEN ? AND ?"
        grid = price_grid.as_grid(run.store.query(query, [days[0], days[-1]]), days)
        # A late input can show that a stock was still held on days published without it.
        return grid.ffill(axis=1)

    return run.once("price_grid", read, version=(days[0], days[-1]))


def _last_shares(run: Run) -> DataFrame:
    """Each stock's last row in each index before the window."""
    query = """
        FROM index_shares WHERE rowid IN (
            SELECT arg_max(rowid, (date - DATE '1970-01-01') * 1000 + sequence)
            FROM index_shares WHERE date < ? AND list_contains(?, index_id)
            GROUP BY index_id, code
        ) ORDER BY index_id, code
    """
    values = [run.days[0], list(run.indices)]
    return run.once("last_shares", lambda: run.store.query(query, values), version=values)


def _new_shares(run: Run) -> DataFrame:
    condition, values = these_indices(run)
    query = f"""
        SELECT date, index_id, code, step, reason, is_member, index_shares, share_change
        FROM index_shares WHERE {condition}
    """
    return run.once("new_shares", lambda: run.store.query(query, values), version=values)


@daily_step(daily.IndexPrices, scope=these_days, queries=("closes",))
def index_prices(run: Run, corporate_actions: DataFrame) -> DataFrame:
    assert run.start
    rows = run.store.query(
        "SELECT date, code, close, quote, base_price FROM closes WHERE date BETWEEN ? AND ?",
        [run.days[0], run.days[-1]],
    )
    if run.days[0] == run.start.day:
        earlier = run.store.query("SELECT DISTINCT code FROM closes WHERE date < ?", [run.days[0]])
        last = last_prices(run, earlier.assign(date=_day_before(run))).set_index("code")["price"]
    else:
        last = prices_on(run, _day_before(run))
        # A late input can bring back a stock that was published as delisted.
        recent = run.store.query(
            "SELECT DISTINCT code FROM closes WHERE date BETWEEN ? AND ?",
            [run.days[0] - SUCCESSION, _day_before(run)],
        )
        if len(lacking := recent[~recent["code"].isin(last.index)]):
            found = last_prices(run, lacking.assign(date=_day_before(run)))
            last = pd.concat([last, found.set_index("code")["price"]])
    grid, source = prices.index_prices(rows, corporate_actions, run.days, last)
    run.once("price_grid", lambda: grid, version=(grid.columns[0], run.days[-1]))
    if len(gaps := run.gaps(run.days)):
        log.warning(
            f"There is neither a basket nor a price for {some(f'{day:%F}' for day in gaps)}. The "
            "index has no level there, and goes on from the next closes."
        )
        is_priced = ~run.days.isin(gaps)
        return price_grid.as_rows(grid.loc[:, run.days[is_priced]], source[:, is_priced])
    return price_grid.as_rows(grid.iloc[:, 1:], source)


@daily_step(daily.Observations, scope=these_days, queries=BASKET_TABLES)
def observations(run: Run, anchors: DataFrame) -> DataFrame:
    assert run.start
    days = anchors.loc[anchors["date"] >= run.start.day, ["date"]].drop_duplicates()
    rows = from_weights_file(days.assign(observed_on=days["date"]), run.start)
    if baskets := run.baskets():
        mornings = baskets.mornings.insert(0, baskets.first).unique()
        eves = calendar.before(mornings, mornings >= baskets.mornings[0])
        shown = DataFrame({"date": mornings, "observed_on": eves, "reason": "baskets"})
        rows = stack(shown, rows).sort_values(["observed_on", "date"], kind="stable")
    used = run.store.day(
        "SELECT arg_max(observed_on, date) FROM observations WHERE date < ?", [run.days[0]]
    )
    rows = rows.assign(date=rows["date"].clip(lower=run.days[0]), source=rows["reason"])
    rows = rows[rows["date"] <= run.days[-1]].drop_duplicates("date", keep="last")
    rows = rows.drop_duplicates("observed_on")
    return rows[rows["observed_on"] != used]


@daily_step(daily.DividendsTaken, scope=these_days, queries=("dividend_payments",))
def dividends_taken(run: Run) -> DataFrame:
    """What falls due, and on the first morning whatever published days were due and lack."""
    assert run.start
    return run.store.query(
        """
        WITH due AS (SELECT *, date AS due_on FROM dividend_payments WHERE ex_date > $3),
        missed AS (
            SELECT code, ex_date, due_on, per_share FROM due WHERE date < $1
            UNION ALL
            SELECT code, ex_date, due_on, -per_share FROM dividends_taken WHERE date < $1
        )
        FROM due WHERE date BETWEEN $1 AND $2
        UNION ALL BY NAME
        SELECT $1 AS date, code, ex_date, due_on, 'dividend_minor_adjustment' AS reason,
            round(sum(per_share), 10) AS per_share
        FROM missed GROUP BY ALL HAVING abs(sum(per_share)) > 1e-9
        ORDER BY date, code, ex_date, due_on
        """,
        [run.days[0], run.days[-1], run.start.day],
    )


# A decision goes on record before the day that it takes effect.
@daily_step(
    daily.IndexShares,
    queries=("index_prices", "selections", "liquidity_lists", "cap_ratios", *OBSERVED[1:]),
)
def index_shares(
    run: Run,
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
) -> DataFrame:
    start = run.start
    assert start
    first_prices = run.store.query("SELECT code, min(date) AS date FROM index_prices GROUP BY code")
    ftse = ftse_float.assign(date=ftse_float["effective_on"], step=Order.FFW, reason="ftse_review")
    uses_ftse = any(index.float_method == "ftse" for index in run.indices.values())
    timelines = [
        *run.once(
            "parts",
            lambda: topix_parts(listed_shares, ffw_history, liquidity_lists_in_force, membership),
        ),
        ftse if uses_ftse else ftse.iloc[:0],
        cap_timeline(cap_ratios_in_force, run.settings.assumptions, shown_caps(anchors, start)),
        stock_profiles,
        priced_from(first_prices, corporate_actions, start),
    ]

    listed = [key for key, index in run.settings.all_indices.items() if index.is_rebalanced]
    for unknown in sorted(set(index_members["index_id"].unique()).difference(listed)):
        raise InputError(
            f"index_members has rows for '{unknown}', which is no index that takes a list."
            f"{did_you_mean(unknown, listed)} Correct the id, or define it in topix.toml."
        )

    def rebalance(index_id: str, log: DataFrame) -> DataFrame:
        lists = index_members[index_members["index_id"] == index_id]
        return with_rebalances(
            log,
            index_id,
            run.indices[index_id],
            lists,
            corporate_actions,
            partial(prices_on, run),
            start.day,
            run.days[-1],
        )

    return shares_by_index(
        stock_log(timelines, observed(run), start),
        run.indices,
        rebalance,
        _last_shares(run),
        run.days,
        start,
        run.settings.checks.min_coverage,
    )


@daily_step(
    daily.MarketValues,
    queries=("index_shares", "index_prices"),
    warns=("no_unreported_split",),
    stops=("prices_are_complete",),
)
def market_values(run: Run, corporate_actions: DataFrame) -> DataFrame:
    changes = stack(_last_shares(run)[(new := _new_shares(run)).columns], new)
    grid = _price_grid(run)
    if TOPIX in run.indices:
        topix = changes[changes["index_id"] == TOPIX]
        condition, values = these_days(run)
        # Days past the last price are a projection, in which nothing has traded yet.
        condition += " AND source NOT IN ('quote', 'trade') AND date <= ?"
        untraded = run.store.read("index_prices", condition, [*values, run.last_priced_day])
        price_checks.check_unpriced(
            topix, grid.iloc[:, 1:], untraded, corporate_actions, run.settings.checks
        )
        price_checks.warn_of_jumps(
            grid, changes.loc[changes["is_member"], "code"], corporate_actions
        )
    values = market_value.market_values(changes, grid.iloc[:, 1:])
    return values[~values["date"].isin(run.gaps(run.days))]


@daily_step(
    daily.ConstituentWeights,
    queries=("index_shares", "index_prices", "market_values"),
    checks=(daily_checks.weights_sum_to_one,),
    dated_by=None,
)
def constituent_weights(run: Run) -> DataFrame:
    """A view stores nothing, so this is the last day, to check against the contract."""
    rows = run.store.read(
        "constituent_weights",
        "date = ? AND list_contains(?, index_id)",
        [run.days[-1], list(run.indices)],
    )
    run.memo["last_weights"] = rows
    daily_checks.warn_of_stale_prices(run, rows.loc[rows["index_id"] == TOPIX, "code"])
    return rows


@daily_step(
    daily.Adjustments, queries=("index_shares", "index_prices", "dividends_taken", "market_values")
)
def adjustments(run: Run, corporate_actions: DataFrame) -> DataFrame:
    entries = ledger.share_entries(_new_shares(run), _price_grid(run), corporate_actions)
    payments = run.store.read("dividends_taken", *these_days(run))
    if len(payments):
        # A minor adjustment is on the shares of its ex-date, which can be months back.
        query = """
            SELECT date, index_id, code, is_member, index_shares FROM index_shares
            WHERE date < ? AND list_contains(?, index_id) AND code IN (FROM paying)
            ORDER BY date, sequence
        """
        paying = payments.loc[payments["ex_date"] < run.days[0], ["code"]]
        earlier = run.store.query(query, [run.days[0], list(run.indices)], paying=paying)
        held = stack(
            *(rows[earlier.columns] for rows in (earlier, _last_shares(run), _new_shares(run)))
        )
        late = payments.loc[payments["due_on"] < payments["date"], "due_on"]
        since = late.min() - SUCCESSION if len(late) else calendar.LAST_DAY
        values = run.store.read("market_values", "date >= ?", [since])
        scales = _scale_changes(run, payments["ex_date"].min())
        entries = stack(entries, in_todays_yen(dividend_entries(payments, held), scales, values))
    if len(gaps := run.gaps(run.days)):
        # Prices stand still over a gap, so its adjustments are all those of the next morning.
        entries["date"] = calendar.after_skipping(gaps, calendar.before(entries["date"]))
    keys = [pd.factorize(entries[name], sort=True)[0] for name in ("code", "index_id", "date")]
    return entries.take(np.lexsort(keys))


def _scale_changes(run: Run, since: pd.Timestamp) -> DataFrame:
    """The mornings on which an observation moved all of TOPIX's index shares, and by how much."""
    changes = run.store.query(
        """
        WITH stocks AS (
            SELECT date, arg_max(index_shares, sequence) AS now, now - sum(share_change) AS was
            FROM index_shares
            WHERE index_id = 'topix' AND date >= ? AND list_contains(?, step)
                AND EXISTS (FROM observations)
            GROUP BY date, code
        ), mornings AS (
            SELECT date, median(now / was) FILTER (now > 0) AS change, count(*) AS moved
            FROM stocks WHERE was > 0 AND now <> was GROUP BY date
        )
        SELECT m.date, change FROM mornings m
        ASOF JOIN (FROM market_values WHERE index_id = 'topix') eve ON eve.date < m.date
        WHERE moved > 0.9 * constituents ORDER BY m.date
        """,
        [since, [int(Order.LATE_INPUT), int(Order.WEIGHTS_FILE), int(Order.BASKET)]],
    )
    ids = [key for key, index in run.indices.items() if index.has_topix_shares]
    return changes.merge(DataFrame({"index_id": pd.Series(ids, dtype="str")}), how="cross")


@daily_step(
    daily.IndexLevels,
    queries=("market_values", "adjustments", "constituent_weights"),
    checks=(daily_checks.adjustments_add_up,),
    warns=("history_is_unchanged",),
)
def index_levels(run: Run, published_levels: DataFrame) -> DataFrame:
    last = run.store.query(
        """
        FROM index_levels SEMI JOIN (
            SELECT index_id, max(date) AS date FROM index_levels WHERE date < ? GROUP BY ALL
        ) USING (index_id, date)
        """,
        [run.days[0]],
    )
    condition, values = these_indices(run)
    amounts = "SELECT date, index_id, amount, dividend, net_dividend FROM adjustments"
    return levels.index_levels(
        run.store.read("market_values", condition, values),
        run.store.query(f"{amounts} WHERE {condition}", values),
        last,
        opening_rule(run.settings, published_levels, bool(run.start and run.start.is_from_baskets)),
        run.settings,
        run.gaps(run.days),
    )
