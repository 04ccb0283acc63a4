"""One review, October 2025, with a company for each rule. Each has 1,000,000 shares."""

import math

import pytest

from topix_pipeline.contracts import free_float_inputs, inputs, stocks
from topix_pipeline.contracts.filings import CheckedHoldings
from topix_pipeline.contracts.table import conform, empty
from topix_pipeline.free_float.holders import classify
from topix_pipeline.free_float.holdings import known_holdings, prepare_filings
from topix_pipeline.free_float.model import fitted
from topix_pipeline.free_float.model.allowance import with_allowance
from topix_pipeline.free_float.non_free_float import count_holdings, government_listing
from topix_pipeline.rules import calendar
from topix_pipeline.rules.settings import FreeFloat
from topix_pipeline_tests.markets import Market, event, filings, owned

TERM = ("2025-03-31", "2025-06-25")
TEN = [("major", f"株主{n}株式会社", 20_000) for n in range(10)]
CUSTODIAN = "STATE STREET BANK 500000"
TRUST = "架空カストディ銀行（信託Ｅ口）"

# code: (its own tables, the non-free-float shares by hand)
CASES = {
    "1001": (
        [*owned(250_000), ("major", CUSTODIAN, 100_000), ("treasury", "自社", 50_000)],
        300_000,
    ),
    # The eleventh holder is free float.
    "1002": ([*TEN, ("major", "十一位株式会社", 19_000)], 200_000),
    # An officer in the top ten, and a director again as an executive officer.
    "1003": (
        [
            ("major", "山田　太郎", 90_000),
            ("officer", "山 田 太 郎", 90_100),
            *[("officer", "佐藤 花子", 500)] * 2,
        ],
        90_500,
    ),
    # The company among its own holders, beside a person and a family firm of its name.
    "1004": (
        [
            ("major", "架空1004㈱", 70_000),
            ("treasury", "架空1004株式会社", 70_000),
            ("major", "架空 1004", 5_000),
            ("major", "有限会社架空1004", 3_000),
        ],
        78_000,
    ),
    # 9001 holds 7,000 as specified equity and 50,000 as a deemed holding.
    "1005": (TEN, 207_000),
    # 9001's 30,000 is as large as the tenth holding, so it is one of the ten.
    "1006": ([("major", "子会社株式会社", 30_000), *TEN[1:]], 210_000),
    "1007": ([("major", "架空9001株式会社", 10_000), *owned(100_000)], 110_000),
    "1008": ([*owned(100_000), ("cross", "㈱架空9001", 4_000)], 104_000),
    # 9002's stake of 1,000 is from March 2024, before a 3-for-1 split. Its 2025 table is missing.
    "1009": (owned(100_000), 103_000),
    # A split that went ex-rights on 28 March 2025 is in neither company's 31 March report.
    "1010": (owned(100_000), 101_000),
    # 9003 reports no stakes any more, 9004 files after the announcement, and 9005 is delisted.
    "1011": (owned(100_000), 100_000),
    # 9001 tells its subsidiary 9006's stake, and so does 9006.
    "1012": (owned(100_000), 102_000),
    # An alias gives the old name 旧商号 to this company.
    "1013": (owned(100_000), 106_000),
    # An override frees the parent here, and counts the custodian everywhere from 2026 only.
    "1014": ([*owned(100_000), ("major", CUSTODIAN, 50_000)], 0),
    # The whole table is filed × 1000.
    "1015": (
        [("major", "甲株式会社", 300_000_000, 0.3), ("major", "乙株式会社", 100_000_000, 0.1)],
        400_000,
    ),
    # The ratios' base is 1,500,000, and the first holder has the 500,000 preferred shares.
    "1016": (
        [("major", "機構株式会社", 500_000, 0.3333), ("major", "乙株式会社", 150_000, 0.1)],
        150_000,
    ),
    # The ratios' base is 980,000, so 30,000 of the 50,000 treasury shares are the trust's.
    "1017": (
        [
            ("major", "甲株式会社", 196_000, 0.2),
            ("major", TRUST, 30_000, 0.0306),
            ("treasury", "自社", 50_000),
        ],
        246_000,
    ),
    # Two listed companies are called 同名, so 9001's stake in one of them cannot be placed.
    "1018": (owned(100_000), 100_000),
    # People in the top ten, with a note in one table or the other, or under the note's name.
    "1020": (
        [
            ("major", "山田 花子", 30_000),
            ("major", "筆名 太郎（戸籍名：本名 太郎）", 20_000),
            ("major", "鈴木 一子", 10_000),
            ("officer", "山田 花子（戸籍上の氏名：田中 花子）", 30_000),
            ("officer", "筆名 太郎", 20_000),
            ("officer", "旧姓 一子（戸籍上の氏名は鈴木一子）", 10_000),
            *(("officer", f"{name}（社外）", 100) for name in ("甲野", "乙野")),
        ],
        60_200,
    ),
    # The base is 1,250,000. The first holder with any one of three others is near the 250,000 of
    # another class, so the exact fit proves nothing: each holder has its 80% of common shares.
    "1021": (
        [
            ("major", f"株主{shares}株式会社", shares, shares / 1_250_000)
            for shares in (200_000, 55_000, 50_000, 45_000)
        ],
        280_000,
    ),
    # An investment trust account is free float only under 5%.
    "1028": (
        [("major", "甲信託銀行（投信口）", 50_000), ("major", "乙信託銀行（投信口）", 49_000)],
        50_000,
    ),
    # `stakes`: 9101's latest report before the review, which we lack.
    "1022": (owned(100_000), 102_000),
    # 9001's stake is in both sources, spelled differently.
    "1023": (owned(100_000), 103_000),
    # Only `stakes` knows the code of the name, and 9006's report uses that name too.
    "1024": (owned(100_000), 104_500),
    # `stakes` has an older report of 9003, and preferred shares under the issuer's code.
    "1025": (owned(100_000), 100_000),
    # `stakes` says which of two companies of one name is meant.
    "1026": (owned(100_000), 108_000),
}


