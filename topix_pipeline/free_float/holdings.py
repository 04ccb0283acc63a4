"""Every known holding in each company under review, from its own report and from others'."""

from dataclasses import dataclass, replace

import pandas as pd

from topix_pipeline.free_float import issuers, names
from topix_pipeline.free_float.schedule import in_filing_order
from topix_pipeline.rules import calendar
from topix_pipeline.timeline import is_in, look_up, stack

OWN_TABLES = ("major", "treasury", "cross", "officer")
STAKE_TABLES = ("specified", "deemed")
TABLE = ["code", "kind"]
VERSION = ["period_end", "filed_on"]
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
    # The input `stakes`, and its tables as in `tables`.
    stakes: pd.DataFrame
    stake_tables: pd.DataFrame
    links: pd.DataFrame


def prepare_filings(
    reports: pd.DataFrame,
    holdings: pd.DataFrame,
    securities: pd.DataFrame,
    profiles: pd.DataFrame,
    actions: pd.DataFrame,
    overrides: pd.DataFrame,
    stakes: pd.DataFrame,
    weights: pd.DataFrame,
    *,
    max_age_years: int,
) -> Filings:
    """The reports and holdings, with each stake matched to its issuer, ready for any review."""
    companies = issuers.company_names(reports, stakes, securities, profiles, weights)
    usable = reports[is_in(reports["doc_id"], holdings["doc_id"])]
    spellings = stack(holdings.loc[holdings["kind"].isin(STAKE_TABLES), ["name"]], stakes[["name"]])
    given = issuers.with_common_codes(stakes).rename(columns={"code": "given_code"})
    return Filings(
        usable,
        holdings,
        _tables_read(usable, holdings),
        companies,
        actions,
        overrides,
        max_age_years,
        stakes=given[["doc_id", "kind", "name", "shares", "held_by", "given_code"]],
        stake_tables=_stake_tables(stakes),
        links=issuers.links(spellings["name"], companies, stakes, overrides),
    )


def known_holdings(due: pd.DataFrame, filings: Filings) -> pd.DataFrame:
    """Each holding in the share units of the report under review."""
    filings = _within_reach(filings, due)
    found = [_at_review(companies, filings, day) for day, companies in due.groupby("announced_on")]
    report = due[[*REVIEW, "doc_id", "period_end", "name", "issued_shares"]]
    rows = stack(*found).merge(report.rename(columns={"name": "company"}), on=REVIEW)
    then, now = (
        reported_splits(filings.actions, rows["code"], rows[day])
        for day in ("held_on", "period_end")
    )
    rows["shares"] = (rows["shares"].astype(float) * (now / then)).round()
    return rows.astype({"shares": "int64", "issued_shares": "int64"})


def _within_reach(filings: Filings, due: pd.DataFrame) -> Filings:
    """Only the reports that these reviews can use, so that each need not search all history."""
    oldest = due["announced_on"].min() - pd.DateOffset(years=filings.max_age_years)
    tables = filings.tables
    is_recent = tables["period_end"] >= min(oldest, due["period_end"].min())
    tables = tables[is_recent & (tables["filed_on"] < due["announced_on"].max())]
    holdings = filings.holdings[is_in(filings.holdings["doc_id"], tables["doc_id"])]
    return replace(filings, tables=tables, holdings=holdings)


def _tables_read(reports: pd.DataFrame, holdings: pd.DataFrame) -> pd.DataFrame:
    """A row for each report and kind of table that it has, in filing order."""
    reports = in_filing_order(reports)
    stated = reports[["doc_id"]].assign(kind=reports["tables_read"].str.split()).explode("kind")
    present = stack(stated.dropna().astype("str"), holdings[["doc_id", "kind"]]).drop_duplicates()
    # A report lists its deemed holdings with its specified ones, so they age together.
    has_specified = present[present["kind"] == "specified"].assign(kind="deemed")
    return reports.merge(stack(present, has_specified).drop_duplicates(), on="doc_id")


def _stake_tables(stakes: pd.DataFrame) -> pd.DataFrame:
    reports = stakes.drop_duplicates("doc_id").sort_values([*VERSION, "doc_id"])
    reports = reports[["doc_id", *VERSION]].assign(
        code=reports["holder_code"], name=reports["holder"]
    )
    return reports.merge(pd.DataFrame({"kind": STAKE_TABLES}), how="cross")


