"""Weights files, counts and official FFWs, worked by hand. Prices are ¥100 unless said."""

import pandas as pd
import pytest

from topix_pipeline.api import Topix
from topix_pipeline.errors import InputError
from topix_pipeline_tests.markets import event, filings, owned

COUNTS = "code,date,listed_shares,as_of"
SUMMARIES = "DiscDate,Code,CurPerEn,ShOutFY"
# 24 stocks of 1,000,000 shares, with FFWs of 0.35 to 0.90 twice over: enough to fit the grid.
GRID = {str(1001 + n): (7 + n % 12) / 20 for n in range(24)}


def from_weights(market, first, last, values):
    """Opened at 1,000 from weights in proportion to `values`."""
    market.stocks(first, last, dict.fromkeys(values, (1, 1, 100)))
    for name in ("topix.toml", "securities.csv", "shares.csv", "published_ffw.csv"):
        (market.data / name).unlink()
    return market.write(
        published_weights=weights(first, values), published_levels=f"date,close\n{first},1000"
    )


def weights(day, values):
    total = sum(values.values())
    return pd.DataFrame(
        {"date": day, "code": list(values), "weight": [v / total for v in values.values()]}
    )


def with_counts(market, day, as_of, *more):
    rows = [f"{code},{day},1000000,{as_of}" for code in GRID]
    return market.write(shares="\n".join([COUNTS, *rows, *more]))


def moves(market):
    return [(day, code, reason) for day, code, reason, *_ in market.ledger()]


@pytest.mark.parametrize(
    ("as_of", "weight"),
    [
        ("2025-06-30", 0.4),  # in the index by 31 July at the latest
        ("2025-07-15", 0.4),  # perhaps, and there is no grid to tell
    ],
)
def test_a_count_that_the_file_may_hold_moves_nothing(market, as_of, weight):
    from_weights(market, "2025-07-31", "2025-08-06", {"1001": 80, "1002": 120})
    market.write(shares=f"{COUNTS}\n1001,2025-05-13,100,2025-03-31\n1001,2025-08-05,80,{as_of}")
    assert market.run().members("2025-08-06")["1001"] == pytest.approx(weight)


def test_a_change_between_two_counts_after_the_file_moves_it(market):
    from_weights(market, "2025-06-30", "2025-11-05", {"1001": 100, "1002": 120})
    market.write(shares=f"{COUNTS}\n1001,2025-08-05,100,2025-06-30\n1001,2025-11-05,80,2025-09-30")
    assert market.run().members("2025-11-05")["1001"] == pytest.approx(0.4)


def test_the_grid_tells_which_count_the_file_holds(market, caplog):
    """Each count falls 7%. The file holds 1001's new one, 1002's old one, and neither of 1003's."""
    held = GRID | {"1001": 0.35 * 0.93, "1003": 0.45 * 0.96}
    from_weights(market, "2025-12-30", "2026-02-10", held)
    later = (f"{code},2026-02-10,930000,2025-12-31" for code in ("1001", "1002", "1003"))
    with_counts(market, "2025-11-10", "2025-09-30", *later).run()
    assert market.ledger() == [
        ("2026-02-10", "1002", "other_adjustment", pytest.approx(-28_000), 100)
    ]
    assert "may already hold them: 1003 count 2026-02-10." in caplog.text


def test_a_stale_opening_count_does_not_repeat_a_merger(market):
    from_weights(market, "2025-12-30", "2026-02-10", GRID | {"1004": 0.5 * 1.83})
    with_counts(market, "2025-12-30", "", "1004,2026-02-10,1830000,").run()
    assert market.ledger() == []


def test_a_dated_count_keeps_the_events_after_it_and_those_still_to_enter(pair):
    pair.events(
        event("1001", "public_offering", "2025-01-20", shares=500),
        event("1002", "treasury_cancellation", "2025-01-10", shares=100),
    )
    rows = ("1001,2025-01-06,2000,", "1002,2025-01-06,1000,")
    later = ("1001,2025-02-03,2010,2025-01-15", "1002,2025-02-03,900,2025-01-15")
    pair.write(shares="\n".join([COUNTS, *rows, *later])).run()
    assert pair.changes("1001", "listed_shares") == {
        "2025-01-06": 2000,
        "2025-01-21": 2500,
        "2025-02-03": 2510,
    }
    assert pair.changes("1002", "listed_shares") == {"2025-01-06": 1000, "2025-02-28": 900}


