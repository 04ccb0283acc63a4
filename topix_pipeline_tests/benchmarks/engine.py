"""The engine alone, in memory, beside its peers. Each gives price levels that open at 1,000."""

from functools import partial

import numpy as np
import pandas as pd

from topix_pipeline.contracts import daily, inputs, stocks
from topix_pipeline.contracts.table import conform, empty
from topix_pipeline.levels import ledger, levels
from topix_pipeline.levels.dividend_entries import dividend_entries
from topix_pipeline.rules import calendar
from topix_pipeline.rules.order import Order
from topix_pipeline.rules.settings import Settings
from topix_pipeline.rules.start import Start
from topix_pipeline.stocks import dividends, prices
from topix_pipeline.stocks.actions import corporate_actions
from topix_pipeline.stocks.counts import share_counts
from topix_pipeline.stocks.shares import listed_shares
from topix_pipeline.timeline import positions, stack
from topix_pipeline.weights import market_value
from topix_pipeline.weights.index_shares import index_shares
from topix_pipeline.weights.stock_log import Observed, stock_log
from topix_pipeline_tests.benchmarks.job import LAST_DAY


def ours(job):
    """Long frames → the weights and all three variants, by the functions that a run calls."""
    settings, days = Settings(), calendar.business_days(job["shares"]["date"].min(), LAST_DAY)
    start = Start(days[0], is_from_weights=False)
    actions = corporate_actions(
        empty(inputs.Events), empty(inputs.Prices), pd.DataFrame(), settings.assumptions
    )
    members = job["published_ffw"].rename(columns={"ffw": "base_ffw"})
    members = members.assign(step=Order.INCLUSION, reason="opening", is_topix=True, has_price=True)
    counts = share_counts(
        conform(inputs.Shares, job["shares"]), empty(inputs.Summaries), empty(inputs.Reports)
    )
    log = stock_log(
        [listed_shares(counts, actions), members], Observed(empty(stocks.Anchors)), start
    )
    topix = {"topix": settings.all_indices["topix"]}
    log = log.assign(is_default_ffw=False)
    shares = index_shares(log, topix, None, empty(daily.IndexShares), days, start, settings)

    no_prices = pd.Series(index=pd.Index([], dtype="str"), dtype=float)
    grid, _ = prices.index_prices(job["prices"], actions, days, no_prices)
    values = market_value.holding_values(shares, grid.iloc[:, 1:])
    weights = values / market_value.total(values.to_numpy())
    payments = dividends.dividend_payments(conform(inputs.Dividends, job["dividends"]), actions)
    payments["due_on"] = payments["date"]
    entries = stack(
        ledger.share_entries(shares, partial(previous_closes, grid), actions),
        dividend_entries(payments, shares),
    )
    found = levels.index_levels(
        market_value.market_values(shares, grid.iloc[:, 1:]).assign(no_level_reason=None),
        entries,
        empty(daily.IndexLevels),
        lambda *_: levels.Opening(1000.0, is_rebased=True),
        settings,
        days[:0],
    )
    assert weights.size == len(job["prices"])
    return found.loc[found["variant"] == "price", "level_exact"].to_numpy()


def previous_closes(grid, rows):
    stock, day = positions(grid.index, rows["code"]), grid.columns.get_indexer(rows["date"])
    return grid.to_numpy()[stock, day - 1]


def as_grids(job):
    """What the peers start from, prepared outside their time: closes, and target weights."""
    closes = job["prices"].pivot(index="date", columns="code", values="close")
    counts = job["shares"].pivot(index="date", columns="code", values="listed_shares")
    held = (counts * job["published_ffw"].set_index("code")["ffw"]).reindex(closes.index)
    # New shares count from a morning, so a portfolio trades into them at the close before.
    target = held.shift(-1).combine_first(held.iloc[:1]) * closes
    target = target.div(target.sum(axis=1, min_count=1), axis=0)
    drift = held.ffill() * closes
    sells_first = np.argsort((target - drift.div(drift.sum(axis=1), axis=0)).fillna(0).to_numpy())
    return {"closes": closes, "held": held.ffill(), "target": target, "call_seq": sells_first}


def plain_numpy(grids):
    closes, held = grids["closes"].to_numpy(), grids["held"].to_numpy()
    values = closes * held
    total = values.sum(axis=1)
    values /= total[:, None]
    return 1000 * np.cumprod(np.append(1, total[1:] / (held[1:] * closes[:-1]).sum(axis=1)))


def vectorbt(grids):
    import vectorbt as vbt

    portfolio = vbt.Portfolio.from_orders(
        grids["closes"],
        grids["target"],
        size_type="targetpercent",
        group_by=True,
        cash_sharing=True,
        call_seq=grids["call_seq"],
        init_cash=1e12,
    )
    return portfolio.value().to_numpy() / 1e9


def bt(grids):
    import bt

    steps = [bt.algos.WeighTarget(grids["target"].dropna(how="all")), bt.algos.Rebalance()]
    test = bt.Backtest(bt.Strategy("index", steps), grids["closes"], integer_positions=False)
    test.run()
    return test.strategy.prices.to_numpy()[1:] * 10


def beacon(job):
    """py-beacon-kit, an index engine. It takes new shares only on its own quarterly dates."""
    from beacon.data import DataFetcher, MarketData, ReferenceData
    from beacon.index import IndexCalculator, IndexDefinition, MarketCapWeighted

    grids = as_grids(job)
    rows = pd.DataFrame(
        {"CLOSE": grids["closes"].stack(), "SHARES_OUTSTANDING": grids["held"].stack()}
    )
    codes, days = list(grids["closes"]), grids["closes"].index
    listed = {"IDENTIFIER": codes, "NAME": codes, "CURRENCY": "JPY", "EXCHANGE": "XTKS"}
    data = DataFetcher(
        MarketData.from_dataframe(rows.rename_axis(["DATE", "IDENTIFIER"]).reset_index()),
        ReferenceData.from_dataframe(pd.DataFrame(listed | {"DATE_FROM": "2000-01-01"})),
    )
    definition = IndexDefinition(
        *("job", "job", f"{days[0]:%F}", 1000.0, "JPY", [], MarketCapWeighted()),
        rebalancing_frequency="QUARTERLY",
        calendar="XTKS",
        universe_identifiers=codes,
    )
    return lambda: IndexCalculator(definition, data).run(end_date=f"{days[-1]:%F}").index_levels


PEERS = {"vectorbt": vectorbt, "bt": bt}
