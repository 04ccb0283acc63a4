"""Funds are simulated from a true index, which the baskets must give back."""

import pandas as pd
import pytest

from topix_pipeline.api import Topix
from topix_pipeline.errors import InputError
from topix_pipeline_tests.baskets.conftest import CODES, Index, changes, track
from topix_pipeline_tests.markets import event, filings, owned, tables

MONTH_END = "2025-06-30"
CHANGED = ["1003", "1007", "1011", "1015", "1019"]
REDUCED = CODES[-13:]
MOVES = [
    ("2025-06-25", "1031", "inferred_addition"),
    ("2025-06-27", "1002", "inferred_split"),
    *((MONTH_END, code, "inferred_share_change") for code in CHANGED),
    (MONTH_END, "1030", "inferred_removal"),
]


def eventful(true):
    """A split on the usual ex-date, then a month's end with share changes and a removal."""
    true.split("1002", "2025-06-27", 3).change("1030", MONTH_END, 0)
    true.truth.index_shares.loc[:"2025-06-24", "1031"] = 0
    for code in CHANGED:
        true.change(code, MONTH_END, 0.97)
    return true


def distance(true, found, day):
    """The active share between the tracked index shares and the true ones, in basis points."""
    shares = found.changes[found.changes["date"] <= day].groupby("code")["index_shares"].last()
    values = shares * true.truth.closes.loc[day]
    return (values / values.sum()).sub(true.weights(day), fill_value=0).abs().sum() * 5000


def has_true_closes(true, found):
    """Whether they are those of every stock that is a member on the day and on the next."""
    ours = found.prices.pivot(index="date", columns="code", values="close")
    is_member = true.truth.index_shares > 0
    stays = is_member & is_member.shift(-1, fill_value=True)
    return ((ours - true.truth.closes).abs() < 1e-6)[stays].all(axis=None)


def test_one_funds_baskets_alone_carry_the_index(index):
    true = eventful(index())
    market = true.publish().build("index_levels")
    assert true.moves() == MOVES
    assert true.distance("2025-07-04") < 0.3
    # The last close of the stock that left is in no basket.
    assert true.level_gap() < 1
    closes = market.changes("1002", "price")
    assert closes["2025-06-26"] == true.truth.closes.loc["2025-06-26", "1002"]


def test_two_funds_give_back_the_same_index(index):
    true = eventful(index())
    found = track(true.two_funds())
    assert changes(found) == MOVES
    assert distance(true, found, "2025-07-04") < 0.3
    assert has_true_closes(true, found)


def test_a_lagging_funds_changes_are_dated_to_the_months_end(index):
    true = eventful(index())
    found = track(true.baskets(lags=True))
    assert {day for day, code, _ in changes(found) if code in CHANGED} == {MONTH_END}
    # A row can also be missing by mistake, so a removal is never dated back.
    assert ("2025-07-01", "1030", "inferred_removal") in changes(found)
    assert distance(true, found, "2025-07-01") < 0.3


@pytest.fixture(scope="module", params=[False, True], ids=["on time", "a day late"])
def with_own_prices(new_market, request):
    """Events tell of 1005, 1006 and 1007, but not of 1002. One of the fund's prices is wrong."""
    true = Index(new_market(), "2025-06-16", "2025-06-25").split("1002", "2025-06-18", 2)
    true.change("1005", "2025-06-19", 1.1).split("1007", "2025-06-20", 2)
    rows = true.change("1006", "2025-06-24", 0).baskets(
        lags=request.param, splits_late=request.param
    )
    rows.loc[(rows["code"] == "1001") & (rows["date"] == "2025-06-25"), "price"] += 100.5
    true.publish(rows).write(prices=true.prices(), shares=true.counts()).events(
        event("1005", "public_offering", "2025-06-18", shares=int(true.listed["1005"] / 10)),
        event("1006", "delisting", "2025-06-24"),
        event("1007", "split", "2025-06-20", ratio=2),
    ).build("index_levels")
    return true


def test_a_known_change_is_made_once(with_own_prices):
    assert [move for move in with_own_prices.moves() if move[1] != "1002"] == [
        ("2025-06-19", "1005", "public_offering"),
        ("2025-06-20", "1007", "split"),
        ("2025-06-24", "1006", "delisting"),
    ]
    assert with_own_prices.level_gap() < 0.02


