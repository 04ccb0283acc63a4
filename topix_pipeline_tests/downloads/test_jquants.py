import gzip
import shutil
from contextlib import nullcontext

import pandas as pd
import pytest

from topix_pipeline.cli.fetch import fetch as fetch_command
from topix_pipeline.downloads import jquants
from topix_pipeline.downloads.jquants_api import Client
from topix_pipeline.downloads.jquants_plans import find_plan
from topix_pipeline.errors import TopixError
from topix_pipeline.rules.calendar import day
from topix_pipeline.sources.inputs import read_input
from topix_pipeline_tests.downloads.jquants_stand_in import BARS, STAKES, SUMMARIES, filing, stake
from topix_pipeline_tests.downloads.keyless import weights_file

EVERY_PLAN = {"prices", "securities", "events", "summaries", "published_levels"}


def fetch(market, first="2025-04-01", last="2025-04-14"):
    return jquants.fetch(market.data, first and day(first), last and day(last))


def stored(market, name):
    return read_input(name, sorted((market.data / name).iterdir()))


def add_weights(market, date="2025-04-01"):
    weights = {"date": date, "code": ["1001", "1002", "1003"], "size": "small2"}
    content = weights_file(pd.DataFrame(weights).assign(weight=[0.5, 0.300001, 0.199999]))
    (market.data / "published_weights.csv").write_bytes(content)


def fetch_all(api, market, said, plan):
    """The inputs that only some paid plans give."""
    api.plan = plan
    inputs = {path.parent.name for path in fetch(market)}
    assert f"the {plan} plan" in said.caplog.text
    assert (said.warnings, api.refused) == ([], 0)
    assert inputs >= EVERY_PLAN
    return inputs - EVERY_PLAN


def test_the_standard_plan_adds_stakes_and_total_return_closes(api, market, said):
    """Its dividends come from summaries, as Light's do, and its closes as Premium's do."""
    assert fetch_all(api, market, said, "Standard") == {"stakes"}
    closes = stored(market, "published_levels").query("index_id == 'topix'")
    assert set(zip(closes["variant"], closes["close"], strict=True)) == {
        ("price", 1000),
        ("total_return", 2000),
    }
    assert stored(market, "summaries")["issued_shares"].tolist() == [1000] * 3


@pytest.mark.parametrize(
    ("plan", "inputs", "total_return"),
    [("Light", set(), 1000), ("Premium", {"stakes", "dividends"}, 2000)],
)
def test_a_paid_plan_runs_to_an_index(api, market, said, plan, inputs, total_return):
    assert fetch_all(api, market, said, plan) == inputs
    add_weights(market)
    if plan == "Premium":  # it has every input, so its run is whole
        market.run(indices=())
    else:
        market.build("index_levels", "constituent_weights")
    assert set(market.levels().values()) == {1000}  # through a split and a delisting
    assert set(market.members("2025-04-14")) == {"1001", "1002"}
    # ¥10 on a ¥100 stock that is half of the index.
    assert market.levels(variant="total_return")["2025-04-14"] == round(total_return / 0.95, 2)
    # Every stock has a count at the opening, from before --from.
    counts = "SELECT code, counted_on, listed_shares FROM share_counts WHERE date <= '2025-04-01'"
    assert market.rows(counts) == [(f"100{n}", "2025-01-31", 1000) for n in (1, 2, 3)]
    assert market.rows("SELECT count(*) FROM securities") == [(3,)]


def test_the_free_plan_says_why_it_cannot_open_and_then_runs_beside_baskets(api, market, caplog):
    api.plan, api.today = "Free", "2025-06-24"
    add_weights(market, "2025-05-30")
    with pytest.raises(TopixError, match=r"end on 2025-04-01, before .* 2025-05-30.*fetch baskets"):
        fetch(market, None, None)
    assert not api.refused

    (market.data / "published_weights.csv").unlink()
    (market.data / "baskets").mkdir()
    for date, price in (("2025-06-23", 100), ("2025-06-24", 110)):
        rows = {"date": date, "fund": "1306", "code": ["1001", "1003"], "quantity": 500}
        path = market.data / "baskets" / f"1306_{date.replace('-', '')}.csv"
        pd.DataFrame(rows).assign(price=[price, 100]).to_csv(path, index=False)
    assert fetch(market, None, None) == []
    assert "topix fetch baskets --from 2025-04-02" in caplog.text
    market.write(published_levels="date,close\n2025-06-20,1000").build("index_levels")
    assert market.levels() == {"2025-06-20": 1000, "2025-06-23": 1050}
    assert market.rows("SELECT listed_shares FROM share_counts") == [(1000,)] * 3


