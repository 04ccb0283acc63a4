"""Dividends as rows of the ledger. Index Calculation Guidebook II.2.2) and 3)."""

import pandas as pd

from topix_pipeline.rules.parameters import in_force
from topix_pipeline.timeline import is_true, look_up, positions


def dividend_entries(payments: pd.DataFrame, index_shares: pd.DataFrame) -> pd.DataFrame:
    """The ledger's rows for dividends, on the index shares of the day before each ex-date.

    A stock removed before the ex-date's open left at its price with the dividend, and pays none.
    `index_shares` has each holding's changes in the order they applied.
    """
    stock, codes = pd.factorize(index_shares["code"])
    index, ids = pd.factorize(index_shares["index_id"])
    # A timeline with a number for each stock in each index, in place of a code.
    timeline = index_shares[["date", "is_member", "index_shares"]].assign(
        code=index * len(codes) + stock
    )
    holdings = pd.DataFrame({"holding": timeline["code"].unique()})
    rows = payments.assign(stock=positions(codes, payments["code"]))
    rows = rows.merge(holdings.assign(stock=holdings["holding"] % len(codes)))
    shares = look_up(
        timeline, "index_shares", rows["holding"], rows["ex_date"] - pd.Timedelta(days=1)
    )
    is_paid = is_true(look_up(timeline, "is_member", rows["holding"], rows["ex_date"])) & (
        shares > 0
    )
    rows = rows.assign(dividend=shares * rows["per_share"])[is_paid]
    return rows[["date", "code", "ex_date", "due_on", "reason", "dividend"]].assign(
        index_id=ids.take(rows["holding"] // len(codes)),
        share_change=0.0,
        price=0.0,
        amount=0.0,
        net_dividend=rows["dividend"] * (1 - in_force("dividend_tax_rate", rows["due_on"])),
    )


def in_todays_yen(
    entries: pd.DataFrame, scales: pd.DataFrame, values: pd.DataFrame
) -> pd.DataFrame:
    """The entries, restated for any change of scale since, and late ones for the index's move.

    So a dividend that we missed becomes the same share of the index that it was on its own day.
    `scales` has index_id, date and that day's `change`; `values` are `market_values`.
    """
    scales = scales.assign(
        code=scales["index_id"], scale=scales.groupby("index_id")["change"].cumprod()
    )
    values = values.assign(code=values["index_id"])

    def on_day_before(timeline: pd.DataFrame, column: str, day: str) -> pd.Series:
        day_before = entries[day] - pd.Timedelta(days=1)
        return look_up(timeline, column, entries["index_id"], day_before).fillna(1.0)

    now = look_up(scales, "scale", entries["index_id"], entries["date"]).fillna(1.0)
    value_now, value_then = (
        on_day_before(values, "market_value", day) / on_day_before(scales, "scale", day)
        for day in ("date", "due_on")
    )
    growth = now / on_day_before(scales, "scale", "ex_date") * (value_now / value_then)
    return entries.assign(
        dividend=entries["dividend"] * growth, net_dividend=entries["net_dividend"] * growth
    )
