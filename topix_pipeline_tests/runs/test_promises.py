"""Fixed examples of what history promises, each with a value worked out by hand."""

import re
from contextlib import contextmanager

import dagster as dg
import pytest

from topix_pipeline import version
from topix_pipeline.defs.home import own_instance
from topix_pipeline.defs.partitions import FIRST, LAST
from topix_pipeline.errors import InputError, TopixError
from topix_pipeline.loading import batches
from topix_pipeline.rules import calendar
from topix_pipeline_tests.defs.conftest import Operator
from topix_pipeline_tests.markets import filings, owned
from topix_pipeline_tests.runs.snapshots import CHECKS, START, Snapshot, status_of


def advice(market):
    found = status_of(market)
    text = "\n".join([*found["warnings"], *found["notes"]])
    return re.findall(r"topix (run|ffw) --restate-from (\d{4}-\d\d-\d\d)", text)


def follow_advice(market, through=None):
    [(command, day)] = set(advice(market))
    market.run(through, with_index=command == "run", restate_from=day)
    assert not advice(market)


def baskets(*mornings):
    """Four stocks that are worth 4,000 in the first of these baskets, and 100 more in each next."""
    rows = (
        f"{day},{fund},{code},{quantity},{1000 + 100 * number * (code == 1001)},0,1000000"
        for number, day in mornings
        for fund, quantity in (("1306", 1_000_000), ("1308", 500_000))
        for code in range(1001, 1005)
    )
    return "\n".join(["date,fund,code,quantity,price,cash,units", *rows])


def report(held):
    return filings(("A", "1001", "2024-03-31", "2024-06-25", owned(held)))


def aprils_report(held):
    return filings(("A", "1001", "2024-09-30", "2024-12-20", owned(held)))


@pytest.fixture(scope="module")
def before_april(first_days):
    """The index is published to the end of February, and a report awaits April's review."""
    with first_days.restored() as market:
        return Snapshot(market.write(**aprils_report(300_000)).run())


def ffw_of(market, announced_on):
    return market.rows("SELECT base_ffw FROM ffw_reviews WHERE announced_on = ?", announced_on)


MORNINGS = list(enumerate(["2025-06-10", "2025-06-11", "2025-06-12"]))
# 3,150 × 4,000 ÷ 4,200, and 3,150 × 4,100 ÷ 4,200.
LEVELS = {"2025-06-09": 3000, "2025-06-10": 3075, "2025-06-11": 3150}


def test_correcting_the_close_that_set_the_scale_moves_the_days_before_it(market):
    market.write(baskets=baskets(*MORNINGS), published_levels="date,close\n2025-06-11,3510").run()
    follow_advice(market.write(published_levels="date,close\n2025-06-11,3150").run())
    assert market.levels() == LEVELS


def test_baskets_from_before_the_opening_are_offered(market):
    market.write(baskets=baskets(*MORNINGS[1:]), published_levels="date,close\n2025-06-11,3150")
    follow_advice(market.run().write(baskets=baskets(*MORNINGS)).run())
    assert market.levels() == LEVELS


def test_a_restatement_leaves_an_index_that_is_no_longer_defined_and_says_so(published, said):
    published.write(settings=f"{START}\n{CHECKS}").price("1001", "2025-01-08", 120)
    published.run("2025-01-09", restate_from="2025-01-08")
    assert list(published.levels().values()) == [1000, 1000, 1100, 1100]
    assert list(published.levels("mine").values()) == [1000] * 4
    assert said("indices_not_restated") == [{"indices": ["mine"]}]


def test_a_restatement_keeps_a_review_that_is_ahead_of_the_index(before_april):
    with before_april.restored() as market:
        market.ffw("2025-04-30").run(restate_from="2025-02-20")
        assert ffw_of(market, "2025-04-07") == [(0.7,)]