@pytest.mark.parametrize(("plan", "is_enough"), [("Light", True), ("Free", False)])
def test_only_current_prices_stand_in_for_the_baskets(
    api, market, monkeypatch, said, plan, is_enough
):
    api.plan, api.today = plan, "2025-04-14" if is_enough else "2025-06-24"
    monkeypatch.delenv("EDINET_API_KEY")
    monkeypatch.setenv("TOPIX_FETCH_JPX", "0")
    for provider in ("ICE", "IHS_MARKIT"):
        monkeypatch.setenv(f"TOPIX_{provider}_URL", "offline:")
    with nullcontext() if is_enough else pytest.raises(TopixError):
        fetch_command(data=market.data, out=market.out)
    assert list((market.data / "prices").iterdir())
    assert bool(said("fetched_enough")) == is_enough


def test_a_lapsed_plan_fails_with_its_remedy(api, market, topix):
    api.plan = "lapsed"
    said = topix("fetch", "jquants", "--data", market.data, fails=True).stderr
    assert "plan has lapsed" in said
    assert "Subscribe again" in said


def test_a_plan_that_lapses_during_a_fetch_keeps_what_came(api, market):
    api.server.failures[SUMMARIES] = [(403, {"message": "You have no active subscription."})]
    with pytest.raises(TopixError, match="has lapsed") as failure:
        fetch(market, last="2025-04-01")
    assert market.data / "prices" / "jquants_2025-04-01.csv" in failure.value.written


@pytest.mark.parametrize(
    ("plan", "rate", "window"),
    [
        ("Free", 5, "from 2023-01-21 to 2025-01-21"),
        ("Light", 60, "from 2020-04-15"),
        ("Standard", 120, "from 2015-04-15"),
        ("Premium", 500, "from 2005-04-15"),
    ],
)
def test_the_plan_sets_the_rate_unless_the_user_has(api, monkeypatch, plan, rate, window):
    api.plan = plan
    found = find_plan(client := Client())
    assert (found.name, client.per_minute, str(found.window)) == (plan, rate, window)
    monkeypatch.setenv("TOPIX_JQUANTS_PER_MINUTE", "3")
    find_plan(client := Client())
    assert client.per_minute == 3


def test_summaries_keep_to_their_own_limit(api):
    find_plan(client := Client())
    for _ in range(62):
        client.rows(SUMMARIES, {"date": "2025-04-01"})
    assert not api.refused
    assert 61 < api.clock.now < 70


def test_a_429_is_waited_out_for_longer_than_a_block(api):
    find_plan(client := Client())
    api.server.failures[BARS], began = [(429, b"")] * 6, api.clock.now
    assert len(client.rows(BARS, {"date": "2025-04-01"})) == 3
    assert 6 * 60 <= api.clock.now - began < 7 * 60


def test_from_before_the_window_keeps_the_counts_inside_it(api, market, caplog):
    api.plan, api.today = "Light", "2030-03-25"
    fetch(market, "2024-01-04", "2025-03-27")
    assert "nothing before 2025-03-25" in caplog.text
    assert stored(market, "summaries")["issued_shares"].tolist() == [1000] * 3
    with pytest.raises(TopixError, match=r"covers from 2025-03-25.*Choose later days"):
        fetch(market, "2024-01-04", "2024-02-01")


def test_an_earlier_from_recovers_counts_and_asks_only_for_named_or_lacking_days(api, market):
    api.plan = "Light"
    fetch(market, "2025-04-09", "2025-04-09")
    assert not (market.data / "summaries").exists()
    for path in (market.data / "prices").iterdir():
        path.write_bytes(b"\xff never read again")
    api.log.clear()
    fetch(market, "2025-04-02", "2025-04-02")
    assert len(stored(market, "summaries")) == 3
    assert max(query["date"] for query in api.asked(BARS)) == "2025-04-02"
    api.log.clear()
    assert fetch(market, "2025-04-02", "2025-04-02") == []
    assert len(api.log) == 3 + 4 + 2  # the plan, four datasets, and two more pages of their rows


def test_a_window_that_moves_during_a_fetch_loses_only_that_day(api, market, caplog):
    moved = {"message": "Your subscription covers the following dates: 2025-04-03 ~ ."}
    api.server.failures[BARS] = [{"data": []}, (400, moved)]
    fetch(market, "2025-04-08", "2025-04-08")
    assert "lacks bars for 2025-04-01" in caplog.text
    assert stored(market, "prices")["date"].min() == day("2025-04-03")


