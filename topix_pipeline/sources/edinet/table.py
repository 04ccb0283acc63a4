"""A shareholding table, as the tagged and the HTML readers both give it."""

import html
import re
import unicodedata
from dataclasses import dataclass, field
from decimal import Decimal

from topix_pipeline.sources.edinet.facts import Unreadable

# No Japanese company has a thousandth as many.
MOST_SHARES = 10**14
# Not just any name that ends in 計, as 設計 and 時計 do.
_SUM = re.compile(r"(.*(株式|保有分?|取締役|監査役|執行役|役員)等?の?)?[小合総]?計")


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
    # Cells that could not be read, and that no holding depends on.
    doubts: list[str] = field(default_factory=list)


def tidy_name(text: str) -> str:
    """The same in every form: the CSV leaves `&amp;` in names, and filers pad them."""
    return " ".join(html.unescape(text).split())


def squeezed(text: str) -> str:
    """The text in one width, with no spaces."""
    return "".join(unicodedata.normalize("NFKC", text).split())


def is_sum(label: str) -> bool:
    """Whether a row is a total or a subtotal, and so no holder."""
    return bool(_SUM.fullmatch(re.sub(r"[()\[\]【】<>〈〉]", "", squeezed(label))))


def number(text: str, what: str) -> Decimal:
    """The number in a fact. `what` names it in the error."""
    if not re.fullmatch(r"\d{1,15}(\.\d{1,15})?", text, re.ASCII):
        raise Unreadable(f"{what} is {text[:30]!r}, which is not a number")
    return Decimal(text)


def share_count(text: str, what: str, unit: int = 1) -> int:
    """The number of shares in a fact that counts in that `unit`."""
    shares = round(number(text, what) * unit)
    if shares > MOST_SHARES:
        raise Unreadable(f"{what} is {shares:,}, which is impossible")
    return shares


def adds_up(counts: list[int], total: int) -> bool:
    """Whether these make the total, given that each is rounded to the printed unit."""
    unit = next(u for u in (1000, 100, 1) if all(count % u == 0 for count in counts))
    return abs(sum(counts) - total) <= max(unit * len(counts), 1000 if total % 1000 == 0 else 0)
