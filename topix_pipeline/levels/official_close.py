"""JPX's close decides the level of each variant, and the first one sets a series' scale."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from topix_pipeline.baskets.observations import priced_from_baskets
from topix_pipeline.baskets.official_check import is_possible
from topix_pipeline.levels.levels import (
    DIVIDENDS,
    OFFICIAL_CLOSE,
    Opening,
    OpeningRule,
    round_level,
)
from topix_pipeline.messages import message, say
from topix_pipeline.rules import calendar
from topix_pipeline.rules.parameters import in_force
from topix_pipeline.rules.settings import Settings
from topix_pipeline.timeline import stack
from topix_pipeline.universe.size_classes import runs_on_old_classes

# An official close has two decimals. A level within its rounding agrees with it.
ROUNDING = 0.005
# A rebased series that starts this far from the official one is on another scale.
OTHER_SCALE = 0.01
LEDGER = ["amount", "dividend", "net_dividend"]
# A stock explains a gap if that would take away all but this share of its move, which is large.
UNEXPLAINED, LARGE_MOVE = 0.25, 0.08
SERIES = ["index_id", "variant"]


class Following(NamedTuple):
    # The official closes (index_id, variant, date, close), and whether each `is_followed`.
    closes: pd.DataFrame
    # The user gave the opening level, so no series ever moves to the official scale.
    keeps_scale: bool


def is_followed(days: pd.Series, basket_days: pd.DataFrame, settings: Settings) -> pd.Series:
    """Whether each day's level follows its official close. By default, one priced from baskets."""
    if (is_always := settings.levels.follow_official_close) is not None:
        return pd.Series(is_always, index=days.index)
    return days.isin(priced_from_baskets(basket_days))


def following(
    published_levels: pd.DataFrame,
    basket_days: pd.DataFrame,
    size_lists: pd.DatetimeIndex,
    settings: Settings,
) -> Following:
    """The closes to follow. By default a size index also follows while its classes are old."""
    closes = published_levels
    follows = is_followed(closes["date"], basket_days, settings)
    if settings.levels.follow_official_close is None:
        is_size_index = closes["index_id"].isin(settings.size_indices)
        follows |= is_size_index & runs_on_old_classes(closes["date"], size_lists)
    closes = closes.assign(is_followed=follows)
    return Following(closes, keeps_scale=settings.start is not None)


def corrections(
    market_values: pd.DataFrame,
    adjustments: pd.DataFrame,
    earlier: pd.DataFrame,
    following: Following,
    opening: OpeningRule,
    gaps: pd.DatetimeIndex,
) -> pd.DataFrame:
    """The ledger rows that bring each level to its official close, with the price's `gap_bp`.

    A price close changes the `amount`, which enters every variant. What a total return close still
    calls for is a `dividend`, which net total return takes after tax unless it has a close too.

    `earlier` are the levels before these days. A close that came after its day was published is
    made good on the first of them.
    """
    totals = adjustments.groupby(["index_id", "date"])[LEDGER].sum()
    found = [adjustments.iloc[:0].assign(gap_bp=0.0)]
    for index_id, closes in following.closes.groupby("index_id"):
        days = market_values[market_values["index_id"] == index_id].sort_values("date")
        past = earlier[earlier["index_id"] == index_id].sort_values("date")
        prices = past[past["variant"] == "price"].set_index("date")
        days = days.assign(has_level=days["no_level_reason"].isna())
        if past.empty:
            days = days[days["has_level"].cummax()]
        if days.empty or not closes["is_followed"].any():
            continue
        chain = stack(prices.tail(1).reset_index(), days)[["date", "market_value"]]
        previous = chain.shift().tail(len(days)).set_axis(days.index)
        goes_on = calendar.after_skipping(gaps, previous["date"]) == days["date"]
        ledger = days.join(totals, on=["index_id", "date"])[LEDGER].fillna(0.0)
        rows = days[["date", "index_id"]].assign(**dict.fromkeys([*LEDGER, "gap_bp"], 0.0))

        for variant, dividend in DIVIDENDS.items():
            official = closes[closes["variant"] == variant].set_index("date")
            series = past[past["variant"] == variant].set_index("date")
            if not official["is_followed"].any() or len(series) < min(len(past), 1):
                continue
            so_far = ledger + rows[LEDGER]
            # What the series was worth at this day's open, before its own correction.
            value = previous["market_value"] + so_far["amount"]
            value = (value - so_far[dividend] if dividend else value).where(goes_on)
            # The price level's corrections are about their own days, and make no close good.
            corrected = series["level_exact"] / series["own_level"]
            if dividend:
                corrected /= (prices["level_exact"] / prices["own_level"]).fillna(1.0)
            first = partial(opening, index_id, variant, days["date"].iloc[0])
            excess = _series_excess(
                days.assign(growth=days["market_value"] / value),
                series.assign(correction=corrected),
                official,
                first,
                following.keeps_scale,
            )
            amount = (value * excess).fillna(0.0)
            if not dividend:
                rows["amount"], rows["gap_bp"] = amount, excess * 1e4
                continue
            rows[dividend] -= amount
            if dividend == "dividend":
                rows["net_dividend"] -= amount * (1 - in_force("dividend_tax_rate", rows["date"]))
        found.append(rows[(rows[LEDGER] != 0).any(axis=1)])
    return stack(*found).assign(code="", reason=OFFICIAL_CLOSE, share_change=0.0, price=0.0)


