"""Who each holder is, and which rows show the same shares twice."""

import numpy as np
import pandas as pd

from topix_pipeline.free_float import names
from topix_pipeline.free_float.holdings import REVIEW, STAKE_TABLES
from topix_pipeline.rules.parameters import parameter, rule_file

TOP = parameter("major_shareholders")
KINDS = ["treasury", "major", "cross", "officer", *STAKE_TABLES]
CLASS_OF_KIND = {
    "treasury": "treasury",
    "cross": "cross_holder",
    "officer": "officer",
    **dict.fromkeys(STAKE_TABLES, "strategic_holder"),
}


def classify(holdings: pd.DataFrame) -> pd.DataFrame:
    """The holdings, with `holder_class`, `is_top_ten` and `repeats` added.

    `repeats` says why a row shows shares that another row has too, and is empty if it does not.
    """
    rank = pd.Categorical(holdings["kind"], KINDS).codes
    rows = holdings.assign(rank=rank).sort_values(["announced_on", "code", "rank"], kind="stable")
    rows = rows.reset_index(drop=True)
    rows["review"] = rows.groupby(REVIEW, sort=False).ngroup()
    rows["key"] = names.each(rows["holder"], names.key)
    kind, is_major = rows["kind"], rows["kind"] == "major"
    by_name = names.each(rows.loc[is_major, "holder"], names.holder_class)
    rows["holder_class"] = names.each(kind, CLASS_OF_KIND.get).fillna(by_name)
    for name, rule in rule_file("holder_classes.toml").items():
        if "large" in rule:
            is_large = rows["shares"] >= rule["large_from"] * rows["issued_shares"]
            rows.loc[is_large & (rows["holder_class"] == name), "holder_class"] = rule["large"]
    rows["holder_id"] = rows.groupby(["review", _identity(rows)], sort=False).ngroup()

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


def _identity(rows: pd.DataFrame) -> pd.Series:
    """The key, but a person is the same with or without a note, and under the name in the note."""
    people = rows.loc[rows["holder_class"].isin(["individual", "officer"]), ["review", "holder"]]
    people = people.assign(
        own=names.each(people["holder"], names.bare_key),
        noted=names.each(people["holder"], names.noted_key),
    )
    named = people[["review", "own"]].rename(columns={"own": "noted"})
    pairs = people.dropna(subset="noted").merge(named)
    # Each table may have the other's name in its note, so the lesser of the two serves for both.
    pairs["shared"] = pairs["own"].where(pairs["own"] < pairs["noted"], pairs["noted"])
    links = pd.concat([pairs, pairs.assign(own=pairs["noted"])]).drop_duplicates(["review", "own"])
    shared = people.merge(links, on=["review", "own"], how="left")["shared"].set_axis(people.index)
    return shared.fillna(people["own"]).reindex(rows.index).fillna(rows["key"])


def is_among(rows: pd.DataFrame, others: pd.Series) -> pd.Series:
    """Whether each row's holder also has one of the `others` rows, in the same review."""
    return rows["holder_id"].isin(rows.loc[others, "holder_id"])


def _repeats(rows: pd.DataFrame, is_own: pd.Series, tenth: pd.Series) -> pd.Series:
    kind, review = rows["kind"], rows["review"]
    is_stake = kind.isin(STAKE_TABLES)

    in_top_ten = is_among(rows, rows["is_top_ten"])
    # A holding as large as the tenth is in the top ten, under a subsidiary's or a trust's name.
    is_too_large = rows["shares"] >= tenth
    has_treasury = (kind == "treasury").groupby(review).transform("any")
    # A listed subsidiary's stake is in its own report and in its parent's.
    same_table = rows["holder_id"] * len(KINDS) + rows["rank"]
    source = pd.Series(pd.factorize(rows["source_doc_id"], sort=True)[0])
    is_retold = is_stake & (source != source.groupby(same_table).transform("max"))
    cases = {
        "the same shares as treasury stock": is_own & has_treasury,
        "the company's own report": is_stake & (rows["filer_code"] == rows["code"]),
        "already in the top ten": (kind != "major") & (kind != "treasury") & in_top_ten,
        "already among the cross-held shares": is_stake & is_among(rows, kind == "cross"),
        "as large as the tenth holding, so in the top ten under another name": (
            kind.isin(["specified", "officer"]) & is_too_large
        ),
        "the same officer again": (kind == "officer") & same_table.duplicated(),
        "the same stake in another report": is_retold,
    }
    first_met = np.select(list(cases.values()), range(len(cases)), len(cases))
    return pd.Series(pd.array([*cases, ""], dtype="str").take(first_met))
