"""Dividends from earnings summaries. Ex-dates are read off the calendar by hand."""

import pandas as pd
import pytest

from topix_pipeline.analysis.gaps import reconciliation
from topix_pipeline.cli.summary import index_summary
from topix_pipeline.contracts import inputs, stocks
from topix_pipeline.contracts.table import conform, empty
from topix_pipeline.report.page import write_report
from topix_pipeline.stocks.derived_dividends import with_derived
from topix_pipeline.storage.reading import reading


def said(disclosed_on, period_end, year_end="2025-03-31", code="1001", **amounts):
    days = {"disclosed_on": disclosed_on, "period_end": period_end, "year_end": year_end}
    return {"code": code} | {name: pd.Timestamp(day) for name, day in days.items()} | amounts


def payments(*summaries, split=None, given=None):
    """(adjustment date, yen a share). `split` is an ex-rights date and a ratio."""
    actions, dividends = empty(stocks.CorporateActions), empty(inputs.Dividends)
    if split:
        day = pd.Timestamp(split[0])
        row = {"code": "1001", "type": "split", "date": day, "adjusted_on": day, "ratio": split[1]}
        actions = conform(stocks.CorporateActions, pd.DataFrame([row | {"is_late": False}]))
    if given:
        row = {"code": "1001", "ex_date": pd.Timestamp(given[0]), "estimated": given[1]}
        dividends = conform(inputs.Dividends, pd.DataFrame([row]))
    rows = with_derived(dividends, conform(inputs.Summaries, pd.DataFrame(summaries)), actions)
    rows = rows[rows["date"].dt.year == 2025].sort_values("date")
    return list(zip(rows["date"].dt.strftime("%m-%d"), rows["per_share"], strict=True))


def last_year(**more):
    return said("2024-05-10", "2024-03-31", "2024-03-31", paid_fy=60, **more)


def result(paid, on="2025-05-09"):
    return said(on, "2025-03-31", paid_fy=paid)


def test_the_last_forecast_before_the_ex_date_is_taken_and_trued_up():
    assert payments(
        last_year(next_fy=62),
        said("2025-03-27", "2025-03-31", forecast_fy=64),
        said("2025-03-28", "2025-03-31", forecast_fy=90),
        result(70),
        result(69, on="2025-06-27"),
    ) == [("03-28", 64), ("05-30", 6), ("07-31", -1)]


@pytest.mark.parametrize(
    ("year_end", "ex_dates"),
    [
        ("2025-12-31", ["03-28", "06-27", "09-29", "12-29"]),
        ("2026-02-28", ["05-29", "08-28", "11-27"]),
        ("2026-01-20", ["04-17", "07-17", "10-17"]),
    ],
)
def test_ex_dates_follow_the_fiscal_terms(year_end, ex_dates):
    forecasts = {f"forecast_{term}": 5 for term in ("q1", "q2", "q3", "fy")}
    found = payments(said("2025-03-03", year_end, year_end, **forecasts))
    assert [day for day, _ in found] == ex_dates


def test_a_moved_year_end_cancels_the_old_terms():
    """April to September 2025 becomes a year of its own, with an interim in June."""
    assert payments(
        said("2024-05-10", "2024-03-31", "2024-03-31"),
        said("2025-05-09", "2025-03-31", next_q3=7),
        said("2025-06-02", "2025-09-30", "2025-09-30", forecast_q1=3, forecast_fy=4),
        said("2025-08-08", "2025-06-30", "2025-09-30"),
    ) == [("06-27", 3), ("09-29", 4)]


def test_an_interim_that_the_results_leave_blank_was_not_paid():
    results = said("2025-08-08", "2025-06-30", "2025-06-30", paid_fy=0)
    forecast = said("2024-08-08", "2024-06-30", "2024-06-30", next_q3=5)
    assert payments(forecast, results) == [("03-28", 5), ("08-29", -5)]


@pytest.mark.parametrize(
    ("split_on", "forecast", "paid", "expected"),
    [
        pytest.param("2024-12-27", None, 20, [("03-28", 20)], id="previous, in new shares"),
        pytest.param("2024-12-27", 66, 22, [("03-28", 22)], id="forecast for old shares"),
        pytest.param("2024-12-27", 22, 22, [("03-28", 22)], id="forecast for new shares"),
        pytest.param("2025-03-28", 66, 66, [("03-28", 66)], id="same day, as paid"),
        pytest.param("2025-03-28", 22, 22, [("03-28", 66)], id="same day, both restated"),
        pytest.param("2025-03-28", 65, 21.67, [("03-28", 65)], id="restated and rounded"),
        pytest.param("2025-04-25", 66, 24, [("03-28", 66), ("05-30", 6)], id="restated, raised"),
        pytest.param("2025-04-25", 66, 40, [("03-28", 66), ("05-30", -26)], id="a real cut"),
    ],
)
def test_a_three_for_one_split(split_on, forecast, paid, expected):
    assert payments(last_year(next_fy=forecast), result(paid), split=(split_on, 3)) == expected


