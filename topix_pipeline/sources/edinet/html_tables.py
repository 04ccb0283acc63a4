"""The tables of reports before March 2019, which are HTML inside XBRL text blocks."""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import zip_longest

from lxml import etree

from topix_pipeline.sources import limits
from topix_pipeline.sources.edinet.facts import Facts, Unreadable
from topix_pipeline.sources.edinet.table import (
    Row,
    Table,
    adds_up,
    is_sum,
    share_count,
    squeezed,
    tidy_name,
)

Grid = list[list[str]]

UNITS = {"株": 1, "百株": 100, "千株": 1000, "万株": 10_000, "百万株": 1_000_000}
NOTHING = re.compile("該当(する)?(事項|銘柄|株式)?(は|が)?(ありません|なし|ございません)")
BOTH = "自己株式等(自己保有株式・相互保有株式の計)"
_TOTAL = re.compile("総?合?計")
_DASH = "[-‐‑–—―−ー─]"
_GROUPED = r"\d{1,3}(?:,\d{3})+"
_WIDEST_SPAN = 100
SAME_AS_LEFT = "同左"
_UNIT = "(百万株|[百千万]?株)"
# Shares that an officer has only been promised, and those of another class.
_NOT_COMMON_SHARES = re.compile("潜在|交付予定|優先株式|種類株式")
_OFFICERS_SHARES = "(所有|保有).{0,8}株式?の?数|持株数"


def _block(facts: Facts, element: str) -> str:
    if not (text := facts.get(element + "TextBlock")):
        raise Unreadable("the report has no such section")
    return text


def _parsed(facts: Facts, element: str) -> etree._Element:
    text = _block(facts, element)
    if not facts.has_html:
        raise Unreadable("the CSV form has no cell boundaries; use the XBRL")
    if text.count("<") > limits.MAX_XML_TAGS:
        raise Unreadable(f"it has over {limits.MAX_XML_TAGS:,} tags")
    root = etree.fromstring(f"<div>{text}</div>", etree.HTMLParser(no_network=True))
    for line in root.iter("p", "br", "div"):
        line.tail = " " + (line.tail or "")
    return root


def _text(node: etree._Element) -> str:
    return tidy_name("".join(node.itertext()))


def _span(cell: etree._Element, direction: str) -> int:
    given = cell.get(direction, "1")
    return min(int(given), _WIDEST_SPAN) if re.fullmatch("[1-9][0-9]{0,5}", given) else 1


def _grid(table: etree._Element) -> Grid:
    """Rows of cells by column. A cell fills the columns it spans, and only its first row."""
    grid: Grid = []
    taken_until: dict[int, int] = {}
    for number, line in enumerate(table.iterfind("./*/tr") if table.find("tr") is None else table):
        row: list[str] = []
        for cell in line.iterchildren("td", "th"):
            while taken_until.get(len(row), 0) > number:
                row.append("")
            columns = range(len(row), len(row) + _span(cell, "colspan"))
            if columns.stop > _WIDEST_SPAN:
                raise Unreadable(f"a table has over {_WIDEST_SPAN} columns")
            taken_until |= dict.fromkeys(columns, number + _span(cell, "rowspan"))
            text = _text(cell)
            row += [row[-1] if row and squeezed(text) == SAME_AS_LEFT else text] * len(columns)
        grid.append(row)
    return grid


@dataclass(frozen=True)
class _Columns:
    name: int
    count: int
    width: int
    unit: str | None
    # The header says that each holder has a second row, for shares that are not held.
    has_second_rows: bool = False


