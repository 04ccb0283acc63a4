import shutil

import pandas as pd
import pytest

from topix_pipeline.downloads import jquants
from topix_pipeline.errors import TopixError
from topix_pipeline.rules.calendar import day
from topix_pipeline_tests.downloads.keyless import weights_file

CODES = ["10010", "10020", "10030"]
SPLIT, DELISTING = "2025-04-10", "2025-04-11"
NOT_IN_PLAN = (403, {"message": "This API is not available on your subscription."})


def rows_of(path, date):
    codes = CODES if date < DELISTING else CODES[:2]
    if path == "/equities/bars/daily":
        return [
            {"Date": date, "Code": code, "Va": 1e6}
            | {"C": 50.0 if code == "10020" and date >= SPLIT else 100.0}
            | {"AdjFactor": 0.5 if (code, date) == ("10020", SPLIT) else 1.0}
            for code in codes
        ]
    if path == "/equities/master":
        same = {"Date": date, "S33": "3650", "ScaleCat": "-", "Mkt": "0111"}
        return [same | {"Code": code, "CoName": f"架空{code}"} for code in codes]
    if path == "/fins/summary" and date == "2025-04-11":
        counts = {"10010": "1200", "10020": "1000", "10030": ""}
        same = {"DiscDate": date, "CurPerEn": "2025-04-10"}
        return [same | {"Code": code, "ShOutFY": count} for code, count in counts.items()]
    if path == "/fins/dividend" and date == "2025-04-03":
        notice = {"PubDate": date, "Code": "10010", "RefNo": "1", "CARefNo": "1", "StatCode": "1"}
        return [notice | {"FRCode": "2", "DivRate": 10.0, "ExDate": "2025-04-09"}]
    if path.startswith("/indices"):
        return [{"Date": date, "C": 1000.0} | ({} if "topix" in path else {"Code": "0000"})]
    return []


@pytest.fixture
def api(server, monkeypatch):
    monkeypatch.setattr(jquants, "DIVIDEND_LEAD", pd.Timedelta(days=7))

    def answer(path, query):
        if query["key"] != server.key:
            return 403, {"message": "The incoming api key is invalid or expired."}
        rows, at = (
            rows_of(path, query.get("date") or query["from"]),
            int(query.get("pagination_key", 0)),
        )
        return {"data": rows[at : at + 2]} | (
            {"pagination_key": str(at + 2)} if rows[at + 2 :] else {}
        )

    server.answer = answer
    return server


def fetch(market):
    return jquants.fetch(market.data, day("2025-04-01"), day("2025-04-14"))


def add_weights(market):
    weights = {"date": "2025-04-01", "code": ["1001", "1002", "1003"], "size": "small2"}
    content = weights_file(pd.DataFrame(weights).assign(weight=[0.5, 0.300001, 0.199999]))
    (market.data / "published_weights.csv").write_bytes(content)


def test_what_is_fetched_runs_to_an_index(api, market, caplog):
    fetch(market)
    add_weights(market)
    market.run()
    assert set(market.levels().values()) == {1000}  # through a split and a delisting
    assert set(market.members("2025-04-14")) == {"1001", "1002"}
    # ¥10 on a ¥100 stock that is half of the index.
    assert market.levels(variant="total_return")["2025-04-09"] == round(1000 / 0.95, 2)
    counts = market.rows("SELECT code, date, counted_on, listed_shares FROM share_counts")
    assert counts[0] == ("1001", "2025-04-14", "2025-04-10", 1200)
    assert market.rows("SELECT count(*) FROM securities") == [(3,)]
    api.asked.clear()
    assert (fetch(market), api.asked) == ([], [])


def test_counts_that_were_kept_without_their_period_end_are_replaced(api, market, caplog):
    fetch(market)
    add_weights(market)
    # As format 1's fetch left it.
    shutil.rmtree(market.data / "summaries")
    notes = market.data / ".fetch" / "jquants" / "done.json"
    notes.write_text(notes.read_text().replace("summaries", "share counts"))
    (market.data / "shares").mkdir()
    old = market.data / "shares" / "jquants_2025-04-14.csv"
    old.write_text("code,date,listed_shares\n10010,2025-04-14,1200\n")
    market.run()
    assert "counts with no period end" in caplog.text

    jquants.fetch(market.data, day("2025-04-01"), day("2025-04-02"))
    caplog.clear()
    assert ("1001", "2025-04-10") in market.run().rows("SELECT code, counted_on FROM share_counts")
    assert not old.exists()
    assert "no period end" not in caplog.text


def test_a_failed_second_page_saves_nothing_of_that_day(api, market):
    first_page = {"data": rows_of("/equities/bars/daily", "2025-04-01")[:2], "pagination_key": "2"}
    api.faults["/equities/bars/daily"] = [first_page, *[(429, {"message": "Rate limit"})] * 7]
    with pytest.raises(TopixError, match="429"):
        fetch(market)
    assert not (market.data / "prices").exists()
    fetch(market)
    assert (market.data / "prices" / "jquants_2025-04-01.csv").read_text().count("\n") == 4


def test_what_the_plan_lacks_is_said_and_the_rest_is_fetched(api, market, caplog):
    covers = "Your subscription covers the following dates: 2025-04-08 ~ ."
    api.faults = {
        "/fins/dividend": [NOT_IN_PLAN],
        "/indices/bars/daily": [NOT_IN_PLAN],
        "/equities/bars/daily": [(400, {"message": covers})],
    }
    names = {f"{path.parent.name}/{path.name}" for path in fetch(market)}
    for dataset in ("dividends", "index closes", "bars for 2025-04-01"):
        assert f"Your J-Quants plan lacks {dataset}" in caplog.text
    assert min(name for name in names if "prices" in name) == "prices/jquants_2025-04-08.csv"
    assert "published_levels/jquants_topix_2025-04-14.csv" in names


@pytest.mark.parametrize(
    ("key", "message"), [("", "is not set"), ("other", "Check JQUANTS_API_KEY")]
)
def test_a_missing_or_wrong_key(api, market, topix, monkeypatch, key, message):
    monkeypatch.setenv("JQUANTS_API_KEY", key)
    assert message in topix("fetch", "jquants", "--data", market.data, fails=True).stderr
