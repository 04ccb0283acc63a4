"""Who each holder is, and which rows show the same shares twice."""

import numpy as np
import pandas as pd

from topix_pipeline.free_float import names
from topix_pipeline.free_float.holdings import REVIEW, STAKE_TABLES
from topix_pipeline.rules.parameters import parameter

TOP = parameter("major_shareholders")
KINDS = ["treasury", "major", "cross", "officer", *STAKE_TABLES]
CLASS_OF_KIND = {
    "treasury": "treasury",
    "cross": "cross_holder",
    "officer": "officer",
    **dict.fromkeys(STAKE_TABLES, "strategic_holder"),
}


def classify(holdings: pd.DataFrame) -> pd.DataFrame:
    """Add `holder_class`, `is_top_ten`, and `repeats`: why a row shows shares that another has."""
    rank = holdings["kind"].map(KINDS.index)
    rows = holdings.assign(rank=rank).sort_values(["announced_on", "code", "rank"], kind="stable")
    rows = rows.reset_index(drop=True)
    rows["review"] = rows.groupby(REVIEW, sort=False).ngroup()
    rows["key"] = names.each(rows["holder"], names.key)
    kind, is_major = rows["kind"], rows["kind"] == "major"
    by_name = names.each(rows.loc[is_major, "holder"], names.holder_class)
    rows["holder_class"] = kind.map(CLASS_OF_KIND).astype("str").fillna(by_name)

    # Old reports list the company among its own major shareholders.
    is_company = rows["key"] == names.each(rows["company"], names.key)
    is_company &= names.each(rows["holder"], names.is_stock_company).astype(bool)
    is_own = is_major & (is_company | rows["key"].str.startswith("自己株式"))
    rows.loc[is_own, "holder_class"] = "treasury"
    place = (
        rows["shares"]
        .where(is_major & ~is_own)
        .groupby(rows["review"])
        .rank(method="first", ascending=False)
    )
    rows["is_top_ten"] = place <= TOP
    # A holder of another class alone is left with no shares, and says nothing of the cut-off.
    is_full = (place == TOP).groupby(rows["review"]).transform("any")
    top_ten = rows["shares"].where(rows["is_top_ten"] & is_full & (rows["shares"] > 0))
    rows["repeats"] = _repeats(rows, is_own, top_ten.groupby(rows["review"]).transform("min"))
    return rows


def _repeats(rows: pd.DataFrame, is_own: pd.Series, tenth: pd.Series) -> pd.Series:
    kind, review = rows["kind"], rows["review"]
    is_stake = kind.isin(STAKE_TABLES)

    def is_among(others: pd.Series, holder_key: pd.Series) -> pd.Series:
        named = pd.MultiIndex.from_arrays([review[others], rows.loc[others, "key"]])
        return pd.Series(pd.MultiIndex.from_arrays([review, holder_key]).isin(named))

    in_top_ten = is_among(rows["is_top_ten"], rows["key"])
    # A holding as large as the tenth is in the top ten, under a subsidiary's or a trust's name.
    is_too_large = rows["shares"] >= tenth
    has_treasury = (kind == "treasury").groupby(review).transform("any")
    # A listed subsidiary's stake is in its own report and in its parent's.
    same_holder = rows.groupby(["review", "kind", "key"])["source_doc_id"]
    is_retold = is_stake & (rows["source_doc_id"] != same_holder.transform("max"))
    cases = {
        "the same shares as treasury stock": is_own & has_treasury,
        "the company's own report": is_stake & (rows["filer_code"] == rows["code"]),
        "already in the top ten": (kind != "major") & (kind != "treasury") & in_top_ten,
        "already among the cross-held shares": is_stake & is_among(kind == "cross", rows["key"]),
        "as large as the tenth holding, so in the top ten under another name": (
            kind.isin(["specified", "officer"]) & is_too_large
        ),
        "the same officer again": (kind == "officer") & rows.duplicated(["review", "kind", "key"]),
        "the same stake in another report": is_retold,
    }
    return pd.Series(np.select(list(cases.values()), list(cases), ""), dtype="str")
