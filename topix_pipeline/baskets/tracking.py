"""Tell the index from the fund: each day's basket → the changes in index shares that it shows.

A basket is judged against what the ones before have shown, so the days are taken in turn.
"""

import logging
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from topix_pipeline.baskets.basket import Basket, Numbers, Shown
from topix_pipeline.baskets.causes import causes, split_ratios
from topix_pipeline.baskets.replication import refusal
from topix_pipeline.errors import InputError, some
from topix_pipeline.rules import calendar
from topix_pipeline.timeline import positions
from topix_pipeline.universe.inferred_transition import may_be_reduced

log = logging.getLogger(__name__)

Columns = dict[str, Any]

# Two funds can be this far apart in a stock without either being wrong.
BETWEEN_FUNDS = 0.01
# A month's end changes dozens of stocks. If they show a day late, the fund lags.
FEWEST_AT_MONTH_END = 5
# A basket's price that is this far from the user's own close has been adjusted for a split.
ADJUSTED = 0.04


class Earlier(NamedTuple):
    """Where to go on from: the last row of `basket_days` that led, and each stock's last change."""

    day: pd.DataFrame
    changes: pd.DataFrame


def track(
    baskets: pd.DataFrame, earlier: Earlier, weights: pd.DataFrame, is_real: bool
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`basket_days` and `basket_changes`.

    `baskets` start with the one in `earlier`, if any. Beside each price is the user's `own_close`.
    """
    named = (baskets["code"].unique(), earlier.changes["code"], weights["code"].unique())
    codes = pd.Index(np.concatenate(named), dtype="str").unique().sort_values()
    files = weights.pivot(index="code", columns="date", values="weight").reindex(codes).fillna(0.0)
    days, changes, before = [], [], None
    for offered, own_close in _by_day(baskets, codes):
        if len(earlier.day) and before is None:
            before = _resumed(offered[0], earlier, codes)
            continue
        reasons = [refusal(basket, codes, before, files, is_real) for basket in offered]
        lead, *others = _accepted(offered, reasons)
        rows, before = _changes(lead, before, own_close) if before else _first(lead, own_close)
        changes.append(rows)
        days.append(_day(lead, "lead", changes=before.changes, lags=before.lags))
        days += [_day(each, "compared", gap_bp=_compare(each, lead, codes)) for each in others]
        days += [_day(b, "refused", reason=r) for b, r in zip(offered, reasons, strict=True) if r]
    if not changes:
        return pd.DataFrame(), pd.DataFrame()
    found = pd.DataFrame({name: np.concatenate([c[name] for c in changes]) for name in changes[0]})
    return pd.DataFrame(days), found.assign(code=codes.take(found["code"]))


def _by_day(baskets: pd.DataFrame, codes: pd.Index) -> Iterator[tuple[list[Basket], Numbers]]:
    """Each day's baskets, the largest first: its lots hide the least."""
    stock = positions(codes, baskets["code"])
    columns = baskets[["quantity", "price", "own_close"]].fillna(0.0).to_numpy()
    funds = baskets["fund"].to_numpy()
    for day, rows in sorted(baskets.groupby("date").indices.items()):
        offered, own_close = [], np.zeros(len(codes))
        own_close[stock[rows]] = columns[rows, 2]
        for fund in sorted(set(funds[rows])):
            at, held = rows[funds[rows] == fund], np.zeros((2, len(codes)))
            held[:, stock[at]] = columns[at, :2].T
            offered.append(Basket(pd.Timestamp(day), fund, *held))
        yield sorted(offered, key=lambda each: -each.quantity @ each.price), own_close


def _resumed(last: Basket, earlier: Earlier, codes: pd.Index) -> Shown:
    stocks = earlier.changes.set_index("code")[["index_shares", "shown", "margin"]]
    index_shares, shown, margin = stocks.reindex(codes).fillna(0.0).to_numpy().T
    day = earlier.day.iloc[0]
    return Shown(last, index_shares, shown, margin, int(day["changes"]), bool(day["lags"]))


def _accepted(offered: list[Basket], reasons: list[str | None]) -> list[Basket]:
    refused = " ".join(
        f"The basket of fund {basket.fund} for {basket.day:%F} {reason}."
        for basket, reason in zip(offered, reasons, strict=True)
        if reason
    )
    accepted = [basket for basket, reason in zip(offered, reasons, strict=True) if not reason]
    if not accepted:
        raise InputError(f"baskets: {refused} Fetch it again, or remove its file.")
    if refused:
        log.warning(f"{refused} Fund {accepted[0].fund} stands in.")
    return accepted


def _day(basket: Basket, role: str, **more: object) -> Columns:
    stocks = int((basket.quantity > 0).sum())
    return {"date": basket.day, "fund": basket.fund, "role": role, "stocks": stocks, **more}


def _compare(other: Basket, lead: Basket, codes: pd.Index) -> float:
    gap = np.abs(other.weights - lead.weights)
    rounding = sum(
        each.margin * each.price / (each.quantity @ each.price) for each in (other, lead)
    )
    differs = np.flatnonzero(gap > BETWEEN_FUNDS * lead.weights + rounding)
    if len(differs):
        log.warning(
            f"Funds {lead.fund} and {other.fund} differ on {lead.day:%F} by "
            f"{gap.sum() / 2 * 1e4:.1f} bp, and {lead.fund} is used: "
            f"{some(codes[differs[np.argsort(-gap[differs])]], 5)}.",
            extra={"check": "funds_agree"},
        )
    return float(gap.sum() / 2 * 1e4)


def _first(basket: Basket, own_close: Numbers) -> tuple[Columns, Shown]:
    now = Shown(basket, basket.quantity, basket.quantity, basket.margin)
    no_split = np.ones(len(own_close))
    cause = np.full(len(own_close), "baskets")
    return _rows(now, basket.quantity > 0, basket.day, cause, no_split, own_close), now


def _changes(basket: Basket, before: Shown, own_close: Numbers) -> tuple[Columns, Shown]:
    last, is_same_fund = before.last, basket.fund == before.last.fund
    expected = before.shown if is_same_fund else before.index_shares
    scale = basket.on_scale_of(expected)
    shown, margin = basket.quantity * scale, basket.margin * scale

    def error(split: Numbers | float) -> Numbers:
        return margin + (before.margin + (not is_same_fund) * BETWEEN_FUNDS * expected) * split

    is_in_both = (shown > 0) & (expected > 0)
    differs = is_in_both & (np.abs(shown - expected) > error(1.0))
    split = np.ones(len(shown))
    if differs.any():
        growth = shown / np.where(is_in_both, expected, 1.0)
        split[differs] = split_ratios(
            growth[differs],
            error(growth)[differs] / shown[differs],
            _price_moves(basket, last, differs, is_steady=is_in_both & ~differs),
            is_month_end=_follows_month_end(basket, last) or _is_month_end(basket.day),
        )
    has_changed = np.abs(shown - expected * split) > error(split) * is_in_both
    count = int(has_changed.sum())

    lags = _lags(basket, before, count)
    morning, after = (
        calendar.day(calendar.before(day, int(lags))) for day in (basket.day, last.day)
    )
    cause = np.where(split != 1, "inferred_split", "baskets").astype(object)
    if count:
        with np.errstate(divide="ignore", invalid="ignore"):
            growth, relative = shown / (expected * split), error(split) / shown
        is_small = may_be_reduced(basket.weights)[has_changed]
        cause[has_changed] = causes(
            growth[has_changed], relative[has_changed], is_small, after, morning
        )

    is_renewed = has_changed | (not is_same_fund)
    now = Shown(
        basket,
        np.where(has_changed, shown, before.index_shares * split),
        np.where(is_renewed, shown, before.shown * split),
        np.where(is_renewed, margin, before.margin * split),
        count,
        lags,
    )
    is_news = has_changed | (split != 1) | (is_renewed & (shown > 0))
    return _rows(now, is_news, morning, cause, split, own_close), now


def _price_moves(basket: Basket, last: Basket, wanted: Any, is_steady: Any) -> Numbers:
    """The wanted stocks' change in price, over that of a typical stock with steady shares."""
    steady_moves = basket.price[is_steady] / last.price[is_steady]
    market = np.median(steady_moves) if len(steady_moves) else 1.0
    return np.asarray(basket.price[wanted] / last.price[wanted] / market)


def _is_month_end(day: pd.Timestamp) -> bool:
    return bool(calendar.month_end(day) == day)


def _follows_month_end(basket: Basket, last: Basket) -> bool:
    return _is_month_end(last.day) and bool(last.day == calendar.before(basket.day))


def _lags(basket: Basket, before: Shown, changes: int) -> bool:
    """A fund lags if it shows more changes on the day after a month's end than on that day."""
    if basket.fund != before.last.fund:
        return False
    is_busy = max(changes, before.changes) >= FEWEST_AT_MONTH_END
    if is_busy and _follows_month_end(basket, before.last):
        return changes > before.changes
    return before.lags


def _rows(
    now: Shown, is_news: Any, morning: pd.Timestamp, cause: Any, split: Numbers, own_close: Numbers
) -> Columns:
    """Some funds show a split on its ex-date, with the last close adjusted; some a day later."""
    at, day = np.flatnonzero(is_news), now.last.day.to_datetime64()
    priced_on, price, own = calendar.before(day), now.last.price[at], own_close[at]
    is_adjusted = (own > 0) & (np.abs(own - price) > ADJUSTED * price)
    # Nearly all splits have a month's end as their record date.
    is_usual_ex_date = calendar.before(calendar.split_effective_on(day)) == calendar.month_end(day)
    is_split, goes_ex_today = split[at] != 1, np.where(own > 0, is_adjusted, is_usual_ex_date)
    return {
        "shown_on": np.full(len(at), day),
        "date": np.full(len(at), morning.to_datetime64()),
        "code": at,
        "cause": cause[at],
        "index_shares": now.index_shares[at],
        "shown": now.shown[at],
        "margin": now.margin[at],
        "counted_on": np.where(is_split | is_adjusted, day, priced_on),
        "split": np.where(is_split, split[at], np.nan),
        "split_on": np.where(
            is_split, np.where(goes_ex_today, day, priced_on), np.datetime64("NaT")
        ),
    }
