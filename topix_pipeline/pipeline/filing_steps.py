"""The steps that check the filings."""

import logging
from functools import partial

from pandas import DataFrame

from topix_pipeline.contracts import filings
from topix_pipeline.errors import some
from topix_pipeline.free_float import issuers
from topix_pipeline.free_float.filing_checks import check_filings
from topix_pipeline.free_float.holdings import STAKE_TABLES, delisted
from topix_pipeline.pipeline.step import Run, Step, step
from topix_pipeline.rules import calendar
from topix_pipeline.timeline import stack

log = logging.getLogger(__name__)

STEPS: list[Step] = []
filing_step = partial(step, STEPS, group="filings")


def _checked(run: Run, reports: DataFrame, holdings: DataFrame) -> tuple[DataFrame, DataFrame]:
    return run.once("check_filings", lambda: check_filings(reports, holdings))


@filing_step(filings.CheckedHoldings)
def checked_holdings(run: Run, reports: DataFrame, holdings: DataFrame) -> DataFrame:
    return _checked(run, reports, holdings)[0] if len(holdings) else DataFrame()


def no_filing_is_set_aside(run: Run) -> None:
    aside = run.store.read("filing_notes").query("action == 'set_aside'")
    if len(aside):
        where = aside["file"].fillna(aside["doc_id"])
        named = some(
            (f"{name} ({why})" for name, why in zip(where, aside["reason"], strict=True)), 3
        )
        log.warning(
            f"Filings set aside, and listed in filing_notes: {named}.",
            extra={"check": "no_filing_is_set_aside"},
        )


@filing_step(filings.FilingNotes, warning_checks=(no_filing_is_set_aside,))
def filing_notes(
    run: Run, reports: DataFrame, holdings: DataFrame, edinet_files: DataFrame
) -> DataFrame:
    from_files = edinet_files[edinet_files["action"] != "read"]
    if reports.empty and holdings.empty:
        return from_files
    files = edinet_files.dropna(subset="doc_id").groupby("doc_id")["file"].first()
    notes = _checked(run, reports, holdings)[1].join(files, on="doc_id")
    return stack(from_files, notes.join(reports.set_index("doc_id")["code"], on="doc_id"))


@filing_step(filings.IssuerNames)
def issuer_names(
    run: Run,
    holdings: DataFrame,
    reports: DataFrame,
    securities: DataFrame,
    stock_profiles: DataFrame,
    ffw_overrides: DataFrame,
    corporate_actions: DataFrame,
) -> DataFrame:
    spellings = holdings.loc[holdings["kind"].isin(STAKE_TABLES), "name"]
    if spellings.empty:
        return DataFrame()
    companies = issuers.company_names(reports, securities, stock_profiles)
    gone = delisted(corporate_actions, calendar.LAST_DAY)
    # A delisted company still resolves, unless a listed one has taken its name.
    gone = gone[gone.isin(companies.loc[companies.duplicated("key", keep=False), "code"])]
    found = issuers.candidates(companies, ffw_overrides, gone, calendar.LAST_DAY)
    return issuers.issuer_names(spellings, found)
