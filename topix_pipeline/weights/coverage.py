"""Which indices can be valued on a day. One that cannot has no level, and resumes when it can."""

import logging

import pandas as pd

from topix_pipeline.errors import counted, notes, some
from topix_pipeline.rules.indices import TOPIX, IndexDefinition
from topix_pipeline.rules.settings import Checks
from topix_pipeline.timeline import as_of, look_up

log = logging.getLogger(__name__)

# Fewer stocks than this may well have been halted together.
SEVERAL_STOCKS = 5
HOLDING = ["index_id", "code"]


def lacks_prices(days: pd.DataFrame, checks: Checks) -> pd.Series:
    """Whether too much of an index has no price of the day.

    Each row has the index's `constituents` and `market_value`, and the count and value of those
    that are `unpriced`.
    """
    are_many = days["unpriced"] / days["constituents"] > checks.max_unpriced_count
    are_heavy = days["unpriced_value"] / days["market_value"] > checks.max_unpriced_weight
    return are_many | (are_heavy & (days["unpriced"] >= SEVERAL_STOCKS))


def no_level_reasons(
    values: pd.DataFrame,
    index_shares: pd.DataFrame,
    unpriced: pd.DataFrame,
    indices: dict[str, IndexDefinition],
    checks: Checks,
) -> pd.Series:
    """For each row of `market_values`, why the index has no level that day. Missing if it has one.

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

    def reason(is_so: pd.Series, part: str, whole: str, what: str) -> pd.Series:
        counts = days.loc[is_so, [part, whole]].astype(int).map("{:,}".format).astype("str")
        return counts[part] + " of its " + counts[whole] + what

    uncovered = reason(is_uncovered, "left_out", "members", " members cannot be valued")
    stale = reason(is_stale, "unpriced", "constituents", " stocks have no price of that day")
    return uncovered.combine_first(stale).reindex(values.index)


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
        first, later = days.iloc[0], days["date"].iloc[1:].dt.strftime("%F")
        again = f" It stops again on {some(later, 3)}." if len(later) else ""
        stocks = as_of(index_shares[index_shares["index_id"] == index_id], first["date"])
        left_out = stocks.dropna(subset="lacks").reset_index()
        named = f" It leaves out {with_what_they_lack(left_out)}." if len(left_out) else ""
        log.warning(
            f"{index_id} has no level from {first['date']:%F}, as {first['no_level_reason']}."
            f"{named}{again} It resumes by itself on the first day that it can be valued. To fill "
            f"the days between, add what they lack, and restate from {first['date']:%F}."
        )


def note_what_has_no_level(last_day: pd.DataFrame) -> None:
    """A line of the summary for each index in these `market_values` that has no level."""
    for row in last_day.dropna(subset="no_level_reason").itertuples():
        notes.info(f"{row.index_id} has no level on {row.date:%F}, as {row.no_level_reason}.")


def say_what_is_left_out(index_shares: pd.DataFrame, since: pd.Timestamp) -> None:
    """Warn of the stocks that an index still leaves out, and name any that it did `since` then."""
    is_last = ~index_shares.duplicated(HOLDING, keep="last")
    is_out = index_shares["lacks"].notna()
    for index_id, stocks in index_shares[is_out & is_last].groupby("index_id"):
        log.warning(
            f"{index_id} leaves out {counted(len(stocks), 'stock')} that it cannot value: "
            f"{with_what_they_lack(stocks)}. Give a sector in `securities`, a price in `prices`, "
            "listed shares in `shares`, or an FFW in `published_ffw`."
        )
    earlier = index_shares[is_out & ~is_last & (index_shares["date"] >= since)]
    for index_id, stocks in earlier.drop_duplicates(HOLDING).groupby("index_id"):
        named = with_what_they_lack(stocks)
        log.info(f"{index_id} left out these stocks until it could value them: {named}.")


def with_what_they_lack(stocks: pd.DataFrame) -> str:
    """The first few of these stocks for a message, each with what it lacks and since when."""
    lacks = stocks["lacks"].astype("str")
    return some(stocks["code"] + " (no " + lacks + stocks["date"].dt.strftime(" on %F)"))
