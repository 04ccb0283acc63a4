import logging
import time
import traceback

import pandas as pd
import pytest

from topix_pipeline.downloads import edinet
from topix_pipeline.errors import TopixError
from topix_pipeline.rules import calendar
from topix_pipeline.rules.calendar import day
from topix_pipeline_tests import filings as f

CODES = """ダウンロード実行日,2025年06月27日現在
ＥＤＩＮＥＴコード,上場区分,提出者名,証券コード
E00001,上場,架空工業株式会社,10010
"""
NOT_FOUND = {"metadata": {"status": "404", "message": "Not Found"}}


def listed(doc_id, **fields):
    usual = {"ordinanceCode": "010", "docTypeCode": "120", "secCode": "10010", "xbrlFlag": "1"}
    return usual | {"docID": doc_id, "withdrawalStatus": "0", "csvFlag": "1"} | fields


@pytest.fixture
def api(server, monkeypatch):
    monkeypatch.setattr(calendar, "now", lambda: pd.Timestamp("2025-06-28 08:30"))
    server.days = {
        "2025-06-25": [
            listed("S100AAAA"),
            listed("S100FUND", ordinanceCode="030"),
            listed("S100NOTE", docTypeCode="180"),
            listed("S100NONE", secCode=None),
            listed("S100GONE", withdrawalStatus="2"),
            listed("../../etc"),
        ],
        "2025-06-26": [listed("S100AAAA"), listed("S100BBBB", docTypeCode="130", xbrlFlag="0")],
    }

    def answer(path, query):
        if path == "/codes":
            return f.zipped({"EdinetcodeDlInfo.csv": CODES.encode("cp932")})
        if query["Subscription-Key"] != server.key:
            return {"StatusCode": 401, "message": f"Invalid key {query['Subscription-Key']}."}
        if path == "/documents.json":
            return {"metadata": {"status": "200"}, "results": server.days.get(query["date"], [])}
        return f.as_zip(f.tagged(), {"1": "XBRL/PublicDoc", "5": "XBRL_TO_CSV"}[query["type"]])

    server.answer = answer
    return server


def fetch(market, last="2025-06-26"):
    return [path.name for path in edinet.fetch(market.data, day("2025-06-25"), day(last))]


def lists(api):
    return [query["date"] for _, query, _ in api.asked if "date" in query]


def test_a_day_with_no_list_is_passed_over_and_asked_for_again(api, market, caplog):
    api.failures["/documents.json"] = [NOT_FOUND]
    assert fetch(market) == ["S100AAAA.zip", "S100BBBB.zip", "Edinetcode.zip"]
    assert "no list of filings for 2025-06-25" in caplog.text
    api.asked.clear()
    edinet.fetch(market.data)
    assert lists(api) == ["2025-06-25", "2025-06-27", "2025-06-28"]


def test_the_command_fetches_listed_companies_reports_once_and_they_run(api, market, topix):
    command = "fetch", "edinet", "--from", "2025-06-25", "--to", "2025-06-26", "--data", market.data
    assert "Wrote 3 files" in topix(*command).stderr
    assert [(path, query["type"]) for path, query, _ in api.asked if "/documents/" in path] == [
        ("/documents/S100AAAA", "1"),
        ("/documents/S100BBBB", "5"),
    ]
    edinet.fetch(market.data)
    api.asked.clear()
    assert (edinet.fetch(market.data), lists(api), len(api.asked)) == ([], ["2025-06-28"], 1)
    market.build("ffw_reviews", through="2025-12-01")
    assert market.rows("SELECT code, base_ffw FROM ffw_reviews") == [("1001", 0.55)]


@pytest.mark.parametrize("path", ["/documents.json", "/documents/S100AAAA"])
def test_passing_failures_are_retried(api, market, path):
    api.failures[path] = [
        (429, b""),
        (503, b""),
        b"<html>maintenance</html>",
        {"metadata": {"status": "500", "message": "Internal Server Error"}},
        (200, b"PK half", {"Content-Length": 999}),
    ]
    assert fetch(market) == ["S100AAAA.zip", "S100BBBB.zip", "Edinetcode.zip"]
    assert not api.failures[path]


def test_a_fetch_that_gives_up_leaves_no_half_file_and_resumes(api, market):
    api.failures["/documents/S100BBBB"] = [f.as_zip(f.tagged())[:-30]] * 7
    with pytest.raises(TopixError, match="did not answer in 7 tries"):
        fetch(market)
    assert [path.name for path in (market.data / "edinet").iterdir()] == ["S100AAAA.zip"]
    api.asked.clear()
    assert [path.name for path in edinet.fetch(market.data)] == ["S100BBBB.zip"]
    assert lists(api) == ["2025-06-26", "2025-06-27", "2025-06-28"]


def test_a_missing_document_warns_and_is_tried_again(api, market, caplog):
    api.failures["/documents/S100BBBB"] = [NOT_FOUND]
    assert "S100BBBB.zip" not in fetch(market)
    assert "404: Not Found" in caplog.text
    assert fetch(market) == ["S100BBBB.zip"]


