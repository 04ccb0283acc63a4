"""Tokyo Stock Exchange business days. Functions of `Days` work on whole columns at once."""

from functools import cache
from typing import Any, Literal

import holidays
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from topix_pipeline.errors import InputError
from topix_pipeline.rules.parameters import in_force

Days = NDArray[np.datetime64]

FIRST_DAY = pd.Timestamp("1993-01-01")
LAST_DAY = pd.Timestamp("2099-12-31")
# A business day on which a system failure stopped all trading.
DAYS_WITHOUT_TRADING = (pd.Timestamp("2020-10-01"),)
TIME_ZONE = "Asia/Tokyo"


@cache
def _calendar() -> np.busdaycalendar:
    years = range(FIRST_DAY.year, LAST_DAY.year + 1)
    national = [str(day) for day in holidays.country_holidays("JP", years=years)]
    new_year = [f"{y}-{day}" for y in years for day in ("01-01", "01-02", "01-03", "12-31")]
    return np.busdaycalendar(holidays=np.array(national + new_year, dtype="datetime64[D]"))


def _days(dates: ArrayLike) -> Days:
    days = np.asarray(dates, dtype="datetime64[D]")
    outside = (days < FIRST_DAY.to_datetime64()) | (days > LAST_DAY.to_datetime64())
    if outside.any():
        raise InputError(
            f"{days[outside].flat[0]} is outside the TSE calendar, which covers "
            f"{FIRST_DAY.year} to {LAST_DAY.year}. Correct or remove the date."
        )
    return days


def _shift(dates: ArrayLike, count: ArrayLike, roll: Literal["forward", "backward"]) -> Days:
    days = _days(dates)
    known = ~np.isnat(days)
    filled = np.where(known, days, FIRST_DAY.to_datetime64().astype("datetime64[D]"))
    moved = np.busday_offset(filled, np.asarray(count), roll=roll, busdaycal=_calendar())
    return np.where(known, moved, np.datetime64("NaT")).astype("datetime64[us]")


def is_business_day(dates: ArrayLike) -> NDArray[np.bool_]:
    """Whether the TSE is open on each date."""
    return np.asarray(np.is_busday(_days(dates), busdaycal=_calendar()))


def on_or_after(dates: ArrayLike) -> Days:
    """Each date, or the next business day if it is none."""
    return _shift(dates, 0, "forward")


def on_or_before(dates: ArrayLike) -> Days:
    """Each date, or the previous business day if it is none."""
    return _shift(dates, 0, "backward")


def after(dates: ArrayLike, count: ArrayLike = 1) -> Days:
    """The `count`th business day after each date."""
    return _shift(dates, count, "backward")


def before(dates: ArrayLike, count: ArrayLike = 1) -> Days:
    """The `count`th business day before each date."""
    return _shift(dates, -np.asarray(count, dtype=np.int64), "forward")


def after_skipping(gaps: pd.DatetimeIndex, dates: ArrayLike) -> Days:
    """The first business day after each date that is not one of the `gaps`."""
    days = after(dates)
    while len(gaps) and (is_gap := np.isin(days, gaps)).any():
        days = np.where(is_gap, after(days), days)
    return days


def month_end(dates: ArrayLike, months_later: ArrayLike = 0) -> Days:
    """The last business day of each date's month, or of a later month."""
    months = _days(dates).astype("datetime64[M]") + np.asarray(months_later)
    return on_or_before((months + 1).astype("datetime64[D]") - 1)


def split_effective_on(ex_dates: ArrayLike) -> Days:
    """A split takes effect the day after its record date, which is days after it goes ex-rights."""
    return after(ex_dates, in_force("settlement_days", ex_dates).astype(np.int64) + 1)


def day(one: Any) -> pd.Timestamp:
    """One date, from text or from any function above."""
    return pd.Timestamp(np.asarray(one, dtype="datetime64[D]")[()]).as_unit("us")


@cache
def previous_day(one: pd.Timestamp) -> pd.Timestamp:
    """The business day before one date."""
    return day(before(one))


def next_day(one: pd.Timestamp) -> pd.Timestamp:
    """The business day after one date."""
    return day(after(one))


def business_days_between(first: pd.Timestamp, last: pd.Timestamp) -> int:
    """How many business days later one business day is than another."""
    return int(np.busday_count(first.date(), last.date(), busdaycal=_calendar()))


@cache
def nth_business_day(year: int, month: int, n: int) -> pd.Timestamp:
    """The month's nth business day, counted from 1."""
    return day(_shift(f"{year}-{month:02}-01", n - 1, "forward"))


@cache
def last_business_day(year: int, month: int) -> pd.Timestamp:
    """The month's last business day."""
    return day(month_end(f"{year}-{month:02}-01"))


def business_days(first: Any, last: Any) -> pd.DatetimeIndex:
    """Every business day from `first` to `last`, both included."""
    days = _days(first) + np.arange(int((_days(last) - _days(first)).astype(int)) + 1)
    return pd.DatetimeIndex(days[is_business_day(days)].astype("datetime64[us]"), name="date")


def now() -> pd.Timestamp:
    """The time in Tokyo, without its zone."""
    return pd.Timestamp.now(TIME_ZONE).tz_localize(None)


def today() -> pd.Timestamp:
    """The date in Tokyo."""
    return day(now().date())


def business_days_in_month(dates: ArrayLike) -> NDArray[np.int64]:
    """The number of business days in each date's month."""
    months = _days(dates).astype("datetime64[M]")
    return np.asarray(np.busday_count(months, months + 1, busdaycal=_calendar()))