def test_past_months_come_in_bulk_with_no_key_and_topix_in_one_range(api, market):
    api.plan = "Light"
    fetch(market, last="2025-04-02")
    files = [query for path, query, _ in api.log if path.startswith("/files/")]
    assert files == [{"key": None}] * 2
    assert {query["date"] for query in api.asked(BARS)[1:]} == {"2025-04-01", "2025-04-02"}
    assert len(api.asked("/indices/bars/daily/topix")) == 1
    assert len(stored(market, "prices")) == 7 * 3
    assert len(stored(market, "published_levels")) == 2


@pytest.mark.parametrize(
    ("path", "reply"),
    [
        (f"/files{BARS}/x_202503.csv.gz", gzip.compress(b"Date,Code,C\n2025-03-25,10010,1\n")[:-9]),
        (f"/files{BARS}/x_202503.csv.gz", (403, b"<Error>expired</Error>")),
        ("/bulk/get", {}),
    ],
    ids=["cut", "expired", "no address"],
)
def test_a_bulk_file_that_fails_gives_way_to_single_days(api, market, caplog, path, reply):
    api.plan, api.server.failures[path] = "Light", [reply]
    fetch(market, last="2025-04-01")
    assert "so each day is asked for" in caplog.text
    assert stored(market, "prices")["close"].tolist() == [100] * 6 * 3


def test_total_return_closes_are_kept(api, market):
    fetch(market, "2025-04-08", "2025-04-08")
    closes = stored(market, "published_levels").set_index(["index_id", "variant"])["close"]
    assert closes.to_dict() == {
        ("topix", "price"): 1000,
        ("topix", "total_return"): 2000,
        ("topix", "net_total_return"): 1800,
        ("topix_core30", "total_return"): 700,
        ("topix_small500", "price"): 900,
    }


def test_stakes_are_kept_and_a_bad_filing_is_set_aside(api, market, caplog):
    bank = {"HldrName": "架空銀行", "Spec": [stake("30", None), stake(None)], "Deem": [stake(20)]}
    api.filings += [
        filing("S100BBBB", "10030", Largest=bank),
        filing("S100CCCC", Report={"Spec": [stake(5), stake("many")]}),
        filing("S100DDDD", None, Report={"Spec": [stake(9)]}),  # not listed
    ]
    fetch(market, last="2025-04-01")
    assert (market.data / "stakes" / "jquants_2025-03-27.csv").read_text("utf-8").splitlines() == [
        "doc_id,holder_code,holder,filed_on,period_end,kind,held_by,code,name,shares",
        "S100AAAA,10020,架空10020,2025-03-27,2024-12-31,specified,,10010,架空一,100",
        "S100BBBB,10030,架空10030,2025-03-27,2024-12-31,specified,架空銀行,,架空一,30",
        "S100BBBB,10030,架空10030,2025-03-27,2024-12-31,deemed,架空銀行,10010,架空一,20",
    ]
    assert "filing S100CCCC are set aside" in caplog.text
    assert api.asked(STAKES)[0]["date"] == "2025-03-25"


def test_a_rights_issue_is_no_split(tmp_path, caplog):
    (path := tmp_path / "bars.csv").write_text(
        "Date,Code,C,AdjFactor,ExRT\n2025-04-01,10010,50,0.5,1\n2025-04-01,10020,200,2,2\n"
        "2025-04-01,10030,80,0.8,3\n2025-04-01,10040,100,1,\n"
    )
    assert read_input("prices", [path])["adj_factor"].fillna(0).tolist() == [0.5, 2, 0, 1]
    assert "rights issue goes ex-rights for 1003 on 2025-04-01" in caplog.text


def test_counts_that_were_kept_without_their_period_end_are_replaced(api, market, caplog, said):
    api.plan = "Light"
    fetch(market, last="2025-04-01")
    # As format 1's fetch left it.
    shutil.rmtree(market.data / "summaries")
    notes = market.data / ".fetch" / "jquants" / "done.json"
    notes.write_text(notes.read_text().replace("summaries", "share counts"))
    (market.data / "shares").mkdir()
    old = [market.data / "shares" / f"jquants_{date}.csv" for date in ("2025-03-27", "2019-04-01")]
    for path in old:
        path.write_text(f"code,date,listed_shares\n10010,{path.stem[-10:]},1000\n")
    market.build("share_counts")
    assert said("undated_jquants_counts")

    fetch(market, "2025-04-08", "2025-04-08")
    assert [path.exists() for path in old] == [False, True]
    assert "1 files in shares/ are older than your J-Quants plan's window" in caplog.text
    old[1].unlink()
    caplog.clear()
    market.build("share_counts")
    assert ("1001", "2025-01-31") in market.rows("SELECT code, counted_on FROM share_counts")
    assert said("undated_jquants_counts") == []


