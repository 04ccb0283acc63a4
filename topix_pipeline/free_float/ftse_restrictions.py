"""Which holdings FTSE Russell restricts. Free Float Restrictions, 1 to 3 and Nominee account."""

import numpy as np
import pandas as pd

from topix_pipeline.contracts.free_float_inputs import ALWAYS_RESTRICTED, RESTRICTED_IF_LARGE
from topix_pipeline.free_float import names
from topix_pipeline.free_float.cases import first_case
from topix_pipeline.free_float.holders import is_among
from topix_pipeline.free_float.holdings import REVIEW, STAKE_TABLES, Filings, reported_splits
from topix_pipeline.rules.parameters import parameter, rule_file
from topix_pipeline.timeline import stack

RULE = parameter("ftse")
HOLDER = [*REVIEW, "key"]
# The issuer's report rounds a holding that the holder's own report gives in full.
SAME_HOLDING = 0.01


def restrictions(holdings: pd.DataFrame, given: pd.DataFrame, filings: Filings) -> pd.DataFrame:
    """The classified holdings of a cut-off, with `restricted_shares` and `ftse_reason` added."""
    shown_once = holdings.assign(
        ftse_kind=_kinds(holdings, filings),
        ftse_shares=holdings["shares"].mask(_is_shown_twice(holdings), 0),
        concert=pd.NA,
    )
    rows = _with_given_facts(shown_once, given, filings)

    party = [rows["code"], rows["announced_on"], rows["concert"].astype("str").fillna(rows["key"])]
    owned_together = rows["ftse_shares"].groupby(party).transform("sum")
    percent = owned_together * 100 // rows["issued_shares"]
    kind, label = rows["ftse_kind"], rows["ftse_kind"].str.replace("_", " ")
    is_large = percent >= round(RULE["large_holding"] * 100)
    is_in_concert, has_limit = rows["concert"].notna(), kind.isin(RESTRICTED_IF_LARGE)
    is_large_fund = (kind == "portfolio") & (percent >= round(RULE["portfolio_holding"] * 100))
    cases = [
        (rows["ftse_shares"] == 0, False, "shown in another row, or not held outright"),
        (kind.isin(["treasury", *ALWAYS_RESTRICTED]), True, "restricted: " + label),
        (is_in_concert & is_large, True, "restricted: holders in concert with 10% or more"),
        (has_limit & is_large, True, "restricted: " + label + " with 10% or more"),
        (is_large_fund, True, "restricted: a portfolio holding of 30% or more"),
        (has_limit, False, "free float: " + label + " under 10%"),
    ]
    is_restricted, reason = first_case(cases, (False, "free float: " + label))
    return rows.assign(
        restricted_shares=rows["ftse_shares"].where(is_restricted, 0), ftse_reason=reason
    )


def _is_shown_twice(rows: pd.DataFrame) -> pd.Series:
    kind = rows["kind"]
    # FTSE looks past the top ten, so a holder further down may show in another table too.
    is_also_major = (kind != "major") & (kind != "treasury") & is_among(rows, kind == "major")
    return (rows["repeats"] != "") | (kind == "deemed") | is_also_major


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
    if (in_force := _facts_in_force(rows, given)).empty:
        return rows
    then, now = (
        reported_splits(filings.actions, in_force["code"], in_force[day])
        for day in ("date", "period_end")
    )
    facts = in_force.assign(
        part=(in_force["shares"].astype(float) * now / then).round(), ftse_kind=in_force["kind"]
    )
    is_whole = facts["part"].isna()
    whole = rows[HOLDER].merge(facts[is_whole], how="left").set_axis(rows.index)
    parts = facts[~is_whole]
    reclassified = rows.assign(
        ftse_kind=whole["ftse_kind"].fillna(rows["ftse_kind"]),
        concert=whole["concert"],
        ftse_shares=rows["ftse_shares"] - _taken_out(rows, parts),
    )
    added = parts.assign(
        shares=parts["part"].astype("int64"),
        ftse_shares=parts["part"].astype("int64"),
        counted_shares=0,
        kind="given",
        reason="known only from ftse_holders",
    )
    return stack(reclassified, added[added.columns.intersection(rows.columns)])


def _facts_in_force(rows: pd.DataFrame, given: pd.DataFrame) -> pd.DataFrame:
    """Each holder's latest fact at each cut-off. What expires by then is free at that review."""
    reviews = rows.drop_duplicates(REVIEW)[[*REVIEW, "period_end", "issued_shares", "doc_id"]]
    facts = given.assign(key=names.each(given["holder"], names.key)).merge(reviews, on="code")
    known = facts[facts["date"] <= facts["announced_on"]].sort_values("date")
    latest = known.drop_duplicates(HOLDER, keep="last")
    has_expired = latest["until"] <= latest["announced_on"]
    return latest[~has_expired].reset_index(drop=True)


def _taken_out(rows: pd.DataFrame, parts: pd.DataFrame) -> pd.Series:
    """A part comes out of the rows that show those shares: the holder's own, or its nominee's."""
    shown_as = names.each(parts["nominee"].fillna(parts["holder"]), names.key)
    by_holder = parts.assign(key=shown_as).groupby(HOLDER)["part"].sum()
    to_take = rows.join(by_holder, on=HOLDER)["part"].fillna(0)
    in_earlier_rows = rows.groupby(HOLDER)["ftse_shares"].cumsum() - rows["ftse_shares"]
    still_to_take = (to_take - in_earlier_rows).clip(lower=0)
    return np.minimum(still_to_take, rows["ftse_shares"]).astype("int64")