@pytest.mark.parametrize("reported", [1010, 5050], ids=["as issued", "restated"])
def test_a_summary_before_a_split_is_read_either_way(market, reported):
    market.stocks("2025-03-03", "2025-05-13", {"1001": (1000, 1, 100)})
    market.price("1001", "2025-03-28", 20).events(event("1001", "split", "2025-03-28", ratio=5))
    older = "2025-05-12,10010,2024-12-31,7"
    market.write(summaries=f"{SUMMARIES}\n2025-05-09,10010,2025-03-31,{reported}\n{older}").run()
    assert market.changes("1001", "listed_shares") == {
        "2025-03-03": 1000,
        "2025-03-28": 5000,
        "2025-05-12": 5050,
    }


@pytest.mark.parametrize(
    ("day", "count", "said"),
    [("2025-03-31", 5000, "old shares"), ("2025-04-10", 1000, "undo a split")],
)
@pytest.mark.slow
def test_an_undated_count_that_ignores_a_split_is_named(market, caplog, day, count, said):
    market.stocks("2025-03-27", "2025-04-10", {"1001": (1000, 1, 100)})
    market.price("1001", "2025-03-28", 20).events(event("1001", "split", "2025-03-28", ratio=5))
    market.append("shares", f"1001,{day},1000").run()
    assert market.members("2025-04-10", column="listed_shares") == {"1001": count}
    assert said in caplog.text


def test_a_count_cannot_describe_a_later_day(pair):
    pair.write(shares=f"{COUNTS}\n1001,2025-01-06,2000,2025-01-07")
    with pytest.raises(InputError, match="row 2, column as_of: is after date"):
        pair.run()


def test_a_count_of_the_weekend_is_later_than_fridays_file(pair):
    pair.write(published_weights=weights("2025-01-31", {"1001": 1, "1002": 1}))
    pair.append("shares", "1001,2025-02-01,6000").run()
    assert pair.members("2025-02-03")["1001"] == pytest.approx(0.75)


def test_an_official_ffw_that_only_corrects_our_estimate_moves_nothing(market):
    from_weights(market, "2025-11-04", "2025-11-28", {"1001": 1, "1002": 1})
    market.write(
        **filings(("D", "1001", "2025-03-31", "2025-06-25", owned(300_000))),
        published_ffw="code,date,ffw\n1001,2025-11-20,0.55",
    )
    assert moves(market.run()) == []


def test_the_cap_is_measured_without_the_one_that_a_file_holds(market):
    """1001 is 600 of 2,400, so its ratio is 200 ÷ 600 in both years."""
    stocks = {"1001": (600, 1, 100)} | {str(code): (100, 1, 100) for code in range(1002, 1020)}
    capped = weights("2024-07-31", dict.fromkeys(stocks, 100) | {"1001": 200})
    market.stocks("2023-08-31", "2024-11-01", stocks).write(published_weights=capped).run()
    assert market.members("2024-11-01")["1001"] == pytest.approx(0.1)


def test_a_cap_in_the_opening_file_is_lifted_when_the_stock_has_fallen(market):
    values = {"1001": 200} | {str(code): 100 for code in range(1002, 1020)}
    from_weights(market, "2024-07-31", "2024-11-01", values).price("1001", "2024-08-01", 25)
    market.write(
        shares=pd.DataFrame(
            {"code": list(values), "date": "2024-07-31", "listed_shares": [600] + [100] * 18}
        ),
        published_ffw=pd.DataFrame({"code": list(values), "date": "2024-07-31", "ffw": 1}),
    )
    assert market.run().members("2024-11-01")["1001"] == pytest.approx(150 / 1950)


def implied(market):
    return dict(market.run().rows("SELECT code, ffw FROM implied_ffw"))


def test_no_ffw_is_read_in_the_tail_while_a_transition_is_under_way(market):
    """2001 has 0.60 × 0.875, which would pass for 0.70 × 0.75."""
    from_weights(market, "2026-11-30", "2026-12-01", GRID | {"2001": 0.0525})
    found = implied(with_counts(market, "2026-11-30", "", "2001,2026-11-30,100000,"))
    assert (found["1024"], found["2001"]) == (0.9, None)


def test_a_listed_stocks_ffw_is_read_without_its_transition_factor(market):
    from_weights(market, "2026-11-30", "2026-12-01", GRID | {"2001": 0.525})
    market.write(transition_list="date,code\n2026-10-30,2001")
    assert implied(with_counts(market, "2026-11-30", "", "2001,2026-11-30,1000000,"))["2001"] == 0.6


def test_equal_ffws_fit_any_scale_and_so_give_none(market):
    from_weights(market, "2025-12-30", "2026-01-05", dict.fromkeys(GRID, 0.5))
    assert set(implied(with_counts(market, "2025-12-30", "")).values()) == {None}


