"""An annual report's tables, in each form and layout."""

import pandas as pd
import pytest

from topix_pipeline.sources.edinet import filings as edinet
from topix_pipeline_tests import filings as f
from topix_pipeline_tests.sources.conftest import FORMS

HOLDINGS = [
    ("major", "親会社株式会社", 3_000_000),
    ("major", "架空 太郎", 500_000),
    ("major", "Ａ＆Ｂ & CO株式会社", 250_000),
    ("treasury", "架空工業㈱", 1_000_000),
    ("cross", "子会社㈱", 20_000),
    ("officer", "架 空 太 郎", 500_000),
    ("officer", "架空 花子", 30_000),
    ("specified", "取引先㈱", 7_000),
]


def held(filing, kind=None):
    return [row[:3] for row in filing.holdings if kind in (None, row[0])]


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_tables(read_filing, form):
    filing = read_filing(FORMS[form](f.tagged()))
    assert (held(filing), filing.notes) == (HOLDINGS, [])
    assert (filing.code, filing.report["issued_shares"]) == ("1001", 10_000_000)
    assert filing.report["filed_on"] == "2025-06-25"


def test_html_tables_give_what_tags_give(read_filing):
    filing = read_filing(f.untagged())
    assert (held(filing), filing.notes) == (HOLDINGS, [])


def test_a_table_that_cannot_be_read_is_missing_and_one_that_says_none_is_empty(read_filing):
    filing = read_filing(
        f.untagged(
            InformationAboutOfficers="<img/>", TreasurySharesEtc="<p>該当事項はありません。</p>"
        )
    )
    assert filing.notes == [("table_missing", "officers: its layout is not known")]
    assert filing.report["tables_read"] == "major treasury cross specified deemed"


def test_an_untagged_csv_gives_the_treasury_total_and_no_more(read_filing):
    filing = read_filing(f.as_csv(f.untagged()))
    assert [row[2] for row in held(filing, "treasury")] == [1_020_000]
    assert [action for action, _ in filing.notes] == ["table_missing"] * 2


def test_the_total_row_proves_a_unit_error(read_filing):
    filing = read_filing(
        f.tagged() | f.officers([("架空 太郎", 500_000), ("架空 花子", 30)], 530_000)
    )
    assert held(filing, "officer")[1] == ("officer", "架空 花子", 30_000)
    assert filing.notes[0][0] == "repaired"


@pytest.mark.parametrize(
    ("split", "officers", "footnote", "expected"),
    [
        (2, [("架空 太郎", 1_000_000), ("架空 花子", 60_000)], "株式分割", [500_000, 30_000]),
        (2, [("架空 太郎", 500_000), ("架空 花子", 30_000)], "株式分割", [500_000, 30_000]),
        (5, [("他人 一郎", 5_000), ("架空 花子", 150_000)], "分割後の株式数", [1_000, 30_000]),
        (5, [("他人 一郎", 5_000), ("架空 花子", 30_000)], "分割前の株式数", [5_000, 30_000]),
        (2, [("他人 一郎", 5_000), ("架空 花子", 30_000)], "第三者割当増資", [5_000, 30_000]),
    ],
)
def test_officers_are_counted_in_year_end_shares(read_filing, split, officers, footnote, expected):
    facts = f.tagged(at_filing=split * 10_000_000) | f.officers(officers)
    filing = read_filing(facts | {("InformationAboutOfficersTextBlock", f.FDI): footnote})
    assert [row[2] for row in held(filing, "officer")] == expected


TARO, HANAKO, TOTAL = ["架空 太郎", "500"], ["架空 花子", "30"], ["計", "530"]
HEADER = ["氏名", "所有株式数（千株）"]


@pytest.mark.parametrize(
    "lines",
    [
        [["氏名", "所有株式数"], ["", "千株"], TARO, HANAKO, TOTAL],
        [['<td rowspan="2">氏名</td>', "所有株式数"], ["普通株式（千株）"], TARO, HANAKO, TOTAL],
        [["（単位：千株）"], ["氏名", "所有株式数"], TARO, HANAKO, TOTAL],
        [["氏名", "所有自社株式数（千株）"], TARO, HANAKO, TOTAL],
        [["氏名", "所有する当社の株式の数（千株）"], TARO, HANAKO, TOTAL],
        [HEADER, ["架空 太郎", "（現在）500"], ["", "（潜在）70"], HANAKO, TOTAL, ["", "潜在 70"]],
        [
            ["氏名", "所有株式数（千株）下段は潜在株式数"],
            TARO,
            ["", "70"],
            HANAKO,
            ["", "4"],
            TOTAL,
        ],
        [HEADER, TARO, ["", "Ａ種優先株式 70"], HANAKO, TOTAL],
        [HEADER, TARO, HANAKO, ["", "530"], TOTAL],
        [["氏名", "前年", "所有株式数（千株）"], [*TARO, "同左"], [*HANAKO, "同　左"]],
    ],
)
def test_layouts_of_the_officers_table(read_filing, lines):
    filing = read_filing(f.untagged(InformationAboutOfficers=f.table(*lines)))
    assert ([row[2] for row in held(filing, "officer")], filing.notes) == ([500_000, 30_000], [])


def test_a_row_with_no_name_that_is_no_subtotal_is_not_passed_over(read_filing):
    filing = read_filing(f.untagged(InformationAboutOfficers=f.table(HEADER, TARO, ["", "70"])))
    assert filing.notes == [("table_missing", "officers: a row has shares but no name")]