def _series_excess(
    days: pd.DataFrame,
    past: pd.DataFrame,
    official: pd.DataFrame,
    first: Callable[[], Opening],
    keeps_scale: bool,
) -> np.ndarray:
    """One series' own level ÷ the official one − 1 on each day. Its frames are by day."""
    level, is_rebased = past[["level_exact", "is_rebased"]].iloc[-1] if len(past) else first()
    own = days.set_index("date")["growth"].fillna(1.0).cumprod() * level
    uncorrected = pd.concat([past["level_exact"], own[days["has_level"].to_numpy()]])
    scale = _scale(uncorrected, official["close"], keeps_scale) if is_rebased else 1.0
    targets = official.loc[official["is_followed"], "close"] * scale
    return _excess(days, level, targets, _late_correction(past, targets, scale), scale)


def _scale(levels: pd.Series, closes: pd.Series, keeps_scale: bool) -> float:
    """A rebased series' level ÷ the official one, as on the first day that has both."""
    ratios = (levels / closes).dropna()
    if ratios.empty:
        return 1.0
    # With no close on its opening day, the user's own level may well have been the official one.
    is_later = ratios.index[0] > levels.index[0]
    is_official = keeps_scale and is_later and abs(ratios.iloc[0] - 1) <= OTHER_SCALE
    return 1.0 if is_official else float(ratios.iloc[0])


def _late_correction(past: pd.DataFrame, targets: pd.Series, scale: float) -> float:
    """The multiple of the level that the latest published day with a close still calls for."""
    if (closed := past[is_possible(targets.reindex(past.index) / past["level_exact"])]).empty:
        return 1.0
    day, level = closed.index[-1], closed["level_exact"].iloc[-1]
    level *= past.loc[past.index > day, "correction"].prod()
    return 1.0 if abs(level - targets[day]) <= ROUNDING * scale else float(targets[day] / level)


def _excess(
    days: pd.DataFrame, level: float, targets: pd.Series, late: float, scale: float
) -> np.ndarray:
    """Our own level ÷ the official one − 1 on each day, given the corrections before it."""
    excess = np.zeros(len(days))
    closes = targets.reindex(days["date"]).to_numpy()
    each_day = zip(days["growth"], days["has_level"], closes, strict=True)
    for number, (growth, has_level, close) in enumerate(each_day):
        if np.isnan(growth):  # the index opens, or resumes at its last level
            continue
        level *= growth
        if not has_level:
            continue
        if not is_possible(close / level):  # there is no close, or it is set aside
            excess[number] = 1 / late - 1
        elif abs(level - close) > ROUNDING * scale:
            excess[number] = level / close - 1
        # Rounded, so that the last bits of a level do not depend on how days were split into runs.
        excess[number] = round(excess[number], 9)
        level, late = level / (1 + excess[number]), 1.0
    return excess


def on_official_scale(levels: pd.DataFrame, first_closes: pd.DataFrame) -> pd.DataFrame:
    """These rows of `index_levels`, with each rebased series multiplied to meet its first close.

    `first_closes` has each such series' `close` and `level_exact` of that day. A return series with
    no close of its own opened at the price level, and so moves with that.
    """
    factors = (first_closes["close"] / first_closes["level_exact"]).set_axis(
        pd.MultiIndex.from_frame(first_closes[SERIES])
    )
    own, of_price = (
        factors.reindex(pd.MultiIndex.from_frame(series)).set_axis(levels.index)
        for series in (levels[SERIES], levels[SERIES].assign(variant="price"))
    )
    factor = own.fillna(of_price).where(levels["is_rebased"].astype(bool)).fillna(1.0)
    return levels.assign(
        level=round_level(levels["level_exact"] * factor),
        level_exact=levels["level_exact"] * factor,
        own_level=levels["own_level"] * factor,
        base_market_value=levels["base_market_value"] / factor,
        divisor=levels["divisor"] / factor,
        is_rebased=levels["is_rebased"] & own.isna(),
    )


def warn_of_large(gaps: pd.DataFrame, stocks: pd.DataFrame) -> None:
    """Warn of each day's `gap_bp` from the close, and name a stock if it alone explains that.

    `stocks` are those days' constituents, with their `weight`, their price's `move`, and whether
    that price `is_missing`.
    """
    rows = stocks.merge(gaps)
    # The move that each stock would truly have made, if it alone were behind the gap.
    needed = (1 + rows["move"].fillna(0)) * (1 - rows["gap_bp"] / 1e4 / rows["weight"]) - 1
    move = rows["move"].abs()
    is_false_move = (move > LARGE_MOVE) & (needed.abs() < UNEXPLAINED * move)
    suspects = rows[(rows["is_missing"] & needed.between(-1, 1)) | is_false_move]
    likely = suspects.drop_duplicates("date", keep=False).set_index("date")["code"]
    named = (
        message("correction_for_stock", day=day, bp=round(-gap_bp, 1), code=likely[day])
        if day in likely
        else message("correction_of_day", day=day, bp=round(-gap_bp, 1))
        for day, gap_bp in zip(gaps["date"], gaps["gap_bp"], strict=True)
    )
    say("corrected_to_close", days=named)
