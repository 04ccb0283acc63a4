import re
import shutil
from datetime import date
from pathlib import Path
from types import SimpleNamespace

import duckdb
import pytest
from playwright.sync_api import expect

from topix_pipeline.defs.build import build_defs
from topix_pipeline.errors import TopixError
from topix_pipeline.report import page as report_page
from topix_pipeline.report.content import report_content
from topix_pipeline.report.outlook import review_dates
from topix_pipeline.report.page import write_report
from topix_pipeline.report.words import term
from topix_pipeline.rules.event_types import EVENT_TYPES
from topix_pipeline_tests.baskets.conftest import Index
from topix_pipeline_tests.markets import Market, filings, owned


@pytest.fixture(scope="module")
def keyless(tmp_path_factory):
    """Baskets alone, on the morning of October 2025's review, which doubles 1001's index shares."""
    true = Index(Market(tmp_path_factory.mktemp("keyless")), "2025-10-01", "2025-10-31")
    rows = true.change("1001", "2025-10-31", 2).two_funds()
    true.publish(rows[rows["date"] <= "2025-10-31"]).run(indices=())
    return true


@pytest.fixture(scope="module")
def keyless_report(keyless):
    return written(keyless.market.out, assets=1e9)


@pytest.fixture
def keyless_text(keyless_report):
    return keyless_report.text


@pytest.fixture(scope="module")
def spring_report(spring, tmp_path_factory):
    """In Japanese, with a forecast of April's review on record."""
    out = shutil.copytree(spring.out, tmp_path_factory.mktemp("recorded") / "out")
    with duckdb.connect(out / "topix.duckdb") as connection:
        connection.execute(
            "INSERT INTO forecasts (announced_on, made_on, code, is_due, current_ffw, forecast_ffw,"
            " probability) VALUES ('2025-04-07', '2025-04-04', '1001', true, 0.4125, 0.5, 0.8)"
        )
    return written(out, assets=1e9, language="ja")


def written(out, **options):
    """A report's `text`, and the `content` that it was written from."""
    report = SimpleNamespace()

    def kept(*arguments):
        report.content = report_content(*arguments)
        return report.content

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(report_page, "report_content", kept)
        report.text = text_of(write_report(out, **options))
    return report


def text_of(file):
    return re.sub(r"\s+", " ", re.sub("<.*?>", " ", file.read_text("utf-8").split("<script>")[0]))


def test_a_past_day_uses_only_what_was_known_then(spring, spring_report):
    then = report_content(spring.out, None, date(2025, 4, 30), "topix", 1e9)
    now = spring_report.content
    assert (then["returns"][0]["dates"][-1], then["weights"][1]["price"]) == (then["day"], 100)
    assert then["forecast"]["trades"] == []
    # The report of 1 May raises 1002 to 0.70: 52.875m → 74.025m, beside 1001's 60.5m.
    [trade] = now["forecast"]["trades"]
    assert trade["total_bp"] == pytest.approx((74.025 / 134.525 - 52.875 / 113.375) * 1e4)
    assert trade["millions"] == pytest.approx(trade["total_bp"] / 10)
    assert [[row["code"] for row in c["coming"] if "code" in row] for c in (then, now)] == [
        [],
        ["1002"],
    ]
    ages = [{row["source"]: row["age"] for row in c["sources"]} for c in (then, now)]
    assert [(age["prices"], age["reports"]) for age in ages] == [(0, None), (0, 1)]


def test_the_calendar_has_every_review_of_the_next_year_and_nothing_later():
    announced, effective = ["review_announced"], ["review_effective", "transition"]
    # The fifth and the last business day of each quarter's first month.
    assert {str(on): types for on, types in review_dates(date(2026, 12, 17)).items()} == {
        "2027-01-08": announced,
        "2027-01-29": effective,
        "2027-04-07": announced,
        "2027-04-30": effective,
        "2027-07-07": announced,
        "2027-07-30": effective,
        "2027-10-07": [*announced, "reevaluation_announced"],
        "2027-10-29": ["review_effective", "reevaluation_effective", "transition"],
    }
    assert "selection_effective" in review_dates(date(2027, 12, 17))[date(2028, 10, 31)]


