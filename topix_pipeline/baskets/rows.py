"""One Fund Date's rows for each of the basket tables.

The rows stay arrays until every day is done, as a frame for each day would be slow.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from topix_pipeline.baskets.basket import SMALL, Basket, Flags, Numbers
from topix_pipeline.baskets.basket_day import BasketDay
from topix_pipeline.baskets.causes import likely_causes
from topix_pipeline.baskets.changes import Decision, Shares
from topix_pipeline.baskets.dividends import Dividends
from topix_pipeline.baskets.previous import Previous

BP = 10_000
# A table's columns by name. `code` holds each code's position until `frame` looks it up.
Columns = dict[str, Any]


def frame(parts: list[Columns], codes: pd.Index) -> pd.DataFrame:
    """One table, from the rows of all its days."""
    if not (parts := [part for part in parts if part]):
        return pd.DataFrame()
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    for name in columns.keys() & {"code", "parent"}:
        columns[name] = codes.take(columns[name], fill_value=np.nan)
    return pd.DataFrame(columns, copy=False)


def _where(is_wanted: Flags, **columns: Any) -> Columns:
    """A row for each wanted stock. A column has an element for each code, or one value for all."""
    at = np.flatnonzero(is_wanted)
    wanted = {
        name: value[at] if np.ndim(value) else np.full(len(at), value)
        for name, value in columns.items()
    }
    return {"code": at} | wanted


class SetAside(NamedTuple):
    basket: Basket
    role: str
    reason: str


def _day_row(basket: Basket, role: str, **more: object) -> Columns:
    stocks = int(basket.holds.sum())
    return {"date": basket.day, "fund": basket.fund, "role": role, "stocks": stocks, **more}


def not_used(set_aside: SetAside) -> Columns:
    """The row of `basket_days` for a basket that was not used."""
    return _day_row(set_aside.basket, set_aside.role, reason=set_aside.reason)


def days(baskets: BasketDay, decision: Decision, paying: Dividends | None) -> list[Columns]:
    """The rows of `basket_days` for the baskets that were used."""
    lead, *others = baskets.baskets

    def unit_value(basket: Basket) -> float:
        price = np.where(np.isnan(baskets.price), basket.price, baskets.price)
        return float((np.nansum(basket.quantity * price) + basket.cash) / basket.units)

    lead_row = _day_row(
        lead,
        "lead",
        changes=int(decision.has_changed.sum()) if baskets.previous_day else 0,
        lags=bool(decision.is_sized_later.any()),
        gives_closes=baskets.gives_closes,
        has_cash=any(not np.isnan(each.cash + each.units) for each in baskets.baskets),
        ex_date=paying and paying.ex_date,
        dividend_bp=paying.total_yield * BP if paying else np.nan,
        unit_value=unit_value(lead),
    )
    compared = (
        _day_row(
            each, "compared", gap_bp=_gap_bp(each, lead, baskets.price), unit_value=unit_value(each)
        )
        for each in others
    )
    return [lead_row, *compared]


def _gap_bp(other: Basket, lead: Basket, price: Numbers) -> float:
    """The active share between two funds, at the same prices."""
    ours, theirs = (np.nan_to_num(basket.quantity * price) for basket in (lead, other))
    return round(float(np.abs(ours / ours.sum() - theirs / theirs.sum()).sum() / 2 * BP), 4)


def changes(
    decision: Decision, before: Shares | None, baskets: BasketDay, following: BasketDay | None
) -> Columns:
    """The rows of `basket_changes`. `before` is None for the first basket."""
    shares, today = decision.shares, baskets.day.to_datetime64()
    is_split = (baskets.split != 1) & (shares.index_shares > 0)
    if not (has_row := decision.has_changed | is_split).any():
        return {}
    found = _where(
        has_row,
        shown_on=today,
        date=np.where(decision.has_changed, decision.dated_to, today),
        cause="baskets",
        index_shares=shares.index_shares,
        shown=np.nan_to_num(shares.implied),
        margin=shares.margin,
        # A known split that the fund has yet to show is not in its quantity.
        counted_on=np.where(is_split, today, baskets.priced_on.to_datetime64()),
        split=np.where(is_split, baskets.split, np.nan),
        split_on=np.where(is_split, baskets.split_on, np.datetime64("NaT")),
        parent=following.parent if following else -1,
    )
    if before:
        found["cause"] = likely_causes(found["code"], decision, before, baskets, following)
    return found


def closes(baskets: BasketDay) -> Columns:
    """The rows of `basket_prices`: the previous business day's closes, where the user has none."""
    paying = baskets.dividends
    is_net = paying and paying.ex_date == baskets.day
    return _where(
        (baskets.close > 0) & ~baskets.known.has_own_row,
        date=baskets.priced_on.to_datetime64(),
        close=baskets.close,
        is_estimated=(paying.estimated() > 0) & (baskets.close != baskets.known.true_close)
        if paying and is_net
        else False,
    )