def test_a_later_list_catches_up_on_the_steps_since_the_file(market):
    from_weights(market, "2026-11-30", "2027-04-30", {"1001": 30, "1002": 70})
    market.write(transition_list="date,code\n2027-04-30,1002").run()
    # From 0.875 to 0.625 takes 70 to 50.
    assert market.members("2027-04-30")["1002"] == pytest.approx(50 / 80)


@pytest.mark.slow
def test_every_run_across_an_unknown_step_says_so(market, caplog, said):
    from_weights(market, "2026-11-30", "2027-02-01", {"1001": 30, "1002": 70}).run("2027-01-28")
    assert said("transition_step_missing") == said("transition_step_inferred") == []
    market.run()
    caplog.clear()
    market.run()
    assert "The transition step of 2027-01-29 is missing" in caplog.text


@pytest.fixture
def gappy(market):
    from_weights(market, "2025-01-06", "2025-01-15", {"1001": 60, "1002": 30, "1003": 10})
    return market.price("1003", "2025-01-06", None, "2025-01-08").price("1001", "2025-01-07", 130)


def test_a_stock_with_no_opening_price_enters_later_at_its_weight(gappy, caplog):
    gappy.run()
    assert gappy.members("2025-01-06") == pytest.approx({"1001": 2 / 3, "1002": 1 / 3})
    assert gappy.members("2025-01-10")["1003"] == pytest.approx(0.1)
    assert moves(gappy) == [("2025-01-10", "1003", "first_price")]
    assert gappy.levels()["2025-01-15"] == 1200
    assert "with 10.0000% of the index" in caplog.text


def test_too_much_weight_without_a_price_stops_the_run(gappy):
    with pytest.raises(InputError, match=r"1003, which are 10\.0%"):
        gappy.write(settings="[checks]\nmax_unpriced_weight = 0.05").run()


def listed_issues(day, *codes):
    return [f"{day},{code},架空,プライム（内国株式）,3650" for code in codes]


def test_a_constituent_that_the_listed_issues_lack_is_removed(market, caplog):
    from_weights(market, "2025-01-06", "2025-02-04", dict.fromkeys(["1001", "1002", "1003"], 1))
    whole, extract = listed_issues(20250131, 1001, 1002), listed_issues(20250203, 1001)
    header = "日付,コード,銘柄名,市場・商品区分,33業種コード"
    market.write(securities="\n".join([header, *whole, *extract])).run()
    assert moves(market) == [("2025-01-31", "1003", "no_longer_listed")]
    assert "no longer have them: 1003 on 2025-01-31" in caplog.text


def test_explain_names_the_observation_and_the_changes_after_it(market, topix):
    from_weights(market, "2025-01-06", "2025-02-28", {"1001": 3, "1002": 1})
    market.price("1001", "2025-02-10", 50).events(event("1001", "split", "2025-02-10", ratio=2))
    market.run("2025-02-20").append(
        "published_weights", "2025-01-31,1001,0.5", "2025-01-31,1002,0.5"
    )
    before, after = (
        Topix(market.run().out).explain("1001", d) for d in ("2025-02-20", "2025-02-21")
    )
    assert str(before["observation"]["observed_on"]) == "2025-01-06"
    assert list(after["changes_since"]["reason"]) == ["split"]
    said = topix("explain", "1001", "--out", market.out).stdout
    assert "JPX's weights of 2025-01-31, used from 2025-02-21" in said


def test_a_past_forecast_leaves_out_weights_that_were_not_yet_published(market):
    from_weights(market, "2025-07-31", "2025-10-01", {"1001": 1, "1002": 1})
    market.append("published_weights", "2025-08-29,1001,0.6", "2025-08-29,1002,0.4")
    market.append("published_weights", "2025-09-30,1001,0.9", "2025-09-30,1002,0.1")
    market.write(**filings(("D", "1001", "2025-03-31", "2025-06-25", owned(300_000))))
    weight, _ = Topix(market.out, market.data).forecast("2025-10")["current_weight"]
    assert weight == pytest.approx(0.6)


@pytest.mark.parametrize(("official", "weight"), [(0.5, 50 / 250), (0.45, 45 / 245)])
def test_an_official_ffw_adds_only_what_a_file_did_not_hold(market, official, weight):
    """The file shows that 1001's FFW has already fallen from 0.8 to 0.5."""
    stocks = {"1001": (1e6, 0.8, 100), "1002": (1e6, 1, 100), "1003": (1e6, 1, 100)}
    market.stocks("2025-09-29", "2025-11-04", stocks)
    market.write(published_weights=weights("2025-09-30", {"1001": 50, "1002": 100, "1003": 100}))
    market.append("published_ffw", f"1001,2025-10-31,{official}").run()
    assert market.members("2025-11-04")["1001"] == pytest.approx(weight)
