"""Which indices can be valued on a day. One that cannot has no level, and resumes when it can."""

import pandas as pd

from topix_pipeline.messages import Message, message, say
from topix_pipeline.rules.indices import TOPIX, IndexDefinition
from topix_pipeline.rules.settings import Checks
from topix_pipeline.timeline import as_of, look_up

# Fewer stocks than this may well have been halted together.
SEVERAL_STOCKS = 5
# However many stocks have less of an index than this, it can do without their prices for a day.
NEGLIGIBLE_WEIGHT = 0.01
HOLDING = ["index_id", "code"]
# The values of the column `lacks`.
LACKING = {
    "price": message("lacking_price"),
    "sector": message("lacking_sector"),
    "listed shares": message("lacking_listed_shares"),
    "FFW": message("lacking_ffw"),
    "scale for its weight": message("lacking_scale"),
}


def lacks_prices(days: pd.DataFrame, checks: Checks) -> pd.Series:
    """Whether too much of an index has no price of the day.

    Each row has the index's `constituents` and `market_value`, and the count and value of those
    that are `unpriced`.
    """
    weight = days["unpriced_value"] / days["market_value"]
    are_many = days["unpriced"] / days["constituents"] > checks.max_unpriced_count
    are_many &= weight > NEGLIGIBLE_WEIGHT
    are_heavy = weight > checks.max_unpriced_weight
    return are_many | (are_heavy & (days["unpriced"] >= SEVERAL_STOCKS))


def no_level_reasons(
    values: pd.DataFrame,
    index_shares: pd.DataFrame,
    unpriced: pd.DataFrame,
    indices: dict[str, IndexDefinition],
    checks: Checks,
) -> pd.Series:
    """For each row of `market_values`, the message of why it has no level, if it has none.

    TOPIX is left to the check `prices_are_complete`, which stops the run.
    """
    days = values.merge(unpriced, how="left", on=["date", "index_id"]).set_axis(values.index)
    days["left_out"] = _left_out(index_shares, values)
    days["members"] = days["constituents"] + days["left_out"]
    is_judged = days["index_id"] != TOPIX
    is_uncovered = is_judged & (days["constituents"] < checks.min_coverage * days["members"])
    # TOPIX's own check shows that the day's prices came, so a few of its stocks did not trade.
    of_topix = days["index_id"].isin([key for key, i in indices.items() if i.universe == TOPIX])
    are_halted = of_topix & (days["unpriced"] < SEVERAL_STOCKS)
    is_stale = lacks_prices(days, checks)
    stops_the_run = days["date"].isin(days.loc[is_stale & ~is_judged, "date"])
    is_stale &= ~stops_the_run & ~are_halted

    reasons = {
        row.Index: message("members_unvalued", count=int(row.left_out), members=int(row.members))
        if is_uncovered[row.Index]
        else message("stocks_unpriced", count=int(row.unpriced), stocks=int(row.constituents))
        for row in days[is_uncovered | is_stale].itertuples()
    }
    return pd.Series(reasons, index=values.index, dtype=object)


def _left_out(index_shares: pd.DataFrame, values: pd.DataFrame) -> pd.Series:
    """On each day of `values`, how many stocks the index's rules take and it cannot value."""
    if index_shares["lacks"].isna().all():
        return pd.Series(0, index=values.index)
    rows = index_shares.assign(is_out=index_shares["lacks"].notna().astype(int))
    rows = rows.sort_values("date", kind="stable")
    change = rows["is_out"] - rows.groupby(HOLDING)["is_out"].shift(fill_value=0)
    totals = rows.assign(code=rows["index_id"], total=change.groupby(rows["index_id"]).cumsum())
    return look_up(totals, "total", values["index_id"], values["date"]).fillna(0)


def say_what_has_no_level(
    values: pd.DataFrame, had_level: pd.Series, index_shares: pd.DataFrame
) -> None:
    """Warn once of each index that loses its level. `had_level` is by index, for the day before."""
    has_level = values["no_level_reason"].isna()
    before = has_level.groupby(values["index_id"]).shift()
    before = before.fillna(values["index_id"].map(had_level))
    for index_id, days in values[~has_level & before.eq(True)].groupby("index_id"):
        first, later = days.iloc[0], days["date"].iloc[1:]
        stocks = as_of(index_shares[index_shares["index_id"] == index_id], first["date"])
        left_out = stocks.dropna(subset="lacks").reset_index()
        details = []
        if len(left_out):
            details.append(message("it_leaves_out", stocks=with_what_they_lack(left_out)))
        if len(later):
            details.append(message("it_stops_again", days=later))
        say(
            "level_stops",
            index_id=index_id,
            day=first["date"],
            reason=first["no_level_reason"],
            details=details,
        )


def note_what_has_no_level(last_day: pd.DataFrame) -> None:
    """A line of the summary for each index in these `market_values` that has no level."""
    for row in last_day.dropna(subset="no_level_reason").itertuples():
        say("no_level", index_id=row.index_id, day=row.date, reason=row.no_level_reason)


def why_stopped(last_rows: pd.DataFrame, indices: dict[str, IndexDefinition]) -> list[Message]:
    """A message for each cause that has left indices with no stock to value.

    `last_rows` has each such index's `last_day`, and its stocks' latest rows of `index_shares`.
    """
    stopped: dict[Message | None, list[Message]] = {}
    for index_id, rows in last_rows.groupby("index_id"):
        index, last_day = indices[index_id], rows["last_day"].iloc[0]
        cause = None
        if len(lacks := rows["lacks"].dropna()):
            cause = message("stocks_lack", what=[LACKING[each] for each in sorted(set(lacks))])
        elif (rows["reason"] == "late_input").any():
            cause = message("no_members_listed" if index.member_list else "no_stock_qualifies")
        named = message("index_after_day", index_id=index_id, day=last_day)
        stopped.setdefault(cause, []).append(named)
    # With no cause in the inputs, its last stock has left by the rules.
    return [
        message("indices_stopped", indices=named, cause=cause)
        if cause
        else message("indices_are_empty", indices=named)
        for cause, named in stopped.items()
    ]


def say_what_is_left_out(index_shares: pd.DataFrame, since: pd.Timestamp) -> None:
    """Warn of the stocks that an index still leaves out, and name any that it did `since` then."""
    is_last = ~index_shares.duplicated(HOLDING, keep="last")
    is_out = index_shares["lacks"].notna()
    for index_id, stocks in index_shares[is_out & is_last].groupby("index_id"):
        named = with_what_they_lack(stocks)
        say("index_leaves_out", index_id=index_id, count=len(stocks), stocks=named)
    earlier = index_shares[is_out & ~is_last & (index_shares["date"] >= since)]
    for index_id, stocks in earlier.drop_duplicates(HOLDING).groupby("index_id"):
        say("index_left_out", index_id=index_id, stocks=with_what_they_lack(stocks))


def with_what_they_lack(stocks: pd.DataFrame) -> list[Message]:
    """These stocks for a message, each with what it lacks and since when."""
    return [
        message("stock_lacks", code=row.code, what=LACKING[row.lacks], day=row.date)
        for row in stocks.itertuples()
    ]
