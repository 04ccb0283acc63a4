"""Dividends in two stages. Index Calculation Guidebook II.2.2) and 3)."""

import logging

import pandas as pd

from topix_pipeline.calculation.actions import month_end_after_notice
from topix_pipeline.errors import InputError, some
from topix_pipeline.rules import calendar
from topix_pipeline.rules.parameters import in_force
from topix_pipeline.timeline import is_true, look_up, positions, stack

log = logging.getLogger(__name__)

KEY = ["code", "ex_date"]
# A dividend announced on a month's last two business days waits for the next month's end.
LAST_DAYS = 2


def dividend_payments(dividends: pd.DataFrame) -> pd.DataFrame:
    rows = dividends.assign(ex_date=calendar.on_or_after(dividends["ex_date"]))
    rows = rows.sort_values([*KEY, "announced_on"], na_position="first")
    estimates = _estimates(rows)

    # Each later announcement corrects the amount that the index has taken so far.
    later = rows[rows["actual"].notna() & (rows["announced_on"] >= rows["ex_date"])]
    later = later.assign(date=month_end_after_notice(later["announced_on"], LAST_DAYS))
    later = later.drop_duplicates([*KEY, "date"], keep="last").join(estimates, on=KEY)
    taken = later.groupby(KEY)["actual"].shift().fillna(later["per_share"])
    later["per_share"] = (later["actual"] - taken).round(10)

    first = estimates.reset_index()
    payments = stack(
        first.assign(date=first["ex_date"], reason="dividend"),
        later.assign(reason="dividend_minor_adjustment"),
    )
    return payments[payments["per_share"] != 0].sort_values([*KEY, "date"], ignore_index=True)


def _estimates(rows: pd.DataFrame) -> pd.Series:
    """The amount announced before the ex-date, else the forecast, else the previous dividend."""
    known = rows.assign(actual=rows["actual"].where(rows["announced_on"] < rows["ex_date"]))
    grouped = known.groupby(KEY)
    estimates = grouped[["estimated", "previous"]]
    if len(clash := (estimates.max() > estimates.min()).any(axis=1).loc[lambda differ: differ]):
        raise InputError(
            f"dividends: rows give different estimates for {_named(clash.index)}. Give one "
            "estimate for an ex-date, as the sum of any ordinary and special dividend."
        )
    given = grouped[["actual", "estimated", "previous"]].last()
    estimate = given["actual"].fillna(given["estimated"]).fillna(given["previous"])
    if estimate.isna().any():
        log.warning(
            f"No estimate or previous dividend for {_named(estimate.index[estimate.isna()])}: "
            "total return takes the whole dividend at the minor adjustment."
        )
    return estimate.fillna(0.0).rename("per_share")


def _named(keys: pd.MultiIndex) -> str:
    return some(f"{code} on {ex_date:%F}" for code, ex_date in keys)


def dividend_entries(payments: pd.DataFrame, index_shares: pd.DataFrame) -> pd.DataFrame:
    """Ledger rows, on the index shares of the day before each ex-date.

    A stock removed before the ex-date's open left at its price with the dividend, and pays none.
    `index_shares` has each holding's changes in the order they applied.
    """
    stock, codes = pd.factorize(index_shares["code"])
    index, ids = pd.factorize(index_shares["index_id"])
    # A timeline with a number for each stock in each index, in place of a code.
    held = index_shares[["date", "is_member", "index_shares"]].assign(
        code=index * len(codes) + stock
    )
    holdings = pd.DataFrame({"holding": held["code"].unique()})
    rows = payments.assign(stock=positions(codes, payments["code"]))
    rows = rows.merge(holdings.assign(stock=holdings["holding"] % len(codes)))
    shares = look_up(held, "index_shares", rows["holding"], rows["ex_date"] - pd.Timedelta(days=1))
    is_paid = is_true(look_up(held, "is_member", rows["holding"], rows["ex_date"])) & (shares > 0)
    rows = rows.assign(dividend=shares * rows["per_share"])[is_paid]
    return rows[["date", "code", "reason", "dividend"]].assign(
        index_id=ids.take(rows["holding"] // len(codes)),
        share_change=0.0,
        price=0.0,
        amount=0.0,
        net_dividend=rows["dividend"] * (1 - in_force("dividend_tax_rate", rows["date"])),
    )