def test_every_reason_has_its_japanese():
    page = (Path(__file__).parents[2] / "docs/evidence.md").read_text("utf-8")
    cells = re.findall(r"^\| (`.*?) \|", page.split("## The reasons")[1].split("\n## ")[0], re.M)
    reasons = [*re.findall(r"`(\w+)`", " ".join(cells)), *EVENT_TYPES]
    assert "inferred_transition" in reasons
    assert [each for each in reasons if re.search("[a-z]", term(each, "ja"))] == []


def test_a_keyless_report_says_what_it_covers_and_names_baskets_by_fund_date(keyless_text):
    assert "Close of 2025-10-30" in keyless_text
    assert "Additions and deletions since 2025-10-01" in keyless_text
    assert "Index shares rest on ETF baskets dated 2025-10-30." in keyless_text
    assert "prices come from the next baskets, dated 2025-10-31." in keyless_text
    assert "ETF baskets 2025-10-31 0" in keyless_text


def test_the_report_opens_with_the_next_opens_changes(keyless, keyless_text):
    # A weight w that doubles becomes 2w ÷ (1 + w), and all the others pay for it.
    was = keyless.weights("2025-10-30")["1001"]
    now = 2 * was / (1 + was)
    top = keyless_text.split("Close Day MTD")[0]
    assert "Changes at the next open, 2025-10-31 provisional Stocks that change: 1." in top
    turnover, weight, bp, millions = re.search(
        r"turnover is ([\d.]+)%.* 1001 .*\(from baskets\) ([\d.]+)% (\S+) (\S+)", top
    ).groups()
    assert [float(turnover) / 100, float(weight) / 100, float(bp) / 1e4, float(millions) / 1e3] == (
        pytest.approx([now - was, now, now - was, now - was], abs=1e-4)
    )
    assert "These rest on that morning&#39;s ETF baskets." in top
    assert "leaves out" not in top
    # The review has one turnover at the top, and not the forecast's beside it.
    assert "Forecast one-way turnover" not in keyless_text


def test_a_change_that_only_the_baskets_show_is_no_offsetting_trade(keyless_report):
    made = keyless_report.content["forecast"]
    [trade] = made["trades"]
    assert (trade["code"], made["offsetting_count"], made["left_out"]) == ("1001", 39, [])
    assert made["offsetting_bp"] == pytest.approx(-trade["total_bp"])


def test_an_announced_ffw_is_marked_as_jpxs(market):
    market.stocks("2025-01-08", "2025-01-15", {"1001": (1000, 0.5, 100), "1002": (500, 0.5, 100)})
    market.append("published_ffw", "1002,2025-01-31,0.25").run(indices=())
    # 1002 goes from 25 of 75 to 12.5 of 62.5.
    text = text_of(write_report(market.out, assets=15e6))
    assert "Forecast one-way turnover: 13.333%. See its caveats." in text
    assert "−1333.333 100% FFW −2.0" in text
    assert "+1333.333 +2.0" in text


@pytest.fixture(scope="module")
def eve(tmp_path_factory):
    """The output folder of the day before January's review, after the job `html_report`."""
    stocks = {"1001": (2000, 0.5, 100), "1002": (1000, 0.5, 200)}
    market = Market(tmp_path_factory.mktemp("eve")).stocks("2025-01-06", "2025-02-28", stocks)
    market.run("2025-01-30", indices=())
    job = build_defs(market.data, market.out).resolve_job_def("html_report")
    assert job.execute_in_process().success
    return market.out


def test_the_report_is_an_asset(eve):
    assert "Close of 2025-01-30" in text_of(eve / "report.html")


def test_a_review_at_the_next_open_with_no_ffws_to_go_on_says_so(eve):
    top, rest = text_of(eve / "report.html").split("Close Day MTD")
    assert "next open, 2025-01-31. provisional That leaves out all FFW changes." in top
    # The folder's prices run past the review, so the forecast is the one from before it.
    assert "The announcement day has passed." in rest


def test_a_past_day_has_no_next_open_and_its_turnover_says_what_it_lacks(keyless, tmp_path):
    text = text_of(write_report(keyless.market.out, tmp_path / "r.html", day=date(2025, 10, 29)))
    assert "next open" not in text
    assert "Forecast one-way turnover: 0.000%. That leaves out all FFW changes." in text


