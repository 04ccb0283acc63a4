"""Every known holding in each company under review, from its own report and from other companies'."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from topix_pipeline.free_float import names
from topix_pipeline.free_float.schedule import in_filing_order
from topix_pipeline.rules import calendar
from topix_pipeline.rules.parameters import in_force
from topix_pipeline.timeline import look_up, stack

OWN_TABLES = ("major", "treasury", "cross", "officer")
STAKE_TABLES = ("specified", "deemed")
REVIEW = ["code", "announced_on"]


@dataclass(frozen=True)
class Filings:
    """The usable reports and their holdings. Stakes carry their `issuer`'s code where it is known."""

    reports: pd.DataFrame
    holdings: pd.DataFrame
    actions: pd.DataFrame
    max_age_years: int


def known_holdings(due: pd.DataFrame, filings: Filings) -> pd.DataFrame:
    """Each holding in the share units of the report under review."""
    tables = _tables_read(filings)
    found = [
        _at_review(companies, tables, filings, day)
        for day, companies in due.groupby("announced_on")
    ]
    rows = stack(*found).merge(due[[*REVIEW, "doc_id", "period_end", "name"]], on=REVIEW)
    splits = splits_as_reported(filings.actions)
    then, now = (
        look_up(splits, "factor", rows["code"], rows[day]).fillna(1.0)
        for day in ("held_on", "period_end")
    )
    rows["shares"] = (rows["shares"].astype(float) * (now / then)).round().astype("int64")
    return rows.rename(columns={"name": "company"})


def _tables_read(filings: Filings) -> pd.DataFrame:
    """A row for each report and kind of table that it has, in filing order."""
    reports = in_filing_order(filings.reports)
    stated = reports[["doc_id"]].assign(kind=reports["tables_read"].str.split()).explode("kind")
    present = stack(
        stated.dropna().astype("str"), filings.holdings[["doc_id", "kind"]]
    ).drop_duplicates()
    # A report lists its deemed holdings with its specified ones, so they age together.
    has_specified = present[present["kind"] == "specified"].assign(kind="deemed")
    return reports.merge(stack(present, has_specified).drop_duplicates(), on="doc_id")


def _at_review(
    companies: pd.DataFrame, tables: pd.DataFrame, filings: Filings, day: pd.Timestamp
) -> pd.DataFrame:
    """Of each kind, each company's latest table filed before the review. A missing one is not empty."""
    oldest = day - pd.DateOffset(years=filings.max_age_years)
    known = tables[tables["filed_on"] < day]
    term = companies.set_index("code")["period_end"].reindex(known["code"]).to_numpy()
    is_recent = known["period_end"] > oldest
    is_own = known["kind"].isin(OWN_TABLES) & (known["period_end"] <= term)
    is_own &= is_recent | (known["period_end"] == term)
    is_stake = known["kind"].isin(STAKE_TABLES) & is_recent
    is_stake &= ~known["code"].isin(_delisted(filings.actions, day))
    latest = known[is_own | is_stake].drop_duplicates(["code", "kind"], keep="last")

    source = latest[["doc_id", "kind", "code", "name", "period_end"]].rename(
        columns={"code": "filer_code", "name": "filer", "period_end": "held_on"}
    )
    rows = filings.holdings.merge(source, on=["doc_id", "kind"])
    is_stake = rows["kind"].isin(STAKE_TABLES)
    rows = rows.assign(
        announced_on=day,
        code=rows["issuer"].where(is_stake, rows["filer_code"]),
        holder=rows["held_by"].fillna(rows["filer"]).where(is_stake, rows["name"]),
    )
    rows = rows[rows["code"].isin(companies["code"])].drop(columns=["name", "issuer", "ratio"])
    return rows.rename(columns={"doc_id": "source_doc_id"})


def _delisted(actions: pd.DataFrame, day: pd.Timestamp) -> pd.Series:
    """Only listed companies' stakes count, and a delisted one's last report would go stale."""
    status = actions[actions["type"].isin(["listing", "delisting"]) & (actions["date"] < day)]
    latest = status.drop_duplicates("code", keep="last")
    return latest.loc[latest["type"] == "delisting", "code"]


def splits_as_reported(actions: pd.DataFrame) -> pd.DataFrame:
    """A timeline of the cumulative split `factor`, dated as reports count it.

    A split takes effect the day after its record date, which is days after it goes ex-rights.
    """
    splits = actions[actions["type"] == "split"]
    to_record_date = in_force("settlement_days", splits["adjusted_on"]).astype(np.int64)
    return pd.DataFrame(
        {
            "code": splits["code"],
            "date": calendar.after(splits["adjusted_on"], to_record_date + 1),
            "factor": splits.groupby("code")["ratio"].cumprod(),
        }
    )


def resolve_issuers(
    holdings: pd.DataFrame, reports: pd.DataFrame, known_names: pd.DataFrame
) -> pd.DataFrame:
    """For each spelling of an issuer in the stake tables, the codes that bear that name."""
    spellings = (
        holdings.loc[holdings["kind"].isin(STAKE_TABLES), "name"].value_counts().sort_index()
    )
    companies = stack(reports[["code", "name"]], known_names[["code", "name"]]).dropna()
    companies = companies[companies["code"].str.len() == 4]
    companies = companies.assign(key=names.each(companies["name"], names.key))
    by_key = companies.drop_duplicates(["key", "code"]).sort_values("code").groupby("key")["code"]
    found = spellings.rename("mentions").reset_index()
    found["key"] = names.each(found["name"], names.key)
    found = found.join(by_key.agg(code="first", count="size", candidates=" ".join), on="key")
    status = np.select(
        [found["count"] == 1, found["count"] > 1], ["resolved", "ambiguous"], "unresolved"
    )
    return found.assign(status=status, code=found["code"].where(status == "resolved"))
