"""Issued shares in earnings summaries → `shares`, where they can stand for listed shares."""

import logging
from functools import cached_property

import pandas as pd

from topix_pipeline.downloads.folder import Folder
from topix_pipeline.errors import some
from topix_pipeline.rules.parameters import parameter

log = logging.getLogger(__name__)

# A split goes ex-rights days before a balance sheet counts it.
SPLIT_LAG = pd.Timedelta(days=7)
# A summary of an older period is a correction, and its count is out of date.
OLDEST = pd.Timedelta(days=100)


class ShareCounts:
    def __init__(self, folder: Folder) -> None:
        self.folder = folder

    @cached_property
    def _splits(self) -> pd.DataFrame:
        files = sorted((self.folder.data / "prices").glob("jquants_*.csv"))
        columns = ["Date", "Code", "AdjFactor"]
        days = (pd.read_csv(file, usecols=columns, dtype={"Code": "str"}) for file in files)
        splits = pd.concat(bars[bars["AdjFactor"].fillna(1) != 1] for bars in days)
        return splits.assign(Date=pd.to_datetime(splits["Date"]))

    def usable(self, summaries: pd.DataFrame, day: pd.Timestamp) -> pd.DataFrame:
        """Without the counts that a split may have overtaken: filers restate those unevenly."""
        if summaries.empty:
            return summaries
        rows = pd.DataFrame(
            {
                "code": summaries["Code"].astype("str"),
                "counted_on": pd.to_datetime(summaries["CurPerEn"].replace("", None)),
                "listed_shares": pd.to_numeric(summaries["ShOutFY"].replace("", None)),
            }
        ).dropna()
        rows = rows[rows["counted_on"].between(day - OLDEST, day) & (rows["listed_shares"] > 0)]
        rows = rows.sort_values("counted_on", kind="stable").drop_duplicates("code", keep="last")
        # Without bars since the count, a split cannot be ruled out.
        rows = rows[rows["counted_on"] - SPLIT_LAG >= self.folder.first_done("bars")]
        last_split = self._splits[self._splits["Date"] <= day].groupby("Code")["Date"].max()
        is_split = last_split.reindex(rows["code"]).to_numpy() >= rows["counted_on"] - SPLIT_LAG
        is_unlisted = rows["code"].str[:4].isin(parameter("unlisted_government_shares"))
        if len(left := rows.loc[is_split | is_unlisted, "code"]):
            log.warning(
                f"No share count is taken on {day:%F} for {some(left)}: a split or unlisted "
                "government shares set it apart from listed shares."
            )
        rows = rows[~(is_split | is_unlisted)]
        return rows.assign(date=day).astype({"listed_shares": "int64"})[
            ["code", "date", "listed_shares"]
        ]
