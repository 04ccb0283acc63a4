"""One report's facts → its row of `reports`, its holdings, and notes on what was done to them."""

import re
from dataclasses import astuple, dataclass, field
from datetime import date
from typing import Any

from topix_pipeline.contracts.table import CODE_PATTERN
from topix_pipeline.free_float import names
from topix_pipeline.sources.edinet import html_tables, repairs, tagged
from topix_pipeline.sources.edinet.facts import DOC_ID, Facts, Unreadable
from topix_pipeline.sources.edinet.table import Row, squeezed, tidy_name

ANNUAL_REPORT_FORM = "第三号様式"
_LABEL = re.compile(
    r"[(（\[［【<＜〈]?\s*(自己|相互)(保有|所有|名義)?(株式?等?|分|(?<=有))\s*[)）\]］】>＞〉:：]?"
)
_EXCHANGE = r"(株式会社|\(株\))?(東京|大阪|名古屋|札幌|福岡|東証|名証|ジャスダック|JASDAQ)"


@dataclass
class Filing:
    """`report` is None for a filing that is set aside. Notes are (action, reason)."""

    file: str
    doc_id: str | None = None
    code: str | None = None
    # Filer, year end and submission number: the same in each form that a filing comes in.
    identity: str | None = None
    report: dict[str, Any] | None = None
    holdings: list[tuple[Any, ...]] = field(default_factory=list)
    notes: list[tuple[str, str]] = field(default_factory=list)

    @property
    def filer(self) -> str:
        """Its EDINET code."""
        return (self.identity or "").partition("_")[0]


def filing_of(file: str, facts: Facts) -> Filing:
    """The report and holdings in these facts, or the reason that it is set aside."""
    filing = Filing(file, facts.doc_id)
    try:
        report = _cover(filing, facts)
        report["issued_shares"] = _issued_shares(facts)
        tables = _tables(filing, facts, report["name"], report["issued_shares"])
    except Unreadable as error:
        filing.notes = [("set_aside", str(error))]
        return filing
    filing.report = report | {"tables_read": " ".join(tables)}
    filing.holdings = [
        (kind, *astuple(row)) for kind, rows in tables.items() for row in rows if row.shares
    ]
    return filing


def _cover(filing: Filing, facts: Facts) -> dict[str, Any]:
    filer, name = facts.get("EDINETCodeDEI"), facts.get("FilerNameInJapaneseDEI")
    if not filer or not name:
        raise Unreadable("it does not name its filer, so it is truncated or no EDINET filing")
    if (form := facts.get("DocumentTypeDEI")) != ANNUAL_REPORT_FORM:
        raise Unreadable(f"it is form {form}, not a company's annual report")
    period_end = _day(facts.get("CurrentFiscalYearEndDateDEI"), "fiscal year end")
    filing.identity = f"{filer}_{period_end}_{facts.get('NumberOfSubmissionDEI') or '':0>2}"
    filing.doc_id = filing.doc_id or filing.identity
    code = squeezed(facts.get("SecurityCodeDEI") or "").upper()
    if re.match(CODE_PATTERN, code := code[:4] + code[4:].removesuffix("0")):
        filing.code = code
    elif not _is_listed(facts):
        raise Unreadable(f"{name} has no securities code, and names no exchange in Japan")

    is_amendment = facts.get("AmendmentFlagDEI") == "true"
    filed_on = _filed_on(facts, is_amendment)
    if filed_on <= period_end:
        raise Unreadable(f"it is dated {filed_on}, before its year ended on {period_end}")
    original = DOC_ID.search(facts.get("IdentificationOfDocumentSubjectToAmendmentDEI") or "")
    amends = original[0] if original else f"{filer}_{period_end}_01"
    return {
        "code": filing.code,
        "name": tidy_name(name),
        "period_end": period_end,
        "filed_on": filed_on,
        "amends": amends if is_amendment else None,
    }


def _is_listed(facts: Facts) -> bool:
    """Whether the table of issued shares names a Japanese exchange."""
    tags = [name for name in facts.values if name.startswith("NameOfFinancialInstrumentsExchange")]
    if any(re.match(_EXCHANGE, squeezed(text)) for tag in tags for text in facts.of(tag).values()):
        return True
    table = re.sub("<[^<>]*>", "", facts.get("IssuedSharesTotalNumberOfSharesEtcTextBlock") or "")
    return bool(re.search(rf"普通株式[\d,株]+(同左)?{_EXCHANGE}", squeezed(table)))


