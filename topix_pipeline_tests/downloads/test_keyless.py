import socket
import sys

import dagster as dg
import pandas as pd
import pytest

from topix_pipeline.defs.downloads import SOURCES, download_asset
from topix_pipeline.defs.resources import TopixResource
from topix_pipeline.downloads import baskets, jpx
from topix_pipeline.errors import TopixError
from topix_pipeline.rules import calendar
from topix_pipeline.rules.calendar import day
from topix_pipeline.sources.folder import find_inputs
from topix_pipeline.sources.inputs import read_input
from topix_pipeline_tests.downloads.keyless import PAGE, PATHS, basket_file, weights_file, zipped

pytestmark = pytest.mark.slow

CODES = ["1001", "285A"]
# The review took effect on 10-31, and 11-03 is a holiday.
DAYS = ["20251029", "20251030", "20251031", "20251104", "20251105", "20251106", "20251107"]
JPX_FILES = ["data_j_20251031.xlsx", "jpx_20251106.csv", "topixweight_j_20251031.csv"]


def weights(date="2025-10-31", first=0.600001):
    return pd.DataFrame({"date": date, "code": CODES, "weight": [first, 0.399999]})


@pytest.fixture
def at(monkeypatch):
    def at(time):
        monkeypatch.setattr(calendar, "now", lambda: pd.Timestamp(time))

    return at


@pytest.fixture
def web(keyless, at):
    days = calendar.business_days("2025-10-27", "2025-11-12")
    index = pd.MultiIndex.from_product([days, ["1306", "1308", "1348"], CODES])
    held = index.to_frame(index=False, name=["date", "fund", "code"])
    keyless.baskets = held.assign(quantity=100.0, price=held["date"].dt.day + 0.5)
    keyless.weights = weights()
    keyless.listed = pd.DataFrame({"date": "2025-10-31", "code": CODES})
    keyless.closes = pd.DataFrame({"date": days, "close": 3000.0 + days.day})
    keyless.today = "2025-11-07"
    at("2025-11-07 08:30")
    return keyless


@pytest.fixture
def data(web, tmp_path):
    """A folder that has JPX's latest weights."""
    (tmp_path / "published_weights").mkdir()
    (tmp_path / "published_weights" / JPX_FILES[2]).write_bytes(weights_file(weights()))
    return tmp_path


def kept(data, fund):
    return sorted(path.name[5:13] for path in data.glob(f"baskets/{fund}_*"))


def names(paths):
    return sorted(path.name for path in paths)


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


def test_a_provider_that_breaks_off_loses_nothing_and_resumes(web, server, data):
    server.failures[archive("20251104")] = [(503, b"")] * 3
    with pytest.raises(TopixError, match=r"baskets of 1306\. ICE did not answer"):
        baskets.fetch(data)
    assert (kept(data, "1306"), kept(data, "1308")) == (DAYS[4:], DAYS)
    assert len(baskets.fetch(data)) == 4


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


def test_with_no_network_each_host_is_tried_twice_and_named(web, tmp_path, topix, monkeypatch):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        host = f"127.0.0.1:{closed.getsockname()[1]}"
        for name in PATHS:
            monkeypatch.setenv(f"TOPIX_{name}_URL", f"http://me:s3cret@{host}/")
        said = topix("fetch", "--data", tmp_path, fails=True).stderr
    assert said.count("Trying again") == said.count(f"cannot be reached at {host}") == 3
    assert "HTTPS_PROXY" in said
    assert "s3cret" not in said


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


def test_jpx_files_are_kept_by_date_and_a_correction_replaces_one(web, server, tmp_path, caplog):
    server.failures["/weights"] = [PAGE]
    assert names(jpx.fetch(tmp_path)) == JPX_FILES
    closes = (tmp_path / "published_levels" / JPX_FILES[1]).read_text()
    assert closes == "date,index_id,close\n2025-11-06,topix,3006.0\n"
    assert jpx.fetch(tmp_path) == []
    web.today, web.weights = "2025-11-10", weights(first=0.600002)
    assert names(jpx.fetch(tmp_path)) == ["jpx_20251107.csv", JPX_FILES[2]]
    assert "was changed by its publisher" in caplog.text
    assert len(list(tmp_path.glob(f".fetch/jpx/*{JPX_FILES[2]}"))) == 1


@pytest.mark.parametrize(
    ("path", "reply", "words", "lost"),
    [
        (
            "/listed/att/data_j.xlsx",
            (404, b""),
            "listed issues.*404.*127.0.0.1.*/listed/att/data_j.xlsx.*TOPIX_JPX_LISTED_URL",
            0,
        ),
        ("/settlement/index.html", PAGE, "closes.*no link.*TOPIX_JPX_SETTLEMENT_URL", 1),
        ("/settlement/att/rb_e.csv", b"date,close\n", "closes.*no dated rows", 1),
        ("/weights", weights_file(weights(first=0.05)), "weights.*unusable", 2),
    ],
    ids=["listed", "no link", "no closes", "weights"],
)
def test_one_jpx_file_that_fails_loses_no_other(web, server, tmp_path, path, reply, words, lost):
    server.failures[path] = [reply]
    with pytest.raises(TopixError, match=words):
        jpx.fetch(tmp_path)
    assert names(tmp_path.glob("[!.]*/*")) == [n for n in JPX_FILES if n != JPX_FILES[lost]]


def test_the_bare_command_needs_no_key(web, tmp_path, topix):
    assert topix("fetch", "--data", tmp_path / "new").stderr.startswith("Wrote 17 files")
    found = find_inputs(tmp_path / "new")
    assert set(found) == {"baskets", "published_levels", "published_weights", "securities"}


def test_the_bare_command_passes_days_on_and_goes_on_after_a_failure(
    web, server, tmp_path, topix, monkeypatch
):
    web.weights = None
    monkeypatch.setenv("EDINET_API_KEY", server.key)
    days = "--from", "2025-11-04", "--to", "2025-11-05"
    said = topix("fetch", *days, "--data", tmp_path).stderr
    for words in ("Wrote 6 files", "Could not fetch JPX's weights", "EDINET answered 404"):
        assert words in said
    assert kept(tmp_path, "1306") == DAYS[3:5]


def test_with_every_source_switched_off(tmp_path, topix):
    assert "nothing to fetch" in topix("fetch", "--data", tmp_path, fails=True).stderr


@pytest.mark.parametrize(("off", "on"), [("JPX", "baskets"), ("BASKETS", "jpx")])
def test_the_download_assets_run_unless_switched_off(web, data, monkeypatch, off, on):
    monkeypatch.setenv(f"TOPIX_FETCH_{off}", "0")
    resources = {"topix": TopixResource(data=str(data), database=str(data / "topix.duckdb"))}
    result = dg.materialize([download_asset(source) for source in SOURCES], resources=resources)
    made = [event.materialization for event in result.get_asset_materialization_events()]
    assert [each.asset_key.path[-1] for each in made if "skipped" not in each.metadata] == [on]
