"""An allowance for the officers and small strategic holders that partial extracts cannot show."""

import numpy as np
import pandas as pd

from topix_pipeline.free_float import names
from topix_pipeline.free_float.holdings import Filings, stakes_at
from topix_pipeline.free_float.model import Fitted, fitted
from topix_pipeline.free_float.strategic import STEP_DATES
from topix_pipeline.rules.settings import FreeFloat
from topix_pipeline.timeline import is_in, is_true, stack

ALLOWANCE = "allowance"
PARTNERS = (
    *("company", "bank", "cooperative_bank", "insurer", "retirement_trust", "holding_association"),
)
# It was fitted on a market in which hundreds of companies had full tables, and most did not.
LEAST_FULL, MOST_COMPLETE = 100, 0.8
# Holders below the top ten are rarely larger than this, however large the tenth is.
LARGEST_TENTH = 0.025
MOST_OWN_STAKES, MOST_KNOWN_STAKES, TYPICAL_SHARES = 40, 20, 30e6


def with_allowance(rows: pd.DataFrame, filings: Filings, settings: FreeFloat) -> pd.DataFrame:
    """The counted holdings, with a row added to each review that rests on partial extracts."""
    if (partial := rows[rows["announced_on"].isin(_partial_days(rows, filings))]).empty:
        return rows
    found = signs(partial, filings)
    if "unreported_per_partner" in settings.model_fields_set:
        share = found["partners_unseen"] * settings.unreported_per_partner
    else:
        share = allowance(found, fitted(ALLOWANCE))
    added = partial.drop_duplicates("review")
    shares = (added["issued_shares"] * added["review"].map(share)).round().astype("int64")
    added = added.assign(
        holder="(unreported holders)",
        key="",
        kind=ALLOWANCE,
        holder_class="unreported",
        shares=shares,
        counted_shares=shares,
        repeats="an allowance",
        reason="counted: our estimate of the holdings that partial extracts lack",
        source_doc_id=None,
    )
    return stack(rows, added[shares > 0]).sort_values("review", kind="stable", ignore_index=True)


def allowance(signs: pd.DataFrame, weights: Fitted) -> pd.Series:
    """The holdings that each review's extracts lack, as a fraction of issued shares."""
    return (signs[list(weights)] @ pd.Series(weights)).clip(lower=0)


def _full_from(filings: Filings) -> pd.Series:
    """By code, when its officers or its stakes were first known."""
    full = stack(filings.tables, filings.stake_tables)
    full = full[full["kind"].isin(["officer", "specified"])]
    return full.groupby("code")["filed_on"].min()


def _partial_days(rows: pd.DataFrame, filings: Filings) -> pd.DatetimeIndex:
    days = pd.DatetimeIndex(rows["announced_on"].unique())
    full, everyone = (
        np.sort(first.to_numpy("datetime64[us]")).searchsorted(days)
        for first in (_full_from(filings), filings.tables.groupby("code")["filed_on"].min())
    )
    return days[(full >= LEAST_FULL) & (full < MOST_COMPLETE * everyone) & (days > STEP_DATES[0])]


def signs(rows: pd.DataFrame, filings: Filings) -> pd.DataFrame:
    """By `review`, what hints at unseen holders. ffw_model.toml says what each column is."""
    share, is_top_ten = rows["shares"] / rows["issued_shares"], is_true(rows["is_top_ten"])

    def total(values: pd.Series) -> pd.Series:
        return values.groupby(rows["review"]).sum()

    reviews = rows.drop_duplicates("review").set_index("review")
    tenth = (
        share.where(is_top_ten).groupby(rows["review"]).min().fillna(0).clip(upper=LARGEST_TENTH)
    )
    partners = total(is_top_ten & rows["holder_class"].isin(PARTNERS))
    with_officers = filings.tables.loc[filings.tables["kind"] == "officer", "doc_id"]
    lacks_officers = total((rows["kind"] == "officer") | is_in(rows["doc_id"], with_officers)) == 0
    known_stakes = total(rows["kind"] == "specified").clip(upper=MOST_KNOWN_STAKES)
    days = [
        _from_other_reports(day, due.assign(tenth=tenth), rows, filings)
        for day, due in reviews.groupby("announced_on")
    ]
    return pd.DataFrame(
        {
            "constant": 1.0,
            "tenth": tenth,
            "partners_by_tenth": partners * tenth,
            "top_ten": total(share.where(is_top_ten)),
            "treasury": total(share.where(rows["kind"] == "treasury")),
            "prime_brokers": total(
                share.where(is_top_ten & (rows["holder_class"] == "prime_broker"))
            ),
            "size": np.log10(reviews["issued_shares"] / TYPICAL_SHARES),
            "partners_unseen": partners.where(lacks_officers, 0),
            "stakes_unseen": known_stakes.where(lacks_officers, 0),
        }
    ).join(pd.concat(days))


def _from_other_reports(
    day: pd.Timestamp, due: pd.DataFrame, rows: pd.DataFrame, filings: Filings
) -> pd.DataFrame:
    full_from = _full_from(filings)
    with_tables = pd.Series(full_from.index[full_from < day], dtype="str")
    found = {
        "own_stakes": _own_stakes(day, due, with_tables, filings).clip(upper=MOST_OWN_STAKES),
        "left_top_ten": _left_top_ten(day, due, rows, with_tables, filings),
    }
    return pd.DataFrame(found, index=due.index, dtype=float).fillna(0.0)


def _own_stakes(
    day: pd.Timestamp, due: pd.DataFrame, with_tables: pd.Series, filings: Filings
) -> pd.Series:
    """Stakes are often mutual: how many each company has in those whose own we cannot see."""
    stakes = stakes_at(filings, day).dropna(subset="code")
    in_silent = stakes[(stakes["kind"] == "specified") & ~is_in(stakes["code"], with_tables)]
    return due["code"].map(in_silent["filer_code"].value_counts())


def _left_top_ten(
    day: pd.Timestamp,
    due: pd.DataFrame,
    rows: pd.DataFrame,
    with_tables: pd.Series,
    filings: Filings,
) -> pd.Series:
    """A listed holder that left the top ten usually still holds, but no more than the tenth."""
    listed = filings.companies[~(filings.companies["date"] > day)]
    silent = listed.loc[~is_in(listed["code"], with_tables), "key"]
    past = _past_major_holders(day, due, filings)
    last_listed = past[is_in(past["key"], silent)].drop_duplicates(["review", "key"], keep="last")
    holders_now = rows[["review", "key"]].drop_duplicates()
    compared = last_listed.merge(holders_now, how="left", indicator=True)
    left = compared[compared["_merge"] == "left_only"]
    share = np.minimum(left["shares"] / left["issued_shares"], left["tenth"]).astype(float)
    return share.groupby(left["review"]).sum()


def _past_major_holders(day: pd.Timestamp, due: pd.DataFrame, filings: Filings) -> pd.DataFrame:
    tables, oldest = filings.tables, day - pd.DateOffset(years=filings.max_age_years + 1)
    is_recent = (tables["filed_on"] < day) & (tables["period_end"] > oldest)
    major = tables[(tables["kind"] == "major") & is_recent]
    holders = (
        due.reset_index()[["review", "code", "tenth"]]
        .merge(major[["code", "doc_id", "kind", "issued_shares"]])
        .merge(filings.holdings[["doc_id", "kind", "name", "shares"]])
    )
    return holders.assign(key=names.each(holders["name"], names.key))