def _filed_on(facts: Facts, is_amendment: bool) -> str:
    if facts.filed_on or not is_amendment:
        return _day(facts.filed_on or facts.get("FilingDateCoverPage"), "filing date")
    # An amendment's cover keeps the original's date, and gives its own only in the title.
    title = squeezed(facts.get("DocumentTitleCoverPage") or "")
    if not (found := re.search(r"(平成|令和)?(\d{1,4}|元)年(\d\d?)月(\d\d?)日付", title)):
        raise Unreadable("the amendment's own date is not in it; use the ZIP")
    year = {"平成": 1988, "令和": 2018}.get(found[1], 0) + int(found[2].replace("元", "1"))
    return _day(f"{year:04}-{found[3]:0>2}-{found[4]:0>2}", "filing date")


def _day(text: str | None, what: str) -> str:
    try:
        day = date.fromisoformat(text or "")
    except ValueError:
        raise Unreadable(f"its {what} is {text or 'missing'}, not a date") from None
    if not 2000 < day.year < 2100:
        raise Unreadable(f"its {what} is {day}, which is impossible")
    return day.isoformat()


def _issued_shares(facts: Facts) -> int:
    try:
        issued = (tagged if tagged.is_tagged(facts) else html_tables).issued_shares(facts)
    except Unreadable as error:
        raise Unreadable(f"its issued shares cannot be read: {error}") from None
    if not issued:
        raise Unreadable("it gives no number of issued common shares")
    return int(issued)


def _tables(filing: Filing, facts: Facts, company: str, issued: int) -> dict[str, list[Row]]:
    """The rows of each kind that could be read."""
    reader = tagged if tagged.is_tagged(facts) else html_tables
    majors = tagged.major_shareholders(facts)
    totalled = [("major shareholders", majors)]
    found = {"major": majors.rows}

    def missing(what: str, error: Unreadable) -> None:
        filing.notes.append(("table_missing", f"{what}: {error}"))

    try:
        own_shares = reader.treasury_and_cross_held(facts)
        totalled.append(("treasury and cross-held shares", own_shares))
        found |= _own_and_cross(own_shares.rows, company)
    except Unreadable as error:
        missing("treasury and cross-held shares", error)
    try:
        boards = reader.officers(facts)
        repairs.drop_officers_listed_twice(boards)
        totalled += [("officers' holdings", board) for board in boards]
        found["officer"] = [row for board in boards for row in board.rows]
    except Unreadable as error:
        missing("officers", error)
    try:
        found |= reader.stakes(facts)
    except Unreadable as error:
        missing("specified and deemed equity", error)

    filing.notes += [("doubtful", f"major shareholders: {doubt}") for doubt in majors.doubts]
    checked = [(table, repairs.check_total(table, what, issued)) for what, table in totalled]
    filing.notes += [note for _, note in checked if note]
    gaps = {
        note[1]: (table.total or 0) - sum(row.shares for row in table.rows)
        for table, note in checked
        if note and note[0] == "doubtful"
    }
    try:
        repairs.mark_other_classes(majors.rows, tagged.voters(facts))
    except Unreadable as error:
        missing("major shareholders by votes", error)
    try:
        if found.get("officer") and (rebased := _unsplit(facts, found, issued)):
            filing.notes.append(("repaired", rebased))
    except Unreadable as error:
        filing.notes.append(("doubtful", f"issued shares at the filing date: {error}"))
    if repairs.could_move_band(list(gaps.values()), found, issued):
        raise Unreadable("; ".join(gaps))
    return found


def _own_and_cross(rows: list[Row], company: str) -> dict[str, list[Row]]:
    found: dict[str, list[Row]] = {"treasury": [], "cross": []}
    for number, row in enumerate(rows):
        labels = [label[1] for label in _LABEL.finditer(row.name)]
        # A label heads a group, so a cell with both is the company's only in the first row.
        is_labelled = "自己" in labels and (number == 0 or "相互" not in labels)
        if row.name != html_tables.BOTH:
            row.name = _LABEL.sub("", row.name).strip() or (company if is_labelled else row.name)
        is_named = names.bare_key(row.name) in (names.bare_key(company), "当社", "提出会社")
        found["treasury" if is_labelled or is_named else "cross"].append(row)
    return found


def _unsplit(facts: Facts, tables: dict[str, list[Row]], issued: int) -> str | None:
    if tagged.is_tagged(facts):
        at_filing = tagged.issued_shares(facts, "FilingDate")
    else:
        at_filing = html_tables.issued_shares(facts, "提出日")
    sections = ("Footnotes", "InformationAboutOfficers")
    footnotes = "".join(
        text
        for name in facts.values
        if name.startswith(sections)
        for text in facts.of(name).values()
    )
    if not (split := repairs.split_before_filing(issued, at_filing)):
        return None
    # Elsewhere the word alone proves nothing: the terms of every share option have it.
    nearby = footnotes + (facts.get("IssuedSharesTotalNumberOfSharesEtcTextBlock") or "")
    is_told = bool(re.search("分割|併合", nearby)) or split in facts.splits()
    return repairs.unsplit_officers(
        tables["officer"], tables["major"], split, footnotes, is_told=is_told
    )
