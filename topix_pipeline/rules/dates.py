"""The one reader of a date that a user gives to a command or to the API. It imports no library."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import date

from topix_pipeline.errors import InputError

# The year comes first, as 01/12/2026 is January to some and December to others. A time may follow,
# so that a datetime or a pandas Timestamp is read too.
_FORMS = (
    r"(\d{4})[-/](\d\d?)[-/](\d\d?)(?:[T ]\d\d:\d\d.*)?",
    r"(\d{4})(\d\d)(\d\d)",
)


def parse_day(given: object, name: str, latest: Callable[[], date] | None = None) -> date:
    """The day in a text, a number such as 20251230, or a date.

    `name` is the argument's, for a message. `latest` finds the day of that word, where it has one.
    """
    text = str(given).strip()
    if latest and text == "latest":
        return latest()
    for form in _FORMS:
        if found := re.fullmatch(form, text):
            with suppress(ValueError):
                return date(*map(int, found.groups()))
    raise InputError(
        f"{name} is '{text}', which is not a date. Write it as 2025-12-30, 2025/12/30 or 20251230"
        f"{', or as latest' if latest else ''}."
    )
