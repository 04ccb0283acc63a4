"""J-Quants daily bars, under their v2 and v1 names. The adjusted prices are never read."""

import pandas as pd

from topix_pipeline.contracts.inputs import Prices
from topix_pipeline.contracts.table import Count, optional
from topix_pipeline.messages import say, stocks_on
from topix_pipeline.sources.formats.format import Format
from topix_pipeline.sources.tables.problems import Problems

RIGHTS_ISSUE = 3


class Bars(Prices):
    ex_rights_type: Count = optional("1 split, 2 reverse split, 3 rights issue.")


def _convert(rows: pd.DataFrame, problems: Problems) -> pd.DataFrame:
    """A rights issue's factor blends its ratio with its price, so it gives neither."""
    if "ex_rights_type" not in rows or "adj_factor" not in rows:
        return rows
    is_rights_issue = rows["ex_rights_type"].fillna(0) == RIGHTS_ISSUE
    if len(issues := rows[is_rights_issue].dropna(subset=["code", "date"])):
        say("rights_issue_without_terms", stocks=stocks_on(issues["code"], issues["date"]))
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
