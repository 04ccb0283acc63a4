"""The folder `edinet`, from its files to a review."""

import shutil

import pytest

from topix_pipeline.sources.edinet import filings as edinet
from topix_pipeline_tests import filings as f


def put(market, **files):
    (market.data / "edinet").mkdir(exist_ok=True)
    for name, content in files.items():
        (market.data / "edinet" / f"{name}.zip").write_bytes(content)
    return market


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


@pytest.fixture(scope="module")
def reviewed(new_market):
    """1001's report comes in two forms, beside a bad file. 1002 and 1003 amend theirs.

    October's review is announced on the 7th. `calls` has one entry for each call of `as_frames`.
    """
    forms = {"S100AAAA": f.as_zip(f.tagged()), "again": f.as_csv(f.tagged()), "bad": b"PK"}
    market = put(new_market(), **forms)
    for code, filed in (("1002", "2025-10-06"), ("1003", "2025-10-07")):
        filer = {"code": f"{code}0", "filer": f"E0{code}"}
        amended = f.tagged(AmendmentFlagDEI="true", NumberOfSubmissionDEI="2", **filer)
        amended |= f.majors([("親会社株式会社", 5_000_000), *f.MAJORS[1:]])
        original, amendment = f.as_zip(f.tagged(**filer)), f.as_zip(amended, filed=filed)
        put(market, **{f"a{code}": original, f"b{code}": amendment})
    market.calls, as_frames = [], edinet.as_frames
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            edinet, "as_frames", lambda *given: market.calls.append(1) or as_frames(*given)
        )
        return market.ffw("2025-12-01")


def test_filings_feed_a_review_and_a_bad_one_does_not_stop_it(reviewed):
    # 3,750,000 + 1,000,000 + 20,000 + 30,000: the founder counts once.
    query = "SELECT doc_id, non_free_float_shares, base_ffw FROM ffw_reviews WHERE code = '1001'"
    assert reviewed.rows(query) == [("S100AAAA", 4_800_000, 0.55)]
    assert reviewed.rows("SELECT file, action FROM filing_notes") == [("bad.zip", "set_aside")]
    assert reviewed.rows("FROM meta.warnings WHERE contains(message, 'bad.zip')")


def test_an_amendment_replaces_its_original_from_its_own_date(reviewed):
    query = "SELECT code, base_ffw FROM ffw_reviews WHERE code <> '1001' ORDER BY code"
    assert reviewed.rows(query) == [("1002", 0.35), ("1003", 0.55)]


def test_each_file_is_parsed_once(reviewed, market, monkeypatch):
    shutil.copytree(reviewed.data.parent, market.data.parent, dirs_exist_ok=True)
    parsed, read_file = [], edinet.read_file
    monkeypatch.setattr(
        edinet, "read_file", lambda path: parsed.append(path.name) or read_file(path)
    )
    put(market, new=f.as_zip(f.tagged(code="10040", filer="E01004"))).build("reports")
    assert parsed == ["new.zip"]
    codes = market.rows("SELECT DISTINCT code FROM reports ORDER BY code")
    assert codes == [("1001",), ("1002",), ("1003",), ("1004",)]


def test_a_run_makes_the_tables_of_filings_once(reviewed):
    assert len(reviewed.calls) == 1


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
