"""What the user is told of the baskets, and the rows of baskets, that were not used."""

from typing import NamedTuple

import pandas as pd

from topix_pipeline.baskets.changes import LASTING
from topix_pipeline.baskets.dividends import is_main_ex_date
from topix_pipeline.messages import Message, message, say
from topix_pipeline.rules import calendar
from topix_pipeline.timeline import is_true, look_up

# The kind of phrase for each `fault`.
KINDS = {
    "missing": "basket_row_missing",
    "no price": "basket_row_no_price",
    "price": "basket_row_price",
    "no quantity": "basket_row_no_quantity",
    "quantity": "basket_row_quantity",
}


class Recent(NamedTuple):
    """Rows of `basket_days`, and those of `basket_faults` that no removal explains."""

    days: pd.DataFrame
    unused_rows: pd.DataFrame


def recent(
    days: pd.DataFrame, found: pd.DataFrame, removals: pd.DataFrame, since: pd.Timestamp
) -> Recent:
    """The rows for the baskets that price a day from `since` on. Unused ones get `has_lasted`.

    `found` are rows of `basket_faults`. `removals` have the code and date of each stock that left,
    which explains a missing row.
    """
    dates = found["date"]
    # The same thing was wrong in each of the last three baskets.
    first_of_three = found.groupby(["fund", "code", "fault"])["date"].shift(LASTING - 1)
    has_lasted = first_of_three >= calendar.before(dates, LASTING - 1)
    # A missing row is no error if the stock left within three days of it, before or after.
    earliest, latest = calendar.before(dates, LASTING), calendar.after(dates, LASTING)
    left_on = look_up(removals.sort_values("date"), "date", found["code"], latest)
    has_left = (found["fault"] == "missing") & (left_on >= earliest)
    found = found.assign(has_lasted=has_lasted)[~has_left]
    return Recent(days[days["date"] > since], found[found["date"] > since])


def unusable(recent: Recent) -> list[Message]:
    """Warnings of refused baskets, unread dividends, and rows that nothing replaced."""
    days, found = recent
    messages = [
        message("basket_refused", fund=day.fund, day=day.date, reason=day.reason)
        for day in days[days["role"] == "refused"].itertuples()
    ]
    if len(old := days[days["role"] == "old"]):
        named = [message("basket_of_day", fund=row.fund, day=row.date) for row in old.itertuples()]
        say("old_baskets", baskets=named)
    # A fund's first basket has no cash to be compared with.
    is_unread = days["ex_date"].notna() & days["dividend_bp"].isna()
    is_unread &= is_true(days["has_cash"]) & is_true(days["gives_closes"])
    messages += [
        message("dividends_unknown", ex_date=ex_date, day=calendar.day(calendar.before(ex_date, 2)))
        for ex_date in days.loc[is_unread, "ex_date"]
        if is_main_ex_date(ex_date)
    ]
    if len(kept := found[~is_true(found["is_replaced"])].drop_duplicates(["date", "code"])):
        messages.append(message("no_usable_row", rows=_named(kept)))
    return messages


def disagreement(recent: Recent, max_gap_bp: float) -> list[Message]:
    """A warning if the funds go on differing by enough to matter. A passing slip is only noted."""
    found = recent.unused_rows
    matters = found[is_true(found["is_replaced"]) & (found["gap_bp"].abs() > max_gap_bp)]
    if len(passing := matters[~matters["has_lasted"]]):
        say("other_fund_stands_in", rows=_named(passing))
    lasting = matters[matters["has_lasted"]].drop_duplicates("code", keep="last")
    return [message("funds_disagree", rows=_named(lasting))] if len(lasting) else []


def _named(rows: pd.DataFrame) -> list[Message]:
    return [
        message(KINDS[row.fault], code=row.code, fund=row.fund, day=row.date)
        for row in rows.itertuples()
    ]
