"""The input tables → each morning's baskets as arrays, with what else is known of that morning."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from topix_pipeline.baskets.basket import Basket, Known, Numbers
from topix_pipeline.rules import calendar
from topix_pipeline.rules.event_types import DESIGNATIONS, SHARE_EVENTS
from topix_pipeline.rules.indices import TOPIX
from topix_pipeline.stocks.prices import ex_rights_terms
from topix_pipeline.timeline import positions

REMOVALS = ("delisting", *DESIGNATIONS)


class Context(NamedTuple):
    """The other inputs that bear on baskets. Each has a `date`, and all but the last a code."""

    # `growth` and `paid`, by ex-rights date.
    ex_rights: pd.DataFrame
    # The adjustment dates of events that change index shares, and whether each `is_removal`.
    events: pd.DataFrame
    # `per_share`, by ex-date.
    dividends: pd.DataFrame
    # JPX's `weight`.
    weights: pd.DataFrame
    # TOPIX's official `close`.
    closes: pd.DataFrame


def context_of(
    actions: pd.DataFrame, payments: pd.DataFrame, weights: pd.DataFrame, levels: pd.DataFrame
) -> Context:
    """From corporate actions and dividend payments that owe nothing to baskets, and JPX's files."""
    events = actions[["code"]].assign(
        date=actions["adjusted_on"], is_removal=actions["type"].isin(REMOVALS)
    )
    is_event = actions["type"].isin([*SHARE_EVENTS, *REMOVALS, "listing", "ffw_change"])
    is_topix = (levels["index_id"] == TOPIX) & (levels["variant"] == "price")
    return Context(
        ex_rights=ex_rights_terms(actions).reset_index(),
        events=events[is_event],
        dividends=payments.loc[payments["reason"] == "dividend", ["code", "date", "per_share"]],
        weights=weights[["code", "date", "weight"]],
        closes=levels.loc[is_topix, ["date", "close"]],
    )


class Offer(NamedTuple):
    """One morning's baskets, the largest first: its lots hide the least."""

    baskets: list[Basket]
    # 0 where the user's row has no price, and NaN with no row.
    own_close: Numbers


def offers(batches: Iterable[pd.DataFrame], codes: pd.Index) -> Iterator[Offer]:
    """From rows of `baskets` in batches of whole days, with the user's `own_close` beside each."""
    for rows in batches:
        stock, fund = positions(codes, rows["code"]), pd.factorize(rows["fund"], sort=True)
        quantity, price, own, *of_fund = (
            rows[name].to_numpy(float)
            for name in ("quantity", "price", "own_close", "cash", "units", "futures")
        )
        for day, of_day in sorted(rows.groupby("date").indices.items()):
            baskets = []
            for number in np.unique(fund[0][of_day]):
                at = of_day[fund[0][of_day] == number]
                basket = Basket(
                    pd.Timestamp(day),
                    fund[1][number],
                    _placed(quantity[at], stock[at], len(codes), 0.0),
                    _placed(price[at], stock[at], len(codes), np.nan),
                    *(float(np.fmax.reduce(values[at])) for values in of_fund),
                )
                baskets.append(basket)
            baskets.sort(key=lambda each: -np.median(np.nan_to_num(each.quantity[each.holds])))
            yield Offer(baskets, _placed(own[of_day], stock[of_day], len(codes), np.nan))


def _placed(values: np.ndarray, stock: np.ndarray, size: int, otherwise: object) -> np.ndarray:
    placed = np.full(size, otherwise, dtype=values.dtype)
    placed[stock] = values
    return placed


class Facts:
    """A `Context` by each stock's place, to be asked about one morning after another."""

    def __init__(self, context: Context, codes: pd.Index) -> None:
        def placed(rows: pd.DataFrame) -> pd.DataFrame:
            rows = rows.assign(stock=positions(codes, rows["code"]))
            return rows[rows["stock"] >= 0].sort_values("date", kind="stable")

        self.size = len(codes)
        self.ex_rights, self.events = placed(context.ex_rights), placed(context.events)
        self.dividends = placed(context.dividends).assign(ex_date=lambda rows: rows["date"])
        self.closes = context.closes.set_index("date")["close"].to_dict()
        weights = context.weights.pivot(index="code", columns="date", values="weight")
        self.weights = weights.reindex(codes).fillna(0.0)

    def known(self, offer: Offer, previous_day: pd.Timestamp | None) -> Known:
        day = offer.baskets[0].day
        priced_on = calendar.day(calendar.before(day))
        after = previous_day or priced_on
        # A fund can be a day late with either.
        late = calendar.day(calendar.before(after))
        ex_rights, events = (_between(rows, late, day) for rows in (self.ex_rights, self.events))

        def ex_rights_column(name: str, otherwise: object) -> np.ndarray:
            stock = ex_rights["stock"].to_numpy()
            return _placed(ex_rights[name].to_numpy(), stock, self.size, otherwise)

        close, close_before = (self.closes.get(each, np.nan) for each in (priced_on, late))
        return Known(
            own_close=np.where(offer.own_close > 0, offer.own_close, np.nan),
            has_own_row=~np.isnan(offer.own_close),
            growth=ex_rights_column("growth", 1.0),
            paid=ex_rights_column("paid", 0.0),
            ex_rights_on=ex_rights_column("date", np.datetime64("NaT")),
            has_event=np.isin(np.arange(self.size), events["stock"].to_numpy()),
            dividends=_between(self.dividends, after, day),
            official_growth=close / close_before,
        )


def _between(rows: pd.DataFrame, after: pd.Timestamp, through: pd.Timestamp) -> pd.DataFrame:
    bounds = np.array([after, through], dtype="datetime64[us]")
    first, end = np.searchsorted(rows["date"].to_numpy(), bounds, side="right")
    return rows.iloc[first:end]
