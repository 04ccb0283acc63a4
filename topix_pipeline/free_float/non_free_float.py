"""Which holdings are non-free-float. Free Float Weight Calculation Methodology (5) b."""

import numpy as np
import pandas as pd

from topix_pipeline.free_float import names
from topix_pipeline.free_float.cases import first_case
from topix_pipeline.free_float.holdings import REVIEW, Filings, reported_splits, unsplit_counts
from topix_pipeline.free_float.strategic import STEP_DATES
from topix_pipeline.rules.parameters import parameter, rule_file
from topix_pipeline.rules.settings import FreeFloat
from topix_pipeline.rules.start import Start
from topix_pipeline.timeline import look_up, stack

COUNTED_AS = {
    "treasury": "treasury stock",
    "major": "top-ten shareholder",
    "cross": "cross-held shares",
    "officer": "officer's shares",
    "specified": "specified equity of a listed company",
}
UNLISTED = "unlisted government shares, out of both sides"
BEFORE_STRATEGIC = "not counted: strategic holdings count only from 2022"

# A gap between issued and listed shares that is smaller has other causes, such as a cancellation.
LEAST_UNLISTED = 0.05


def count_holdings(
    rows: pd.DataFrame, unlisted: pd.Series, filings: Filings, settings: FreeFloat
) -> pd.DataFrame:
    """The classified holdings, with `counted_shares` and `reason` added."""
    rows = _split_off_unlisted(rows, unlisted)
    kind, holder_class = rows["kind"], rows["holder_class"]
    classes = {name: rule["jpx"] for name, rule in rule_file("holder_classes.toml").items()}
    is_free = names.each(holder_class, (classes | settings.treatment).get) == "free_float"
    ruling, why = _rulings(rows, filings.overrides)
    is_beyond = (kind == "major") & ~rows["is_top_ten"] & (holder_class != "treasury")
    cases = [
        (rows["is_unlisted"], False, UNLISTED),
        (kind == "deemed", False, "not counted: a deemed holding"),
        (rows["repeats"] != "", False, "not counted: " + rows["repeats"]),
        (ruling == "free_float", False, "free float by override: " + why),
        (ruling == "non_free_float", True, "counted by override: " + why),
        (is_beyond, False, "not counted: outside the top ten"),
        (is_free, False, "free float: " + holder_class.str.replace("_", " ")),
        ((kind == "specified") & (rows["announced_on"] < STEP_DATES[0]), False, BEFORE_STRATEGIC),
    ]
    is_counted, ruled = first_case(cases, (True, "counted: " + names.each(kind, COUNTED_AS.get)))
    has_note = rows["note"].notna() & (ruled != UNLISTED)
    counted = rows.assign(
        counted_shares=rows["shares"].where(is_counted, 0),
        reason=ruled.mask(has_note, ruled + " (" + rows["note"] + ")"),
    )
    return counted.sort_values("review", kind="stable", ignore_index=True)


def _rulings(rows: pd.DataFrame, overrides: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """Each row's overriding treatment and reason. One for a company beats one for all."""
    rulings = overrides[overrides["type"] == "holder"]
    holder = names.each(rulings["name"], names.key)
    # A timeline for each company and holder. A ruling for all companies has no code.
    timeline = rulings.assign(code=rulings["code"].fillna("") + " " + holder)
    named = rows[rows["key"].isin(holder)]

    def in_force(column: str) -> pd.Series:
        day = named["announced_on"]
        for_company = look_up(timeline, column, named["code"] + " " + named["key"], day)
        for_all = look_up(timeline, column, " " + named["key"], day)
        return for_company.fillna(for_all).reindex(rows.index)

    return in_force("treatment"), in_force("reason")


def government_listing(
    due: pd.DataFrame, listed_shares: pd.DataFrame, actions: pd.DataFrame, start: Start | None
) -> pd.Series:
    """For each code and review, the most shares that can be the government's and unlisted.

    Index Calculation Guidebook I.2.1). `shares` shows the gap to issued shares; without it, all the
    government's shares are unlisted at the companies that the guidebook names.
    """
    issued = due["issued_shares"].astype(float)
    gap = (issued - _listed_at_year_end(due, listed_shares, actions, start)).round()
    implied_unlisted = gap.mask(gap < LEAST_UNLISTED * issued, 0)
    is_named = due["code"].isin(parameter("unlisted_government_shares"))
    most_unlisted = implied_unlisted.fillna(issued.where(is_named, 0))
    return most_unlisted.set_axis(pd.MultiIndex.from_frame(due[REVIEW])).rename("gap")


def _listed_at_year_end(
    due: pd.DataFrame, listed_shares: pd.DataFrame, actions: pd.DataFrame, start: Start | None
) -> pd.Series:
    """In the share units of each report. Empty where no count is known."""
    counts = unsplit_counts(listed_shares)
    at_year_end = look_up(counts, "unsplit", due["code"], due["period_end"])
    # The count that opens the index also serves the reviews that it opens with.
    first_counts = counts.drop_duplicates("code").set_index("code")
    first = first_counts.reindex(due["code"]).set_axis(due.index)
    known_by = due["announced_on"].clip(lower=start.day if start else None)
    at_opening = first["unsplit"].where(first["date"] <= known_by)
    return at_year_end.fillna(at_opening) * reported_splits(actions, due["code"], due["period_end"])


def _split_off_unlisted(rows: pd.DataFrame, unlisted: pd.Series) -> pd.DataFrame:
    minister = rows[rows["holder_class"] == "government"]
    minister = minister[minister["key"].str.contains("財務大臣")].drop_duplicates("review")
    part = np.minimum(minister["shares"], minister.join(unlisted, on=REVIEW)["gap"]).astype("int64")
    rows = rows.assign(
        shares=rows["shares"].sub(part, fill_value=0).astype("int64"), is_unlisted=False
    )
    is_used_up = rows.index.isin(part.index[part > 0]) & (rows["shares"] == 0)
    return stack(rows[~is_used_up], minister.assign(shares=part, is_unlisted=True)[part > 0])
