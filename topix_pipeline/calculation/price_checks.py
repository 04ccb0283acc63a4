"""Guards against prices that would give a wrong level."""

import logging

import numpy as np
import pandas as pd

from topix_pipeline.calculation.market_value import daily, holding_values
from topix_pipeline.calculation.prices import ex_rights_terms
from topix_pipeline.errors import ContractError, some
from topix_pipeline.rules import calendar
from topix_pipeline.rules.settings import Checks
from topix_pipeline.timeline import look_up

log = logging.getLogger(__name__)

# Daily price limits keep nearly all real moves inside these; a 3-for-2 split falls outside.
LOWEST_MOVE, HIGHEST_MOVE = 0.7, 1.6
SEVERAL_STOCKS = 5
STALE_DAYS = 10


def check_unpriced(
    changes: pd.DataFrame,
    prices: pd.DataFrame,
    untraded: pd.DataFrame,
    actions: pd.DataFrame,
    checks: Checks,
) -> None:
    """Stop at a day on which much of the index has no trade or quote. `untraded` lists those."""
    status = actions[actions["type"].isin(["listing", "delisting"])]
    is_delisted = look_up(status, "type", untraded["code"], untraded["date"]) == "delisting"
    untraded = untraded[~is_delisted & ~untraded["date"].isin(calendar.DAYS_WITHOUT_TRADING)]
    untraded = untraded[untraded["code"].isin(changes["code"].unique())]
    if untraded.empty:
        return
    members, values = daily(changes, "is_member", prices.columns), holding_values(changes, prices)
    at = members.index.get_indexer(untraded["code"]), prices.columns.get_indexer(untraded["date"])
    untraded = untraded.assign(value=values.to_numpy()[at])[members.to_numpy()[at]]
    by_day = untraded.groupby("date")["value"].agg(["size", "sum"]).reindex(prices.columns)
    count, weight = by_day["size"] / members.sum(), by_day["sum"] / values.sum()
    is_bad = (count > checks.max_unpriced_count) | (
        (weight > checks.max_unpriced_weight) & (by_day["size"] >= SEVERAL_STOCKS)
    )
    if is_bad.any():
        day = is_bad.idxmax()
        raise ContractError(
            "market_values",
            f"prices: on {day:%F}, {by_day['size'][day]:,.0f} of TOPIX's {members.sum()[day]:,} "
            f"stocks ({weight[day]:.0%} by weight) have no price: "
            f"{some(untraded.loc[untraded['date'] == day, 'code'], 5)}. Add that day's prices, or "
            f"stop before it with --through {calendar.day(calendar.before(day)):%F}. If they "
            "truly did not trade, raise max_unpriced_count or max_unpriced_weight under [checks].",
            check="prices_are_complete",
        )


def warn_of_jumps(prices: pd.DataFrame, codes: pd.Series, actions: pd.DataFrame) -> None:
    """A move that no known ex-rights event explains, or that a known one did not make."""
    held = prices[prices.index.isin(codes.unique())]
    grid = held.to_numpy()
    expected = grid[:, :-1].copy()
    terms = ex_rights_terms(actions).reset_index()
    row, day = held.index.get_indexer(terms["code"]), held.columns[1:].get_indexer(terms["date"])
    is_here = (row >= 0) & (day >= 0)
    at, terms = (row[is_here], day[is_here]), terms[is_here]
    expected[at] = (expected[at] + terms["paid"]) / terms["growth"]
    move = grid[:, 1:] / expected
    row, day = np.nonzero((move < LOWEST_MOVE) | (move > HIGHEST_MOVE))
    if len(row):
        named = (
            f"{code} on {date:%F} (×{size:.2f})"
            for code, date, size in zip(
                held.index[row], held.columns[day + 1], move[row, day], strict=True
            )
        )
        log.warning(
            f"These price moves look like a split that `events` lacks or misdates: {some(named)}.",
            extra={"check": "no_unreported_split"},
        )


def warn_of_stale_prices(codes: pd.Series, day: pd.Timestamp) -> None:
    if len(codes):
        log.warning(
            f"No trade in the {STALE_DAYS} business days to {day:%F}, so the last price is used: "
            f"{some(sorted(codes))}. If one was delisted, add its `delisting` event."
        )
