"""Base market values and levels. Index Calculation Guidebook I.1 and II.2."""

from collections.abc import Callable
from functools import partial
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
# The reason of a ledger row that brings a level to its official close.
OFFICIAL_CLOSE = "official_close"


class Opening(NamedTuple):
    level: float
    is_rebased: bool


# (index_id, variant, first day) → how the series opens.
OpeningRule = Callable[[str, str, pd.Timestamp], Opening]


def round_level(exact: ArrayLike) -> NDArray[np.float64]:
    """Each level rounded half up to two decimals.

    Binary noise is cleared first, as 1000.005 is not exactly a float.
    """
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
    gaps: pd.DatetimeIndex,
) -> pd.DataFrame:
    """Levels for the days in `market_values`, going on from each series' row in `last_levels`.

    `gaps` are days with no closes, which the chain passes over. A day with a `no_level_reason` is
    a link in the chain, but gets no row.
    """
    following = partial(calendar.after_skipping, gaps)
    columns = ["amount", "dividend", "net_dividend"]
    totals = adjustments.groupby(["index_id", "date"])[columns].sum()
    corrections = adjustments[adjustments["reason"] == OFFICIAL_CLOSE]
    corrected = corrections.groupby(["index_id", "date"])[columns].sum().add_prefix("official_")
    totals = totals.join(corrected)
    days = market_values.join(totals, on=["index_id", "date"]).fillna(dict.fromkeys(totals, 0.0))
    days = days.sort_values("date", kind="stable", ignore_index=True)
    dates, value = days["date"].to_numpy(), days["market_value"].to_numpy()
    is_taxed = dates >= np.datetime64(f"{settings.assumptions.first_tax_year}-01-01")
    has_level = days["no_level_reason"].isna().to_numpy()
    amounts, official = (
        {
            variant: (days[f"{of}amount"] - (days[of + dividend] if dividend else 0.0)).to_numpy()
            for variant, dividend in DIVIDENDS.items()
        }
        for of in ("", "official_")
    )
    last = {(row.index_id, row.variant): row for row in last_levels.itertuples()}
    series, positions, bases, in_ledger, correction = [], [], [], [], []
    for index_id, all_days in sorted(days.groupby("index_id").indices.items()):
        base_point = settings.all_indices[index_id].base_value
        for variant, amount in amounts.items():
            at = all_days[is_taxed[all_days]] if variant == "net_total_return" else all_days
            stored = last.get((index_id, variant))
            if not stored:
                at = at[has_level[at].cumsum() > 0]
            if not len(at):
                continue
            start = (
                Opening(stored.level_exact, stored.is_rebased)
                if stored
                else opening(index_id, variant, pd.Timestamp(dates[at[0]]))
            )
            series.append((index_id, variant, start.is_rebased, base_point))
            positions.append(at)
            in_ledger.append(amount[at])
            correction.append(official[variant][at])
            goes_on = stored is not None and following(stored.date) == dates[at[0]]
            breaks = np.flatnonzero(following(dates[at[:-1]]) != dates[at[1:]]) + 1
            last_row = stored if goes_on else None
            bases.append(_chain(breaks, value[at], amount[at], last_row, start.level, base_point))
    if not series:
        return pd.DataFrame()
    levels = pd.DataFrame(series, columns=["index_id", "variant", "is_rebased", "base_point"])
    levels = levels.take(np.repeat(levels.index, [len(at) for at in positions]))
    at, base = np.concatenate(positions), np.concatenate(bases)
    levels = levels.assign(
        date=dates[at],
        market_value=value[at],
        base_market_value=base,
        divisor=base / levels["base_point"],
        level_exact=value[at] / base * levels["base_point"],
        amount=np.concatenate(in_ledger),
        correction=np.concatenate(correction),
    )
    levels["own_level"] = _before_correction(levels, last_levels)
    levels = levels[has_level[at]].sort_values("date", kind="stable", ignore_index=True)
    if len(broken := levels[~(levels["base_market_value"] > 0)]):
        raise InputError(
            f"On {broken['date'].iloc[0]:%F} the dividends of {broken['index_id'].iloc[0]} exceed "
            "its market value. Check that `dividends` gives yen a share."
        )
    return levels.assign(level=round_level(levels["level_exact"]))


def _before_correction(levels: pd.DataFrame, last_levels: pd.DataFrame) -> NDArray[np.float64]:
    """Each level as it would be without that day's correction. Each series' rows are in order."""
    if not levels["correction"].any():
        return np.asarray(levels["level_exact"])
    series = ["index_id", "variant"]
    stored = levels[series].join(last_levels.set_index(series)["market_value"], on=series)
    previous = levels.groupby(series)["market_value"].shift().to_numpy()
    previous = np.where(np.isnan(previous), stored["market_value"], previous)
    adjusted = previous + levels["amount"].to_numpy()
    excess = np.nan_to_num(levels["correction"] / (adjusted - levels["correction"]))
    return np.asarray(levels["level_exact"] * (1 + excess))


def _chain(
    breaks: NDArray[np.intp],
    value: NDArray[np.float64],
    amount: NDArray[np.float64],
    stored: pd.Series | None,
    level: float,
    base_point: float,
) -> NDArray[np.float64]:
    """Base market values. An index that was empty for a time resumes at its last level."""
    base = np.empty(len(value))
    for start, end in pairwise([0, *breaks, len(value)]):
        first = value[start] * base_point / level
        if start == 0 and stored is not None:
            first = base_market_values(
                stored.base_market_value, [stored.market_value, value[0]], [0, amount[0]]
            )[1]
        base[start:end] = base_market_values(first, value[start:end], amount[start:end])
        level = value[end - 1] / base[end - 1] * base_point
    return base
