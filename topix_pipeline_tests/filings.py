"""Fictional annual reports, written in each of EDINET's forms."""

import csv
import io
import re
import zipfile
from xml.sax.saxutils import escape

FDI, CYI = "FilingDateInstant", "CurrentYearInstant"
ISSUED = "NumberOfIssuedSharesAsOf{}IssuedSharesTotalNumberOfSharesEtc"
BOARD = "InformationAboutDirectorsAndCorporateAuditors"
SPECIFIED = "DetailsOfSpecifiedInvestmentEquitySecuritiesHeldForPurposesOtherThanPureInvestment"
MAJORS = (
    ("親会社株式会社", 3_000_000),
    ("架空 太郎", 500_000),
    ("Ａ＆Ｂ &amp; CO株式会社", 250_000),
)


def cover(code="10010", filer="E00001", end="2025-03-31", filed="2025-06-25", **more):
    values = {
        "SecurityCodeDEI": code,
        "EDINETCodeDEI": filer,
        "FilerNameInJapaneseDEI": "架空工業株式会社",
        "CurrentFiscalYearEndDateDEI": end,
        "DocumentTypeDEI": "第三号様式",
        "NumberOfSubmissionDEI": "1",
        "AmendmentFlagDEI": "false",
        "FilingDateCoverPage": filed,
    }
    return {(name, FDI): value for name, value in (values | more).items()}


def rows(names, shares, member, holdings, total=None, at=CYI):
    facts = {(shares, at): total or sum(count for _, count in holdings)}
    for n, (name, count) in enumerate(holdings, 1):
        context = f"{at}_{member.format(n)}Member"
        facts |= {(names, context): name, (shares, context): count}
    return facts


def majors(holdings=MAJORS, total=None):
    return rows(
        "NameMajorShareholders", "NumberOfSharesHeld", "No{}MajorShareholders", holdings, total
    )


def officers(holdings, total=None):
    shares = f"NumberOfSharesHeldOrdinaryShares{BOARD}"
    return rows(f"Name{BOARD}", shares, "Person{}", holdings, total, at=FDI)


def tagged(at_filing=10_000_000, **about):
    """10,000,000 shares: 3,750,000 major, 1,000,000 treasury, 20,000 cross, 30,000 officer."""
    stake = f"{SPECIFIED}ReportingCompany"
    return (
        cover(**about)
        | {
            (ISSUED.format("FiscalYearEnd"), f"{FDI}_OrdinaryShareMember"): 10_000_000,
            (ISSUED.format("FilingDate"), f"{FDI}_OrdinaryShareMember"): at_filing,
            ("ShareholdingsTextBlock", FDI): "<p>株式の保有状況</p>",
        }
        | majors()
        | rows(
            "NameOfShareholderTreasurySharesEtc",
            "TotalNumberOfSharesHeldTreasurySharesEtc",
            "Row{}",
            [("架空工業㈱", 1_000_000), ("（相互保有株式）子会社㈱", 20_000)],
        )
        | officers([("架　空　太　郎", 500_000), ("架空 花子", 30_000)])
        | rows(
            f"NameOfSecurities{stake}", f"NumberOfSharesHeld{stake}", "Row{}", [("取引先㈱", 7000)]
        )
    )


def table(*lines):
    cells = (
        "".join(c if c.startswith("<td") else f"<td><p>{c}</p></td>" for c in r) for r in lines
    )
    return f"<table><tbody>{''.join(f'<tr>{row}</tr>' for row in cells)}</tbody></table>"


def untagged(**blocks):
    """The same company before 2019."""
    stakes = ["銘柄", "株式数（株）"]
    blocks = {
        "IssuedSharesTotalNumberOfSharesEtc": table(
            ["種類", "事業年度末現在発行数（株）", "提出日現在発行数（株）"],
            ["普通株式", "10,000,000", "10,000,000"],
        ),
        "TreasurySharesEtc": table(
            [
                "所有者の氏名又は名称",
                "住所",
                "自己名義（株）",
                "他人名義（株）",
                "所有株式数の合計（株）",
            ],
            ["（自己保有株式）<br/>架空工業㈱", "東京都", "1,000,000", "－", "1,000,000"],
            ["子会社㈱", "大阪府", "20,000", "－", "20,000"],
            ["計", "－", "1,020,000", "－", "1,020,000"],
        ),
        "InformationAboutOfficers": table(
            ["氏名", '<td colspan="2">略歴</td>', "所有株式数（千株）"],
            ['<td rowspan="2">架　空　太　郎</td>', "1980年", "入社", '<td rowspan="2">500</td>'],
            ["2001年", "社長"],
            ["架空 花子", "1990年", "入社", "普通株式 30 優先株式 9"],
            ["架空 次郎", "1995年", "入社", "－"],
            ['<td colspan="3">計</td>', "530"],
        ),
        "ExplanationAboutCorporateGovernance": "<p>株式の保有状況</p><p>（前事業年度）</p>"
        + table(stakes, ["取引先㈱", "9,999"])
        + "<p>（当事業年度）</p><p>特定投資株式</p>"
        + table(stakes, ["取引先㈱", "7,000"]),
    } | blocks
    facts = cover(end="2017-03-31", filed="2017-06-27") | majors()
    return facts | {(f"{name}TextBlock", FDI): text for name, text in blocks.items()}


def as_xbrl(facts):
    body = "\n".join(
        f'<j:{e} contextRef="{c}">{escape(str(v))}</j:{e}>' for (e, c), v in facts.items()
    )
    return f'<?xml version="1.0"?>\n<x:xbrl xmlns:x="x" xmlns:j="j">\n{body}\n</x:xbrl>'.encode()


def as_csv(facts):
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", quoting=csv.QUOTE_ALL)
    writer.writerow(["要素ID", "項目名", "コンテキストID", "値"])
    writer.writerows(
        [f"j:{e}", "", c, re.sub("<[^>]*>", "", str(v))] for (e, c), v in facts.items()
    )
    return text.getvalue().encode("utf-16")


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            # A name alone would be stamped with the clock, and the same files would differ.
            archive.writestr(zipfile.ZipInfo(name), member, zipfile.ZIP_DEFLATED)
    return content.getvalue()


def as_zip(facts, folder="XBRL/PublicDoc", filed="2025-06-25"):
    is_csv = "CSV" in folder
    name = f"jpcrp030000-asr-001_E00001-000_2025-03-31_01_{filed}.{'csv' if is_csv else 'xbrl'}"
    audit = f"{folder}/jpaud-aar-cn-001.xbrl"
    return zipped({audit: b"<x/>", f"{folder}/{name}": (as_csv if is_csv else as_xbrl)(facts)})
