"""Base market values and levels. Index Calculation Guidebook I.1 and II.2."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from topix_pipeline.errors import InputError
from topix_pipeline.rules import calendar
from topix_pipeline.rules.settings import Settings

# The ledger column that each variant takes out of the base market value.
DIVIDENDS = {"price": None, "total_return": "dividend", "net_total_return": "net_dividend"}


class Opening(NamedTuple):
    level: float
    is_rebased: bool


# (index_id, variant, first day) → how the series opens.
OpeningRule = Callable[[str, str, pd.Timestamp], Opening]


def round_level(exact: ArrayLike) -> NDArray[np.float64]:
    """Two decimals, half up. Binary noise is cleared first: 1000.005 is not exactly a float."""
    return np.asarray(np.floor(np.round(np.asarray(exact) * 100, 7) + 0.5) / 100)


def base_market_values(
    first: float, market_value: ArrayLike, amount: ArrayLike
) -> NDArray[np.float64]:
    """New base = old base × (previous market value + adjustment amount) ÷ previous market value."""
    previous = np.asarray(market_value)[:-1]
    factors = (previous + np.asarray(amount)[1:]) / previous
    return np.cumprod(np.concatenate([[first], factors]))


def index_levels(
    market_values: pd.DataFrame,
    adjustments: pd.DataFrame,
    last_levels: pd.DataFrame,
    opening: OpeningRule,
    settings: Settings,
) -> pd.DataFrame:
    """Levels for the days in `market_values`, going on from each series' row in `last_levels`."""
    columns = ["amount", "dividend", "net_dividend"]
    totals = adjustments.groupby(["index_id", "date"])[columns].sum()
    days = market_values.join(totals, on=["index_id", "date"]).fillna(dict.fromkeys(columns, 0.0))
    last = {(row.index_id, row.variant): row for row in last_levels.itertuples()}
    taxed_from = calendar.day(f"{settings.assumptions.first_tax_year}-01-01")
    found = []
    for index_id, rows in days.sort_values("date").groupby("index_id"):
        base_point = settings.all_indices[index_id].base_value
        for variant, dividend in DIVIDENDS.items():
            series = rows[rows["date"] >= taxed_from] if variant == "net_total_return" else rows
            if series.empty:
                continue
            amount = series["amount"] - series[dividend] if dividend else series["amount"]
            stored = last.get((index_id, variant))
            start = (
                Opening(stored.level_exact, stored.is_rebased)
                if stored
                else opening(index_id, variant, series["date"].iloc[0])
            )
            base = _chain(series, amount.to_numpy(), stored, start.level, base_point)
            found.append(
                series[["date", "index_id", "market_value"]].assign(
                    variant=variant,
                    base_market_value=base,
                    divisor=base / base_point,
                    level_exact=series["market_value"] / base * base_point,
                    is_rebased=start.is_rebased,
                )
            )
    if not found:
        return pd.DataFrame()
    levels = pd.concat(found).sort_values(["date", "index_id"], kind="stable")
    if len(broken := levels[~(levels["base_market_value"] > 0)]):
        raise InputError(
            f"On {broken['date'].iloc[0]:%F} the dividends of {broken['index_id'].iloc[0]} exceed "
            "its market value. Check that `dividends` gives yen a share."
        )
    return levels.assign(level=round_level(levels["level_exact"]))


def _chain(
    series: pd.DataFrame,
    amount: NDArray[np.float64],
    stored: pd.Series | None,
    level: float,
    base_point: float,
) -> NDArray[np.float64]:
    """Base market values. An index that was empty for a time resumes at its last level."""
    dates, value = series["date"].to_numpy(), series["market_value"].to_numpy()
    breaks = np.flatnonzero(calendar.after(dates[:-1]) != dates[1:]) + 1
    base = np.empty(len(dates))
    for start, end in pairwise([0, *breaks, len(dates)]):
        first = value[start] * base_point / level
        if start == 0 and stored is not None and calendar.after(stored.date) == dates[0]:
            first = base_market_values(
                stored.base_market_value, [stored.market_value, value[0]], [0, amount[0]]
            )[1]
        base[start:end] = base_market_values(first, value[start:end], amount[start:end])
        level = value[end - 1] / base[end - 1] * base_point
    return base