def dividends(paying: Dividends | None) -> list[Columns]:
    """The rows of `basket_dividends`."""
    if not paying:
        return []
    return [
        _where(amount > 0, ex_date=paying.ex_date.to_datetime64(), per_share=amount, source=source)
        for source, amount in (("closes", paying.observed), ("cash", paying.estimated()))
    ]


def unused(baskets: BasketDay, shares: Shares) -> list[Columns]:
    """The rows of `basket_faults`: for each fund, the constituents whose rows were not used."""
    ours = shares.index_shares
    holdings = [basket.quantity * basket.scale_to(ours) for basket in baskets.baskets]
    differs = [np.abs(holding - ours) > SMALL * ours + shares.margin for holding in holdings]
    # When all the funds differ alike, they are trading a change.
    all_differ = np.all(differs, axis=0)
    found = []
    for basket, holding, has_other_quantity in zip(baskets.baskets, holdings, differs, strict=True):
        cases = {
            "missing": ~basket.holds,
            "no price": ~(basket.price > 0),
            "price": baskets.has_other_price(basket),
            "no quantity": np.isnan(basket.quantity),
            "quantity": has_other_quantity & ~all_differ,
        }
        is_unused = (ours > 0) & np.logical_or.reduce(list(cases.values()))
        if not is_unused.any():
            continue
        has_price = ~np.isnan(baskets.price)
        our_value = np.nan_to_num(ours * baskets.price)
        gap = (np.nan_to_num(holding * basket.price) - our_value) / our_value.sum()
        of_fund = _where(
            is_unused,
            date=baskets.day.to_datetime64(),
            fund=basket.fund,
            fault=np.select(list(cases.values()), list(cases), ""),
            is_replaced=has_price | baskets.known.has_own_row,
            gap_bp=np.where(has_price, (gap * BP).round(4), np.nan),
        )
        found.append(of_fund)
    return found


def month_end(carried: Previous, shares: Shares, next_basket: pd.Timestamp) -> Columns:
    """The rows of `basket_month_ends`, which `resuming.state_at` reads back."""
    assert carried.day
    is_in_use = (shares.index_shares > 0) | (shares.implied != 0) | (shares.before_month_end > 0)
    return _where(
        is_in_use | ~np.isnan(carried.last.price) | ~np.isnan(carried.last.quantity),
        date=carried.day.to_datetime64(),
        next_basket=next_basket.to_datetime64(),
        index_shares=shares.index_shares,
        margin=shares.margin,
        sized_by=shares.sized_by,
        before_month_end=shares.before_month_end,
        shown=shares.implied,
        lasted=shares.lasted,
        last_quantity=carried.last.quantity,
        last_margin=carried.last.margin,
        last_price=carried.last.price,
        days_unpriced=carried.days_unpriced,
        net_yield=carried.net_yield,
    )