@dataclass
class _Pages:
    """Reads tables in turn. One that goes on over a page break need not repeat its header."""

    names: str
    counts: str
    unfinished: _Columns | None = None

    def read(self, node: etree._Element) -> Table | None:
        grid = _grid(node)
        if not any(map(any, grid)):
            return None
        columns, rows = self._header(grid) or (self._continued(grid), grid)
        table = _below(rows, columns) if columns else None
        self.unfinished = columns if table and table.total is None else None
        return table

    def _header(self, grid: Grid) -> tuple[_Columns, Grid] | None:
        """The columns of a header that has both, and the rows under it."""
        for start, row in enumerate(grid):
            if (name := _first_match(self.names, map(squeezed, row))) < 0:
                continue
            end = start + 1
            while end < len(grid) and _goes_on_with_header(grid[end], name, row[name]):
                end += 1
            by_column = list(zip_longest(*grid[start:end], fillvalue=""))
            titles = [squeezed("".join(cells)) for cells in by_column]
            if (count := _first_match(self.counts, titles)) in (-1, name):
                continue
            unit = _unit(by_column[count], [cell for above in grid[:start] for cell in above])
            has_second_rows = bool(_NOT_COMMON_SHARES.search(titles[count]))
            return _Columns(name, count, len(row), unit, has_second_rows), grid[end:]
        return None

    def _continued(self, grid: Grid) -> _Columns | None:
        """The last table's columns, if this one has its shape and starts with a holding."""
        if not (columns := self.unfinished):
            return None
        width = max(map(len, grid))
        # An officer's career takes more columns on one page than on another.
        if columns.count == columns.width - 1 and min(width, columns.width) > columns.name + 2:
            columns = replace(columns, count=width - 1, width=width)
        if width != columns.width:
            return None
        counts = (row[columns.count] for row in grid if len(row) > columns.count)
        try:
            _shares(next(filter(None, counts), ""), columns.unit)
        except Unreadable:
            return None
        return columns


def _first_match(pattern: str, cells: Iterable[str]) -> int:
    return next((n for n, cell in enumerate(cells) if re.search(pattern, cell)), -1)


def _goes_on_with_header(row: list[str], name: int, title: str) -> bool:
    """Whether a row under a header is more of it: it names no holder, and has no amount."""
    has_amount = any(re.fullmatch(rf"[\d,.]+{_UNIT}?", squeezed(cell)) for cell in row)
    return (len(row) <= name or row[name] in ("", title)) and not has_amount


def _unit(header: Iterable[str], above: list[str]) -> str | None:
    """The unit in a column's header cells, or else in a caption above them."""
    for cell in map(squeezed, header):
        if found := re.search(rf"\((?:単位:)?{_UNIT}\)", cell) or re.fullmatch(_UNIT, cell):
            return found[1]
    found = re.search(f"単位:{_UNIT}", squeezed("".join(above)))
    return found[1] if found else None


def _below(rows: Grid, columns: _Columns) -> Table:
    table, since_subtotal = Table(), 0
    for row in rows:
        if len(row) <= max(columns.name, columns.count) or not (cell := row[columns.count]):
            continue
        name, labels = row[columns.name], row[: columns.count]
        is_total = any(_TOTAL.fullmatch(squeezed(label)) for label in labels)
        is_not_held = _NOT_COMMON_SHARES.search("".join([*labels, cell])) and "普通" not in cell
        if not name and not is_total and (is_not_held or columns.has_second_rows):
            continue
        shares = _shares(cell, columns.unit)
        if is_total:
            table.total = shares
        elif not shares:
            continue
        elif is_sum(name or "".join(dict.fromkeys(labels))):
            since_subtotal = len(table.rows)
        elif name:
            table.rows.append(Row(name, shares))
        elif any(_is_sum_of(table.rows[first:], shares) for first in (since_subtotal, 0)):
            since_subtotal = len(table.rows)  # a subtotal with no label
        else:
            raise Unreadable("a row has shares but no name")
    return table


def _is_sum_of(rows: list[Row], shares: int) -> bool:
    return bool(rows) and adds_up([row.shares for row in rows], shares)


def _shares(cell: str, unit: str | None) -> int:
    text = unicodedata.normalize("NFKC", cell)
    text = re.sub(r"\(注\)\s*\d?|\([^()]*\)|[※*]\d?|現在", " ", text).split("普通株式")[-1].strip()
    if not text or re.match(_DASH, text):
        return 0
    found = re.match(r"(\d[\d,]*(?:\.\d+)?)\s*(百万株|[百千万]?株)?(\s|$)", text)
    if not found or not (unit := found[2] or unit):
        raise Unreadable(f"{cell[:30]!r} is not a number of shares with its unit")
    return share_count(found[1].replace(",", ""), "a holding", UNITS[unit])


