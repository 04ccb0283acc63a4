"""JPX's own values for a review, which a forecast uses between its announcement and its effect."""

import pandas as pd

from topix_pipeline.rules import calendar
from topix_pipeline.rules.reviews import Review
from topix_pipeline.storage.store import Store

# The inputs that JPX announces ahead of their date, by their words in the column `changes`.
ANNOUNCED = {
    "ffw": "published_ffw",
    "liquidity": "liquidity_list",
    "cap": "published_cap_ratios",
    "transition": "transition_list",
}


def pending_on(review: Review, last_priced_day: pd.Timestamp | None) -> pd.Timestamp | None:
    """The present day, if the review is announced and not yet in effect by the prices or the clock.

    By the prices it is the next morning, whose basket has the last closes.
    """
    days = (
        [calendar.today()] if review.announced_on <= calendar.today() < review.effective_on else []
    )
    if last_priced_day and last_priced_day >= review.effective_on:
        return None
    if last_priced_day and last_priced_day >= review.announced_on:
        days.append(calendar.next_day(last_priced_day))
    return max(days, default=None)


def given_for(store: Store, review: Review) -> dict[str, pd.Index]:
    """The codes in each of those inputs that has rows for the review's effective date."""
    # A date that is no business day counts from the next.
    span = [calendar.previous_day(review.effective_on), review.effective_on]
    found = {
        word: pd.Index(store.read(name, "date > ? AND date <= ?", span)["code"]).unique()
        for word, name in ANNOUNCED.items()
    }
    return {word: codes for word, codes in found.items() if len(codes)}


def official_values(given: dict[str, pd.Index], codes: pd.Index) -> pd.Series:
    """For each code, the words for its values that are JPX's. A list also says who is not on it."""
    words = pd.Series("", index=codes, dtype="str")
    for word, listed in given.items():
        words = words.mask(codes.isin(listed) | (word != "ffw"), words + " " + word)
    return words.str.strip()
