"""Which holdings FTSE Russell restricts. Free Float Restrictions, 1 to 3 and Nominee account."""

import numpy as np
import pandas as pd

from topix_pipeline.contracts.free_float_inputs import ALWAYS_RESTRICTED, RESTRICTED_IF_LARGE
from topix_pipeline.free_float import names
from topix_pipeline.free_float.holders import is_among
from topix_pipeline.free_float.holdings import REVIEW, STAKE_TABLES, Filings, splits_as_reported
from topix_pipeline.rules.parameters import parameter, rule_file
from topix_pipeline.timeline import look_up, stack

RULE = parameter("ftse")
HOLDER = [*REVIEW, "key"]
# The issuer's report rounds a holding that the holder's own report gives in full.
SAME_HOLDING = 0.01


def restrictions(rows: pd.DataFrame, given: pd.DataFrame, filings: Filings) -> pd.DataFrame:
    """Add `restricted_shares` and `ftse_reason` to the classified holdings of a cut-off."""
    rows = rows.assign(ftse_kind=_kinds(rows, filings), ftse_shares=rows["shares"], concert=pd.NA)
    is_shown_twice = (rows["repeats"] != "") | (rows["kind"] == "deemed")
    # FTSE looks past the top ten, so a holder further down may show in another table too.
    is_shown_twice |= (
        (rows["kind"] != "major")
        & (rows["kind"] != "treasury")
        & is_among(rows, rows["kind"] == "major")
    )
    rows["ftse_shares"] = rows["ftse_shares"].mask(is_shown_twice, 0)
    rows = _with_given_facts(rows, given, filings)

    party = rows["concert"].astype("str").fillna(rows["key"])
    together = (
        rows["ftse_shares"].groupby([rows["code"], rows["announced_on"], party]).transform("sum")
    )
    percent = together * 100 // rows["issued_shares"]
    kind, label = rows["ftse_kind"], rows["ftse_kind"].str.replace("_", " ")
    is_large = percent >= round(RULE["large_holding"] * 100)
    cases = [
        (rows["ftse_shares"] == 0, False, "shown in another row, or not held outright"),
        (kind.isin(["treasury", *ALWAYS_RESTRICTED]), True, "restricted: " + label),
        (
            rows["concert"].notna() & is_large,
            True,
            "restricted: holders in concert with 10% or more",
        ),
        (
            kind.isin(RESTRICTED_IF_LARGE) & is_large,
            True,
            "restricted: " + label + " with 10% or more",
        ),
        (
            (kind == "portfolio") & (percent >= round(RULE["portfolio_holding"] * 100)),
            True,
            "restricted: a portfolio holding of 30% or more",
        ),
        (kind.isin(RESTRICTED_IF_LARGE), False, "free float: " + label + " under 10%"),
    ]
    reason, is_restricted = "free float: " + label, pd.Series(False, index=rows.index)
    for condition, restricts, text in reversed(cases):
        reason, is_restricted = (
            reason.mask(condition, text),
            is_restricted.mask(condition, restricts),
        )
    return rows.assign(
        restricted_shares=rows["ftse_shares"].where(is_restricted, 0), ftse_reason=reason
    )


def _kinds(rows: pd.DataFrame, filings: Filings) -> pd.Series:
    by_class = {name: rule["ftse"] for name, rule in rule_file("holder_classes.toml").items()}
    kind = names.each(rows["holder_class"], by_class.get)
    is_major = rows["kind"] == "major"
    first_known = filings.companies.fillna({"date": pd.Timestamp(0)}).groupby("key")["date"].min()
    known_on = rows[["key"]].join(first_known, on="key")["date"]
    is_listed = (known_on.astype("datetime64[us]") <= rows["announced_on"]) & (
        rows["holder_class"] == "company"
    )
    is_listed &= names.each(rows["holder"], names.is_stock_company).astype(bool)

    # A listed company's stake that is in the top ten under another name is its subsidiary's.
    stakes = rows.loc[(rows["kind"] == "specified") & (rows["repeats"] != ""), ["review", "shares"]]
    pairs = (
        rows.loc[is_major & kind.isin(["private", "portfolio"]), ["review", "shares"]]
        .reset_index()
        .merge(stakes, on="review")
    )
    is_same = (pairs["shares_x"] - pairs["shares_y"]).abs() <= SAME_HOLDING * pairs["shares_y"]
    is_subsidiary = rows.index.isin(pairs.loc[is_same, "index"]) & (
        rows["holder_class"] != "individual"
    )

    is_public = (
        is_listed | is_subsidiary | is_among(rows, rows["kind"].isin(["cross", STAKE_TABLES[0]]))
    )
    is_officer = is_among(rows, rows["kind"] == "officer")
    is_open = is_major & (kind != "treasury")
    return kind.mask(is_open & is_public, "public_company").mask(is_open & is_officer, "director")


def _with_given_facts(rows: pd.DataFrame, given: pd.DataFrame, filings: Filings) -> pd.DataFrame:
    """A fact about a holder reclassifies its row, or the part of it that the fact covers."""
    reviews = rows.drop_duplicates(REVIEW)[[*REVIEW, "period_end", "issued_shares", "doc_id"]]
    facts = given.assign(key=names.each(given["holder"], names.key)).merge(reviews, on="code")
    facts = facts[facts["date"] <= facts["announced_on"]].sort_values("date")
    facts = facts.drop_duplicates(HOLDER, keep="last")
    # What expires by the cut-off is free at that review.
    facts = facts[~(facts["until"] <= facts["announced_on"])].reset_index(drop=True)
    if facts.empty:
        return rows
    splits = splits_as_reported(filings.actions)
    then, now = (
        look_up(splits, "factor", facts["code"], facts[day]).fillna(1.0)
        for day in ("date", "period_end")
    )
    facts["part"] = (facts["shares"].astype(float) * now / then).round()
    facts["ftse_kind"] = facts["kind"]

    whole = rows[HOLDER].merge(facts[facts["part"].isna()], how="left").set_axis(rows.index)
    rows = rows.assign(
        ftse_kind=whole["ftse_kind"].fillna(rows["ftse_kind"]), concert=whole["concert"]
    )

    # A part comes out of the row that shows those shares: the holder's own, or its nominee's.
    parts = facts[facts["part"].notna()]
    source = names.each(parts["nominee"].fillna(parts["holder"]), names.key)
    taken = parts.assign(key=source).groupby(HOLDER)["part"].sum()
    out = rows.join(taken, on=HOLDER)["part"].fillna(0)
    before = rows.groupby(HOLDER)["ftse_shares"].cumsum() - rows["ftse_shares"]
    rows["ftse_shares"] -= np.minimum((out - before).clip(lower=0), rows["ftse_shares"]).astype(
        "int64"
    )
    added = parts.assign(
        shares=parts["part"].astype("int64"),
        ftse_shares=parts["part"].astype("int64"),
        counted_shares=0,
        kind="given",
        reason="known only from ftse_holders",
    )
    return stack(rows, added[added.columns.intersection(rows.columns)])