@pytest.mark.parametrize(("withdrawn", "left"), [("S100BBBB", ["S100AAAA.zip"]), ("S100AAAA", [])])
def test_a_withdrawn_report_leaves_the_inputs_with_its_amendments(api, market, withdrawn, left):
    api.days["2025-06-26"][1]["parentDocID"] = "S100AAAA"
    api.days["2025-06-27"] = [listed("S100CCCC", withdrawalStatus="1", parentDocID=withdrawn)]
    fetch(market, "2025-06-27")
    assert [path.name for path in (market.data / "edinet").iterdir()] == left


@pytest.mark.parametrize("status", ["1", "2"])
def test_a_hidden_report_is_not_asked_for_until_it_is_open_again(api, market, caplog, status):
    api.days["2025-06-26"] = [
        listed("S100HIDE", disclosureStatus=status),
        listed("S100PAST", legalStatus="0"),
    ]
    api.days["2025-06-27"] = [listed("S100HIDE", disclosureStatus="3")]
    assert fetch(market) == ["S100AAAA.zip", "Edinetcode.zip"]
    assert "S100HIDE (None) is hidden" in caplog.text
    api.asked.clear()
    assert [path.name for path in edinet.fetch(market.data)] == ["S100HIDE.zip"]
    assert lists(api) == ["2025-06-27", "2025-06-28"]


def test_a_pdf_notice_does_not_stop_the_fetch(api, market, caplog):
    api.failures["/documents/S100AAAA"] = [b"%PDF-1.7"] * 2
    assert fetch(market) == ["S100BBBB.zip", "Edinetcode.zip"]
    assert "PDF notice" in caplog.text


def test_a_wrong_key_is_said_plainly_and_never_shown(api, market, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG)
    secret = "wr0ng-" + "key"
    monkeypatch.setenv("EDINET_API_KEY", secret)
    with pytest.raises(TopixError, match=r"401.*Check EDINET_API_KEY") as error:
        fetch(market)
    assert "documents.json" in caplog.text
    assert secret not in caplog.text + "".join(traceback.format_exception(error.value))


def test_requests_keep_to_the_rate(api, market, monkeypatch):
    monkeypatch.setenv("TOPIX_EDINET_PER_MINUTE", "600")
    started = time.monotonic()
    fetch(market)
    times = [at for path, _, at in api.asked if path != "/codes"]
    assert times[3] - started >= 0.3


def test_the_fictional_folder_is_never_written(api, market):
    with pytest.raises(TopixError, match="fictional"):
        fetch(market.write(settings="fictional = true"))
    assert not api.asked


def asked_for(api, path):
    return sum(each == path for each, *_ in api.asked)


@pytest.mark.parametrize("reply", [(500, b""), b"<html>Blocked</html>", (403, b"<p>Blocked</p>")])
def test_a_document_that_keeps_failing_is_named_and_holds_up_no_other(api, market, reply):
    api.days["2025-06-26"].pop(0)
    api.failures["/documents/S100AAAA"] = [reply] * 9
    with pytest.raises(TopixError, match=r"S100AAAA \(None, 2025-06-25\)") as error:
        fetch(market)
    assert [path.name for path in error.value.written] == ["S100BBBB.zip", "Edinetcode.zip"]
    api.asked.clear()
    with pytest.raises(TopixError, match="S100AAAA"):
        edinet.fetch(market.data)
    assert asked_for(api, "/documents/S100AAAA") == 1
    api.failures.clear()
    assert [path.name for path in edinet.fetch(market.data)] == ["S100AAAA.zip"]


def test_many_failing_documents_stop_one_fetch_but_not_the_next(api, market):
    broken = [f"S100BAD{n}" for n in range(7)]
    api.days["2025-06-25"] = [listed(doc_id) for doc_id in broken]
    api.failures = {f"/documents/{doc_id}": [(500, b"")] * 20 for doc_id in broken}
    with pytest.raises(TopixError, match="5 requests in a row failed"):
        fetch(market)
    assert not asked_for(api, "/documents/S100BAD5")
    with pytest.raises(TopixError, match="S100BAD6") as error:
        fetch(market)
    assert [path.name for path in error.value.written] == ["S100AAAA.zip", "S100BBBB.zip"]


def test_a_list_that_keeps_failing_holds_up_no_later_day(api, market):
    api.failures["/documents.json"] = [(500, b"")] * 7
    with pytest.raises(TopixError, match="list of 2025-06-25") as error:
        fetch(market)
    assert len(error.value.written) == 3


def test_a_deleted_report_is_fetched_again_when_its_day_is_named(api, market):
    fetch(market)
    (market.data / "edinet" / "S100BBBB.zip").unlink()
    assert fetch(market) == ["S100BBBB.zip"]


def test_yesterdays_list_is_not_final_just_after_midnight(api, market, monkeypatch):
    monkeypatch.setattr(calendar, "now", lambda: pd.Timestamp("2025-06-27 00:05"))
    fetch(market)
    api.days["2025-06-26"].append(listed("S100LATE"))
    assert [path.name for path in edinet.fetch(market.data)] == ["S100LATE.zip"]