def test_own_prices_beat_a_baskets_and_date_its_split(with_own_prices):
    true = with_own_prices
    price = true.market.members("2025-06-24", column="price")["1001"]
    assert price == true.truth.closes.loc["2025-06-24", "1001"]
    assert [move for move in true.moves() if move[1] == "1002"] == [
        ("2025-06-18", "1002", "inferred_split")
    ]


@pytest.fixture(scope="module")
def april(new_market):
    """An event of 1005 that the fund never shows, and then a review."""
    true = Index(new_market(), "2026-04-17", "2026-05-01")
    true.change("1001", "2026-04-30", 0.40 / 0.35).change("1004", "2026-04-30", 0.75)
    # The reports would take 1002 from 0.60 to 0.80, and JPX leaves it.
    terms = [
        (f"D{y}", "1002", f"{y}-09-30", f"{y}-12-20", owned(n))
        for y, n in ((2024, 420_000), (2025, 220_000))
    ]
    market = true.publish().write(shares=true.counts(), **filings(*terms))
    market.events(event("1005", "demerger", "2026-04-21", shares=10_000_000)).build("adjustments")
    return true


def test_an_event_that_the_fund_never_shows_is_taken_back(april):
    assert april.moves()[:2] == [
        ("2026-04-21", "1005", "demerger"),
        ("2026-04-22", "1005", "baskets"),
    ]
    assert april.distance("2026-04-22") < 0.3


def test_a_review_is_read_from_the_basket_and_our_estimate_is_not_traded(april):
    assert april.moves()[2:] == [
        ("2026-04-30", "1001", "inferred_ffw_review"),
        ("2026-04-30", "1004", "inferred_liquidity_factor"),
    ]
    expected = april.ffw.to_dict() | {"1001": 0.4, "1004": 0.375}
    assert april.market.members("2026-05-01", column="ffw") == pytest.approx(expected)


def two_month_ends(true):
    """Both funds trade late, and lose 1009 over May's end. June has an ex-date."""
    true.change("1003", "2025-05-30", 0.9).split("1004", "2025-06-02", 2)
    rows = eventful(true).pay("2025-06-27", _1001=30, _1005=12).two_funds(lags=True)
    return rows[~((rows["code"] == "1009") & rows["date"].between("2025-05-30", "2025-06-02"))]


def test_no_later_basket_changes_a_day_that_has_its_closes(index):
    true = index("2025-05-28", "2025-07-03")
    rows, closes = two_month_ends(true), true.official_closes().set_index("date")["close"]
    whole = track(rows, closes.to_dict())
    for day in closes["2025-06-24":].index:
        so_far = track(rows[rows["date"] <= day], closes[closes.index < day].to_dict())
        for name, date in {"days": "date", "changes": "shown_on", "prices": "date"}.items():
            then, now = (getattr(each, name) for each in (so_far, whole))
            pd.testing.assert_frame_equal(then[then[date] < day], now[now[date] < day])


def test_several_runs_give_the_same_tables_as_one(index, tmp_path):
    """Runs end with the first basket, on the ex-date, at June's end and as the funds trade it."""
    true = index("2025-05-28", "2025-07-03")
    rows, closes = two_month_ends(true), true.official_closes()
    market = true.publish(rows).write(published_levels=closes).run(indices=())
    assert {day for day, code, _ in true.moves() if code in CHANGED} == {"2025-05-30", MONTH_END}
    whole, market.out = tables(market.out), tmp_path / "daily"
    assert len(whole["basket_month_ends"]) == 39 + 40  # 1031 joins in June
    (market.data / "baskets.csv").unlink()
    (market.data / "baskets").mkdir()
    for day, basket in rows.groupby("date"):
        basket.to_csv(market.data / "baskets" / f"{day:%F}.csv", index=False)
        if f"{day:%m-%d}" in ("05-29", "06-27", "06-30", "07-01", "07-04"):
            market.write(published_levels=closes[closes["date"] < day]).run(indices=())
    in_steps = tables(market.out)
    assert [name for name in whole if whole[name] != in_steps[name]] == []