def test_a_failed_second_page_saves_nothing_of_that_day(api, market):
    first_page = {"data": api.rows(BARS, "2025-04-01")[:2], "pagination_key": "2"}
    api.server.failures[BARS] = [{"data": []}, first_page, *[(429, {"message": "Rate limit"})] * 7]
    with pytest.raises(TopixError, match="429"):
        fetch(market, "2025-04-08", "2025-04-08")
    assert not (market.data / "prices").exists()
    fetch(market, "2025-04-08", "2025-04-08")
    assert (market.data / "prices" / "jquants_2025-04-01.csv").read_text().count("\n") == 4


def test_an_unusable_day_fails_the_fetch_and_loses_no_other(api, market):
    bad = {"data": [{"Date": "2025-04-01", "Code": "10010", "C": -1}]}
    api.server.failures[BARS] = [{"data": []}, bad]
    with pytest.raises(TopixError, match=r"jquants_2025-04-01.csv is unusable"):
        fetch(market, "2025-04-08", "2025-04-08")
    assert [path.name for path in fetch(market, "2025-04-08", "2025-04-08")] == [
        "jquants_2025-04-01.csv"
    ]


@pytest.mark.parametrize(
    ("key", "message"), [("", "is not set"), ("other", "Check JQUANTS_API_KEY")]
)
def test_a_missing_or_wrong_key(api, market, monkeypatch, key, message):
    monkeypatch.setenv("JQUANTS_API_KEY", key)
    with pytest.raises(TopixError, match=message):
        fetch(market)


def test_named_days_are_fetched_again_and_only_a_change_is_written(api, market, said):
    api.plan = "Light"
    fetch(market, "2025-03-26", "2025-04-11")
    deleted = [market.data / name / "jquants_2025-04-11.csv" for name in ("prices", "events")]
    were = [path.read_bytes() for path in deleted]
    for path in deleted:
        path.unlink()
    assert fetch(market, "2025-04-11", "2025-04-11") == deleted
    assert [path.read_bytes() for path in deleted] == were
    # These first came in a bulk file.
    assert fetch(market, "2025-03-26", "2025-03-26") == []

    rows = api.rows
    api.rows = lambda path, date: [
        row | {"C": 101.0} if path == BARS else row for row in rows(path, date)
    ]
    [corrected] = fetch(market, "2025-04-02", "2025-04-02")
    assert read_input("prices", [corrected])["close"].tolist() == [101] * 3
    assert len(said("changed_by_publisher")) == 1


def test_a_delisting_that_is_corrected_away_leaves_the_inputs(api, market):
    api.plan = "Light"
    fetch(market, "2025-04-10", "2025-04-11")
    whole = [row | {"Date": "2025-04-11"} for row in api.rows("/equities/master", "2025-04-10")]
    api.server.failures["/equities/master"] = [{"data": whole}]
    fetch(market, "2025-04-11", "2025-04-11")
    assert not list((market.data / "events").iterdir())


def test_yesterdays_summaries_are_not_final_just_after_midnight(api, market, said):
    api.plan, api.today, api.time = "Light", "2025-03-27", "00:10"
    rows = api.rows
    api.rows = lambda path, date: rows(path, date)[: 1 if path == SUMMARIES else None]
    fetch(market, None, None)
    api.rows, api.time = rows, "01:00"
    fetch(market, None, None)
    assert (len(stored(market, "summaries")), said.warnings) == (3, [])
    api.log.clear()
    assert fetch(market, None, None) == []
    assert [query["date"] for query in api.asked(SUMMARIES)] == ["2025-03-27"]


def test_a_day_that_keeps_failing_is_named_and_holds_up_no_other(api, market):
    api.server.failures[BARS] = [{"data": []}, *[(500, b"")] * 7]
    with pytest.raises(TopixError, match=r"bars of 2025-04-01.*did not answer") as error:
        fetch(market, "2025-04-08", "2025-04-08")
    assert market.data / "prices" / "jquants_2025-04-08.csv" in error.value.written
