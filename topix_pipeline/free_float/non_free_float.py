"""Which holdings are non-free-float. Free Float Weight Calculation Methodology (5) b."""

import numpy as np
import pandas as pd

from topix_pipeline.free_float import names
from topix_pipeline.free_float.holdings import REVIEW, Filings, splits_as_reported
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
    """Add `counted_shares` and `reason` to classified holdings."""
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
    reason = "counted: " + names.each(kind, COUNTED_AS.get)
    is_counted = pd.Series(True, index=rows.index)
    for condition, counts, text in reversed(cases):
        reason, is_counted = reason.mask(condition, text), is_counted.mask(condition, counts)
    reason = reason.mask(
        rows["note"].notna() & (reason != UNLISTED), reason + " (" + rows["note"] + ")"
    )
    rows = rows.assign(counted_shares=rows["shares"].where(is_counted, 0), reason=reason)
    return rows.sort_values("review", kind="stable", ignore_index=True)


def _rulings(rows: pd.DataFrame, overrides: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """Each row's overriding treatment and reason. One for a company beats one for all."""
    given = overrides[overrides["type"] == "holder"]
    given = given.assign(code=given["code"].fillna("") + " " + names.each(given["name"], names.key))
    named = rows[rows["key"].isin(given["code"].str.split(" ").str[1])]
    ruling, why = (
        look_up(given, column, named["code"] + " " + named["key"], named["announced_on"])
        .fillna(look_up(given, column, " " + named["key"], named["announced_on"]))
        .reindex(rows.index)
        for column in ("treatment", "reason")
    )
    return ruling, why


def government_listing(
    due: pd.DataFrame, listed_shares: pd.DataFrame, actions: pd.DataFrame, start: Start | None
) -> pd.Series:
    """By code and review, the most shares that can be the government's and unlisted.

    Index Calculation Guidebook I.2.1). `shares` shows the gap to issued shares; without it, all
    the government's shares are unlisted at the companies that the guidebook names.
    """
    counts = listed_shares.dropna(subset="listed_shares")
    counts = counts.assign(unsplit=counts["listed_shares"] / counts["split_factor"])
    # The count that opens the index also serves the reviews that it opens with.
    first = (
        counts.drop_duplicates("code").set_index("code").reindex(due["code"]).set_axis(due.index)
    )
    known_by = due["announced_on"].clip(lower=start.day if start else None)
    unsplit = look_up(counts, "unsplit", due["code"], due["period_end"])
    unsplit = unsplit.fillna(first["unsplit"].where(first["date"] <= known_by))
    factor = look_up(splits_as_reported(actions), "factor", due["code"], due["period_end"])
    issued = due["issued_shares"].astype(float)
    gap = (issued - unsplit * factor.fillna(1.0)).round()
    gap = gap.mask(gap < LEAST_UNLISTED * issued, 0)
    gap = gap.fillna(issued.where(due["code"].isin(parameter("unlisted_government_shares")), 0))
    return gap.set_axis(pd.MultiIndex.from_frame(due[REVIEW])).rename("gap")


def _split_off_unlisted(rows: pd.DataFrame, unlisted: pd.Series) -> pd.DataFrame:
    minister = rows[rows["holder_class"] == "government"]
    minister = minister[minister["key"].str.contains("財務大臣")].drop_duplicates("review")
    part = np.minimum(minister["shares"], minister.join(unlisted, on=REVIEW)["gap"]).astype("int64")
    rows = rows.assign(
        shares=rows["shares"].sub(part, fill_value=0).astype("int64"), is_unlisted=False
    )
    is_used_up = rows.index.isin(part.index[part > 0]) & (rows["shares"] == 0)
    return stack(rows[~is_used_up], minister.assign(shares=part, is_unlisted=True)[part > 0])
