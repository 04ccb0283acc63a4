"""J-Quants daily bars, under their v2 and v1 names. The adjusted prices are never read."""

import logging

import pandas as pd

from topix_pipeline.contracts.inputs import Prices
from topix_pipeline.contracts.table import Count, optional
from topix_pipeline.errors import some
from topix_pipeline.sources.formats.format import Format
from topix_pipeline.sources.tables.problems import Problems

log = logging.getLogger(__name__)

RIGHTS_ISSUE = 3


class Bars(Prices):
    ex_rights_type: Count = optional("1 split, 2 reverse split, 3 rights issue.")


def _convert(rows: pd.DataFrame, problems: Problems) -> pd.DataFrame:
    """A rights issue's factor blends its ratio with its price, so it gives neither."""
    if "ex_rights_type" not in rows or "adj_factor" not in rows:
        return rows
    is_rights_issue = rows["ex_rights_type"].fillna(0) == RIGHTS_ISSUE
    if len(issues := rows[is_rights_issue].dropna(subset=["code", "date"])):
        named = some(f"{row.code} on {row.date:%F}" for row in issues.itertuples())
        log.warning(
            f"prices: a rights issue goes ex-rights for {named}, and bars do not give its terms. "
            "Unless `events` has it as a rights_offering or shareholder_allotment, the fall in "
            "price counts as a loss, and the new shares wait for the next count."
        )
    return rows.assign(adj_factor=rows["adj_factor"].mask(is_rights_issue))


FORMAT = Format(
    Bars,
    {
        "close": ("C",),
        "traded_value": ("Va", "TurnoverValue"),
        "adj_factor": ("AdjustmentFactor",),
        "ex_rights_type": ("ExRT",),
    },
    _convert,
)