def test_the_first_day_rests_on_the_first_basket_and_claims_no_history(keyless, tmp_path):
    text = text_of(write_report(keyless.market.out, tmp_path / "r.html", day=date(2025, 10, 1)))
    assert "Index shares rest on ETF baskets dated 2025-10-02." in text
    assert "The calculation starts at this close, so they are unknown." in text
    assert "Additions and deletions" not in text
    assert "There is no forecast. No prices or baskets were known by this day." in text


def test_the_report_speaks_japanese_and_shows_the_record(spring_report):
    text = spring_report.text
    assert "浮動株比率 0.55 → 0.50 −412.500 調整係数 0.75 → 1.00 +1375.000" in text
    assert "翌営業日（2025-05-07）に実施される変更は、現時点で判明していません。 暫定" in text
    assert "1銘柄は直近の有価証券報告書がありません。" in text  # a note of the forecast
    assert "2025-04 1 100% 0% 0.040" in text  # Brier: (1 − 0.8)²
    assert "JPXおよびFTSE Russellとは一切関係がありません" in text


def test_another_index_and_another_data_folder(spring, tmp_path):
    other = Market(tmp_path)
    shutil.copytree(spring.data, other.data, dirs_exist_ok=True)
    other.write(**filings(("B", "1002", "2024-12-31", "2025-05-01", owned(110_000))))
    file = write_report(spring.out, tmp_path / "r.html", data=other.data, index_id="sector33_7050")
    text = text_of(file)
    assert "1002 架空1002 0.5000 0.9000" in text
    assert "reads another data folder" in text
    assert "架空1001" not in text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"language": "fr"}, "Choose en or ja"),
        ({"assets": 0}, "positive number of yen"),
        ({"index_id": "nikkei"}, "nikkei"),
        ({"day": date(2025, 5, 7)}, "not for 2025-05-07"),
    ],
)
def test_a_bad_option_writes_nothing(spring, tmp_path, options, message):
    with pytest.raises(TopixError, match=message):
        write_report(spring.out, tmp_path / "report.html", **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_the_report_works_offline_in_a_browser(reviewed, topix, page, tmp_path):
    topix("report", "--out", reviewed.out, "-o", tmp_path / "report.html")
    errors, requests = [], []
    page.on("pageerror", lambda error: errors.append(error))
    page.on("dialog", lambda dialog: errors.append(dialog))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(address := (tmp_path / "report.html").as_uri())

    expect(page.locator("#chart-levels .scatterlayer .trace")).to_have_count(3)
    legend, plot = (
        page.locator(f"#chart-levels {part}").bounding_box() for part in (".legend", ".nsewdrag")
    )
    assert legend["y"] + legend["height"] <= plot["y"]
    expect(page.locator("#chart-stocks")).to_contain_text("架空電機 1001")
    expect(page.locator("#tracking")).to_contain_text("0.96 bp")
    expect(page.locator("#forecast tbody tr")).to_contain_text(["FFW 0.60 → 0.80"])
    expect(page.locator("footer")).to_contain_text("Not affiliated with JPX or FTSE Russell")
    # A name that looks like HTML stays text.
    expect(page.locator("#constituents")).to_contain_text("<img src=x onerror=alert(1)></script>")
    codes = page.locator("#constituents tbody td:first-child")
    expect(codes).to_have_text(["1003", "1001", "1002"])
    page.locator("#constituents").get_by_role("button", name="FFW").click()
    expect(codes).to_have_text(["1002", "1003", "1001"])
    page.locator("#indices input").fill("ｅｘ－ｆｉｎ")
    expect(page.locator("#indices tbody tr:visible td:first-child")).to_have_text(
        ["topix_ex_financials"]
    )
    # On paper, nothing is cut off or left behind a scroll bar.
    page.set_viewport_size({"width": 703, "height": 1000})
    page.emulate_media(media="print")
    overflows = "all => all.some(box => box.scrollWidth > box.clientWidth + 1)"
    assert not page.locator(".scroll").evaluate_all(overflows)
    assert (errors, requests) == ([], [address])
