import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from topix_pipeline.sources import limits
from topix_pipeline.sources.edinet import filings as edinet
from topix_pipeline_tests import filings as f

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
FORMS = {
    "xbrl": f.as_xbrl,
    "csv": f.as_csv,
    "api zip": f.as_zip,
    "website zip": lambda facts: f.as_zip(facts, "S100AAAA/XBRL/PublicDoc"),
    "csv zip": lambda facts: f.as_zip(facts, "XBRL_TO_CSV"),
}


@pytest.fixture
def read(tmp_path):
    def one(content):
        (tmp_path / "filing").write_bytes(
            content if isinstance(content, bytes) else f.as_xbrl(content)
        )
        (filing,) = edinet.read_file(tmp_path / "filing")
        return filing

    return one


def held(filing, kind=None):
    return [row[:3] for row in filing.holdings if kind in (None, row[0])]


def put(market, **files):
    (market.data / "edinet").mkdir(exist_ok=True)
    for name, content in files.items():
        (market.data / "edinet" / f"{name}.zip").write_bytes(content)
    return market


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_tables(read, form):
    filing = read(FORMS[form](f.tagged()))
    assert (held(filing), filing.notes) == (HOLDINGS, [])
    assert (filing.code, filing.report["issued_shares"]) == ("1001", 10_000_000)
    assert filing.report["filed_on"] == "2025-06-25"


def test_html_tables_give_what_tags_give(read):
    filing = read(f.untagged())
    assert (held(filing), filing.notes) == (HOLDINGS, [])


def test_a_table_that_cannot_be_read_is_missing_and_one_that_says_none_is_empty(read):
    filing = read(
        f.untagged(
            InformationAboutOfficers="<img/>", TreasurySharesEtc="<p>該当事項はありません。</p>"
        )
    )
    assert filing.notes == [("table_missing", "officers: its layout is not known")]
    assert filing.report["tables_read"] == "major treasury cross specified deemed"


def test_an_untagged_csv_gives_the_treasury_total_and_no_more(read):
    filing = read(f.as_csv(f.untagged()))
    assert [row[2] for row in held(filing, "treasury")] == [1_020_000]
    assert [action for action, _ in filing.notes] == ["table_missing"] * 2


