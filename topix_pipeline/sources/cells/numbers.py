"""Numbers."""

import re
from decimal import Decimal

from topix_pipeline.sources.tables.problems import Unreadable

_NUMBER = re.compile(
    r"(?P<sign>[-+△▲−]?) ?[¥\\]? ?"
    r"(?P<digits>(?:[1-9]\d{0,2}(?:,\d{3})+|\d+)(?:\.\d*)?|\.\d+)"
    r"(?P<exponent>[eE][-+]?\d{1,3})? ?(?P<unit>[%円株]?)",
    re.ASCII,
)
LARGEST_COUNT = 10**15
LOST_DIGITS = (
    "has lost digits to Excel's scientific notation. Take it from the original file again, "
    "with the column formatted as text or as a whole number."
)


def real(text: str) -> float:
    """The number that a cell spells."""
    return float(_number(text, allows_percent=False))


def fraction(text: str) -> float:
    """The fraction that a cell spells, which can be a percentage."""
    return float(_number(text, allows_percent=True))


def count(text: str) -> int:
    """The whole number that a cell spells."""
    if re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text):
        raise Unreadable("may use a point between thousands. Write the whole number without it.")
    number = _number(text.upper(), allows_percent=False)
    if abs(number) > LARGEST_COUNT:
        raise Unreadable("is impossibly large. Correct it.")
    if number != number.to_integral_value():
        raise Unreadable("is not a whole number. Give it in units, not thousands.")
    return int(number)


def _number(text: str, allows_percent: bool) -> Decimal:
    in_brackets = text.startswith("(") and text.endswith(")")  # an accountant's negative
    found = _NUMBER.fullmatch(f"-{text[1:-1]}" if in_brackets else text)
    if not found:
        if re.fullmatch(r"-?[\d. ]*\d,\d+ ?%?", text):
            raise Unreadable("seems to have a decimal comma. Write decimals with a point.")
        raise Unreadable("is not a number. Write one such as 1234.5, with no unit.")
    exponent = found["exponent"] or ""
    number = Decimal(found["digits"].replace(",", "") + exponent)
    # Programs write a small e and every digit; Excel writes a capital and rounds.
    if exponent.startswith("E") and int(number.as_tuple().exponent) > 0:
        raise Unreadable(LOST_DIGITS)
    if found["unit"] == "%":
        if not allows_percent:
            raise Unreadable("is a percentage, but this column is not a fraction. Remove the %.")
        number /= 100
    return number if found["sign"] in ("", "+") else -number