def stake(code, shares, kind="specified"):
    return (kind, f"架空{code}㈱", shares)


@pytest.fixture(scope="module")
def reviewed(tmp_path_factory):
    stakes = [
        *(stake("1005", 7_000), stake("1005", 50_000, "deemed"), stake("1006", 30_000)),
        *(stake("1007", 10_400), stake("1008", 4_000), stake("1010", 1_000)),
        (*stake("1012", 2_000), None, "架空9006株式会社"),
        *(
            ("specified", "旧商号㈱", 6_000),
            ("specified", "同名㈱", 9_000),
            ("specified", "FOREIGN INC.", 1),
            ("specified", "架空1023㈱", 3_000),
            ("specified", "略称㈱", 4_000),
            ("specified", "双子㈱", 8_000),
        ),
    ]
    market = Market(tmp_path_factory.mktemp("holdings"))
    market.write(
        **filings(
            *((f"D{code}", code, *TERM, rows) for code, (rows, _) in CASES.items()),
            ("A", "9001", *TERM, [*owned(1), *stakes]),
            ("B1", "9002", "2024-03-31", "2024-06-25", [*owned(1), stake("1009", 1_000)]),
            ("B2", "9002", *TERM, owned(1)),
            ("C1", "9003", "2024-03-31", "2024-06-25", [*owned(1), stake("1011", 1_000)]),
            ("C2", "9003", *TERM, owned(1), {"tables_read": "major specified"}),
            ("E", "9004", "2025-06-30", "2025-10-07", [*owned(1), stake("1011", 1_000)]),
            ("F", "9005", *TERM, [*owned(1), stake("1011", 1_000)]),
            ("G", "9006", *TERM, [*owned(1), stake("1012", 2_000), ("specified", "略称", 500)]),
            ("TOO_MANY", "9007", *TERM, owned(1_200_000)),
            ("NO_TABLE", "9008", *TERM, [("treasury", "自社", 1)]),
        ),
        securities="""
            code,name,sector33,market
            1018,同名,3650,prime
            1019,同名,3650,standard
            1026,双子,3650,prime
            1027,双子,3650,standard
        """,
        stakes="""
            doc_id,holder_code,holder,filed_on,period_end,kind,held_by,code,name,shares
            J1,9101,持合㈱,2024-06-25,2024-03-31,specified,,1022,某社,1000
            J2,9101,持合㈱,2025-06-25,2025-03-31,specified,,1022,某社,2000
            J2,9101,持合㈱,2025-06-25,2025-03-31,specified,,1025,架空1025 A種優先株式,700
            J3,9101,持合㈱,2025-10-07,2025-03-31,specified,,1022,某社,4000
            A,9001,架空9001㈱,2025-06-25,2025-03-31,specified,,1023,カクウ,3000
            A,9001,架空9001㈱,2025-06-25,2025-03-31,specified,,1024,略称株式会社,4000
            A,9001,架空9001㈱,2025-06-25,2025-03-31,specified,,1026,双子㈱,8000
            C1,9003,架空9003㈱,2024-06-25,2024-03-31,specified,,1025,架空1025,900
        """,
        ffw_overrides=f"""
            type,date,reason,code,name,treatment
            alias,2025-01-01,renamed,1013,株式会社旧商号,
            holder,2025-01-01,sold since,1014,親会社㈱,free_float
            holder,2026-01-01,not yet,,{CUSTODIAN},non_free_float
        """,
    )
    return market.events(
        event("1009", "split", "2024-09-27", ratio=3),
        event("1010", "split", "2025-03-28", ratio=5),
        event("9005", "delisting", "2025-08-01"),
    ).ffw("2025-10-07")