def _at_review(companies: pd.DataFrame, filings: Filings, day: pd.Timestamp) -> pd.DataFrame:
    """Each company's latest table of each kind before the review. A missing one is not empty."""
    oldest = day - pd.DateOffset(years=filings.max_age_years)
    known = filings.tables[filings.tables["filed_on"] < day]
    term = companies.set_index("code")["period_end"].reindex(known["code"]).to_numpy()
    is_own = known["kind"].isin(OWN_TABLES) & (known["period_end"] <= term)
    is_own &= (known["period_end"] > oldest) | (known["period_end"] == term)
    own = _rows_of(filings.holdings, known[is_own].drop_duplicates(TABLE, keep="last"))
    rows = stack(own.assign(code=own["filer_code"], holder=own["name"]), stakes_at(filings, day))
    rows = rows[is_in(rows["code"], companies["code"])].drop(columns="name")
    return rows.assign(announced_on=day).rename(columns={"doc_id": "source_doc_id"})


def _rows_of(holdings: pd.DataFrame, tables: pd.DataFrame) -> pd.DataFrame:
    source = tables[["doc_id", "kind", "code", "name", "period_end"]].rename(
        columns={"code": "filer_code", "name": "filer", "period_end": "held_on"}
    )
    rows = holdings[is_in(holdings["doc_id"], source["doc_id"])]
    return rows.merge(source, on=["doc_id", "kind"])


def stakes_at(filings: Filings, day: pd.Timestamp) -> pd.DataFrame:
    """The stakes in each listed holder's latest report before a day, with the issuer's `code`."""
    gone = delisted(filings.actions, day)
    tables = _latest_stake_tables(filings, day, gone)
    read = _rows_of(filings.holdings, tables[~tables["is_given"]])
    given = _rows_of(filings.stakes, tables[tables["is_given"]])

    links = issuers.candidates(filings.links, gone, day)
    if len(given):
        stakes = _with_given(read, given, links)
    else:
        stakes = read.assign(code=read["name"].map(issuers.resolved(links)).astype("str"))
    return stakes.assign(holder=stakes["held_by"].fillna(stakes["filer"]))


def _latest_stake_tables(filings: Filings, day: pd.Timestamp, gone: pd.Series) -> pd.DataFrame:
    """Both sources serve where they have the same report, and else the one with the later."""
    read = filings.tables[filings.tables["kind"].isin(STAKE_TABLES)]
    tables = stack(read.assign(is_given=False), filings.stake_tables.assign(is_given=True))
    oldest = day - pd.DateOffset(years=filings.max_age_years)
    recent = tables[(tables["filed_on"] < day) & (tables["period_end"] > oldest)]
    of_listed = recent[~is_in(recent["code"], gone)]
    latest_by_source = of_listed.drop_duplicates([*TABLE, "is_given"], keep="last")
    latest = latest_by_source.sort_values(VERSION).drop_duplicates(TABLE, keep="last")
    return latest_by_source.merge(latest[[*TABLE, *VERSION]])


def _with_given(read: pd.DataFrame, given: pd.DataFrame, found: pd.DataFrame) -> pd.DataFrame:
    """An alias beats a given code, and that a match by name. A stake in both counts as read."""
    read, given = (of.assign(key=names.each(of["name"], names.key)) for of in (read, given))
    same_name = ["filer_code", "kind", "key"]
    codes = given[[*same_name, "given_code"]].dropna().drop_duplicates()
    read = read.merge(codes.drop_duplicates(same_name, keep=False), on=same_name, how="left")
    rows = stack(read.assign(is_read=True), given.assign(is_read=False))
    by_alias, by_name = (
        rows["name"].map(issuers.resolved(links)).astype("str")
        for links in (found[found["rank"] == issuers.ALIAS], found)
    )
    rows["code"] = by_alias.fillna(rows["given_code"]).fillna(by_name)
    was_read = rows.groupby(["filer_code", "kind", "code"], dropna=False)["is_read"].transform(
        "any"
    )
    return rows[rows["is_read"] | ~was_read].drop(columns=["key", "given_code", "is_read"])


def delisted(actions: pd.DataFrame, day: pd.Timestamp) -> pd.Series:
    """The codes of the companies that were delisted before this day.

    Only listed companies' stakes count, and a delisted one's last report would go stale.
    """
    status = actions[actions["type"].isin(["listing", "delisting"]) & (actions["date"] < day)]
    latest = status.drop_duplicates("code", keep="last")
    return latest.loc[latest["type"] == "delisting", "code"]


def reported_splits(actions: pd.DataFrame, codes: pd.Series, days: pd.Series) -> pd.Series:
    """What one share from before any split is in a report of each day."""
    splits = actions[actions["type"] == "split"]
    timeline = splits[["code"]].assign(
        date=calendar.split_effective_on(splits["adjusted_on"]),
        factor=splits.groupby("code")["ratio"].cumprod(),
    )
    return look_up(timeline, "factor", codes, days).fillna(1.0)


def unsplit_counts(listed_shares: pd.DataFrame) -> pd.DataFrame:
    """The rows that have a count, with that count in shares from before any split as `unsplit`."""
    counts = listed_shares.dropna(subset="listed_shares")
    return counts.assign(unsplit=counts["listed_shares"] / counts["split_factor"])
