"""EDINET's code list, which gives `securities` the listed companies' legal names."""

import pandas as pd

from topix_pipeline.contracts.table import Table, column
from topix_pipeline.rules.calendar import FIRST_DAY
from topix_pipeline.sources.formats.format import Format
from topix_pipeline.sources.tables.problems import Problems


class CodeList(Table):
    listing: str = column("上場 for a listed company.", nullable=True)
    name: str = column("The filer's legal name.")
    code: str = column("Securities code.", "code", nullable=True)


def _convert(rows: pd.DataFrame, _: Problems) -> pd.DataFrame:
    listed = rows[(rows["listing"] == "上場") & rows["code"].notna()]
    # The calendar's first day, a holiday, marks a row as giving a name and nothing else.
    return listed.assign(market="other", sector33=None, date=FIRST_DAY)


FORMAT = Format(CodeList, {"listing": ("上場区分",)}, _convert)
