"""The tables that check the filings."""

from pandas import DataFrame

from topix_pipeline.contracts import filings
from topix_pipeline.free_float import issuers
from topix_pipeline.free_float.filing_checks import check_filings
from topix_pipeline.free_float.holdings import STAKE_TABLES, delisted
from topix_pipeline.messages import message
from topix_pipeline.rules import calendar
from topix_pipeline.runs.table import Finding, audit, table
from topix_pipeline.storage.store import Store
from topix_pipeline.timeline import is_in, stack


@table(
    filings.CheckedHoldings,
    filings.FilingNotes,
    stage="securities_reports",
    is_in_main_chain=True,
)
def checked_holdings(
    reports: DataFrame, holdings: DataFrame, edinet_files: DataFrame
) -> tuple[DataFrame, DataFrame]:
    from_files = edinet_files[edinet_files["action"] != "read"]
    if reports.empty and holdings.empty:
        return DataFrame(), from_files
    checked, notes = check_filings(reports, holdings)
    files = edinet_files.dropna(subset="doc_id").groupby("doc_id")["file"].first()
    notes = notes.join(files, on="doc_id").join(reports.set_index("doc_id")["code"], on="doc_id")
    return checked, stack(from_files, notes)


@audit(checked_holdings, blocking=False, on="filing_notes")
def no_filing_is_set_aside(store: Store) -> Finding:
    """Every filing could be used."""
    aside = store.read("filing_notes").query("action == 'set_aside'")
    named = aside["file"].fillna(aside["doc_id"]) + " (" + aside["reason"] + ")"
    found = [message("filings_set_aside", filings=named)] if len(aside) else []
    return Finding(found, {"filings": len(aside)})


@table(filings.IssuerNames, stage="non_free_float")
def issuer_names(
    holdings: DataFrame,
    reports: DataFrame,
    securities: DataFrame,
    stock_profiles: DataFrame,
    ffw_overrides: DataFrame,
    corporate_actions: DataFrame,
    stakes: DataFrame,
    published_weights: DataFrame,
) -> DataFrame:
    written = holdings.loc[holdings["kind"].isin(STAKE_TABLES), ["doc_id", "name"]]
    spellings = stack(written, stakes[~is_in(stakes["doc_id"], written["doc_id"])])["name"]
    if spellings.empty:
        return DataFrame()
    lists = securities, stock_profiles, published_weights
    companies = issuers.company_names(reports, stakes, *lists)
    gone = delisted(corporate_actions, calendar.LAST_DAY)
    # A delisted company still resolves, unless a listed one has taken its name.
    gone = gone[gone.isin(companies.loc[companies.duplicated("key", keep=False), "code"])]
    links = issuers.links(spellings, companies, stakes, ffw_overrides)
    return issuers.issuer_names(spellings, issuers.candidates(links, gone, calendar.LAST_DAY))
