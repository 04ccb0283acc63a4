"""Filings after they have been read and checked."""

from topix_pipeline.contracts.table import Count, Table, column, dated, optional

FAULTS = ("repaired", "doubtful", "table_missing", "set_aside")


class EdinetFiles(Table):
    """What became of each file in `edinet/`, but for the schemas and pages beside a report."""

    file: str = column("Its path under `edinet/`.")
    doc_id: str = optional("Document id, where it could be read.")
    code: str = optional("The filer's securities code.")
    action: str = column("The outcome.", isin=["read", *FAULTS])
    reason: str = optional("Why.")

    class Config:
        name = "edinet_files"


class FilingNotes(Table):
    """Each filing that was repaired, has a doubtful or missing table, or was set aside, and why."""

    file: str = optional("The file in `edinet/`. Empty for an extract.")
    doc_id: str = optional("Document id, where it could be read.")
    code: str = optional("The filer's securities code.")
    action: str = column("What was done.", isin=FAULTS)
    reason: str = column("Why.")

    class Config:
        name = "filing_notes"
        metadata = dated(
            None, known_on="(SELECT filed_on FROM reports r WHERE r.doc_id = filing_notes.doc_id)"
        )


class CheckedHoldings(Table):
    """The holdings of every usable report, in common shares, with unit errors repaired."""

    doc_id: str = column("The report.")
    kind: str = column("The table.")
    name: str = column("The holder or issuer, as written.")
    shares: Count = column("Common shares held.", ge=0)
    held_by: str = optional("The filer's subsidiary that holds a specified stake.")
    note: str = optional("Why `shares` is not the figure filed.")

    class Config:
        name = "checked_holdings"


class IssuerNames(Table):
    """Each issuer named in a specified or deemed table. An `alias` override resolves one more."""

    name: str = column("As written.")
    mentions: Count = column("Rows that have this spelling.", gt=0)
    status: str = column("The outcome.", isin=["resolved", "ambiguous", "unresolved"])
    code: str = optional("The code, or with `ambiguous` the candidates.")

    class Config:
        name = "issuer_names"
        unique = ("name",)
