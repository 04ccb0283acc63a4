"""Funds are simulated from a true index, which the baskets must give back."""

import pandas as pd
import pytest

from topix_pipeline.api import Topix
from topix_pipeline.errors import InputError
from topix_pipeline_tests.baskets.conftest import CODES
from topix_pipeline_tests.markets import event, filings, owned, tables

pytestmark = pytest.mark.slow

MONTH_END = "2025-06-30"
CHANGED = ["1003", "1007", "1011", "1015", "1019"]


def eventful(true):
    """A split on the usual ex-date, then a month's end with share changes and a removal."""
    true.split("1002", "2025-06-27", 3).change("1030", MONTH_END, 0)
    true.truth.index_shares.loc[:"2025-06-24", "1031"] = 0
    for code in CHANGED:
        true.change(code, MONTH_END, 0.97)
    return true


@pytest.mark.parametrize("funds", [1, 2])
def test_baskets_alone_carry_the_index(index, funds):
    true = eventful(index())
    market = true.publish(true.two_funds() if funds == 2 else None).run()
    assert true.moves() == [
        ("2025-06-25", "1031", "inferred_addition"),
        ("2025-06-27", "1002", "inferred_split"),
        *((MONTH_END, code, "inferred_share_change") for code in CHANGED),
        (MONTH_END, "1030", "inferred_removal"),
    ]
    assert true.distance("2025-07-04") < 0.3
    # The last close of the stock that left is in no basket.
    assert true.level_gap() < 1
    closes = market.changes("1002", "price")
    assert closes["2025-06-26"] == true.truth.closes.loc["2025-06-26", "1002"]


def test_a_lagging_funds_changes_are_dated_to_the_months_end(index):
    true = eventful(index())
    true.publish(lags=True).run()
    assert {day for day, code, _ in true.moves() if code in CHANGED} == {MONTH_END}
    # A row can also be missing by mistake, so a removal is never dated back.
    assert ("2025-07-01", "1030", "inferred_removal") in true.moves()
    assert true.distance("2025-07-01") < 0.3


@pytest.mark.parametrize("lags", [False, True])
def test_a_known_change_is_made_once(index, lags):
    true = index().change("1005", "2025-06-19", 1.1).change("1006", "2025-06-24", 0)
    true.split("1007", "2025-06-20", 2).publish(lags=lags, splits_late=lags).write(
        prices=true.prices(), shares=true.counts()
    )
    true.market.events(
        event("1005", "public_offering", "2025-06-18", shares=int(true.listed["1005"] / 10)),
        event("1006", "delisting", "2025-06-24"),
        event("1007", "split", "2025-06-20", ratio=2),
    ).run()
    assert true.moves() == [
        ("2025-06-19", "1005", "public_offering"),
        ("2025-06-20", "1007", "split"),
        ("2025-06-24", "1006", "delisting"),
    ]
    assert true.level_gap() < 0.02


def test_an_event_that_the_fund_never_shows_is_taken_back(index):
    true = index()
    true.publish().write(shares=true.counts())
    true.market.events(event("1005", "demerger", "2025-06-19", shares=10_000_000)).run()
    assert true.moves() == [("2025-06-19", "1005", "demerger"), ("2025-06-20", "1005", "baskets")]
    assert true.distance("2025-06-20") < 0.3


def test_own_prices_beat_a_baskets_and_date_its_split(index):
    true = index().split("1002", "2025-06-19", 2)
    prices = true.prices()
    prices.loc[(prices["code"] == "1001") & (prices["date"] == "2025-06-24"), "close"] = 2100.5
    market = true.publish().write(prices=prices).run()
    assert market.members("2025-06-24", column="price")["1001"] == 2100.5
    assert true.moves() == [("2025-06-19", "1002", "inferred_split")]


def test_a_review_is_read_from_the_basket_and_our_estimate_is_not_traded(index):
    true = index("2026-04-24", "2026-05-01")
    true.change("1001", "2026-04-30", 0.40 / 0.35).change("1004", "2026-04-30", 0.75)
    # The reports would take 1002 from 0.60 to 0.80, and JPX leaves it.
    terms = [
        (f"D{y}", "1002", f"{y}-09-30", f"{y}-12-20", owned(n))
        for y, n in ((2024, 420_000), (2025, 220_000))
    ]
    market = true.publish().write(shares=true.counts(), **filings(*terms)).run()
    assert true.moves() == [
        ("2026-04-30", "1001", "inferred_ffw_review"),
        ("2026-04-30", "1004", "inferred_liquidity_factor"),
    ]
    expected = true.ffw.to_dict() | {"1001": 0.4, "1004": 0.375}
    assert market.members("2026-05-01", column="ffw") == pytest.approx(expected)