def test_the_total_row_proves_a_unit_error(read):
    filing = read(f.tagged() | f.officers([("架空 太郎", 500_000), ("架空 花子", 30)], 530_000))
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
def test_officers_are_counted_in_year_end_shares(read, split, officers, footnote, expected):
    facts = f.tagged(at_filing=split * 10_000_000) | f.officers(officers)
    filing = read(facts | {("InformationAboutOfficersTextBlock", f.FDI): footnote})
    assert [row[2] for row in held(filing, "officer")] == expected


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (f.tagged(code=""), "no securities code"),
        (f.tagged(DocumentTypeDEI="第四号の三様式"), "not a company's annual report"),
        (f.tagged(end="2025-02-30"), "not a date"),
        (f.tagged() | f.majors(total=5_000_000), "their total row says 5,000,000"),
        (f.tagged(AmendmentFlagDEI="true"), "amendment's own date"),
        (f.as_zip(f.tagged())[:-40], "truncated"),
        (f.as_xbrl(f.tagged())[:-40], "truncated"),
        (f.as_csv(f.tagged())[:-40], "truncated"),
        (f.zipped({"../../a.xbrl": "<x/>"}), "holds no annual report"),
        (b'{"StatusCode": 401}', "JSON reply"),
        (b"<xbrl>" + b"<a>" * (limits.MAX_XML_DEPTH + 2), "nested too deeply"),
        (b"<xbrl>" + b"<a/>" * limits.MAX_XML_TAGS, "XML tags"),
        (b"", "neither XBRL"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_filing_is_set_aside_with_its_reason(read, content, reason):
    filing = read(content)
    assert filing.report is None
    assert reason in dict(filing.notes)["set_aside"]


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
def test_layouts_of_the_officers_table(read, lines):
    filing = read(f.untagged(InformationAboutOfficers=f.table(*lines)))
    assert ([row[2] for row in held(filing, "officer")], filing.notes) == ([500_000, 30_000], [])


def test_a_row_with_no_name_that_is_no_subtotal_is_not_passed_over(read):
    filing = read(f.untagged(InformationAboutOfficers=f.table(HEADER, TARO, ["", "70"])))
    assert filing.notes == [("table_missing", "officers: a row has shares but no name")]


def test_the_executives_total_may_leave_out_a_director(read):
    board = "InformationAboutExecutiveDirectors"
    shares, people = (
        f"NumberOfSharesHeldOrdinaryShares{board}",
        [("架空太郎", 500_000), ("丙", 7000)],
    )
    filing = read(f.tagged() | f.rows(f"Name{board}", shares, "Person{}", people, 7000, at=f.FDI))
    assert [row[2] for row in held(filing, "officer")] == [500_000, 30_000, 7000]
    assert filing.notes == []


def test_a_table_goes_on_without_its_header(read):
    officers = f.table(["氏名", "略歴", "所有株式数（千株）"], ["架空 太郎", "社長", "500"])
    officers += f.table(["架空 花子", "1990年", "入社", "30"], ["計", "", "", "530"])
    substitute = f.table(["補欠 一郎", "弁護士", "7"])
    stakes = "<p>株式の保有状況</p><p>当事業年度</p>"
    stakes += f.table(["銘柄", "株式数（株）"], ["甲㈱", "1,000"]) + f.table(["乙㈱", "2,000"])
    other = f.table(["区分", "受取配当金"], ["非上場株式", "9"])
    filing = read(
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
def test_labels_and_subtotals_are_no_holders(read, is_tagged, own, subtotal):
    rows = [("㈱架空設計", 300), ("架空時計", 200), (subtotal, 500), (own, 9_000)]
    if is_tagged:
        elements = "NameOfShareholderTreasurySharesEtc", "TotalNumberOfSharesHeldTreasurySharesEtc"
        facts = f.tagged() | f.rows(*elements, "Row{}", rows, total=9_500)
    else:
        lines = [[name, f"{shares:,}"] for name, shares in [*rows, ("計", 9_500)]]
        facts = f.untagged(TreasurySharesEtc=f.table(["氏名又は名称", "合計（株）"], *lines))
    filing = read(facts)
    assert [row[2] for row in held(filing, "cross")] == [300, 200]
    assert ([row[2] for row in held(filing, "treasury")], filing.notes) == ([9_000], [])


# The rows make 48.0% non-free-float, so the band changes 200,000 shares higher.
@pytest.mark.parametrize(
    ("gap", "action"), [(7_000, "doubtful"), (150_000, "doubtful"), (250_000, "set_aside")]
)
def test_a_wrong_total_sets_a_filing_aside_only_if_the_band_could_move(read, gap, action):
    officers = f.officers([("架空 太郎", 500_000), ("架空 花子", 30_000)], 530_000 + gap)
    assert [each for each, _ in read(f.tagged() | officers).notes] == [action]


@pytest.mark.parametrize(
    "flaw",
    [
        {("ShareholdingRatio", f"{f.CYI}_No1MajorShareholdersMember"): "33.33"},
        {("NumberOfVotingRightsHeld", f"{f.CYI}_No1MajorShareholdersVotingRightsMember"): "5"},
        {(f.ISSUED.format("FilingDate"), f"{f.FDI}_OrdinaryShareMember"): "同左"},
    ],
)
def test_an_error_that_no_holding_depends_on_is_only_noted(read, flaw):
    filing = read(f.tagged() | flaw)
    assert (held(filing), len(filing.notes)) == (HOLDINGS, 1)


@pytest.mark.parametrize(
    ("officer", "elsewhere", "expected"),
    [
        ("他人 一郎", "普通株式１株につき<b>２株</b>の割合で株式分割を行いました", 500_000),
        ("他人 一郎", "株式分割を行う場合は、行使価額を調整する", 1_000_000),
        ("架空 太郎（戸籍上の氏名：本名 太郎）", "", 500_000),
    ],
)
def test_a_split_is_proved_by_any_section_or_by_the_top_ten(read, officer, elsewhere, expected):
    facts = f.tagged(at_filing=20_000_000) | f.officers([(officer, 1_000_000)])
    facts[f"NumberOfSharesHeldOrdinaryShares{f.BOARD}", f"{f.FDI}_Person2Member"] = ""
    filing = read(facts | {("SubsequentEventsTextBlock", f.CYI): elsewhere})
    assert [row[2] for row in held(filing, "officer")] == [expected]


def test_the_section_on_shareholdings_had_another_name_in_2019(read):
    facts = {key: value for key, value in f.tagged().items() if "Specified" not in key[0]}
    facts["EquitySecuritiesHeldTextBlock", f.FDI] = facts.pop(("ShareholdingsTextBlock", f.FDI))
    assert read(facts).notes == []


@pytest.mark.parametrize(
    ("listed", "last_year", "code"),
    [(["1005"], False, "1005"), (["1005"], True, "1001"), (["1005", "1006"], False, None)],
)
def test_a_listed_filer_without_a_code_is_found(read, listed, last_year, code):
    exchange = {("NameOfFinancialInstrumentsExchangeOnWhich", f.FDI): "東京証券取引所"}
    filings = [read(f.tagged(code="") | exchange), *[read(f.untagged())] * last_year]
    securities = pd.DataFrame({"code": listed, "name": "架空工業"})
    tables = edinet.as_frames(filings, securities)
    assert set(tables["reports"]["code"]) == {code} - {None}
    assert tables["edinet_files"]["action"][0] == ("repaired" if code else "set_aside")


def test_no_file_is_passed_over_in_silence(tmp_path):
    stem = "jpcrp030000-asr-001_E0000{}-000_2025-03-31_01_2025-06-25".format
    report = f.as_xbrl(f.tagged())
    outcomes = {
        f"whole/XBRL/PublicDoc/{stem(1)}.xbrl": [True],
        f"whole/XBRL/PublicDoc/{stem(1)}_lab.xml": None,
        "whole/XBRL/PublicDoc/fuzoku/1.gif": None,
        "whole/XBRL/AuditDoc/jpaud-aar-cn-001.xbrl": None,
        f"inline/XBRL/PublicDoc/0_{stem(2)}_ixbrl.htm": [False],
        f"inline/XBRL/PublicDoc/1_{stem(2)}_ixbrl.htm": None,
        f"{stem(3)}_htm.xml": [True],
        f"{stem(3)}.xsd": None,
        f"{stem(4)}.xsd": [False],
        "saved.html": [False],
        "report.pdf": [False],
        "two.zip": [True, False],
    }
    two = {f"A/XBRL/PublicDoc/{stem(5)}.xbrl": report, f"B/XBRL/PublicDoc/{stem(6)}.xsd": b""}
    folder = tmp_path / "edinet"
    for name in outcomes:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes({"pdf": b"%PDF", "zip": f.zipped(two)}.get(name[-3:], report))
    assert {
        path.relative_to(folder).as_posix(): [bool(each.report) for each in edinet.read_file(path)]
        for path in edinet.find_filings(tmp_path)
    } == {name: outcome for name, outcome in outcomes.items() if outcome}


def test_a_zip_that_unpacks_past_the_limit_is_not_unpacked(read):
    content = f.zipped({"jpcrp030000-asr-001.xbrl": b" " * (limits.MAX_FILING_BYTES + 1)})
    assert "over the limit of 128 MiB" in read(content).notes[0][1]


def test_an_entity_reaches_nothing_outside_the_file(read, tmp_path):
    (tmp_path / "secret").write_text("SECRET")
    doctype = f'<!DOCTYPE x [<!ENTITY e SYSTEM "{(tmp_path / "secret").as_uri()}">]>\n<x:xbrl'
    text = f.as_xbrl(f.tagged()).decode().replace("<x:xbrl", doctype).replace("親会社", "&e;")
    filing = read(text.encode())
    assert filing.report is None
    assert "SECRET" not in repr(filing)


def check_damaged(folder, content):
    (folder / "damaged").write_bytes(content)
    filings = edinet.read_file(folder / "damaged")
    assert filings
    assert all(filing.report or filing.notes[0][1] for filing in filings)
    assert len(edinet.as_frames(filings)["reports"]) == any(filing.report for filing in filings)


@settings(max_examples=150)
@given(
    st.sampled_from(list(FORMS)), st.integers(0, 9999), st.integers(0, 50), st.binary(max_size=4)
)
def test_damaged_bytes_give_a_reason_and_never_a_traceback(tmp_path_factory, form, at, cut, junk):
    content = FORMS[form](f.tagged())
    at %= len(content)
    check_damaged(tmp_path_factory.getbasetemp(), content[:at] + junk + content[at + cut % 5 :])


@settings(max_examples=200)
@given(st.booleans(), st.data())
def test_odd_values_give_a_reason_and_never_a_traceback(tmp_path_factory, is_tagged, data):
    facts = f.tagged(at_filing=20_000_000) if is_tagged else f.untagged()
    odd = st.sampled_from(
        ["", "0", "-5", "1e9", "9" * 30, "１２", "0.5", "x", "<table><tr>", "<!--"]
    )
    for key in data.draw(st.lists(st.sampled_from(list(facts)), min_size=1, max_size=3)):
        kept = data.draw(st.sampled_from([0, 0, 60, 200]))
        facts[key] = str(facts[key])[:kept] + data.draw(odd)
    check_damaged(tmp_path_factory.getbasetemp(), f.as_xbrl(facts))


def test_filings_feed_a_review_and_a_bad_one_does_not_stop_it(market, caplog):
    forms = {"S100AAAA": f.as_zip(f.tagged()), "again": f.as_csv(f.tagged()), "bad": b"PK"}
    put(market, **forms).ffw("2025-12-01")
    # 3,750,000 + 1,000,000 + 20,000 + 30,000: the founder counts once.
    assert market.rows("SELECT doc_id, non_free_float_shares, base_ffw FROM ffw_reviews") == [
        ("S100AAAA", 4_800_000, 0.55)
    ]
    assert market.rows("SELECT file, action FROM filing_notes") == [("bad.zip", "set_aside")]
    assert "bad.zip" in caplog.text


@pytest.mark.parametrize(("filed", "ffw"), [("2025-10-06", 0.35), ("2025-10-07", 0.55)])
@pytest.mark.slow
def test_an_amendment_replaces_its_original_from_its_own_date(market, filed, ffw):
    amended = f.tagged(AmendmentFlagDEI="true", NumberOfSubmissionDEI="2")
    amended |= f.majors([("親会社株式会社", 5_000_000), *f.MAJORS[1:]])
    put(market, a=f.as_zip(f.tagged()), b=f.as_zip(amended, filed=filed)).ffw("2025-12-01")
    assert market.rows("SELECT base_ffw FROM ffw_reviews") == [(ffw,)]


def test_each_file_is_parsed_once(market, monkeypatch):
    put(market, a=f.as_zip(f.tagged())).ffw("2025-07-01")
    parsed, read_file = [], edinet.read_file
    monkeypatch.setattr(
        edinet, "read_file", lambda path: parsed.append(path.name) or read_file(path)
    )
    put(market, b=f.as_zip(f.tagged(code="10020", filer="E00002"))).ffw("2025-12-01")
    assert parsed == ["b.zip"]
    assert market.rows("SELECT code FROM ffw_reviews ORDER BY code") == [("1001",), ("1002",)]


def test_a_run_makes_the_tables_of_filings_once(market, monkeypatch):
    calls, as_frames = [], edinet.as_frames
    monkeypatch.setattr(edinet, "as_frames", lambda *given: calls.append(1) or as_frames(*given))
    put(market, a=f.as_zip(f.tagged())).ffw("2025-12-01")
    assert (len(calls), market.rows("SELECT code FROM ffw_reviews")) == (1, [("1001",)])


@pytest.mark.real
def test_real_filings(real, market):
    market.data = real / "filings"
    market.ffw("2026-01-01")
    assert market.rows("SELECT count(DISTINCT file) FROM edinet_files") == [(21,)]
    assert market.rows("SELECT DISTINCT code, action FROM filing_notes ORDER BY ALL") == [
        *[(code, "repaired") for code in ("2226", "4235", "6701", "6702")],
        ("7974", "table_missing"),
        ("8058", "repaired"),
        (None, "set_aside"),
    ]
    total = (
        "SELECT sum(shares) FROM holdings JOIN reports USING (doc_id) WHERE code = ? AND kind = ?"
    )
    # The filings' own total rows. 2226 prints its officers' after a 2-for-1 split.
    assert market.rows(total, "8058", "officer") == [(2_424_000,)]
    assert market.rows(total, "2226", "officer") == [(748_670 / 2,)]
    assert market.rows(total, "4536", "officer") == [(153_000,)]
    assert market.rows(total, "7203", "major") == [(6_745_532_000,)]
    counted = (
        "SELECT sum(counted_shares), count(*) FROM non_free_float WHERE code = ? AND holder ^@ ?"
    )
    assert market.rows(counted, "9433", "トヨタ自動車") == [(253_094_600, 2)]
    assert market.rows(counted, "4235", "Clay") == [(0, 1)]  # preferred shares only
    assert market.rows(counted, "4235", "東京中小") == [(1_102_000, 1)]


@pytest.mark.real
def test_a_real_zip_and_csv_give_the_same_holdings(real, topix):
    toyota = real / "filings" / "edinet" / "72030_E02144_2024-03-31"
    as_zip, as_csv = (topix("read", "edinet", f"{toyota}.{form}").stdout for form in ("zip", "csv"))
    assert as_zip.count("\n") > 100
    assert as_zip.replace("S100TR7I", "E02144_2024-03-31_01") == as_csv


def test_a_filing_can_be_read_as_holdings(market, topix):
    file = put(market, S100AAAA=f.as_zip(f.tagged())).data / "edinet" / "S100AAAA.zip"
    lines = topix("read", "holdings", file).stdout.splitlines()
    assert lines[1] == "S100AAAA,major,親会社株式会社,3000000,,,"
