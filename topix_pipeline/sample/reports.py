"""Annual securities reports and their shareholding tables."""

import numpy as np
import pandas as pd

from topix_pipeline.contracts.inputs import HOLDING_KINDS
from topix_pipeline.rules import calendar
from topix_pipeline.sample import names
from topix_pipeline.sample.actions import counts_on
from topix_pipeline.sample.companies import fiscal_years, is_listed
from topix_pipeline.sample.stakes import TOP_HOLDERS

_LATE_DAYS = 225
_AMENDMENT_DAYS = 50
_LAST_BLOCK = 0.08
_BLOCK_TRADES = ("third_party_allotment", "tender_offer", "ffw_change")


def make_reports(
    companies: pd.DataFrame, actions: pd.DataFrame, years: range, rng: np.random.Generator
) -> pd.DataFrame:
    """Reports from early enough that every company has been reviewed by the opening day."""
    reports = fiscal_years(companies, range(years[0] - 2, years[-1] + 1))
    delay = rng.integers(78, 89, len(reports))
    delay = np.where(reports["year"] == reports["late_year"], _LATE_DAYS, delay)
    filed_on = reports["period_end"] + pd.to_timedelta(delay, unit="D")
    reports["filed_on"] = calendar.on_or_before(filed_on)
    reports = reports[
        (reports["period_end"] > f"{years[0] - 2}-03-31")
        & (reports["filed_on"].dt.year <= years[-1])
        & is_listed(reports, reports["period_end"])
        & is_listed(reports, reports["filed_on"])
    ]
    counts = counts_on(companies, actions, reports["code"], reports["period_end"])
    reports = reports.assign(
        doc_id="F" + reports["code"] + reports["period_end"].dt.strftime("%y%m"),
        issued_shares=counts["listed"] + counts["unlisted"],
        unlisted=counts["unlisted"],
        tables_read=" ".join(HOLDING_KINDS),
    )
    wrong = reports[reports["year"] == reports["amended_year"]]
    amendments = wrong.assign(
        doc_id=wrong["doc_id"] + "A",
        amends=wrong["doc_id"],
        filed_on=calendar.on_or_after(wrong["filed_on"] + pd.Timedelta(days=_AMENDMENT_DAYS)),
    )
    return pd.concat([reports, amendments]).sort_values(["filed_on", "code"], ignore_index=True)


def _blocks(
    companies: pd.DataFrame, actions: pd.DataFrame, reports: pd.DataFrame, last_year: int
) -> pd.DataFrame:
    """The stakes that actions made, and the government's."""
    trades = actions.loc[actions["type"].isin(_BLOCK_TRADES), ["code", "date", "shares"]]
    rows = reports.merge(trades, on="code").query("date <= period_end")
    buyers = [companies["name"].get(parent, names.BLOCK_BUYER) for parent in rows["parent"]]
    state = reports[reports["unlisted"] > 0]
    # So that the review after the last day has an FFW to change, a holder buys a block.
    is_due_next = reports["period_end"].dt.quarter == 2
    due_next = reports[is_due_next & (reports["year"] == last_year)].sort_values("code")
    bought = (due_next["issued_shares"] * _LAST_BLOCK).round(-2).astype(int)
    blocks = [
        due_next.assign(name=names.BLOCK_BUYER, shares=bought).head(2),
        rows.assign(name=buyers),
        state.assign(name=names.GOVERNMENT, shares=state["unlisted"]),
    ]
    return pd.concat(blocks)[["doc_id", "name", "shares"]].assign(kind="major")


def make_holdings(
    companies: pd.DataFrame,
    actions: pd.DataFrame,
    stakes: pd.DataFrame,
    reports: pd.DataFrame,
    years: range,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """The tables of some reports."""
    originals = reports[reports["amends"].isna()]
    rows = originals[["doc_id", "code", "period_end", "year"]].merge(
        stakes, left_on="code", right_on="filer"
    )
    issuers = companies[["listed", "listed_on", "delisted_on"]]
    rows = rows.join(issuers, on="issuer")
    rows = rows[is_listed(rows, rows["period_end"])]
    units = counts_on(companies, actions, rows["issuer"], rows["period_end"])["units"]
    change = rows["retained"] ** (rows["year"] - years[0]) * np.exp(rng.normal(0, rows["noise"]))
    rows["shares"] = ((rows["listed"] * rows["fraction"] * change).round(-2) * units).round()

    key = ["doc_id", "kind", "name"]
    rows = pd.concat([rows[[*key, "shares"]], _blocks(companies, actions, originals, years[-1])])
    rows = rows[rows["shares"] > 0].groupby(key, as_index=False)["shares"].sum()
    # An amendment repeats the tables, with the largest holder that the original left out.
    for amendment in reports[reports["amends"].notna()].itertuples():
        whole = rows[rows["doc_id"] == amendment.amends]
        largest = whole.loc[whole["kind"] == "major", "shares"].idxmax()
        rows = pd.concat(
            [rows.drop(largest), whole.assign(doc_id=amendment.doc_id)], ignore_index=True
        )

    rows["table"] = rows["kind"].map(HOLDING_KINDS.index)
    rows = rows.sort_values(["doc_id", "table", "shares"], ascending=[True, True, False])
    is_major = rows["kind"] == "major"
    treasury = rows[rows["kind"] == "treasury"].set_index("doc_id")["shares"]
    outstanding = reports.set_index("doc_id")["issued_shares"].sub(treasury, fill_value=0)
    rows["ratio"] = (rows["shares"] / rows["doc_id"].map(outstanding)).round(4).where(is_major)
    return rows[~is_major | (rows.groupby(["doc_id", "kind"]).cumcount() < TOP_HOLDERS)]
