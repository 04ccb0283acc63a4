"""Which report each company's review uses. Free Float Weight Calculation Methodology (2)."""

import pandas as pd

from topix_pipeline.rules.reviews import Review, review_month, reviews_between
from topix_pipeline.timeline import look_up

TERM = ["code", "period_end"]


def due_reviews(reports: pd.DataFrame, final: pd.DataFrame, through: pd.Timestamp) -> pd.DataFrame:
    """A row for each company at each review announced by `through` that has a new term to look at.

    A report that was filed late is taken at the first review after its filing. When it was loaded
    makes no difference. `final` has the reviews that are already made.
    """
    reviews = reviews_between(min([reports["filed_on"].min(), through]), through)
    due = _due_terms(_unreviewed_terms(reports, final), reviews)
    made = pd.MultiIndex.from_frame(final[["code", "announced_on"]])
    due = due[~pd.MultiIndex.from_frame(due[["code", "announced_on"]]).isin(made)]
    versions = due[[*TERM, "announced_on", "effective_on"]].merge(reports, on=TERM)
    known = versions[versions["filed_on"] < versions["announced_on"]]
    latest = in_filing_order(known).drop_duplicates(["code", "announced_on"], keep="last")
    return latest.sort_values(["announced_on", "code"], ignore_index=True)


def _unreviewed_terms(reports: pd.DataFrame, final: pd.DataFrame) -> pd.DataFrame:
    """Each settlement term that was neither reviewed nor overtaken, and when it was first filed."""
    terms = reports.groupby(TERM, as_index=False)["filed_on"].min()
    is_reviewed = pd.MultiIndex.from_frame(terms[TERM]).isin(pd.MultiIndex.from_frame(final[TERM]))
    terms = terms[~is_reviewed]
    due_from = review_month(terms["period_end"]).clip(lower=terms["filed_on"])
    reviewed = final.assign(date=final["announced_on"])
    return terms[~(look_up(reviewed, "period_end", terms["code"], due_from) > terms["period_end"])]


def _due_terms(terms: pd.DataFrame, reviews: list[Review]) -> pd.DataFrame:
    dates = pd.DataFrame(
        [(review.announced_on, review.effective_on) for review in reviews],
        columns=["announced_on", "effective_on"],
        dtype="datetime64[us]",
    )
    # A review sees only what was filed before its announcement day.
    known_from = terms["filed_on"] + pd.Timedelta(days=1)
    earliest = review_month(terms["period_end"]).clip(lower=known_from)
    first_review = dates["announced_on"].searchsorted(earliest)
    placed = terms.assign(nth=first_review).join(dates, on="nth", how="inner")
    in_turn = placed.sort_values(["code", "announced_on", "period_end"])
    # After a change of year end two terms can fall together, or an older one come last.
    is_newest = in_turn["period_end"] == in_turn.groupby("code")["period_end"].cummax()
    return in_turn[is_newest].drop_duplicates(["code", "announced_on"], keep="last")


def in_filing_order(reports: pd.DataFrame) -> pd.DataFrame:
    """The reports with later terms last, and within a term an amendment after what it replaces."""
    ranked = reports.assign(is_amendment=reports["amends"].notna())
    ranked = ranked.sort_values(["period_end", "filed_on", "is_amendment", "doc_id"])
    return ranked.drop(columns="is_amendment")
