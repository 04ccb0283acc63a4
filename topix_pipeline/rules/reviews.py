"""The periodic review calendar: Free Float Weight Calculation Methodology (2)."""

from typing import NamedTuple

import pandas as pd

from topix_pipeline.errors import InputError
from topix_pipeline.rules import calendar
from topix_pipeline.rules.parameters import parameter

REVIEW_MONTHS = (1, 4, 7, 10)


class Review(NamedTuple):
    year: int
    month: int

    @classmethod
    def from_key(cls, key: str) -> "Review":
        """The review that text such as 2026-10 names."""
        year, _, month = key.partition("-")
        if not (year.isdigit() and month.isdigit() and int(month) in REVIEW_MONTHS):
            raise InputError(f"'{key}' is no review. Give YYYY-MM with month 01, 04, 07 or 10.")
        return cls(int(year), int(month))

    @property
    def key(self) -> str:
        return f"{self.year}-{self.month:02}"

    @property
    def announced_on(self) -> pd.Timestamp:
        return calendar.nth_business_day(self.year, self.month, 5)

    @property
    def effective_on(self) -> pd.Timestamp:
        return calendar.last_business_day(self.year, self.month)

    def later(self, quarters: int) -> "Review":
        """The review so many quarters later, or earlier if that is negative."""
        year, month = divmod(self.year * 12 + self.month - 1 + 3 * quarters, 12)
        return Review(year, month + 1)


def latest_review(day: pd.Timestamp) -> Review:
    """The last review announced on or before `day`."""
    review = Review(day.year, day.month - (day.month - 1) % 3)
    return review if review.announced_on <= day else review.later(-1)


def next_review(day: pd.Timestamp) -> Review:
    """The first review that takes effect after `day`."""
    review = latest_review(day)
    return review if review.effective_on > day else review.later(1)


def last_review_effective_on(days: pd.Series) -> pd.Series:
    """The latest effective date of a periodic review on or before each day."""
    days = days.clip(lower=Review(calendar.FIRST_DAY.year, 4).effective_on)
    months_since = (days.dt.month.fillna(1).astype(int) - 1) % 3
    this_quarter = calendar.month_end(days, -months_since)
    earlier = calendar.month_end(days, -months_since - 3)
    return pd.Series(this_quarter, index=days.index).mask(this_quarter > days, earlier)


def reviews_between(after: pd.Timestamp, through: pd.Timestamp) -> list[Review]:
    """The reviews announced after one day and by another."""
    found, review = [], latest_review(after).later(1)
    while review.announced_on <= through:
        found.append(review)
        review = review.later(1)
    return found


def review_month(period_end: pd.Series) -> pd.Series:
    """The first day of the month in which each settlement term is reviewed.

    January–March goes to October, and each later quarter three months later.
    """
    return (period_end.dt.to_period("Q") + 3).dt.start_time.astype("datetime64[us]")


def next_selection(day: pd.Timestamp) -> Review:
    """The first periodic selection effective after `day`: 2026, 2028, then yearly."""
    rule = parameter("second_transition")
    year = day.year if day < Review(day.year, 10).effective_on else day.year + 1
    return Review(rule["year"] if year <= rule["year"] else max(year, rule["yearly_from"]), 10)