def _tables(root: etree._Element, names: str, counts: str) -> Iterator[Table]:
    return filter(None, map(_Pages(names, counts).read, root.iter("table")))


def issued_shares(facts: Facts, as_of: str = "事業年度末") -> int | None:
    """The issued common shares, from the column whose title has `as_of`."""
    section = "IssuedSharesTotalNumberOfSharesEtc"
    if not facts.has_html:
        # Thousands separators show where one number ends and the next begins.
        text = squeezed(_block(facts, section))
        found = re.search(rf"発行数\(株\).*?普通株式({_GROUPED})({_GROUPED})?", text)
        count = found and found[1 if as_of == "事業年度末" else 2]
        return share_count(count.replace(",", ""), "the number of issued shares") if count else None
    tables = _tables(_parsed(facts, section), "^種類$", as_of)
    rows = (row for table in tables for row in table.rows)
    return next((row.shares for row in rows if squeezed(row.name).startswith("普通株式")), None)


def treasury_and_cross_held(facts: Facts) -> Table:
    """The table of treasury and cross-held shares."""
    if not facts.has_html:
        return _treasury_total(squeezed(_block(facts, "TreasurySharesEtc")))
    root = _parsed(facts, "TreasurySharesEtc")
    tables = list(_tables(root, "氏名又は名称|氏名または名称", "合計"))
    if not tables and not NOTHING.search(squeezed(_text(root))):
        raise Unreadable("its layout is not known")
    return _joined(tables)


def _treasury_total(text: str) -> Table:
    """Without cells only the total row can be read, where its parts add up to it."""
    cell = rf"({_GROUPED}|{_DASH}|[1-9]00)"
    if found := re.search(rf"(?<!合)計{_DASH}?{cell}{cell}{cell}", text):
        own, other, total = (int(re.sub(r"\D", "", part) or 0) for part in found.groups())
        if own + other == total:
            return Table([Row(BOTH, total)], total)
    if NOTHING.search(text):
        return Table()
    raise Unreadable("the CSV form has no cell boundaries; use the XBRL")


def _joined(tables: list[Table]) -> Table:
    """One table that runs over several pages."""
    return Table([row for t in tables for row in t.rows], tables[-1].total if tables else None)


def officers(facts: Facts) -> list[Table]:
    """The officers' holdings, as a table for each board."""
    boards, pages = [], []
    for table in _tables(_parsed(facts, "InformationAboutOfficers"), "^氏名", _OFFICERS_SHARES):
        pages.append(table)
        if table.total is not None:
            boards.append(_joined(pages))
            pages = []
    # What follows the last total is a substitute auditor, who is not yet an officer.
    if not boards and not pages:
        raise Unreadable("its layout is not known")
    return boards or [_joined(pages)]


def stakes(facts: Facts) -> dict[str, list[Row]]:
    """The rows of this year's specified and deemed tables, told apart by their headings."""
    root = _parsed(facts, "ExplanationAboutCorporateGovernance")
    found: dict[str, list[Row]] = {"specified": [], "deemed": []}
    kind, is_current, has_section = "specified", None, False
    pages = _Pages("^銘柄名?$", "株式?数")
    for node in root.iter("p", "h3", "h4", "h5", "h6", "table"):
        if next(node.iterancestors("table"), None) is not None:
            continue
        if node.tag != "table":
            line = squeezed(_text(node))
            has_section |= "保有状況" in line or "純投資目的以外" in line
            if len(line) < 60 and "注" not in line:
                years = re.findall("[前当]事業年度", line)
                is_current = years == ["当事業年度"] if len(years) == 1 else is_current
                kinds = re.findall("特定投資株式|みなし保有株式", line)
                if len(years) == 1 or len(kinds) == 1:
                    kind = "deemed" if kinds == ["みなし保有株式"] else "specified"
        elif has_section and (table := pages.read(node)):
            if is_current is None:
                raise Unreadable("no heading says which year a table is for")
            found[kind] += table.rows if is_current else []
    if not has_section:
        raise Unreadable("the report has no section on shareholdings")
    return found
