"""The input tables → each Fund Date's baskets as arrays, with what else is known of that day."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from topix_pipeline.baskets.basket import Basket, GivenDividends, Known, Numbers
from topix_pipeline.baskets.official_check import is_possible
from topix_pipeline.rules import calendar
from topix_pipeline.rules.event_types import DESIGNATIONS, NEW_LINES, SHARE_EVENTS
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
    # Each stock's `close` in JPX's settlement file.
    stock_closes: pd.DataFrame
    # TOPIX's official `close`.
    closes: pd.DataFrame


def context_of(
    actions: pd.DataFrame,
    payments: pd.DataFrame,
    weights: pd.DataFrame,
    stock_closes: pd.DataFrame,
    levels: pd.DataFrame,
) -> Context:
    """The context for baskets. The actions and payments must owe nothing to the baskets."""
    events = actions[["code"]].assign(
        date=actions["adjusted_on"], is_removal=actions["type"].isin(REMOVALS)
    )
    is_event = actions["type"].isin([*SHARE_EVENTS, *REMOVALS, *NEW_LINES, "ffw_change"])
    is_topix = (levels["index_id"] == TOPIX) & (levels["variant"] == "price")
    return Context(
        ex_rights=ex_rights_terms(actions[actions["type"] != "spin_off"]).reset_index(),
        events=events[is_event],
        dividends=payments.loc[payments["reason"] == "dividend", ["code", "date", "per_share"]],
        weights=weights[["code", "date", "weight"]],
        stock_closes=stock_closes,
        closes=levels.loc[is_topix, ["date", "close"]],
    )


class Received(NamedTuple):
    """One Fund Date's baskets, not yet checked. The largest is first, as its lots hide least."""

    baskets: list[Basket]
    # 0 where the user's row has no price, and NaN with no row.
    own_close: Numbers

    @property
    def day(self) -> pd.Timestamp:
        return self.baskets[0].day


def by_fund_date(batches: Iterable[pd.DataFrame], codes: pd.Index) -> Iterator[Received]:
    """Each day's baskets in order, from batches of whole days of the input `baskets`.

    Each row has the user's `own_close` beside it.
    """
    for rows in batches:
        stock = positions(codes, rows["code"])
        fund_number, funds = pd.factorize(rows["fund"], sort=True)
        quantity, price, own_close, cash, units, futures = (
            rows[name].to_numpy(float)
            for name in ("quantity", "price", "own_close", "cash", "units", "futures")
        )
        for day, of_day in sorted(rows.groupby("date").indices.items()):
            baskets = []
            for number, fund in enumerate(funds):
                if not len(at := of_day[fund_number[of_day] == number]):
                    continue
                basket = Basket(
                    day=pd.Timestamp(day),
                    fund=fund,
                    quantity=_by_code(quantity[at], stock[at], len(codes), 0.0),
                    price=_by_code(price[at], stock[at], len(codes), np.nan),
                    cash=float(np.fmax.reduce(cash[at])),
                    units=float(np.fmax.reduce(units[at])),
                    futures=float(np.fmax.reduce(futures[at])),
                )
                baskets.append(basket)
            if len(baskets) > 1:
                baskets.sort(key=_typical_holding, reverse=True)
            own_closes = _by_code(own_close[of_day], stock[of_day], len(codes), np.nan)
            yield Received(baskets, own_closes)


def _typical_holding(basket: Basket) -> float:
    return float(np.median(np.nan_to_num(basket.quantity[basket.holds])))


def _by_code(values: np.ndarray, stock: np.ndarray, codes: int, otherwise: object) -> np.ndarray:
    """An array with an element for each code: the stock's value, or else `otherwise`."""
    found = np.full(codes, otherwise, dtype=values.dtype)
    found[stock] = values
    return found


# A table's columns as arrays in order of `date`. `stock` is the position of each row's code.
Columns = dict[str, np.ndarray]


class ContextArrays:
    """A `Context` as arrays, which are quick to ask about one Fund Date after another."""

    def __init__(self, context: Context, codes: pd.Index) -> None:
        self.size = len(codes)
        self.ex_rights = _columns(context.ex_rights, codes)
        self.events = _columns(context.events, codes)
        self.dividends = _columns(context.dividends, codes)
        self.stock_closes = _columns(context.stock_closes, codes)
        self.closes = context.closes.set_index("date")["close"].to_dict()
        weights = context.weights.pivot(index="code", columns="date", values="weight")
        # JPX's weights by the day that they describe, in order. 0 for a stock that a file lacks.
        self.weights: dict[pd.Timestamp, Numbers] = {
            day: column.to_numpy() for day, column in weights.reindex(codes).fillna(0.0).items()
        }

    def known(self, received: Received, previous_day: pd.Timestamp | None) -> Known:
        """What the other inputs say of this Fund Date, and of the days since the one before."""
        day = received.day
        priced_on = calendar.previous_day(day)
        after = previous_day or priced_on
        # A fund can be a day late with a split or another event.
        day_earlier = calendar.previous_day(after)
        ex_rights = _between(self.ex_rights, day_earlier, day)
        events = _between(self.events, day_earlier, day)
        dividends = _between(self.dividends, after, day)

        def of_ex_rights(name: str, otherwise: object) -> np.ndarray:
            return _by_code(ex_rights[name], ex_rights["stock"], self.size, otherwise)

        has_event = np.zeros(self.size, dtype=bool)
        has_event[events["stock"]] = True
        growth = self.closes.get(priced_on, np.nan) / self.closes.get(day_earlier, np.nan)
        days = calendar.business_days_between(day_earlier, priced_on)
        of_jpx = _between(self.stock_closes, calendar.previous_day(priced_on), priced_on)
        jpx_close = _by_code(of_jpx["close"], of_jpx["stock"], self.size, np.nan)
        return Known(
            true_close=np.where(received.own_close > 0, received.own_close, jpx_close),
            has_own_row=~np.isnan(received.own_close),
            growth=of_ex_rights("growth", 1.0),
            paid=of_ex_rights("paid", 0.0),
            ex_rights_on=of_ex_rights("date", np.datetime64("NaT")),
            has_event=has_event,
            dividends=GivenDividends(dividends["stock"], dividends["date"], dividends["per_share"]),
            official_growth=growth if is_possible(growth, days) else np.nan,
        )


def _columns(rows: pd.DataFrame, codes: pd.Index) -> Columns:
    rows = rows.assign(stock=positions(codes, rows["code"])).drop(columns="code")
    rows = rows[rows["stock"] >= 0].sort_values("date", kind="stable")
    return {name: rows[name].to_numpy() for name in rows}


def _between(columns: Columns, after: pd.Timestamp, through: pd.Timestamp) -> Columns:
    bounds = [after.to_datetime64(), through.to_datetime64()]
    first, end = np.searchsorted(columns["date"], bounds, side="right")
    return {name: values[first:end] for name, values in columns.items()}
