"""Every known holding in each company under review, from its own report and from others'."""

from dataclasses import dataclass

import pandas as pd

from topix_pipeline.free_float import issuers, names
from topix_pipeline.free_float.schedule import in_filing_order
from topix_pipeline.rules import calendar
from topix_pipeline.timeline import is_in, look_up, stack

OWN_TABLES = ("major", "treasury", "cross", "officer")
STAKE_TABLES = ("specified", "deemed")
REVIEW = ["code", "announced_on"]


@dataclass(frozen=True)
class Filings:
    """The usable reports, with what is needed to turn their tables into holdings."""

    reports: pd.DataFrame
    holdings: pd.DataFrame
    tables: pd.DataFrame
    companies: pd.DataFrame
    actions: pd.DataFrame
    overrides: pd.DataFrame
    max_age_years: int


def prepare_filings(
    reports: pd.DataFrame,
    holdings: pd.DataFrame,
    securities: pd.DataFrame,
    profiles: pd.DataFrame,
    actions: pd.DataFrame,
    overrides: pd.DataFrame,
    *,
    max_age_years: int,
) -> Filings:
    companies = issuers.company_names(reports, securities, profiles)
    usable = reports[is_in(reports["doc_id"], holdings["doc_id"])]
    stakes = holdings.loc[holdings["kind"].isin(STAKE_TABLES), "name"]
    holdings = holdings.assign(issuer=names.each(stakes, names.key))
    tables = _tables_read(usable, holdings)
    return Filings(usable, holdings, tables, companies, actions, overrides, max_age_years)


def known_holdings(due: pd.DataFrame, filings: Filings) -> pd.DataFrame:
    """Each holding in the share units of the report under review."""
    found = [_at_review(companies, filings, day) for day, companies in due.groupby("announced_on")]
    report = due[[*REVIEW, "doc_id", "period_end", "name", "issued_shares"]]
    rows = stack(*found).merge(report.rename(columns={"name": "company"}), on=REVIEW)
    splits = splits_as_reported(filings.actions)
    then, now = (
        look_up(splits, "factor", rows["code"], rows[day]).fillna(1.0)
        for day in ("held_on", "period_end")
    )
    rows["shares"] = (rows["shares"].astype(float) * (now / then)).round()
    return rows.astype({"shares": "int64", "issued_shares": "int64"})


def _tables_read(reports: pd.DataFrame, holdings: pd.DataFrame) -> pd.DataFrame:
    """A row for each report and kind of table that it has, in filing order."""
    reports = in_filing_order(reports)
    stated = reports[["doc_id"]].assign(kind=reports["tables_read"].str.split()).explode("kind")
    present = stack(stated.dropna().astype("str"), holdings[["doc_id", "kind"]]).drop_duplicates()
    # A report lists its deemed holdings with its specified ones, so they age together.
    has_specified = present[present["kind"] == "specified"].assign(kind="deemed")
    return reports.merge(stack(present, has_specified).drop_duplicates(), on="doc_id")


def _at_review(companies: pd.DataFrame, filings: Filings, day: pd.Timestamp) -> pd.DataFrame:
    """Each company's latest table of each kind before the review. A missing one is not empty."""
    oldest = day - pd.DateOffset(years=filings.max_age_years)
    known = filings.tables[filings.tables["filed_on"] < day]
    gone = delisted(filings.actions, day)
    term = companies.set_index("code")["period_end"].reindex(known["code"]).to_numpy()
    is_recent = known["period_end"] > oldest
    is_own = known["kind"].isin(OWN_TABLES) & (known["period_end"] <= term)
    is_own &= is_recent | (known["period_end"] == term)
    is_stake = known["kind"].isin(STAKE_TABLES) & is_recent
    is_stake &= ~is_in(known["code"], gone)
    latest = known[is_own | is_stake].drop_duplicates(["code", "kind"], keep="last")

    source = latest[["doc_id", "kind", "code", "name", "period_end"]].rename(
        columns={"code": "filer_code", "name": "filer", "period_end": "held_on"}
    )
    rows = filings.holdings[is_in(filings.holdings["doc_id"], source["doc_id"])]
    rows = rows.merge(source, on=["doc_id", "kind"])
    codes = issuers.resolved(issuers.candidates(filings.companies, filings.overrides, gone, day))
    is_stake = rows["kind"].isin(STAKE_TABLES)
    rows = rows.assign(
        announced_on=day,
        code=rows["issuer"].map(codes).astype("str").where(is_stake, rows["filer_code"]),
        holder=rows["held_by"].fillna(rows["filer"]).where(is_stake, rows["name"]),
    )
    rows = rows[is_in(rows["code"], companies["code"])].drop(columns=["name", "issuer"])
    return rows.rename(columns={"doc_id": "source_doc_id"})


def delisted(actions: pd.DataFrame, day: pd.Timestamp) -> pd.Series:
    """Only listed companies' stakes count, and a delisted one's last report would go stale."""
    status = actions[actions["type"].isin(["listing", "delisting"]) & (actions["date"] < day)]
    latest = status.drop_duplicates("code", keep="last")
    return latest.loc[latest["type"] == "delisting", "code"]


def splits_as_reported(actions: pd.DataFrame) -> pd.DataFrame:
    """A timeline of the cumulative split `factor`, dated as reports count it."""
    splits = actions[actions["type"] == "split"]
    return pd.DataFrame(
        {
            "code": splits["code"],
            "date": calendar.split_effective_on(splits["adjusted_on"]),
            "factor": splits.groupby("code")["ratio"].cumprod(),
        }
    )
