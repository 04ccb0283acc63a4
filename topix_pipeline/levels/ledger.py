"""Adjustment amounts: change in index shares × price. Index Calculation Guidebook II.1."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from topix_pipeline.contracts.daily import Adjustments
from topix_pipeline.contracts.table import empty
from topix_pipeline.errors import InputError, some
from topix_pipeline.rules.event_types import ALLOTMENTS, NEW_LINES
from topix_pipeline.rules.order import Order
from topix_pipeline.stocks.prices import ex_rights_terms

STOCK_DAY = ["code", "date"]


def share_entries(
    index_shares: pd.DataFrame,
    previous_closes: Callable[[pd.DataFrame], pd.Series],
    actions: pd.DataFrame,
) -> pd.DataFrame:
    """The ledger's rows for changes in index shares, each with its price and amount.

    `previous_closes` gives the last price before each code and date.
    """
    is_change = (index_shares["reason"] != "opening") & (index_shares["share_change"] != 0)
    rows = index_shares.loc[is_change, ["index_id", *STOCK_DAY, "step", "reason", "share_change"]]
    if rows.empty:
        return empty(Adjustments)
    dated = actions.assign(date=actions["adjusted_on"])
    base = dated[dated["type"].isin(NEW_LINES)].groupby(STOCK_DAY)["price"].last()
    rows = rows.assign(previous=previous_closes(rows))
    terms = pd.concat([ex_rights_terms(actions), base.rename("base")], axis=1)
    rows = (
        rows.join(terms, on=STOCK_DAY)
        if len(terms)
        else rows.assign(**dict.fromkeys(terms, np.nan))
    )
    theoretical = (rows["previous"] + rows["paid"].fillna(0)) / rows["growth"].fillna(1)
    step = rows["step"].to_numpy(dtype=int)
    rows["price"] = np.select(
        [step == Order.ALLOTMENT, step == Order.SPLIT, step < Order.ALLOTMENT],
        [_payment_prices(rows, dated), 0.0, rows["previous"]],
        rows["base"].fillna(theoretical),
    )
    if len(unpriced := rows[rows["price"].isna()].drop_duplicates(STOCK_DAY)):
        raise InputError(
            "prices: no price on the business day before the adjustment of "
            f"{some(f'{row.code} on {row.date:%F}' for row in unpriced.itertuples())}. Add that "
            "day's close or, for a stock that enters on its listing day, its base_price."
        )
    return rows.assign(amount=rows["share_change"] * rows["price"], dividend=0.0, net_dividend=0.0)


def spin_off_entries(
    index_shares: pd.DataFrame,
    previous_closes: Callable[[pd.DataFrame], pd.Series],
    parents: pd.DataFrame,
) -> pd.DataFrame:
    """The ledger's rows that take a spin-off's value out of its parent, which keeps its shares.

    `parents` are from `spin_offs`, and `index_shares` has their changes in the order they applied.
    """
    if parents.empty:
        return empty(Adjustments)
    parents = parents.groupby(STOCK_DAY, as_index=False)["spun_off"].sum()
    if len(wrong := parents[parents["spun_off"] >= previous_closes(parents)]):
        raise InputError(
            "events: a spin_off is worth more than its parent's last close, for "
            f"{some(f'{row.code} on {row.date:%F}' for row in wrong.itertuples())}. `ratio` is "
            "the new line's shares for one of the parent's, and `price` is its base price."
        )
    rows = index_shares.merge(parents, on="code", suffixes=("_changed", ""))
    # The line goes to the shares that had its rights, and so not to those allotted or split.
    is_before_open = (rows["date_changed"] == rows["date"]) & (rows["step"] < Order.ALLOTMENT)
    rows = rows[(rows["date_changed"] < rows["date"]) | is_before_open]
    rows = rows.drop_duplicates(["index_id", *STOCK_DAY], keep="last").query("index_shares > 0")
    return rows[["index_id", *STOCK_DAY]].assign(
        reason="spin_off",
        share_change=0.0,
        price=rows["spun_off"],
        amount=-rows["index_shares"] * rows["spun_off"],
        dividend=0.0,
        net_dividend=0.0,
    )


def _payment_prices(rows: pd.DataFrame, actions: pd.DataFrame) -> pd.Series:
    """The nth allotment of a stock's day in an index is the nth in the events."""
    if (allotments := actions[actions["type"].isin(ALLOTMENTS)]).empty:
        return pd.Series(np.nan, index=rows.index)
    paid = allotments.assign(nth=allotments.groupby(STOCK_DAY).cumcount())
    wanted = rows.loc[rows["step"] == Order.ALLOTMENT, ["index_id", *STOCK_DAY]]
    wanted["nth"] = wanted.groupby(["index_id", *STOCK_DAY]).cumcount()
    found = wanted.join(paid.set_index([*STOCK_DAY, "nth"])["price"], on=[*STOCK_DAY, "nth"])
    return found["price"].reindex(rows.index)