def test_the_executives_total_may_leave_out_a_director(read_filing):
    board = "InformationAboutExecutiveDirectors"
    shares, people = (
        f"NumberOfSharesHeldOrdinaryShares{board}",
        [("架空太郎", 500_000), ("丙", 7000)],
    )
    filing = read_filing(
        f.tagged() | f.rows(f"Name{board}", shares, "Person{}", people, 7000, at=f.FDI)
    )
    assert [row[2] for row in held(filing, "officer")] == [500_000, 30_000, 7000]
    assert filing.notes == []


def test_a_table_goes_on_without_its_header(read_filing):
    officers = f.table(["氏名", "略歴", "所有株式数（千株）"], ["架空 太郎", "社長", "500"])
    officers += f.table(["架空 花子", "1990年", "入社", "30"], ["計", "", "", "530"])
    substitute = f.table(["補欠 一郎", "弁護士", "7"])
    stakes = "<p>株式の保有状況</p><p>当事業年度</p>"
    stakes += f.table(["銘柄", "株式数（株）"], ["甲㈱", "1,000"]) + f.table(["乙㈱", "2,000"])
    other = f.table(["区分", "受取配当金"], ["非上場株式", "9"])
    filing = read_filing(
        f.untagged(
            InformationAboutOfficers=officers + substitute,
            ExplanationAboutCorporateGovernance=stakes + other,
        )
    )
    assert [row[2] for row in held(filing, "officer")] == [500_000, 30_000]
    assert [row[2] for row in held(filing, "specified")] == [1_000, 2_000]
    assert filing.notes == []


@pytest.mark.parametrize("is_tagged", [True, False])
@pytest.mark.parametrize(
    ("own", "subtotal"),
    [("（自己株式）旧商号㈱", "小　計"), ("【自己保有】架空工業㈱", "（相互保有株式 計）")],
)
def test_labels_and_subtotals_are_no_holders(read_filing, is_tagged, own, subtotal):
    rows = [("㈱架空設計", 300), ("架空時計", 200), (subtotal, 500), (own, 9_000)]
    if is_tagged:
        elements = "NameOfShareholderTreasurySharesEtc", "TotalNumberOfSharesHeldTreasurySharesEtc"
        facts = f.tagged() | f.rows(*elements, "Row{}", rows, total=9_500)
    else:
        lines = [[name, f"{shares:,}"] for name, shares in [*rows, ("計", 9_500)]]
        facts = f.untagged(TreasurySharesEtc=f.table(["氏名又は名称", "合計（株）"], *lines))
    filing = read_filing(facts)
    assert [row[2] for row in held(filing, "cross")] == [300, 200]
    assert ([row[2] for row in held(filing, "treasury")], filing.notes) == ([9_000], [])


# The rows make 48.0% non-free-float, so the band changes 200,000 shares higher.
@pytest.mark.parametrize(
    ("gap", "action"), [(7_000, "doubtful"), (150_000, "doubtful"), (250_000, "set_aside")]
)
def test_a_wrong_total_sets_a_filing_aside_only_if_the_band_could_move(read_filing, gap, action):
    officers = f.officers([("架空 太郎", 500_000), ("架空 花子", 30_000)], 530_000 + gap)
    assert [each for each, _ in read_filing(f.tagged() | officers).notes] == [action]


@pytest.mark.parametrize(
    "flaw",
    [
        {("ShareholdingRatio", f"{f.CYI}_No1MajorShareholdersMember"): "33.33"},
        {("NumberOfVotingRightsHeld", f"{f.CYI}_No1MajorShareholdersVotingRightsMember"): "5"},
        {(f.ISSUED.format("FilingDate"), f"{f.FDI}_OrdinaryShareMember"): "同左"},
    ],
)
def test_an_error_that_no_holding_depends_on_is_only_noted(read_filing, flaw):
    filing = read_filing(f.tagged() | flaw)
    assert (held(filing), len(filing.notes)) == (HOLDINGS, 1)


@pytest.mark.parametrize(
    ("officer", "elsewhere", "expected"),
    [
        ("他人 一郎", "普通株式１株につき<b>２株</b>の割合で株式分割を行いました", 500_000),
        ("他人 一郎", "株式分割を行う場合は、行使価額を調整する", 1_000_000),
        ("架空 太郎（戸籍上の氏名：本名 太郎）", "", 500_000),
    ],
)
def test_a_split_is_proved_by_any_section_or_by_the_top_ten(
    read_filing, officer, elsewhere, expected
):
    facts = f.tagged(at_filing=20_000_000) | f.officers([(officer, 1_000_000)])
    facts[f"NumberOfSharesHeldOrdinaryShares{f.BOARD}", f"{f.FDI}_Person2Member"] = ""
    filing = read_filing(facts | {("SubsequentEventsTextBlock", f.CYI): elsewhere})
    assert [row[2] for row in held(filing, "officer")] == [expected]


def test_the_section_on_shareholdings_had_another_name_in_2019(read_filing):
    facts = {key: value for key, value in f.tagged().items() if "Specified" not in key[0]}
    facts["EquitySecuritiesHeldTextBlock", f.FDI] = facts.pop(("ShareholdingsTextBlock", f.FDI))
    assert read_filing(facts).notes == []


@pytest.mark.parametrize(
    ("listed", "last_year", "code"),
    [(["1005"], False, "1005"), (["1005"], True, "1001"), (["1005", "1006"], False, None)],
)
def test_a_listed_filer_without_a_code_is_found(read_filing, listed, last_year, code):
    exchange = {("NameOfFinancialInstrumentsExchangeOnWhich", f.FDI): "東京証券取引所"}
    filings = [read_filing(f.tagged(code="") | exchange), *[read_filing(f.untagged())] * last_year]
    securities = pd.DataFrame({"code": listed, "name": "架空工業"})
    tables = edinet.as_frames(filings, securities)
    assert set(tables["reports"]["code"]) == {code} - {None}
    assert tables["edinet_files"]["action"][0] == ("repaired" if code else "set_aside")
