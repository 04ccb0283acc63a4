import json

import duckdb
import openpyxl
import pytest

from topix_pipeline.api import Topix, TopixError
from topix_pipeline_tests.markets import Market, event


@pytest.fixture(scope="module")
def week(tmp_path_factory):
    """Two stocks of ¥100m, at a level of 1,000 on Monday 23 June. Do not write to it.

    Tuesday: 1001 gains 10%, to 1,050. Wednesday: 1002 splits and loses 21%, to 945.
    Thursday: 1002 has left, and 1001 pays ¥11 and falls as much, to 850.50.
    Friday: nothing moves, but JPX's close is 851. At Monday's open, 1003 enters with ¥33m.
    """
    market = Market(tmp_path_factory.mktemp("week"))
    stock = 2_000_000, 0.5, 100
    stocks = {"1001": stock, "1002": (*stock, "7050"), "1003": (660_000, 0.5, 100, "7050")}
    market.stocks("2025-06-23", "2025-06-27", stocks)
    market.price("1001", "2025-06-24", 110).price("1001", "2025-06-26", 99)
    market.price("1002", "2025-06-25", 39.5).events(
        event("1002", "split", "2025-06-25", ratio=2),
        event("1002", "delisting", "2025-06-26"),
        event("1003", "market_transfer", "2025-05-15", value="prime"),
    )
    market.append("settings", "[levels]", "follow_official_close = true")
    return market.write(
        dividends="code,ex_date,estimated\n1001,2025-06-26,11",
        published_levels="date,close\n2025-06-23,1000\n2025-06-27,851",
    ).run(indices=())


def bp(rows, key="code"):
    return dict(zip(rows[key], rows["bp"], strict=True))


def test_contributions_are_linked_over_days_and_a_split_is_no_return(week):
    answer = Topix(week.out).explain_period("2025-06-24", "2025-06-25")
    assert bp(answer["stocks"]) == pytest.approx({"1001": 500, "1002": -1050})
    assert bp(answer["sectors"], "sector33") == pytest.approx({"3650": 500, "7050": -1050})
    assert list(answer["stocks"]["price_return"]) == pytest.approx([0.1, -0.21])
    assert (answer["change"], answer["other"]["bp"].sum()) == (pytest.approx(-0.055), 0)


def test_a_stock_that_left_counts_and_the_official_close_is_a_line_of_its_own(week):
    answer = Topix(week.out).explain_period(last="latest")
    assert bp(answer["stocks"]) == pytest.approx({"1001": 500 - 945, "1002": -1050})
    assert bp(answer["other"], "reason") == pytest.approx({"official_close": 5})
    left = answer["stocks"].set_index("code").loc["1002", ["days", "weight", "average_weight"]]
    assert list(left) == pytest.approx([2, 0, (1 / 2 + 10 / 21) / 4])
    assert Topix(week.out).explain_day()["other"]["points"].tolist() == pytest.approx([0.5])


def test_in_total_return_a_dividend_makes_good_the_fall(week):
    answer = Topix(week.out).explain_period(20250626, 20250626, variant="total_return")
    [stock] = answer["stocks"].to_dict("records")
    # The dividend of ¥11m comes off a base of ¥110m.
    assert [stock[key] for key in ("bp", "dividend_bp", "total_return")] == pytest.approx(
        [0, 1e4 * 11 / 99, 0], abs=1e-9
    )


def test_what_moved_on_a_day_without_weights_is_given_to_no_stock(week, tmp_path):
    (copy := tmp_path / "topix.duckdb").write_bytes((week.out / "topix.duckdb").read_bytes())
    with duckdb.connect(copy) as database:
        database.execute("DELETE FROM index_levels WHERE date = '2025-06-24'")
        database.execute("UPDATE market_values SET no_level_reason = 'x' WHERE date = '2025-06-24'")
    answer = Topix(tmp_path).explain_period("2025-06-24", "2025-06-25")
    assert bp(answer["stocks"]) == pytest.approx({"1001": 0, "1002": -1050})
    assert bp(answer["other"], "reason") == pytest.approx({"days_without_weights": 500})


