"""A shareholding table, as the tagged and the HTML readers both give it."""

import html
import re
import unicodedata
from dataclasses import dataclass, field
from decimal import Decimal

from topix_pipeline.sources.edinet.facts import Unreadable

# No Japanese company has a thousandth as many.
MOST_SHARES = 10**14


@dataclass
class Row:
    name: str
    shares: int
    ratio: float | None = None
    held_by: str | None = None
    other_class_shares: int | None = None


@dataclass
class Table:
    rows: list[Row] = field(default_factory=list)
    total: int | None = None


def tidy_name(text: str) -> str:
    """The same in every form: the CSV leaves `&amp;` in names, and filers pad them."""
    return " ".join(html.unescape(text).split())


def squeezed(text: str) -> str:
    return "".join(unicodedata.normalize("NFKC", text).split())


def number(text: str, what: str) -> Decimal:
    if not re.fullmatch(r"\d{1,15}(\.\d{1,15})?", text, re.ASCII):
        raise Unreadable(f"{what} is {text[:30]!r}, which is not a number")
    return Decimal(text)


def share_count(text: str, what: str, unit: int = 1) -> int:
    shares = round(number(text, what) * unit)
    if shares > MOST_SHARES:
        raise Unreadable(f"{what} is {shares:,}, which is impossible")
    return shares
