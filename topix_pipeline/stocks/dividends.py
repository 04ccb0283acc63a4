"""Dividends in two stages. Index Calculation Guidebook II.2.2) and 3)."""

from collections.abc import Callable

import pandas as pd

from topix_pipeline.errors import InputError, some
from topix_pipeline.messages import Message, say, stocks_on
from topix_pipeline.rules import calendar
from topix_pipeline.stocks.actions import month_end_after_notice
from topix_pipeline.timeline import look_up, stack

KEY = ["code", "ex_date"]
# A dividend announced on a month's last two business days waits for the next month's end.
LAST_DAYS = 2
A_YEAR = pd.Timedelta(days=380)
# A dividend above this share of the price is a slip, unless the price falls with it.
HIGHEST_YIELD = 0.3


def dividend_payments(dividends: pd.DataFrame, actions: pd.DataFrame) -> pd.DataFrame:
    """The estimate on each ex-date, and the minor adjustments that follow it."""
    rows = _while_listed(dividends, actions).sort_values(
        [*KEY, "announced_on"], na_position="first"
    )
    estimates = _estimates(rows.assign(previous=_in_todays_shares(rows, actions)))
    first = estimates.reset_index()
    payments = stack(
        first.assign(date=first["ex_date"], reason="dividend"),
        _minor_adjustments(rows, estimates).assign(reason="dividend_minor_adjustment"),
    )
    return payments[payments["per_share"] != 0].sort_values([*KEY, "date"], ignore_index=True)


def without_slips(
    payments: pd.DataFrame, closes_around: Callable[[pd.DataFrame], pd.DataFrame]
) -> pd.DataFrame:
    """The payments, with any amount that the share price rules out set aside.

    `closes_around` gives each code and ex-date's last close `before` it, and first one `after`.
    """
    if payments.empty:
        return payments
    rows = payments.assign(amount=payments.groupby(KEY)["per_share"].cumsum())
    closes = rows[KEY].merge(closes_around(rows), how="left").set_axis(rows.index)
    has_fallen = closes["before"] - closes["after"] >= rows["amount"] / 2
    is_slip = (rows["amount"] > HIGHEST_YIELD * closes["before"]) & ~has_fallen
    is_slip |= rows["amount"] >= closes["before"]
    if not is_slip.any():
        return payments
    if len(last := rows[is_slip & ~rows.duplicated(KEY, keep="last")]):
        say("dividend_above_price", stocks=stocks_on(last["code"], last["ex_date"]))
    # A later stage corrects what was taken, and not the amount that was set aside.
    kept = rows[~is_slip]
    per_share = (kept["amount"] - kept.groupby(KEY)["amount"].shift(fill_value=0.0)).round(10)
    return payments[~is_slip].assign(per_share=per_share)[per_share != 0]


def _while_listed(dividends: pd.DataFrame, actions: pd.DataFrame) -> pd.DataFrame:
    """A delisted company waits for its successor at its last price, which holds the dividend."""
    rows = dividends.assign(ex_date=calendar.on_or_after(dividends["ex_date"]))
    status = actions[actions["type"].isin(["listing", "delisting"])]
    return rows[look_up(status, "type", rows["code"], rows["ex_date"]) != "delisting"]


def _minor_adjustments(rows: pd.DataFrame, estimates: pd.Series) -> pd.DataFrame:
    """Each later announcement corrects the amount that the index has taken so far."""
    announced = rows[rows["actual"].notna() & (rows["announced_on"] >= rows["ex_date"])]
    dated = announced.assign(date=month_end_after_notice(announced["announced_on"], LAST_DAYS))
    last_word = dated.drop_duplicates([*KEY, "date"], keep="last").join(estimates, on=KEY)
    taken = last_word.groupby(KEY)["actual"].shift().fillna(last_word["per_share"])
    return last_word.assign(per_share=(last_word["actual"] - taken).round(10))


def _in_todays_shares(rows: pd.DataFrame, actions: pd.DataFrame) -> pd.Series:
    """`previous`, restated for the splits since it was paid."""
    splits = actions[actions["type"] == "split"]
    splits = splits.assign(
        date=splits["adjusted_on"], factor=splits.groupby("code")["ratio"].cumprod()
    )
    wanted = rows[rows["previous"].notna() & rows["code"].isin(splits["code"])]

    def factor(ex_dates: pd.Series) -> pd.Series:
        """A dividend is on the shares of the day before its ex-date."""
        day_before = ex_dates - pd.Timedelta(days=1)
        return look_up(splits, "factor", wanted["code"], day_before).fillna(1.0)

    # Without its date, it is the company's last dividend of just that amount.
    paid = rows[KEY].assign(previous=rows["actual"].fillna(rows["estimated"]))
    pairs = wanted.reset_index(names="row").merge(
        paid, on=["code", "previous"], suffixes=("", "_then")
    )
    pairs = pairs[(pairs["ex_date"] - pairs["ex_date_then"]).between(pd.Timedelta(days=1), A_YEAR)]
    paid_on = wanted["previous_ex_date"].fillna(pairs.groupby("row")["ex_date_then"].max())
    now = factor(wanted["ex_date"])
    is_doubtful = paid_on.isna() & wanted["estimated"].isna()
    is_doubtful &= factor(wanted["ex_date"] - A_YEAR) != now
    if is_doubtful.any():
        named = _named(pd.MultiIndex.from_frame(wanted.loc[is_doubtful, KEY]))
        say("previous_dividend_may_predate_split", stocks=named)
    restated = wanted["previous"] * factor(paid_on.fillna(wanted["ex_date"])) / now
    return restated.reindex(rows.index).fillna(rows["previous"])


def _estimates(rows: pd.DataFrame) -> pd.Series:
    """The amount announced before the ex-date, else the forecast, else the previous dividend."""
    known = rows.assign(actual=rows["actual"].where(rows["announced_on"] < rows["ex_date"]))
    grouped = known.groupby(KEY)
    estimates = grouped[["estimated", "previous"]]
    if len(clash := (estimates.max() > estimates.min()).any(axis=1).loc[lambda differ: differ]):
        raise InputError(
            f"dividends: rows give different estimates for {some(_named(clash.index))}. Give "
            "one estimate for an ex-date, as the sum of any ordinary and special dividend."
        )
    given = grouped[["actual", "estimated", "previous"]].last()
    estimate = given["actual"].fillna(given["estimated"]).fillna(given["previous"])
    if estimate.isna().any():
        say("no_dividend_estimate", stocks=_named(estimate.index[estimate.isna()]))
    return estimate.fillna(0.0).rename("per_share")


def _named(keys: pd.MultiIndex) -> list[Message]:
    return stocks_on(keys.get_level_values(0), keys.get_level_values(1))
