"""Each fact counts once, whenever it arrives. `TOPIX_EXAMPLES` sets the number of markets."""

import os
from random import Random

import pandas as pd
import pytest

from topix_pipeline_tests.weights import arrivals
from topix_pipeline_tests.weights.arrivals import DAYS, FIRST, LAST_ARRIVAL, MONTH_ENDS, together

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
def complete(request, new_market):
    early, late = arrivals.complete_market(request.param)
    market = new_market().write(settings=arrivals.START, **together(early, late))
    return request.param, early, late, market.build("index_levels")


@pytest.mark.parametrize("opening", ["parts", "weights"])
def test_late_inputs_in_any_order_end_like_one_run(complete, new_market, market, opening):
    seed, early, late, truth = complete
    random = Random(seed)
    # None is as late as April's step and list, which it would put right by itself.
    # February's still has the delisted 1030, which is refused until its successor is known.
    file_days = [day for day in MONTH_ENDS[1:-1] if day != "2027-02-26"]
    files = arrivals.true_weights(truth, random.sample(file_days, 3))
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
    inputs = together(early, late)
    at_once = new_market().write(settings=settings, **inputs).build("index_levels")

    batches = arrivals.in_batches(late, 2 + seed % 2, random)
    days = sorted(random.sample(DAYS[40 : DAYS.index(LAST_ARRIVAL)], len(batches) - 1))
    for arrived, through in enumerate([*days, LAST_ARRIVAL]):
        market.write(settings=settings, **together(early, *batches[:arrived]))
        market.run(through, indices=())
    market.write(**together(early, *batches)).build("index_levels")
    assert_same(market, at_once, NEXT_MORNING)


def test_a_true_observation_of_a_complete_market_changes_nothing(complete, market):
    seed, early, late, truth = complete
    random = Random(seed)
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
    market.write(settings=arrivals.START, **together(early, late, observed))
    assert_same(market.build("index_levels"), truth, FIRST)
    assert [row[:3] for row in market.ledger()] == [row[:3] for row in truth.ledger()]