def test_a_restatement_that_cannot_reach_the_last_day_again_is_refused(published):
    published.closes = published.closes[:"2025-01-08"]
    with pytest.raises(TopixError, match="2025-01-09"):
        published.save_prices().run(restate_from="2025-01-07")
    assert max(published.levels()) == "2025-01-09"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"restate_from": "2025-01-07", "through": "2025-01-08"}, "would delete the rest"),
        ({"restate_from": "2099-01-05"}, "in the future"),
    ],
)
def test_a_restatement_that_would_lose_days_or_do_nothing_is_refused(published, options, message):
    with pytest.raises(InputError, match=message):
        published.run(**options)
    assert max(published.levels()) == "2025-01-09"


def test_the_advice_for_reviews_alone_recomputes_them(pair):
    pair.write(**report(300_000)).ffw("2025-01-31").write(**report(600_000)).ffw("2025-01-31")
    assert ffw_of(pair, "2024-10-07") == [(0.7,)]
    follow_advice(pair, "2025-01-31")
    assert ffw_of(pair, "2024-10-07") == [(0.4,)]


def test_a_restatement_from_an_announcement_day_recomputes_that_review(market):
    """The parent holds 60% and not 30%, so the FFW is 0.4 and not 0.7."""
    market.write(**report(300_000)).ffw("2024-10-31").write(**report(600_000))
    market.run("2024-10-31", with_index=False, restate_from="2024-10-07")
    assert ffw_of(market, "2024-10-07") == [(0.4,)]


def test_the_selection_job_loses_no_ftse_review(before_april):
    with before_april.restored() as market, own_instance(market.out) as instance:
        Operator(market, instance).run("constituent_selection", partition_key="2025-04")
        market.ffw("2025-04-30")
        assert market.rows("SELECT effective_on, code FROM ftse_float") == [("2025-03-24", "1001")]


@contextmanager
def earlier_release(folder):
    """A release of other code, whose reader takes 120 for 210."""
    read = batches.read_batches

    def misread(*arguments):
        return (rows.assign(close=rows["close"].replace(120, 210)) for rows in read(*arguments))

    def forget_digests():
        for each in vars(version).values():
            if hasattr(each, "cache_clear"):
                each.cache_clear()

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(batches, "read_batches", misread)
        patch.setattr(version, "__file__", str(folder / "version.py"))
        forget_digests()
        try:
            yield
        finally:
            forget_digests()


def test_a_fix_to_a_reader_reaches_the_stored_prices(pair, tmp_path):
    with earlier_release(tmp_path):
        pair.price("1001", "2025-01-07", 120).run("2025-01-07")
    assert pair.levels()["2025-01-07"] == 1550
    follow_advice(pair.run("2025-01-07"), "2025-01-07")
    assert pair.levels()["2025-01-07"] == 1100


def test_published_days_that_are_materialised_again_show_their_levels(published):
    published.price("1001", "2025-01-10", 110).run("2025-01-14")
    with own_instance(published.out) as instance:
        levels, days = dg.AssetKey("index_levels"), {FIRST: "2025-01-09", LAST: "2025-01-10"}
        Operator(published, instance).materialise(dg.AssetSelection.assets(levels), tags=days)
        shown = {
            record.partition_key: record.asset_materialization.metadata.get("topix")
            for record in instance.fetch_materializations(levels, 20).records
        }
    found = [level and level.value for _, level in sorted(shown.items())]
    assert found == [1000] * 4 + [1050] * 2


def test_a_preview_of_a_review_is_made_again_with_later_filings(market, monkeypatch):
    monkeypatch.setattr(calendar, "now", lambda: calendar.day("2025-03-03"))
    market.write(**aprils_report(300_000)).ffw("2025-04-30")
    assert ffw_of(market, "2025-04-07") == [(0.7,)]
    market.write(**aprils_report(600_000)).ffw("2025-04-30")
    assert ffw_of(market, "2025-04-07") == [(0.4,)]
