"""Dates."""

import re
from collections.abc import Iterable
from datetime import date, datetime, timedelta, timezone

from topix_pipeline.rules.calendar import FIRST_DAY, LAST_DAY
from topix_pipeline.sources.tables.problems import Unreadable

_TOKYO = timezone(timedelta(hours=9))
_EXCEL_EPOCH = date(1899, 12, 30)
_DAYS_TO_1904 = (date(1904, 1, 1) - _EXCEL_EPOCH).days
_SERIAL = re.compile(r"(\d{5})(\.\d+)?")
# Each era's year 0. Excel keeps counting Heisei on a computer that was never updated.
_ERAS = {"令和": 2018, "令": 2018, "R": 2018, "平成": 1988, "平": 1988, "H": 1988}
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")

_ZONED = re.compile(r"\d{4}-\d\d-\d\d[T ][\d:.]+ ?(Z|[-+]\d\d:?\d\d)")
_TIME_OR_WEEKDAY = re.compile(
    r"( ?\([月火水木金土日]\))?([T ]\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[AP]M)?)?$"
)
_YEAR_FIRST = re.compile(
    rf"(?:(\d{{4}})|({'|'.join(_ERAS)})\.? ?(\d\d?|元)) ?[-/.年] ?(\d\d?) ?[-/.月] ?(\d\d?) ?日?"
)
_YEAR_LAST = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4})")
_NAMED_MONTH = re.compile(r"(?:(\d\d?)[- ]([A-Z]{3,9})|([A-Z]{3,9})\.? (\d\d?)),?[- ](\d{4})")


def is_day_first(texts: Iterable[str]) -> bool | None:
    """Whether a column's dates like 6/1/2025 start with the day, if the column itself shows it."""
    pairs = [(int(m[1]), int(m[2])) for text in texts if (m := _YEAR_LAST.match(text))]
    day_first, month_first = any(a > 12 for a, _ in pairs), any(b > 12 for _, b in pairs)
    return day_first if day_first != month_first else None


def from_1904(text: str) -> str:
    """A cell of a workbook that counts days from 1904, with a serial put on the usual count."""
    found = _SERIAL.fullmatch(text)
    return str(int(found[1]) + _DAYS_TO_1904) if found else text


def day(text: str, day_first: bool | None = None) -> date:
    """The date that a cell spells."""
    try:
        found = _day(text.upper(), day_first)
    except Unreadable:
        raise
    except (ValueError, OverflowError):
        raise Unreadable("is not a real date. Correct it, as in 2025-01-06.") from None
    if not FIRST_DAY.year <= found.year <= LAST_DAY.year:
        raise Unreadable(f"is not a date from {FIRST_DAY.year} to {LAST_DAY.year}. Correct it.")
    return found


def _day(text: str, day_first: bool | None) -> date:
    if _ZONED.fullmatch(text):
        return datetime.fromisoformat(text).astimezone(_TOKYO).date()
    text = _TIME_OR_WEEKDAY.sub("", text, count=1)
    if found := _YEAR_FIRST.fullmatch(text):
        year = int(found[1] or _ERAS[found[2]] + int(found[3].replace("元", "1")))
        return date(year, int(found[4]), int(found[5]))
    if found := re.fullmatch(r"(\d{4})(\d\d)(\d\d)(\.0+)?", text):
        return date(int(found[1]), int(found[2]), int(found[3]))
    if found := _SERIAL.fullmatch(text):
        return _EXCEL_EPOCH + timedelta(days=int(found[1]))
    if found := _YEAR_LAST.fullmatch(text):
        first, second, year = map(int, found.groups())
        if day_first is None and first != second:
            raise Unreadable("could be day/month or month/day. Put the year first: 2025-01-06.")
        return date(year, second, first) if day_first else date(year, first, second)
    if found := _NAMED_MONTH.fullmatch(text):
        month = _MONTHS.index((found[2] or found[3])[:3]) + 1
        return date(int(found[5]), month, int(found[1] or found[4]))
    raise Unreadable("is not a date with a full year. Write it as in 2025-01-06.")
