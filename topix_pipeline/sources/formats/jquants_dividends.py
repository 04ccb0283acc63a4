"""J-Quants dividend notices → dividends as they were known on each date.

A chain is a first notice with its corrections and deletion. Several chains can speak of one
ex-date; the latest live notice stands, since each gives the whole dividend.
"""

import numpy as np
import pandas as pd

from topix_pipeline.contracts.table import Count, Day, Table, column, optional, stock_code
from topix_pipeline.messages import say
from topix_pipeline.sources.formats.format import Format

DELETED = 3
DECIDED = 1
DIVIDEND = ["code", "ex_date"]
CHAIN = ["code", "chain_id"]
ORIGIN = ["file", "row"]


class Notices(Table):
    code: str = stock_code()
    notice_id: str = column("This notice.")
    chain_id: str = column("The first notice of this dividend.")
    published_on: Day = column("Day of the notice.")
    published_at: str = optional("Time of the notice.")
    status: Count = column("1 new, 2 corrected, 3 deleted.", isin=(1, 2, 3))
    stage: Count = column("1 decided, 2 forecast.", isin=(1, 2), nullable=True)
    amount: float = column("Yen a share. Empty while undecided.", ge=0, nullable=True)
    record_date: Day = optional("Record date, whose month names the term.")
    ex_date: Day = column("Ex-dividend date.", nullable=True)

    class Config:
        unique = ("code", "notice_id")


def _reduce(notices: pd.DataFrame) -> pd.DataFrame:
    states = _states(notices)
    estimates, actuals = _estimates(states), _actuals(states)
    estimates = estimates.join(_previous(estimates, actuals))
    # A dividend first heard of after its ex-date gets no estimate: that would rewrite the past.
    known = estimates[[*DIVIDEND, "estimated", "previous", "previous_ex_date"]]
    return pd.concat(
        [
            estimates.dropna(subset=["estimated", "previous"], how="all"),
            actuals.merge(known, on=DIVIDEND, how="left"),
        ]
    )


def _states(notices: pd.DataFrame) -> pd.DataFrame:
    """What each chain says of each ex-date, from notice number `since` to number `until`."""
    rows = notices.assign(
        published_at=notices["published_at"].str.replace(r"^(\d:)", r"0\1", regex=True)
    )
    rows = rows.sort_values(["published_on", "published_at", "notice_id"], ignore_index=True)
    rows["since"] = rows.index
    rows["is_live"] = (rows["status"] != DELETED).astype(bool)
    # A deletion withdraws what its chain last said, whatever dates it repeats.
    for name in ("ex_date", "record_date", "stage"):
        said = rows.assign(said=rows[name].where(rows["is_live"])).groupby(CHAIN)["said"].ffill()
        rows[name] = said.fillna(rows[name])
    rows["is_decided"] = (rows["stage"] == DECIDED).fillna(False).astype(bool)
    day = rows["record_date"].fillna(rows["ex_date"])
    rows["term"] = day.dt.year * 12 + day.dt.month

    last = rows.drop_duplicates(CHAIN, keep="last")
    if len(codes := last["code"][last["ex_date"].isna() & (last["amount"] > 0)].unique()):
        say("notices_without_ex_date", codes=codes)
    rows = rows.dropna(subset="ex_date")

    # Moving an ex-date withdraws the dividend from the old one.
    before = rows.groupby(CHAIN)[["ex_date", "term", "is_decided"]].shift()
    has_moved = before["ex_date"].notna() & (before["ex_date"] != rows["ex_date"])
    left = rows.assign(**before, is_live=False)[has_moved].astype({"is_decided": bool})
    states = pd.concat([rows, left]).sort_values("since", kind="stable", ignore_index=True)
    until = states.groupby([*DIVIDEND, "chain_id"])["since"].shift(-1)
    return states.assign(until=until.fillna(np.inf))


def _estimates(states: pd.DataFrame) -> pd.DataFrame:
    early = states[states["published_on"] < states["ex_date"]]
    standing = early.drop_duplicates([*DIVIDEND, "chain_id"], keep="last")
    latest = standing[standing["is_live"]].drop_duplicates(DIVIDEND, keep="last")
    return latest[[*DIVIDEND, *ORIGIN, "term"]].assign(estimated=latest["amount"])


def _actuals(states: pd.DataFrame) -> pd.DataFrame:
    """The amount after each decision or withdrawal on or after the ex-date."""
    is_decision = states["is_decided"] & states["amount"].notna()
    late = states[
        (states["published_on"] >= states["ex_date"]) & (is_decision | ~states["is_live"])
    ]
    live = states.assign(decided=states["amount"].where(is_decision))[states["is_live"]]
    pairs = late[[*DIVIDEND, "since"]].reset_index(names="change")
    pairs = pairs.merge(live, on=DIVIDEND, suffixes=("_change", ""))
    pairs = pairs[
        (pairs["since"] <= pairs["since_change"]) & (pairs["since_change"] < pairs["until"])
    ]
    decided = pairs.sort_values("since").groupby("change")["decided"].last().reindex(late.index)
    # Withdrawing one forecast while another stands decides nothing.
    counts = decided.notna() | late["is_decided"] | ~late.index.isin(pairs["change"])
    rows = late.assign(actual=decided.fillna(0.0), announced_on=late["published_on"])[counts]
    rows = rows.drop_duplicates([*DIVIDEND, "announced_on"], keep="last")
    return rows[[*DIVIDEND, *ORIGIN, "term", "actual", "announced_on"]]


def _previous(estimates: pd.DataFrame, actuals: pd.DataFrame) -> pd.DataFrame:
    """The last word, before each ex-date, on the same term of the year before."""
    history = pd.concat(
        [
            estimates.assign(amount=estimates["estimated"], known_on=estimates["ex_date"]),
            actuals.assign(amount=actuals["actual"], known_on=actuals["announced_on"]),
        ]
    )
    history = history.assign(term=history["term"] + 12)
    pairs = estimates[[*DIVIDEND, "term"]].reset_index(names="estimate")
    pairs = pairs.merge(history, on=["code", "term"], suffixes=("", "_before"))
    pairs = pairs[pairs["known_on"] < pairs["ex_date"]].sort_values("known_on", kind="stable")
    # Each of last year's ex-dates has its last word; one that was moved away from has 0.
    latest = pairs.groupby(["estimate", "ex_date_before"])["amount"].last()
    largest = latest.reset_index().sort_values("amount").drop_duplicates("estimate", keep="last")
    return largest.set_index("estimate").set_axis(["previous_ex_date", "previous"], axis=1)


FORMAT = Format(
    Notices,
    {
        "notice_id": ("RefNo", "ReferenceNumber"),
        "chain_id": ("CARefNo", "CAReferenceNumber"),
        "published_on": ("PubDate", "AnnouncementDate"),
        "published_at": ("PubTime", "AnnouncementTime"),
        "status": ("StatCode", "StatusCode"),
        "stage": ("FRCode", "ForecastResultCode"),
        "amount": ("DivRate", "GrossDividendRate"),
        "record_date": ("RecDate",),
    },
    reduce=_reduce,
)
