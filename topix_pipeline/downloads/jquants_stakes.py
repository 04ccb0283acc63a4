"""A filing of J-Quants' cross-shareholdings → rows of `stakes`."""

from typing import Any

import pandas as pd

COLUMNS = (
    "doc_id",
    "holder_code",
    "holder",
    "filed_on",
    "period_end",
    "kind",
    "held_by",
    "code",
    "name",
    "shares",
)
FILER = "Report"
HOLDERS = (FILER, "Largest", "SecondLargest")
KINDS = {"Spec": "specified", "Deem": "deemed"}
# A stake that was sold in the year is listed for last year's figure alone.
NO_SHARES = (None, "", "-")


def stakes_of(filing: dict[str, Any]) -> pd.DataFrame:
    """The rows of `stakes`, from listed companies alone, as only theirs count against the float."""
    head = [filing.get(field) for field in ("DocId", "Code", "FilerName", "SubDate", "PerEn")]
    rows = []
    for place in HOLDERS if filing.get("Code") else ():
        holder = filing.get(place) or {}
        is_filer = place == FILER or holder.get("HldrCode") == filing["Code"]
        held_by = None if is_filer else holder.get("HldrName")
        rows += [
            [*head, kind, held_by, stake.get("IsrCode"), stake.get("IsrName"), stake["CurShs"]]
            for table, kind in KINDS.items()
            for stake in holder.get(table) or ()
            if stake.get("CurShs") not in NO_SHARES
        ]
    return pd.DataFrame(rows, columns=COLUMNS, dtype=object)
