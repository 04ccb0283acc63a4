"""What a weights file shows, and which later facts move it. Every price is ¥100."""

import pandas as pd
import pytest

from topix_pipeline.contracts import baskets, inputs, reviews, stocks
from topix_pipeline.contracts.table import conform, empty
from topix_pipeline.free_float import history, implied
from topix_pipeline.free_float.in_index import ffw_in_index
from topix_pipeline.rules.order import Order
from topix_pipeline.rules.settings import Assumptions
from topix_pipeline.rules.start import Start
from topix_pipeline.timeline import as_of, merge_timelines
from topix_pipeline.universe.transition import transition_factors
from topix_pipeline.weights.stock_log import Observed, stock_log
from topix_pipeline_tests.stocks.frames import dated, frame, listed
from topix_pipeline_tests.weights.scenarios import GRID, weights

NO_LISTS = empty(reviews.LiquidityLists)


def official(*lines):
    return frame(inputs.PublishedFfw, "code,date,ffw", *lines)


def anchored(day, values, counts, published=None):
    """What a weights file in proportion to `values` implies."""
    file = conform(inputs.PublishedWeights, weights(day, values))
    file = file.assign(price=100.0, is_notional=False, rounding=implied.WEIGHT_ROUNDING)
    no_caps, no_transition = empty(inputs.PublishedCapRatios), empty(baskets.TransitionLists)
    known = official() if published is None else published
    parts = implied.Parts(counts, known, no_caps, no_transition)
    return conform(stocks.Anchors, implied.anchors(file, parts))


def ffws(published, start, *estimates):
    """The timeline of these official FFWs, and of our reviews as code, date and FFW."""
    no_files, given = empty(stocks.Anchors), empty(inputs.LiquidityList)
    values = history.official_ffw(published, no_files, no_files, dated(), given, NO_LISTS, start)
    ours = official(*estimates).rename(columns={"ffw": "base_ffw"}).assign(source="review")
    rows = history.ffw_history(ours, conform(stocks.OfficialFfw, values), dated())
    return ffw_in_index(conform(reviews.FfwHistory, rows), NO_LISTS, rows["code"])


def logged(start, anchors, *timelines):
    """The stock log, in which the file's stocks are constituents from the start."""
    members = anchors[["code"]].assign(
        date=start.day, step=Order.INCLUSION, reason="opening", is_topix=True
    )
    return stock_log([*timelines, members], Observed(anchors), start)


def from_file(day):
    return Start(pd.Timestamp(day), is_from_weights=True)


def weight_among(log, day, code, *others):
    shares = as_of(log, pd.Timestamp(day))["topix_shares"]
    return shares[code] / shares[[code, *others]].sum(skipna=False)


@pytest.fixture(scope="module")
def off_grid():
    """A file of 31 October with too few stocks to fit the grid. Nothing is known of 1005."""
    start = from_file("2025-10-31")
    counts = listed(
        *("1001,2025-08-13,100,2025-06-30", "1001,2025-11-05,80,2025-09-30"),
        *("1002,2025-08-13,100,2025-06-30", "1002,2025-11-05,80,2025-10-15"),
        *("1003,2025-12-05,100,2025-10-31", "1003,2026-02-05,80,2026-01-30"),
        "1004,2025-06-26,1000000,2025-03-31",
    )
    values = {"1001": 80, "1002": 80, "1003": 100, "1004": 100, "1005": 120}
    ffw = ffws(official("1004,2025-11-20,0.55"), start, "1004,2025-10-31,0.7")
    return logged(start, anchored(start.day, values, counts), counts, ffw)


@pytest.mark.parametrize(
    "code",
    [
        "1001",  # of 30 September, so in the index by 31 October at the latest
        "1002",  # of 15 October, so perhaps, and there is no grid to tell
    ],
)
def test_a_count_that_the_file_may_hold_moves_nothing(off_grid, code):
    assert weight_among(off_grid, "2025-11-06", code, "1005") == pytest.approx(0.4)


def test_a_change_between_two_counts_after_the_file_moves_it(off_grid):
    assert weight_among(off_grid, "2026-02-05", "1003", "1005") == pytest.approx(0.4)


def test_an_official_ffw_that_only_corrects_our_estimate_moves_nothing(off_grid):
    before, after = (as_of(off_grid, pd.Timestamp(day)) for day in ("2025-11-19", "2026-02-05"))
    assert (before.loc["1004", "base_ffw"], after.loc["1004", "base_ffw"]) == (0.7, 0.55)
    held = off_grid[off_grid["code"].isin(["1004", "1005"])]
    assert list(held.groupby("code")["topix_shares"].nunique()) == [1, 1]


@pytest.fixture(scope="module")
def with_parts():
    """Opened from parts. Friday's file shows that two FFWs have already fallen from 0.8 to 0.5."""
    start = Start(pd.Timestamp("2025-08-28"), is_from_weights=False)
    opening = {"1001": 0.8, "1002": 0.8, "1003": 1, "1004": 1, "1005": 1}
    counts = listed(
        *(f"{code},2025-08-28,1000000," for code in opening), "1003,2025-08-30,3000000,"
    )
    published = official(
        *(f"{code},2025-08-28,{ffw}" for code, ffw in opening.items()),
        *("1001,2025-10-31,0.5", "1002,2025-10-31,0.45"),
    )
    file = anchored("2025-08-29", opening | {"1001": 0.5, "1002": 0.5}, counts, published)
    return logged(start, file, counts, ffws(published, start))


@pytest.mark.parametrize(("code", "weight"), [("1001", 50 / 250), ("1002", 45 / 245)])
def test_an_official_ffw_adds_only_what_a_file_did_not_hold(with_parts, code, weight):
    assert weight_among(with_parts, "2025-11-04", code, "1004", "1005") == pytest.approx(weight)


def test_a_count_of_the_weekend_is_later_than_fridays_file(with_parts):
    assert weight_among(with_parts, "2025-09-01", "1003", "1004") == pytest.approx(0.75)


def test_a_later_list_catches_up_on_the_steps_since_the_file():
    start, counts = from_file("2026-11-30"), empty(stocks.ListedShares)
    decided = frame(
        reviews.Selections,
        "code,announced_on,effective_on,decision,outcome,reason",
        "1002,2027-04-30,2027-04-30,transition_list,reduced,on the given list",
    )
    steps = merge_timelines(transition_factors(decided, Assumptions()), carry=[])
    log = logged(start, anchored(start.day, {"1001": 30, "1002": 70}, counts), counts, steps)
    # From 0.875 to 0.625 takes 70 to 50.
    assert weight_among(log, "2027-04-30", "1002", "1001") == pytest.approx(50 / 80)


def implied_ffws(day, values, *more_counts):
    counts = listed(*(f"{code},{day},1000000," for code in GRID), *more_counts)
    return anchored(day, values, counts).set_index("code")["implied_ffw"]


def test_no_ffw_is_read_in_the_tail_while_a_transition_is_under_way():
    """2001 has 0.60 × 0.875, which would pass for 0.70 × 0.75."""
    found = implied_ffws("2026-11-30", GRID | {"2001": 0.0525}, "2001,2026-11-30,100000,")
    assert found["1024"] == 0.9
    assert pd.isna(found["2001"])


def test_equal_ffws_fit_any_scale_and_so_give_none():
    assert list(implied_ffws("2025-12-30", dict.fromkeys(GRID, 0.5)).isna()) == [True] * 24