def test_a_gap_is_named_and_bridged(index, caplog):
    true = index().split("1002", "2025-06-24", 2)
    rows = true.baskets()
    market = true.publish(
        rows[~rows["date"].isin(pd.to_datetime(["2025-06-24", "2025-06-25"]))]
    ).build("index_levels")
    assert "neither a basket nor a price for 2025-06-23, 2025-06-24" in caplog.text
    assert market.rows("FROM index_prices WHERE date IN ('2025-06-23', '2025-06-24')") == []
    assert len(market.levels()) == 13
    assert true.level_gap() < 0.05


def test_one_fund_stands_in_for_the_other(index):
    true = index()
    rows = true.two_funds()
    found = track(rows[(rows["date"] != "2025-06-25") | (rows["fund"] == "1308")])
    assert (changes(found), found.prices["date"].nunique()) == ([], 15)
    assert has_true_closes(true, found)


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
        track(pd.concat([rows[~is_last], spoil(rows[is_last])]))


def first_file(true):
    """JPX's weights for the opening day, which are 10 bp from the basket's for two stocks."""
    file = true.file("2025-05-21").assign(sector33="3650")
    file.loc[[0, 1], "weight"] += [0.001, -0.001]
    return file


@pytest.fixture(scope="module")
def with_files(new_market):
    true = Index(new_market(), "2025-05-21", "2025-07-01").change("1001", "2025-06-10", 0.5)
    files = pd.concat([first_file(true), true.file("2025-05-30"), true.file(MONTH_END)])
    true.publish().write(published_weights=files).run(indices=["sector33_3650"])
    return true


def test_jpx_beats_a_basket_of_the_same_close_which_only_refines_it(with_files):
    true, market = with_files, with_files.market
    opening = pd.Series(market.members("2025-05-21")).sort_index()
    assert list(opening) == pytest.approx(list(first_file(true)["weight"]), abs=2e-6)
    assert market.members("2025-05-22", column="index_shares") == market.members(
        "2025-05-21", column="index_shares"
    )
    assert true.distance("2025-05-23") < 0.3
    assert market.levels("sector33_3650")


def test_reconcile_sets_our_distance_beside_the_drifted_files(with_files):
    _may, june = Topix(with_files.market.out).reconcile()["weights"].itertuples()
    # With twice its shares, a stock of weight w would have 2w ÷ (1 + w).
    weight = with_files.weights(MONTH_END)["1001"]
    assert june.drifted_file_bp == pytest.approx(
        (2 * weight / (1 + weight) - weight) * 1e4, abs=0.5
    )
    assert june.misplaced_bp < 0.5


def after_first_step(true, first_basket):
    """A market with no transition list, whose baskets begin on that day."""
    true.truth.closes[REDUCED] /= 20  # so that they are the last 1% of the index
    for code in REDUCED:
        true.change(code, "2026-10-30", 0.875)
    rows = true.baskets()
    market = true.publish(rows[rows["date"] >= first_basket])
    return market.write(shares=true.counts(), published_levels="date,close\n2026-11-02,3000")


def test_baskets_on_both_sides_of_a_step_give_its_list(index):
    market = after_first_step(index("2026-10-28", "2026-11-04"), "2026-10-29")
    found = market.build("transition_lists").rows("SELECT code FROM transition_lists")
    assert [code for (code,) in found] == REDUCED


def test_januarys_step_is_forecast_from_the_ffw_grid_with_no_list(index, caplog):
    true = index("2026-10-28", "2026-11-04")
    market = after_first_step(true, "2026-11-04").run(indices=())
    assert [code for (code,) in market.rows("SELECT code FROM transition_lists")] == REDUCED
    trades = Topix(market.out, market.data).forecast("2027-01").set_index("code")
    assert list(trades.index[trades["changes"] == "transition"]) == REDUCED
    kept = trades["forecast_weight"] / trades["current_weight"]
    assert kept[REDUCED[0]] == pytest.approx(
        6 / 7 / (1 - true.weights("2026-11-04")[REDUCED].sum() / 7), rel=1e-4
    )
    assert "The 13 stocks in transition are inferred" in caplog.text


def test_a_lagging_fund_does_not_undo_a_step(index):
    true = index("2027-01-26", "2027-02-03").change("1040", "2027-01-29", 6 / 7)
    market = true.publish(lags=True).write(transition_list="date,code\n2026-10-30,1040")
    market.build("adjustments")
    assert true.moves() == [("2027-01-29", "1040", "transition")]
    assert market.members("2027-02-03", column="transition_factor")["1040"] == 0.75
