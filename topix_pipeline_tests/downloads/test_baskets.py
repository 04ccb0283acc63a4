import gzip
import sys

import pytest

from topix_pipeline.downloads import baskets
from topix_pipeline.errors import TopixError
from topix_pipeline.rules.calendar import day
from topix_pipeline.sources.inputs import read_input
from topix_pipeline_tests.downloads.keyless import PAGE, basket_file, zipped
from topix_pipeline_tests.downloads.november import DAYS, kept, names


def ice_archives(server):
    return [path[-12:-4] for path, *_ in server.asked if path.startswith("/ice/all/")]


def archive(date):
    return f"/ice/all/all_pcf_{date}.zip"


def test_a_first_fetch_goes_back_past_the_review_newest_first(web, server, data):
    written = baskets.fetch(data)
    assert ice_archives(server) == DAYS[-2::-1]
    is_wanted = web.baskets["date"].between(DAYS[0], DAYS[-1]) & (web.baskets["fund"] != "1348")
    read = read_input("baskets", written)[web.baskets.columns]
    assert read.values.tolist() == web.baskets[is_wanted].values.tolist()
    server.asked.clear()
    assert (baskets.fetch(data), len(server.asked)) == ([], 2)


@pytest.mark.parametrize(
    ("weights_day", "last", "first"),
    [
        ("20250930", "2025-11-07", "2025-09-30"),
        (None, "2025-11-07", "2025-09-30"),
        ("20251128", "2026-01-29", "2025-10-29"),
        ("20251230", "2026-01-30", "2025-12-30"),
    ],
)
def test_how_far_back_is_needed(tmp_path, weights_day, last, first):
    (tmp_path / "published_weights").mkdir()
    (tmp_path / "published_weights" / f"topixweight_j_{weights_day}.csv").touch()
    assert baskets.first_needed(tmp_path, day(last)) == day(first)


def test_missed_days_are_filled_in(web, server, data, at):
    baskets.fetch(data)
    server.asked.clear()
    web.today = "2025-11-12"
    at("2025-11-12 08:30")
    assert len(baskets.fetch(data)) == 6
    assert ice_archives(server) == ["20251111", "20251110"]


def test_the_end_of_an_archive_is_found_once(web, server, tmp_path, caplog):
    baskets.fetch(tmp_path)
    assert ice_archives(server)[-6:] == [f"202510{n}" for n in (27, 24, 23, 22, 21, 20)]
    assert not caplog.text
    server.asked.clear()
    baskets.fetch(tmp_path)
    assert ice_archives(server) == []


def test_a_missing_day_is_asked_for_again_if_it_is_recent_or_named(web, server, data, caplog):
    server.failures = {archive("20251106"): [PAGE], archive("20251030"): [(404, b"")]}
    baskets.fetch(data)
    assert not caplog.text  # the other fund has both days
    assert names(baskets.fetch(data)) == ["1306_20251106.csv.gz"]
    assert names(baskets.fetch(data, day("2025-10-30"))) == ["1306_20251030.csv.gz"]


def test_chosen_days(web, data):
    baskets.fetch(data, day("2025-10-27"), day("2025-10-28"))
    assert kept(data, "1306") == kept(data, "1308") == ["20251027", "20251028"]
    with pytest.raises(TopixError, match="No provider has a basket of those days, to 2024-06-30"):
        baskets.fetch(data, day("2024-01-01"), day("2024-06-30"))
    with pytest.raises(TopixError, match="is after the last day"):
        baskets.fetch(data, day("2025-10-28"), day("2025-10-27"))


def test_an_archive_that_keeps_failing_is_named_and_holds_up_no_other(web, server, data):
    server.failures[archive("20251104")] = [(503, b"")] * 3
    with pytest.raises(TopixError, match=r"1306 for 2025-11-04\. ICE did not answer"):
        baskets.fetch(data)
    assert (kept(data, "1306"), kept(data, "1308")) == (DAYS[:3] + DAYS[4:], DAYS)
    assert len(baskets.fetch(data)) == 1


@pytest.mark.parametrize("time", ["2025-11-07 23:55", "2025-11-09 12:00"])
@pytest.mark.parametrize("keeps", [None, 3])
def test_outside_ices_hours_its_archives_are_used(web, server, data, at, caplog, time, keeps):
    web.is_ice_open, web.ice_keeps = False, keeps
    at(time)
    baskets.fetch(data)
    assert (kept(data, "1306"), kept(data, "1308")) == (DAYS[-(keeps or 7) :], DAYS)
    assert not caplog.text
    if keeps:
        assert ice_archives(server) == DAYS[:-4:-1]


@pytest.mark.parametrize("reply", [PAGE, (404, b""), (403, b""), basket_file("1308", DAYS[-1], [])])
def test_a_fund_whose_own_file_fails_comes_from_its_archive(web, server, data, reply):
    server.failures["/ihs/getfile"] = [reply]
    baskets.fetch(data)
    assert kept(data, "1308") == DAYS


