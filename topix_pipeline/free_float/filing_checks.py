"""Catch filers' errors in the table of major shareholders, from its printed ratios.

A ratio is a holding ÷ (issued − treasury shares), so the table implies that base. Where the
implied base is not the filing's own, the gap says what went wrong.
"""

from itertools import product

import numpy as np
import pandas as pd

from topix_pipeline.free_float import names
from topix_pipeline.timeline import is_in, stack

# Ratios are printed to 0.01%, and their base sometimes includes treasury shares.
UNIT_TOLERANCE = 0.15
OTHER_CLASSES_FROM = 1.05
SMALLEST_RATIO = 0.001
LARGEST_HOLDERS = 10
FIT, NEAR, MOST_RIVALS = 0.006, 0.05, 1
HOLD_COMMON = (
    *("master_trust", "investment_trust", "global_custodian", "prime_broker", "broker"),
    *("securities_account", "employee_association", "employee_trust"),
)


def check_filings(
    reports: pd.DataFrame, holdings: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The usable reports' holdings, and notes (doc_id, action, reason) on any errors."""
    issued = reports.set_index("doc_id")["issued_shares"].astype(float)
    has_report = is_in(holdings["doc_id"], reports["doc_id"])
    rows = holdings[has_report].astype({"shares": float})
    rows = rows.assign(note=pd.Series(dtype="str"), issued=rows["doc_id"].map(issued).astype(float))
    is_major = rows["kind"] == "major"
    treasury = (
        rows["shares"].where(rows["kind"] == "treasury", 0).groupby(rows["doc_id"]).transform("sum")
    )
    rows["outstanding"] = rows["issued"] - treasury

    _repair_units(rows, is_major & (rows["ratio"] >= SMALLEST_RATIO) & (rows["outstanding"] > 0))
    _remove_stated_classes(rows)
    rated = rows[is_major & rows["ratio"].notna()].groupby("doc_id")[["shares", "ratio"]].sum()
    rated = rated[rated["ratio"] >= 0.05]
    rows["implied"] = rows["doc_id"].map(rated["shares"] / rated["ratio"]).astype(float)
    _remove_other_classes(rows, is_major & (rows["implied"] > rows["issued"] * OTHER_CLASSES_FROM))
    _remove_trusts_from_treasury(rows)

    aside = _set_aside(rows, issued)
    repaired = rows.loc[rows["note"].notna() & (rows["kind"] == "major"), ["doc_id", "note"]]
    orphans = holdings.loc[~has_report, ["doc_id"]].drop_duplicates()
    notes = stack(
        repaired[~repaired["doc_id"].isin(aside.index)]
        .drop_duplicates()
        .rename(columns={"note": "reason"})
        .assign(action="repaired"),
        aside.rename("reason").reset_index().assign(action="set_aside"),
        orphans.assign(
            action="set_aside", reason="`holdings` has rows for it, but `reports` has none"
        ),
    )
    usable = rows[~rows["doc_id"].isin(aside.index)]
    return usable.assign(shares=usable["shares"].round()), notes


def _repair_units(rows: pd.DataFrame, is_rated: pd.Series) -> None:
    """A holding that is a power of ten away from its own ratio was filed in the wrong unit."""
    excess = (rows["shares"] / (rows["ratio"] * rows["outstanding"])).where(
        is_rated & (rows["shares"] > 0)
    )
    # Rows too small to judge follow the rest of their table.
    table = excess.groupby(rows["doc_id"]).transform("median").where(rows["kind"] == "major")
    excess = excess.fillna(table)
    unit = 10 ** np.log10(excess).round()
    is_wrong = (unit != 1) & ((excess / unit - 1).abs() < UNIT_TOLERANCE)
    # One row a tenth or ten times off could as well be a wrong ratio.
    is_wrong &= ((table / unit - 1).abs() < UNIT_TOLERANCE) | (np.log10(unit).abs() >= 2)
    rows.loc[is_wrong, "note"] = [
        f"filed at {u:g} times what its ratio shows" for u in unit[is_wrong]
    ]
    rows.loc[is_wrong, "shares"] /= unit[is_wrong]


def _remove_stated_classes(rows: pd.DataFrame) -> None:
    """Where a report says who holds the other classes, its ratios have nothing more to tell."""
    other = rows["other_class_shares"].astype(float).fillna(0).clip(upper=rows["shares"])
    rows["shares"] -= other
    rows.loc[other > 0, "note"] = "less its shares of another class"
    rows.loc[rows["doc_id"].isin(rows.loc[other > 0, "doc_id"]), "ratio"] = np.nan


def _remove_other_classes(rows: pd.DataFrame, is_mixed: pd.Series) -> None:
    """The table adds share classes together, and its ratios show how many are not common shares."""
    for _, table in rows[is_mixed].groupby("doc_id"):
        implied, outstanding = table["implied"].iloc[0], table["outstanding"].iloc[0]
        if table["shares"].sum() > implied * OTHER_CLASSES_FROM or implied > 5 * outstanding:
            continue
        other = _holders_of(implied - outstanding, table)
        if len(other):
            rows.loc[other, ["shares", "note"]] = (
                0.0,
                "holds another class of shares, as the ratios show",
            )
        else:
            rows.loc[table.index, "shares"] *= outstanding / implied
            rows.loc[table.index, "note"] = (
                "the ratios cover more than the common shares, and are applied to those"
            )


def _holders_of(shares: float, table: pd.DataFrame) -> pd.Index:
    """The fewest holders, with the largest, that add up to `shares`. None if chance would too."""
    # Nominees and employees hold what is listed.
    could_hold = ~names.each(table["name"], names.holder_class).isin(HOLD_COMMON)
    largest = table.loc[could_hold, "shares"].nlargest(LARGEST_HOLDERS)
    if table["shares"].max() != largest.max():
        return largest.index[:0]
    groups = np.array([(True, *rest) for rest in product([False, True], repeat=len(largest) - 1)])
    sizes, misses = groups.sum(axis=1), np.abs(groups @ largest.to_numpy() / shares - 1)
    # The ratios' base can be a little off, and one holder alone seldom comes near by chance.
    if not (fits := misses < np.where(sizes == 1, NEAR, FIT)).any():
        return largest.index[:0]
    best = groups[np.where(fits, sizes + misses, np.inf).argmin()]
    # Where other groups as small come near, one of them fits whoever holds the class.
    is_rival = (misses < NEAR) & (sizes <= best.sum()) & (groups & ~best).any(axis=1)
    return largest.index[best if is_rival.sum() <= MOST_RIVALS else []]


def _remove_trusts_from_treasury(rows: pd.DataFrame) -> None:
    """The accounts count benefit trusts as treasury stock, and the top ten lists them again."""
    majors = rows.loc[rows["kind"] == "major", "name"]
    is_trust = (names.each(majors, names.holder_class) == "employee_trust").reindex(
        rows.index, fill_value=False
    )
    trusts = rows["shares"].where(is_trust, 0).groupby(rows["doc_id"]).transform("sum")
    surplus = rows["implied"] - rows["outstanding"]
    is_twice = (rows["kind"] == "treasury") & (trusts > 0) & (rows["shares"] >= trusts)
    is_twice &= (surplus > 0.8 * trusts) & (rows["implied"] < rows["issued"] * 1.002)
    # A base of all issued shares says nothing about what treasury stock holds.
    is_twice &= (surplus < 0.98 * rows["shares"]) | (rows["shares"] < 1.25 * trusts)
    is_twice &= ~rows.duplicated(["doc_id", "kind"])
    rows.loc[is_twice, "shares"] -= trusts[is_twice]
    rows.loc[is_twice, "note"] = "less the benefit trusts that the top ten shows"


def _set_aside(rows: pd.DataFrame, issued: pd.Series) -> pd.Series:
    """The reason, by doc_id."""
    by_kind = rows.groupby(["doc_id", "kind"])["shares"].sum().unstack()
    owned = by_kind.reindex(index=issued.index, columns=["major", "treasury", "cross"])
    implied = rows.groupby("doc_id")["implied"].first().reindex(issued.index)
    outstanding = issued - owned["treasury"].fillna(0)
    cases = {
        "it has no table of major shareholders": owned["major"].isna(),
        "its treasury or cross-held shares exceed its issued shares": (
            owned[["treasury", "cross"]].sum(axis=1) > issued
        ),
        "its major shareholders hold more than its issued shares": owned["major"] > issued * 1.001,
        "its holdings and their ratios disagree, by no power of ten": (
            (implied < outstanding * 0.6) | (implied > outstanding * 5)
        ),
    }
    reason = pd.Series(
        np.select(list(cases.values()), list(cases), ""), index=issued.index, dtype="str"
    )
    return reason[reason != ""]