def test_day_by_day_gives_the_same_tables_as_one_run(index, tmp_path):
    """Across an ex-date, and a month's end that both funds trade late."""
    true = eventful(index("2025-06-23", "2025-07-03")).pay("2025-06-27", _1001=30, _1005=12)
    rows, closes = true.two_funds(lags=True), true.official_closes()
    market = true.publish(rows).write(published_levels=closes).run()
    whole, market.out = tables(market.out), tmp_path / "daily"
    (market.data / "baskets.csv").unlink()
    (market.data / "baskets").mkdir()
    for day, basket in rows.groupby("date"):
        basket.to_csv(market.data / "baskets" / f"{day:%F}.csv", index=False)
        market.write(published_levels=closes[closes["date"] < day]).run()
    daily = tables(market.out)
    assert [name for name in whole if whole[name] != daily[name]] == []


def test_a_gap_is_named_and_bridged(index, caplog):
    true = index().split("1002", "2025-06-24", 2)
    rows = true.baskets()
    market = true.publish(
        rows[~rows["date"].isin(pd.to_datetime(["2025-06-24", "2025-06-25"]))]
    ).run()
    assert "neither a basket nor a price for 2025-06-23, 2025-06-24" in caplog.text
    assert market.rows("FROM index_prices WHERE date IN ('2025-06-23', '2025-06-24')") == []
    assert len(market.levels()) == 13
    assert true.level_gap() < 0.05


def test_one_fund_stands_in_for_the_other(index):
    true = index()
    rows = true.two_funds()
    true.publish(rows[(rows["date"] != "2025-06-25") | (rows["fund"] == "1308")]).run()
    assert (true.moves(), len(true.market.levels())) == ([], 15)
    assert true.level_gap() < 0.02


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda rows: rows[:-4], "cut short, .*: it lacks 4 stocks"),
        (lambda rows: rows[1::2], "follows another index: it lacks 20 stocks"),
        (
            lambda rows: rows.assign(quantity=rows["quantity"] * (0.9 + rows.index % 40 / 200)),
            "samples",
        ),
    ],
)
def test_a_basket_that_is_not_the_index_is_refused(index, spoil, cause):
    true = index()
    rows = true.baskets()
    is_last = rows["date"] == rows["date"].max()
    with pytest.raises(InputError, match=f"fund 1306 for 2025-07-07 .*{cause}"):
        true.publish(pd.concat([rows[~is_last], spoil(rows[is_last])])).run()


def test_jpx_beats_a_basket_of_the_same_close_which_only_refines_it(index):
    true = index()
    file = true.file("2025-06-16").assign(sector33="3650")
    file.loc[[0, 1], "weight"] += [0.001, -0.001]
    market = true.publish().write(published_weights=file).run()
    opening = pd.Series(market.members("2025-06-16")).sort_index()
    assert list(opening) == pytest.approx(list(file["weight"]), abs=2e-6)
    assert market.members("2025-06-17", column="index_shares") == market.members(
        "2025-06-16", column="index_shares"
    )
    assert true.distance("2025-06-18") < 0.3
    assert market.levels("sector33_3650")


def test_reconcile_sets_our_distance_beside_the_drifted_files(index):
    true = index("2025-05-30", "2025-07-01").change("1001", "2025-06-10", 0.5)
    files = pd.concat([true.file("2025-05-30"), true.file(MONTH_END)])
    [row] = (
        Topix(true.publish().write(published_weights=files).run().out)
        .reconcile()["weights"]
        .itertuples()
    )
    # With twice its shares, a stock of weight w would have 2w ÷ (1 + w).
    weight = true.weights(MONTH_END)["1001"]
    assert row.drifted_file_bp == pytest.approx((2 * weight / (1 + weight) - weight) * 1e4, abs=0.5)
    assert row.misplaced_bp < 0.5


@pytest.mark.parametrize("evidence", ["step", "grid"])
def test_januarys_step_is_forecast_with_no_list(index, caplog, evidence):
    true = index("2026-10-28", "2026-11-04")
    reduced = CODES[-13:]
    true.truth.closes[reduced] /= 20  # so that they are the last 1% of the index
    for code in reduced:
        true.change(code, "2026-10-30", 0.875)
    rows = true.baskets()
    market = true.publish(rows if evidence == "step" else rows[rows["date"] > "2026-11-02"])
    market.write(shares=true.counts(), published_levels="date,close\n2026-11-02,3000").run()
    assert [code for (code,) in market.rows("SELECT code FROM transition_lists")] == reduced
    trades = Topix(market.out, market.data).forecast("2027-01").set_index("code")
    assert list(trades.index[trades["changes"] == "transition"]) == reduced
    kept = trades["forecast_weight"] / trades["current_weight"]
    assert kept[reduced[0]] == pytest.approx(
        6 / 7 / (1 - true.weights("2026-11-04")[reduced].sum() / 7), rel=1e-4
    )
    assert "The 13 stocks in transition are inferred" in caplog.text


def test_a_lagging_fund_does_not_undo_a_step(index):
    true = index("2027-01-26", "2027-02-03").change("1040", "2027-01-29", 6 / 7)
    market = true.publish(lags=True).write(transition_list="date,code\n2026-10-30,1040").run()
    assert true.moves() == [("2027-01-29", "1040", "transition")]
    assert market.members("2027-02-03", column="transition_factor")["1040"] == 0.75
