"""Baskets as observations, under the rules of evidence.

A basket is an observation of a stock on a day when it shows a change in that stock, and it then
includes all that day's known changes. A basket that shows no change overrules a change of ours only
from the next day, as a fund can lag by a day.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from topix_pipeline.rules import calendar
from topix_pipeline.rules.event_types import DESIGNATIONS
from topix_pipeline.rules.order import Order
from topix_pipeline.rules.reviews import last_review_effective_on
from topix_pipeline.rules.start import Start
from topix_pipeline.stocks.shares import split_factors
from topix_pipeline.timeline import is_true, look_up, stack

SOURCE = "baskets"
ENTRIES = ("inferred_addition", "inferred_spin_off")
# The removals that are facts, and no estimates of ours. A fund can keep such a stock for weeks.
CERTAIN_REMOVALS = ("published_weights", "no_longer_listed", "delisting", *DESIGNATIONS)
# A change of ours that comes this many business days after a basket's is the same change.
SAME_CHANGE = 3


class Baskets(NamedTuple):
    """The rows of `basket_changes`, with the Fund Dates of the baskets that the index uses."""

    changes: pd.DataFrame
    fund_dates: pd.DatetimeIndex
    # The opening close, if baskets open the index. Else the first of `fund_dates`.
    first: pd.Timestamp
    # The basket that gives that day: its own if it has one, else the next day's.
    first_basket: pd.Timestamp
    # The month ends whose changes the next basket has completed, so that no fund can be late.
    completed: tuple[pd.Timestamp, ...] = ()

    def closes_on(self, days: pd.Series | pd.DatetimeIndex) -> calendar.Days:
        """The day whose close each of these describes: the one before, apart from the opening."""
        return np.where(days < self.fund_dates[0], days, calendar.before(days))


def inferred_actions(changes: pd.DataFrame) -> pd.DataFrame:
    """Events for the splits and spin-offs in `basket_changes`.

    A spun-off line enters at no cost, as its value comes out of its parent's.
    """
    splits = changes.dropna(subset="split")
    lines = changes[changes["cause"] == "inferred_spin_off"]
    return stack(
        splits[["code"]].assign(type="split", date=splits["split_on"], ratio=splits["split"]),
        lines[["code", "date"]].assign(type="spin_off", price=0.0, related_code=lines["parent"]),
    )


def usable_fund_dates(basket_days: pd.DataFrame) -> pd.DatetimeIndex:
    """The days that have a usable basket."""
    return pd.DatetimeIndex(basket_days.loc[basket_days["role"] == "lead", "date"])


def priced_from_baskets(basket_days: pd.DataFrame) -> pd.DatetimeIndex:
    """The days whose closes come from the next business day's baskets."""
    fund_dates = basket_days.loc[is_true(basket_days["gives_closes"]), "date"]
    return pd.DatetimeIndex(calendar.before(fund_dates))


def in_use(
    changes: pd.DataFrame, days: pd.DataFrame, file_dates: pd.Series, start: Start | None
) -> Baskets | None:
    """The baskets that the index uses from its opening on. None if it uses none."""
    led = usable_fund_dates(days)
    if not start or (fund_dates := led[led > start.day]).empty:
        return None
    priced = priced_from_baskets(days)
    completed = tuple(priced[priced == calendar.month_end(priced)])
    if start.is_from_baskets:
        return Baskets(changes, fund_dates, start.day, led[led >= start.day][0], completed)
    # For the same close, JPX's weights come first.
    follows_file = np.isin(calendar.before(fund_dates), file_dates.unique())
    fund_dates = fund_dates[np.cumsum(~follows_file) > 0]
    return (
        Baskets(changes, fund_dates, fund_dates[0], fund_dates[0], completed)
        if len(fund_dates)
        else None
    )


def _latest(baskets: Baskets, wanted: pd.DataFrame) -> pd.DataFrame:
    """Each wanted code's row of `basket_changes` on its date.

    The first basket also gives the previous business day.
    """
    changes = baskets.changes
    is_in_first = changes["shown_on"] <= baskets.first_basket
    changes = changes.assign(date=changes["date"].mask(is_in_first, calendar.FIRST_DAY))
    columns = ("index_shares", "margin", "counted_on")
    return pd.concat([look_up(changes, c, wanted["code"], wanted["date"]) for c in columns], axis=1)


def implied_shares(
    baskets: Baskets, wanted: pd.DataFrame, listed_shares: pd.DataFrame
) -> pd.DataFrame:
    """Each wanted code's `index_shares` and `margin` on its date, in the shares of that day."""
    found = _latest(baskets, wanted)
    then, now = (
        split_factors(listed_shares, wanted["code"], days)
        for days in (found["counted_on"], wanted["date"])
    )
    shares = found[["index_shares", "margin"]].fillna(0.0).mul(now / then, axis=0)
    return wanted.assign(**shares)


def everyone_on(baskets: Baskets, days: pd.DatetimeIndex) -> pd.DataFrame:
    """A row for each of these days and each code that a basket has had."""
    return (
        baskets.changes[["code"]].drop_duplicates().merge(days.to_frame(name="date"), how="cross")
    )


def review_days(baskets: Baskets) -> pd.DatetimeIndex:
    """The first day, and the first Fund Date of each review since."""
    days = baskets.fund_dates.insert(0, baskets.first).unique().to_series()
    return pd.DatetimeIndex(days[~last_review_effective_on(days).duplicated()])