def test_a_split_that_only_the_issued_shares_show():
    assert payments(
        said("2024-02-09", "2023-12-31", "2024-03-31", issued_shares=1000),
        last_year(),
        said("2025-02-10", "2024-12-31", issued_shares=3950),
    ) == [("03-28", 15)]


def test_a_given_dividend_beats_that_terms_alone():
    forecast = said("2025-02-10", "2024-12-31", "2024-12-31", next_q2=5, next_fy=6)
    assert payments(forecast, given=("2025-06-19", 8)) == [("06-19", 8), ("12-29", 6)]


HEAD = "code,disclosed_on,period_end,year_end,forecast_fy,paid_fy"
FORECAST = "1001,2025-01-10,2025-01-31,2025-01-31,4,"
RESULT = "1001,2025-02-10,2025-01-31,2025-01-31,,5"
OTHER = "1002,2025-01-10,2025-03-31,2025-03-31,1,"


@pytest.fixture
def paying(pair):
    """1001 is half of the index, and falls by a dividend of ¥4 on 30 January."""
    return pair.price("1001", "2025-01-30", 96)


def total_return(market):
    return market.levels(variant="total_return", column="level_exact")


def warned(market, text):
    return market.rows("SELECT run_id FROM meta.warnings WHERE contains(message, ?)", text)


def test_summaries_that_arrive_day_by_day_change_no_history(paying):
    closes = "Date,Code,C\n2025-01-06,6000,2000\n2025-01-30,6000,2001"
    paying.write(summaries=f"{HEAD}\n{FORECAST}", published_levels=closes).run(
        "2025-02-10", indices=()
    )
    assert warned(paying, "no dividends for 1 of TOPIX's stocks (51% by weight)")
    assert "Stocks with none: 1" in index_summary(paying.out)
    # The second was disclosed a month ago, as on a plan that runs behind.
    levels = total_return(paying.append("summaries", RESULT, OTHER).run(indices=()))
    assert levels["2025-01-30"] == levels["2025-02-27"] == pytest.approx(2000)
    assert levels["2025-02-28"] == pytest.approx(2000 * 196 / 195)
    assert paying.warned("changed_input") == []
    assert paying.warned(
        "no_dividends", "some_dividends_lacking", "published_without_summaries"
    ) == ["run 1"]
    with reading(paying.out) as connection:
        [gap] = reconciliation(connection)["levels"]
    assert (gap["variant"], round(gap["last_gap_bp"])) == ("total_return", -5)


def test_days_published_with_no_dividends_say_so_and_are_carried_on_with_no_jump(paying, tmp_path):
    paying.run("2025-02-05", indices=())
    assert warned(paying, "Total return has no dividends")
    assert "no dividends" in index_summary(paying.out)
    write_report(paying.out, tmp_path / "report.html")
    assert '"notice">Total return has no div' in (tmp_path / "report.html").read_text("utf-8")

    closes = "Date,Code,C\n2025-01-06,6000,2000\n2025-02-06,6000,2000"
    paying.write(summaries=f"{HEAD}\n{FORECAST}\n{OTHER}", published_levels=closes).run(indices=())
    assert total_return(paying)["2025-02-28"] == pytest.approx(980)
    assert warned(paying, "To add them: topix run --restate-from 2025-01-30")
    paying.run(restate_from="2025-01-30", indices=())
    assert total_return(paying)["2025-02-28"] == pytest.approx(1000)
    assert warned(paying, "To add them") == [("run 2",)]


@pytest.mark.real
def test_summaries_give_nearly_the_income_that_was_paid(real, market):
    parts = ("prices", "published_weights", "published_levels.csv", "events.csv", "shares.csv")
    market.link(real, *(f"market/{part}" for part in parts), "history/summaries.csv.gz").run()
    price = market.levels(column="level_exact")["2026-04-17"]
    income = (total_return(market)["2026-04-17"] / price - 1) * 10_000
    print(f"{income:.1f} bp")
    assert income == pytest.approx(107, rel=0.1)
