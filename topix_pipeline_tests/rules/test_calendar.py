import pandas as pd
import pytest

from topix_pipeline.errors import InputError, TopixError
from topix_pipeline.rules import calendar
from topix_pipeline.rules.parameters import in_force
from topix_pipeline.rules.reviews import Review, next_selection, review_month


@pytest.mark.real
def test_business_days_are_the_days_with_an_official_close(real):
    official = pd.to_datetime(pd.read_csv(real / "answers" / "topix_closes.csv")["date"])
    assert list(calendar.business_days(official.min(), official.max())) == list(official)


@pytest.mark.parametrize(
    ("day", "is_open"),
    [
        ("1993-06-09", False),  # the Crown Prince's wedding
        ("1993-07-05", True),
        ("1998-05-06", True),  # no second substitute holiday before 2007
        ("2019-05-02", False),
        ("2020-10-01", True),
        ("2025-12-30", True),
        ("2025-12-31", False),
        ("2026-01-02", False),
    ],
)
def test_closures(day, is_open):
    assert calendar.is_business_day(day) == is_open


def test_a_date_outside_the_calendar_is_refused():
    with pytest.raises(InputError, match="1992-12-30 is outside"):
        calendar.after("1992-12-30")


def test_a_rule_is_not_assumed_before_it_is_in_force():
    with pytest.raises(TopixError, match="not in force before 2022-04-04"):
        in_force("topix_cap", "2021-10-29")


@pytest.mark.parametrize(
    ("period_end", "announced_on", "effective_on"),
    [
        ("2025-01-31", "2025-10-07", "2025-10-31"),
        ("2025-03-31", "2025-10-07", "2025-10-31"),
        ("2025-06-30", "2026-01-09", "2026-01-30"),
        ("2025-09-30", "2026-04-07", "2026-04-30"),
        ("2025-12-31", "2026-07-07", "2026-07-31"),
    ],
)
def test_the_settlement_term_calendar(period_end, announced_on, effective_on):
    month = review_month(pd.Series([pd.Timestamp(period_end)]))[0]
    review = Review(month.year, month.month)
    assert (f"{review.announced_on:%F}", f"{review.effective_on:%F}") == (
        announced_on,
        effective_on,
    )


@pytest.mark.parametrize(
    ("day", "year"),
    [("2026-10-29", 2026), ("2026-10-30", 2028), ("2028-10-31", 2029), ("2029-11-01", 2030)],
)
def test_selections_are_in_2026_2028_and_then_yearly(day, year):
    assert next_selection(pd.Timestamp(day)) == Review(year, 10)