def as_funds_see(ours: pd.DataFrame) -> pd.DataFrame:
    """Our changes, with a weights file's on the Fund Date of the basket for the same close.

    That basket is no newer than the file, so only a later one can overrule it.
    """
    is_from_file = ours["step"] == Order.WEIGHTS_FILE
    dates = ours["date"].copy()
    dates[is_from_file] = calendar.after(dates[is_from_file])
    return ours.assign(date=dates)


def _in_next_basket(baskets: Baskets, ours: pd.DataFrame) -> pd.DataFrame:
    """For each of our own changes, the basket that must show it if it is right."""
    ours = ours[ours["date"] >= baskets.fund_dates[0] - pd.Timedelta(days=1)]
    at = baskets.fund_dates.searchsorted(ours["date"], side="right")
    has_basket = at < len(baskets.fund_dates)
    rows = ours.loc[has_basket, ["code"]].assign(
        date=baskets.fund_dates[at[has_basket]], reason=SOURCE
    )
    return rows.drop_duplicates()


def _in_same_basket(baskets: Baskets, ours: pd.DataFrame) -> pd.DataFrame:
    """Those of our own changes that the same day's basket must include if they are right.

    That is so if the fund has just made a change in that stock, and at a completed month end.
    """
    ours = ours[ours["date"].isin(baskets.fund_dates)]
    shown_on = look_up(_basket_changes(baskets), "date", ours["code"], ours["date"])
    is_recent = shown_on >= calendar.before(ours["date"], SAME_CHANGE)
    return ours[is_recent | ours["date"].isin(baskets.completed)].assign(reason=SOURCE)


def _basket_changes(baskets: Baskets) -> pd.DataFrame:
    """The changes since the first basket, apart from splits, which are events."""
    rows = baskets.changes.rename(columns={"cause": "reason"})
    is_change = (
        (rows["shown_on"] > baskets.first_basket)
        & (rows["date"] > baskets.first)
        & ~rows["reason"].isin([SOURCE, "inferred_split"])
    )
    return rows.loc[is_change, ["code", "date", "reason", "index_shares"]]


def observations(
    baskets: Baskets, anchors: pd.DataFrame, ours: pd.DataFrame, listed_shares: pd.DataFrame
) -> pd.DataFrame:
    """Rows for the stock log. `ours` has the code and date of each change that we know of.

    `anchors` are `basket_anchors`: the first sets the scale, as does the first that is in yen.
    """
    true_scale_from = anchors.loc[anchors["is_in_yen"], "date"].min()
    whole = anchors[anchors["date"].isin([baskets.first, true_scale_from])]
    unit = implied_shares(baskets, whole[["code", "date"]], listed_shares)["index_shares"]
    scales = (whole["index_shares"] / unit).groupby(whole["date"]).median()

    checks = _in_same_basket(baskets, ours), _in_next_basket(baskets, ours)
    wanted = stack(_basket_changes(baskets), *checks).drop_duplicates(["code", "date"])
    rows = implied_shares(baskets, wanted[~wanted["date"].isin(scales.index)], listed_shares)
    rows = rows[rows["index_shares"] > 0]
    scale = scales.to_numpy()[scales.index.searchsorted(rows["date"]) - 1]
    rows = stack(
        whole.assign(reason=SOURCE, is_whole=True, is_true_scale=whole["is_in_yen"]),
        rows.assign(
            index_shares=rows["index_shares"] * scale,
            margin=rows["margin"] * scale,
            is_whole=False,
            is_true_scale=rows["date"] > true_scale_from,
        ),
    )
    return rows[["code", "date", "reason", "margin", "is_whole", "is_true_scale"]].assign(
        step=np.where(rows["date"] < baskets.fund_dates[0], Order.OPENING, Order.BASKET),
        observed=rows["index_shares"],
        observed_on=rows["date"],
        is_basket=True,
    )


def members(baskets: Baskets, ours: pd.DataFrame, profiles: pd.DataFrame) -> pd.DataFrame:
    """Membership rows. `ours` are those that we have from any other source."""
    codes = stack(baskets.changes[["code"]], ours[["code"]]).drop_duplicates()
    changes = _basket_changes(baskets)
    rows = stack(
        codes.assign(date=baskets.first, reason=SOURCE),
        changes[changes["reason"].isin([*ENTRIES, "inferred_removal"])],
        _in_next_basket(baskets, as_funds_see(ours)),
    ).drop_duplicates(["code", "date"])
    is_member = _latest(baskets, rows)["index_shares"] > 0
    # A fund can be left holding a stock that has been delisted.
    status = profiles[profiles["reason"].isin(["listing", "delisting"])]
    is_member &= look_up(status, "reason", rows["code"], rows["date"]) != "delisting"
    is_member &= ~_is_merely_kept(rows, ours, changes)
    step = np.where(is_member, Order.INCLUSION, Order.REMOVAL)
    is_opening = rows["date"] < baskets.fund_dates[0]
    return rows[["code", "date", "reason"]].assign(
        step=np.where(is_opening, Order.OPENING, step), is_member=is_member
    )


def _is_merely_kept(rows: pd.DataFrame, ours: pd.DataFrame, changes: pd.DataFrame) -> pd.Series:
    """Whether each stock was removed for certain by its date, and nothing has brought it back."""
    ours = ours.assign(is_out=~is_true(ours["is_member"]))
    decisions = stack(
        ours[~ours["is_out"] | ours["reason"].isin(CERTAIN_REMOVALS)],
        changes[changes["reason"].isin(ENTRIES)].assign(step=Order.INCLUSION, is_out=False),
    ).sort_values(["date", "step"], kind="stable")
    return is_true(look_up(decisions, "is_out", rows["code"], rows["date"]))