def test_a_provider_that_gives_only_pages_fails_and_gives_up_no_day(web, server, data):
    server.failures["/ihs/getfile"] = [PAGE] * 5
    with pytest.raises(TopixError, match=r"IHS Markit sent a web page.*TOPIX_IHS_MARKIT_URL"):
        baskets.fetch(data)
    assert len(baskets.fetch(data)) == len(DAYS)


def test_a_day_that_no_provider_has_is_named_once(web, data, said):
    web.baskets = web.baskets[web.baskets["date"] != "2025-10-30"]
    baskets.fetch(data)
    baskets.fetch(data)
    assert said("no_provider_gave_basket") == [{"days": ["2025-10-30"]}]


@pytest.mark.parametrize(
    ("reply", "words"),
    [
        (b"PK\x03\x04 cut", "damaged or cut short"),
        (zipped({"1321.csv": b""}), "holds no basket of 1306"),
        (zipped({"1306.csv": basket_file("1306", DAYS[3], [])}), "holds no stocks"),
        (zipped({"1306.csv": basket_file("1348", DAYS[3], [("1001", 1, 1)])}), "not one basket"),
    ],
    ids=["cut", "no member", "no stocks", "another fund"],
)
def test_a_bad_archive_is_not_kept_and_the_other_days_are(web, server, data, reply, words):
    server.failures[archive(DAYS[3])] = [reply]
    with pytest.raises(TopixError, match=f"1306 for 2025-11-04.*{words}"):
        baskets.fetch(data)
    assert kept(data, "1306") == DAYS[:3] + DAYS[4:]


def test_a_terminal_gets_a_progress_bar(web, data, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    baskets.fetch(data)
    assert "Baskets of 1306" in capsys.readouterr().err


BLOCK_PAGE = b"<html><body>Blocked by your organisation's policy</body></html>"


@pytest.mark.parametrize("keeps", [None, 9])
@pytest.mark.parametrize("blocked", [".zip", "20251030.zip"])
def test_a_block_page_in_place_of_an_archive_is_named_and_asked_for_again(
    web, server, data, keeps, blocked
):
    def proxy(path, query):
        return BLOCK_PAGE if query.get("filename", path).endswith(blocked) else web(path, query)

    web.ice_keeps, server.answer = keeps, proxy
    with pytest.raises(TopixError, match=r"(?s)1306 for 2025-.*a proxy blocks.*1308 for 2025-"):
        baskets.fetch(data)
    assert (DAYS[0] in kept(data, "1306")) == (blocked != ".zip")
    server.answer = web
    baskets.fetch(data)
    assert kept(data, "1306") == kept(data, "1308") == DAYS


@pytest.mark.parametrize("days", [(), (day("2025-11-04"), day("2025-11-05"))])
def test_a_proxy_that_blocks_everything_is_not_taken_for_nothing_new(web, server, data, days):
    baskets.fetch(data)
    server.answer = lambda *_: BLOCK_PAGE
    with pytest.raises(TopixError, match=r"sent a web page.*allow downloads from 127.0.0.1"):
        baskets.fetch(data, *days)


def test_a_providers_own_page_may_name_the_file(web, server, data, caplog):
    def answer(path, query):
        reply = web(path, query)
        return f"<p>No file {path.rpartition('/')[2]}</p>".encode() if reply == PAGE else reply

    web.baskets = web.baskets[
        (web.baskets["date"] != "2025-10-30") | (web.baskets["fund"] == "1308")
    ]
    server.answer = answer
    assert len(baskets.fetch(data)) == 13
    assert not caplog.text


def test_a_lacking_day_is_asked_for_once_a_day(web, server, data, at):
    server.failures[archive("20251030")] = [PAGE]
    baskets.fetch(data)
    assert baskets.fetch(data) == []
    at("2025-11-08 08:30")
    assert names(baskets.fetch(data)) == ["1306_20251030.csv.gz"]


def test_days_that_an_earlier_release_gave_up_are_fetched(web, data):
    (notes := data / ".fetch" / "baskets").mkdir(parents=True)
    (notes / "done.json").write_text('{"1306 given up": ["2025-10-30", "2025-10-31"]}')
    baskets.fetch(data)
    assert kept(data, "1306") == DAYS


def test_named_days_are_fetched_again_and_only_a_change_is_written(web, data, said):
    baskets.fetch(data)
    is_corrected = (web.baskets["date"] == "2025-11-04") & (web.baskets["fund"] == "1306")
    web.baskets.loc[is_corrected, "quantity"] = 200.0
    (data / "baskets" / "1308_20251105.csv.gz").unlink()
    repacked = data / "baskets" / "1308_20251104.csv.gz"
    repacked.write_bytes(gzip.compress(gzip.decompress(repacked.read_bytes()), 1, mtime=5))
    written = baskets.fetch(data, day("2025-11-04"), day("2025-11-05"))
    assert names(written) == ["1306_20251104.csv.gz", "1308_20251105.csv.gz"]
    assert set(read_input("baskets", written[:1])["quantity"]) == {200}
    assert len(said("changed_by_publisher")) == 1
    assert baskets.fetch(data, day("2025-11-01"), day("2025-11-02")) == []
