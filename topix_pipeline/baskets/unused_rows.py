"""What the user is told of the baskets, and the rows of baskets, that were not used."""

import logging
from typing import NamedTuple

import pandas as pd

from topix_pipeline.baskets.changes import LASTING
from topix_pipeline.baskets.dividends import is_main_ex_date
from topix_pipeline.errors import some
from topix_pipeline.rules import calendar
from topix_pipeline.timeline import is_true, look_up

log = logging.getLogger(__name__)

WORDS = {
    "missing": "missing",
    "no price": "no price",
    "price": "an unlikely price",
    "no quantity": "no quantity",
    "quantity": "another quantity",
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


def unusable(recent: Recent) -> list[str]:
    """Warnings of refused baskets, unread dividends, and rows that nothing replaced."""
    days, found = recent
    messages = [
        f"The basket of fund {day.fund} for {day.date:%F} {day.reason}. Another fund stands in. "
        "Fetch it again, or remove its file."
        for day in days[days["role"] == "refused"].itertuples()
    ]
    # A fund's first basket has no cash to be compared with.
    is_unread = days["ex_date"].notna() & days["dividend_bp"].isna()
    is_unread &= is_true(days["has_cash"]) & is_true(days["gives_closes"])
    messages += [
        f"{ex_date:%F} is an ex-dividend day, but no fund has a basket on both sides of it, so its "
        "dividends are unknown. Total return lacks them, and the closes of the day before may be "
        "net of them. Fetch earlier baskets with `topix fetch baskets --from "
        f"{calendar.day(calendar.before(ex_date, 2)):%F}`, and restate from that day."
        for ex_date in days.loc[is_unread, "ex_date"]
        if is_main_ex_date(ex_date)
    ]
    if len(kept := found[~is_true(found["is_replaced"])].drop_duplicates(["date", "code"])):
        messages.append(
            "No basket has a usable row for these stocks, so each keeps its last price: "
            f"{_named(kept)}. If a file is wrong, fetch it again or correct it. If a stock has "
            "left TOPIX, give its event, or wait: three baskets without it take it out."
        )
    return messages


def disagreement(recent: Recent, max_gap_bp: float) -> str | None:
    """A warning if the funds go on differing by enough to matter. A passing slip is only noted."""
    found = recent.unused_rows
    matters = found[is_true(found["is_replaced"]) & (found["gap_bp"].abs() > max_gap_bp)]
    if len(passing := matters[~matters["has_lasted"]]):
        log.info(f"Another fund's basket stands in for these rows: {_named(passing)}.")
    if (lasting := matters[matters["has_lasted"]].drop_duplicates("code", keep="last")).empty:
        return None
    return (
        f"The funds have disagreed on these stocks for three baskets: {_named(lasting)}. The other "
        "fund's row is used. Check both files, and correct or remove the wrong one."
    )


def _named(rows: pd.DataFrame) -> str:
    return some(
        (
            f"{row.code} ({WORDS[row.fault]} in {row.fund} on {row.date:%F})"
            for row in rows.itertuples()
        ),
        5,
    )
