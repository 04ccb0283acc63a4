"""EDINET's code list, which gives `securities` the listed companies' legal names."""

import pandas as pd

from topix_pipeline.contracts.table import Table, column
from topix_pipeline.rules.calendar import FIRST_DAY
from topix_pipeline.sources.formats.format import Format
from topix_pipeline.sources.problems import Problems


class CodeList(Table):
    listing: str = column("上場 for a listed company.", nullable=True)
    name: str = column("The filer's legal name.")
    code: str = column("Securities code.", "code", nullable=True)


def _convert(rows: pd.DataFrame, _: Problems) -> pd.DataFrame:
    listed = rows[(rows["listing"] == "上場") & rows["code"].notna()]
    return listed.assign(market="other", sector33=None, date=FIRST_DAY)


def behind_real_rows(names: pd.DataFrame, real: pd.DataFrame) -> pd.DataFrame:
    """Name rows that override nothing but a name.

    An undated row holds from the start, so a row of any date would replace its market and sector.
    """
    names = names[~names["code"].isin(real["code"][real["date"] == FIRST_DAY])]
    undated = real[real["date"].isna()].drop_duplicates("code")
    own = ["code", "name", "date", "file", "row"]
    carried = names[own].merge(undated.drop(columns=own[1:]), on="code")
    return pd.concat([names[~names["code"].isin(undated["code"])], carried])


FORMAT = Format(CodeList, {"listing": ("上場区分",)}, _convert)
