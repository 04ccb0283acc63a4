"""The tables whose cells are XBRL facts: all of them, from the year end of March 2019."""

import re

from topix_pipeline.sources.edinet.facts import Facts, Unreadable
from topix_pipeline.sources.edinet.table import Row, Table, is_sum, number, share_count, tidy_name

ISSUED = "NumberOfIssuedSharesAsOf{}IssuedSharesTotalNumberOfSharesEtc"
BOARDS = ("DirectorsAndCorporateAuditors", "ExecutiveDirectors")
STAKES = {
    "specified": "SpecifiedInvestmentEquitySecurities",
    "deemed": "DeemedHoldingsOfEquitySecurities",
}
# The second is its name in 2019.
STAKE_SECTIONS = ("ShareholdingsTextBlock", "EquitySecuritiesHeldTextBlock")
POLICY = "HeldForPurposesOtherThanPureInvestment"
# Which company of the group holds the stakes, and the element that names it.
HOLDERS = {
    "ReportingCompany": None,
    "LargestHoldingCompany": "NameOfGroupCompanyHoldingLargestAmountOfInvestmentSharesInGroup",
    "SecondLargestHoldingCompany": (
        "NameOfGroupCompanyHoldingSecondLargestAmountOfInvestmentSharesInGroup"
    ),
}
_YEAR_END = "(CurrentYear|RecordDate)Instant"
_MAJOR = re.compile(_YEAR_END + r"_.*No(\d{1,4})MajorShareholdersMember")
_VOTER = re.compile(_YEAR_END + r"_.*No(\d{1,4})MajorShareholdersVotingRightsMember")
_ROW = re.compile(_YEAR_END + r"_.*Row(\d{1,4})Member")


def is_tagged(facts: Facts) -> bool:
    """Whether the report's tables are XBRL facts, as they are from March 2019."""
    return bool(facts.of(ISSUED.format("FiscalYearEnd")))


def issued_shares(facts: Facts, as_of: str = "FiscalYearEnd") -> int | None:
    """The issued common shares. The total covers every class, so it serves only if there is one."""
    counts = facts.of(ISSUED.format(as_of))
    count = counts.get("FilingDateInstant_OrdinaryShareMember")
    if not count and len(set(counts.values())) == 1:
        count = next(iter(counts.values()))
    return share_count(count, "the number of issued shares") if count else None


def _rows(facts: Facts, names: str, shares: str, member: re.Pattern[str]) -> dict[str, Row]:
    """By context, in the table's order. A row without shares is a holding that has been sold."""
    found = {key: match for key in facts.of(shares) if (match := member.fullmatch(key))}
    rows = {}
    for context in sorted(found, key=lambda key: int(found[key][2])):
        if not (name := facts.get(names, context)):
            raise Unreadable(f"row {found[context][2]} has shares but no name")
        name = tidy_name(name)
        if is_sum(name):
            continue
        rows[context] = Row(name, share_count(facts.of(shares)[context], f"the holding of {name}"))
    return rows


def _total(facts: Facts, element: str) -> int | None:
    contexts = ("CurrentYearInstant", "RecordDateInstant", "FilingDateInstant")
    total = next(filter(None, (facts.get(element, context) for context in contexts)), None)
    return share_count(total, "the total") if total else None


def major_shareholders(facts: Facts) -> Table:
    """The table of major shareholders, with its total and ratios where they can be read."""
    rows = _rows(facts, "NameMajorShareholders", "NumberOfSharesHeld", _MAJOR)
    if not rows:
        raise Unreadable("it has no table of major shareholders")
    table = Table(list(rows.values()))
    try:
        table.total = _total(facts, "NumberOfSharesHeld")
    except Unreadable as error:
        table.doubts.append(str(error))
    try:
        ratios = [_ratio(facts.get("ShareholdingRatio", at), row.name) for at, row in rows.items()]
        table.rows = [Row(r.name, r.shares, x) for r, x in zip(table.rows, ratios, strict=True)]
    except Unreadable as error:
        table.doubts.append(str(error))
    # The total and the ratios only check the holdings, and either can do that alone.
    if table.doubts and table.total is None and not any(row.ratio for row in table.rows):
        raise Unreadable(table.doubts[0])
    return table


def _ratio(text: str | None, holder: str) -> float | None:
    ratio = float(number(text, f"the ratio of {holder}")) if text else None
    if ratio and ratio > 1:
        raise Unreadable(f"the ratio of {holder} is {ratio:.0%}")
    return ratio


def voters(facts: Facts) -> list[Row]:
    """The top ten by votes, which a report adds where some of its shares have none."""
    names, votes = "NameMajorShareholdersVotingRights", "NumberOfVotingRightsHeld"
    return list(_rows(facts, names, votes, _VOTER).values())


def treasury_and_cross_held(facts: Facts) -> Table:
    """The table of treasury and cross-held shares."""
    shares = "TotalNumberOfSharesHeldTreasurySharesEtc"
    rows = _rows(facts, "NameOfShareholderTreasurySharesEtc", shares, _ROW)
    return Table(list(rows.values()), _total(facts, shares))


def officers(facts: Facts) -> list[Table]:
    """Those in office at the filing date. The `Proposal` twins show the board to come."""
    tables = []
    for board in BOARDS:
        names = facts.of(f"NameInformationAbout{board}")
        element = f"NumberOfSharesHeldOrdinarySharesInformationAbout{board}"
        rows = [
            Row(tidy_name(name), share_count(shares, f"the holding of {name}"))
            for context, name in names.items()
            if (shares := facts.get(element, context))
        ]
        if names:
            tables.append(Table(rows, _total(facts, element)))
    if not tables:
        raise Unreadable("no officer is tagged")
    return tables


def stakes(facts: Facts) -> dict[str, list[Row]]:
    """Specified and deemed equity, of the filer and of its two largest holding subsidiaries."""
    found: dict[str, list[Row]] = {kind: [] for kind in STAKES}
    for holder, naming in HOLDERS.items():
        subsidiary = next(map(tidy_name, facts.of(naming or "").values()), None)
        for kind, securities in STAKES.items():
            table = f"DetailsOf{securities}{POLICY}{holder}"
            rows = _rows(facts, f"NameOfSecurities{table}", f"NumberOfSharesHeld{table}", _ROW)
            found[kind] += [Row(row.name, row.shares, None, subsidiary) for row in rows.values()]
    if not found["specified"]:
        counted = f"NumberOfIssuesSharesOtherThanThoseNotListedInvestmentShares{POLICY}"
        counts = (facts.get(counted + holder, "CurrentYearInstant") for holder in HOLDERS)
        if any(count not in (None, "0") for count in counts):
            raise Unreadable("the report counts listed stakes, but tags none")
        if not any(facts.of(section) for section in STAKE_SECTIONS):
            raise Unreadable("the report has no section on shareholdings")
    return found