@pytest.mark.parametrize("variant", ["price", "total_return", "net_total_return"])
@pytest.mark.parametrize("index", ["topix", "topix_core30"])
def test_the_stocks_alone_make_two_years_of_the_fictional_market(demo, index, variant):
    answer = Topix(demo.out).explain_period(20260101, 20271230, index=index, variant=variant)
    levels = demo.levels(index, variant, "level_exact")
    whole = (levels["2027-12-30"] / levels["2025-12-30"] - 1) * 1e4
    assert [answer[part]["bp"].sum() for part in ("stocks", "sectors")] == pytest.approx(
        [whole, whole], abs=1e-6
    )


@pytest.mark.parametrize(
    ("period", "message"),
    [
        ({"first": "2025-06-26", "last": "2025-06-25"}, "is after its last"),
        ({"first": "2025-01-31"}, "begins on 2025-06-23"),
        ({"last": "2025-06-30"}, "calculated from 2025-06-23 to 2025-06-27"),
        ({"first": "2025-06-28"}, "no return in that period"),
        ({"last": "2025-06-23"}, "no return in that period"),
        ({"variant": "gross"}, "Variants: price, total_return"),
    ],
)
def test_a_period_that_the_index_does_not_cover_is_refused(week, period, message):
    with pytest.raises(TopixError, match=message):
        Topix(week.out).explain_period(**period)


def test_the_command_explains_a_period_and_one_stocks_part(week, topix):
    def said(*arguments, **options):
        done = topix("explain", *arguments, "--out", week.out, **options)
        return " ".join((done.stdout + done.stderr).split())

    text = said("--from", "2025-06-24")
    assert "price -14.90%: from 1,000.00 at the close of 2025-06-23 to 851.00" in text
    assert "All stocks -1,495.00 Correction to JPX's close +5.00 The index -1,490.00" in text
    assert "2025-06-25 split +1,000,000" in said("1002", "--to", "latest")
    days = json.loads(said("1001", "--to", "latest", "--json"))["days"]
    assert [day["bp"] for day in days] == pytest.approx([500, 0, -945, 0])
    assert "1003 was not in topix" in said("1003", "--to", "latest")
    assert "--date is for one day" in said("--date", "latest", "--to", "latest", fails=True)


def test_a_stock_shows_its_next_open_on_the_last_day_only(week, topix):
    text = topix("explain", "1003", "--out", week.out).stdout
    assert "none: not in topix" in text
    assert "2025-06-30, provisional: 25.0000% of topix (+2500.00 bp)" in text
    api = Topix(week.out)
    assert api.explain("1001")["next_open"]["weight_change"] == pytest.approx(-0.25)
    assert api.explain("1001", "2025-06-26")["next_open"] is None


def test_the_days_files_are_exported_largest_weight_first(week, topix, tmp_path):
    def sheet(table, day):
        options = "--index", "topix", "--date", day, "--out", week.out
        topix("export", table, *options, "-o", tmp_path / "day.xlsx")
        columns = openpyxl.load_workbook(tmp_path / "day.xlsx").active.columns
        return {column[0].value: column[1:] for column in columns}

    opening = sheet("next_open", "latest")
    assert [f"{cell.value:%F}" for cell in opening["date"]] == ["2025-06-30"] * 2
    assert [(cell.value, cell.number_format) for cell in opening["opening_weight"]] == [
        (0.75, "0.0000%"),
        (0.25, "0.0000%"),
    ]
    assert sheet("daily_constituents", "2025-06-25")["price_return"][1].number_format == "0.00%"
    with pytest.raises(TopixError, match="The next open is on 2025-06-30"):
        Topix(week.out).table("next_open", day="2025-06-27")


def test_each_days_largest_weight_comes_first(demo):
    rows = Topix(demo.out).table("daily_constituents", index="topix", first="2028-12-28")
    assert rows["date"].is_monotonic_increasing
    assert list(rows.groupby("date")["weight"].is_monotonic_decreasing) == [True, True]
