"""Each fact counts once, whenever it arrives. `TOPIX_EXAMPLES` sets the number of markets."""

import os
from random import Random

import pandas as pd
import pytest

from topix_pipeline_tests.markets import Market
from topix_pipeline_tests.weights import arrivals
from topix_pipeline_tests.weights.arrivals import DAYS, FIRST, LAST_ARRIVAL, MONTH_ENDS, together

pytestmark = pytest.mark.slow

SEEDS = range(int(os.environ.get("TOPIX_EXAMPLES", "1")))
NEXT_MORNING = DAYS[DAYS.index(LAST_ARRIVAL) + 1]


def returns(market, variant, since):
    levels = pd.Series(market.levels(variant=variant, column="level_exact"))
    return levels.pct_change()[since:].iloc[1:].to_dict()


def assert_same(market, expected, since):
    for day in (since, *(day for day in DAYS[::-20] if day > since)):
        assert market.members(day) == pytest.approx(expected.members(day), rel=1e-9), day
    for variant in ("price", "total_return"):
        found, right = (returns(each, variant, since) for each in (market, expected))
        assert found == pytest.approx(right, abs=1e-12), variant


@pytest.fixture(scope="module", params=SEEDS)
def complete(request, tmp_path_factory):
    early, late = arrivals.complete_market(request.param)
    market = Market(tmp_path_factory.mktemp("complete"))
    market.write(settings=arrivals.START, **together(early, late)).run()
    return Random(request.param), early, late, market


@pytest.mark.parametrize("opening", ["parts", pytest.param("weights", marks=pytest.mark.slow)])
def test_late_inputs_in_any_order_end_like_one_run(complete, tmp_path, opening):
    random, early, late, truth = complete
    # None is as late as April's step and list, which it would put right by itself.
    files = arrivals.true_weights(truth, random.sample(MONTH_ENDS[1:-1], 3))
    late, settings = late | {"published_weights": files}, arrivals.START
    unexplained = (
        early["shares"]
        .sample(6, random_state=random.randrange(100))
        .assign(
            date="2027-04-20",
            as_of="2027-03-31",
            listed_shares=lambda rows: rows["listed_shares"] + 900_000,
        )
    )
    late["shares"] = pd.concat([late["shares"], unexplained], ignore_index=True)
    if opening == "weights":
        closes = arrivals.table("date close", [(FIRST, 1000)])
        weights = arrivals.true_weights(truth, [FIRST])
        early, settings = early | {"published_weights": weights, "published_levels": closes}, ""
        # The opening counts come late too, and with them the true scale.
        late["shares"] = pd.concat([early.pop("shares"), late["shares"]], ignore_index=True)
    at_once = Market(tmp_path / "once").write(settings=settings, **together(early, late)).run()

    market, batches = Market(tmp_path / "late"), arrivals.in_batches(late, 3, random)
    days = [*sorted(random.sample(DAYS[40 : DAYS.index(LAST_ARRIVAL)], 2)), LAST_ARRIVAL, None]
    for arrived, through in enumerate(days):
        market.write(settings=settings, **together(early, *batches[:arrived])).run(through)
    assert_same(market, at_once, NEXT_MORNING)


def test_a_true_observation_of_a_complete_market_changes_nothing(complete, tmp_path):
    random, early, late, truth = complete
    days = [*random.sample(MONTH_ENDS, 3), *random.sample(DAYS[:-1], 2)]
    query = """
        SELECT code, date, listed_shares::BIGINT, ffw FROM constituent_weights
        WHERE index_id = 'topix' AND date = ? ORDER BY code
    """
    known = pd.concat([early["shares"], late["shares"], late["published_ffw"]])
    states = [
        row
        for day in random.sample(DAYS[1:], 2)
        for row in random.sample(truth.rows(query, day), 8)
    ]
    states = arrivals.table("code date listed_shares ffw", states)
    states = states.merge(known[["code", "date"]], how="left_anti")
    observed = {
        "published_weights": arrivals.true_weights(truth, set(days)),
        "shares": states[["code", "date", "listed_shares"]],
        "published_ffw": states[["code", "date", "ffw"]],
    }
    market = Market(tmp_path).write(settings=arrivals.START, **together(early, late, observed))
    assert_same(market.run(), truth, FIRST)
    assert [row[:3] for row in market.ledger()] == [row[:3] for row in truth.ledger()]
