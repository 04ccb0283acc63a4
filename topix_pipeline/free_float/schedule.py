"""Which report each company's review uses. Free Float Weight Calculation Methodology (2)."""

import pandas as pd

from topix_pipeline.rules.reviews import Review, review_month

TERM = ["code", "period_end"]


def due_reviews(reports: pd.DataFrame, final: pd.DataFrame, reviews: list[Review]) -> pd.DataFrame:
    """A row for each company at each of `reviews` that has a new settlement term to look at.

    A late report is taken at the first review after it is filed. `final` has the earlier reviews.
    """
    due = _due_terms(_unreviewed_terms(reports, final), reviews)
    versions = due[[*TERM, "announced_on", "effective_on"]].merge(reports, on=TERM)
    known = versions[versions["filed_on"] < versions["announced_on"]]
    latest = in_filing_order(known).drop_duplicates(["code", "announced_on"], keep="last")
    return latest.sort_values(["announced_on", "code"], ignore_index=True)


def _unreviewed_terms(reports: pd.DataFrame, final: pd.DataFrame) -> pd.DataFrame:
    """Each settlement term after a company's last reviewed one, and when it was first filed."""
    terms = reports.groupby(TERM, as_index=False)["filed_on"].min()
    last_reviewed = final.groupby("code")["period_end"].max().reindex(terms["code"])
    return terms[~(terms["period_end"] <= last_reviewed.to_numpy())]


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