@pytest.mark.parametrize("code", CASES)
def test_non_free_float_shares(reviewed, code):
    query = "SELECT non_free_float_shares FROM ffw_reviews WHERE code = ?"
    assert reviewed.rows(query, code) == [(CASES[code][1],)]


def test_every_holding_is_kept_with_its_reason(reviewed):
    query = "SELECT counted_shares, reason FROM non_free_float WHERE code = ? AND holder = ?"
    assert reviewed.rows(query, "1001", CUSTODIAN) == [(0, "free float: global custodian")]
    assert reviewed.rows(query, "1014", "親会社株式会社") == [
        (0, "free float by override: sold since")
    ]
    assert reviewed.rows(query, "1005", "架空9001株式会社") == [
        (7_000, "counted: specified equity of a listed company"),
        (0, "not counted: a deemed holding"),
    ]


def test_unresolved_and_ambiguous_names_are_listed(reviewed):
    assert reviewed.rows(
        "SELECT name, status, code FROM issuer_names WHERE status <> 'resolved'"
    ) == [
        ("FOREIGN INC.", "unresolved", None),
        ("双子㈱", "ambiguous", "1026 1027"),
        ("同名㈱", "ambiguous", "1018 1019"),
        ("架空1025 A種優先株式", "unresolved", None),
    ]


def test_a_bad_filing_is_set_aside_with_a_warning(reviewed):
    notes = dict(reviewed.rows("SELECT doc_id, action FROM filing_notes"))
    assert notes == {
        "D1015": "repaired",
        "D1016": "repaired",
        "D1021": "repaired",
        "TOO_MANY": "set_aside",
        "NO_TABLE": "set_aside",
    }
    assert not reviewed.rows("FROM ffw_reviews WHERE code IN ('9007', '9008')")
    assert reviewed.rows("FROM meta.warnings WHERE message LIKE '%TOO_MANY%hold more than%'")


def counted(settings, *reports):
    """The holdings in 1001 at the review, with nothing known but these reports."""
    given = filings(*reports)
    others = [inputs.Securities, stocks.StockProfiles, stocks.CorporateActions]
    others += [free_float_inputs.FfwOverrides, free_float_inputs.Stakes, inputs.PublishedWeights]
    known = prepare_filings(
        conform(inputs.Reports, given["reports"]),
        conform(CheckedHoldings, given["holdings"]),
        *map(empty, others),
        max_age_years=settings.max_report_age_years,
    )
    due = known.reports.query("code == '1001'").assign(announced_on=calendar.day("2025-10-07"))
    unlisted = government_listing(due, empty(stocks.ListedShares), known.actions, start=None)
    rows = count_holdings(classify(known_holdings(due, known)), unlisted, known, settings)
    return with_allowance(rows, known, settings)


def test_a_class_can_be_treated_otherwise(market):
    market.write(
        **filings(
            ("D", "1001", *TERM, [*owned(100_000), ("major", "架空生命保険相互会社", 200_000)])
        )
    )
    market.write(settings="[ffw.treatment]\ninsurer = 'free_float'")
    market.build("ffw_reviews", through="2025-10-07")
    assert market.rows("SELECT base_ffw FROM ffw_reviews") == [(0.9,)]


@pytest.mark.parametrize(
    ("extracts", "setting", "expected"),
    [
        # Two business partners × 0.5%.
        (30, {"unreported_per_partner": 0.005}, 10_000),
        (30, {}, "fitted"),
        (1, {}, None),  # a market whose tables are complete
    ],
)
def test_only_a_market_of_partial_extracts_gets_an_allowance(extracts, setting, expected):
    full = [
        (f"F{n}", str(2000 + n), *TERM, [*owned(1_000), ("officer", "山田", 1)]) for n in range(100)
    ]
    partners = [*owned(90_000), ("major", "株式会社架空銀行", 10_000), ("major", "山田", 5_000)]
    partial = [(f"D{n}", str(1001 + n), *TERM, partners) for n in range(extracts)]
    rows = counted(FreeFloat(**setting), *full, *partial)
    if expected == "fitted":
        signs = {"constant": 1, "tenth": 0.005, "partners_by_tenth": 0.01, "top_ten": 0.105}
        signs |= {"partners_unseen": 2, "size": math.log10(1 / 30)}
        expected = round(1e6 * sum(fitted("allowance")[k] * v for k, v in signs.items()))
    assert list(rows.loc[rows["kind"] == "allowance", "shares"]) == ([expected] if expected else [])


def test_reports_without_any_holdings_are_set_aside(market):
    reports = filings(("A", "1001", "2025-03-31", "2025-06-25", []))["reports"]
    market.write(reports=reports).ffw("2025-12-01")
    assert market.rows("SELECT action FROM filing_notes") == [("set_aside",)]
