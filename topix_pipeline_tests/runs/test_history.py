"""An input that changes for a published day is named, and history stays until it is restated."""

import json

import pytest

from topix_pipeline.assets import graph
from topix_pipeline.errors import InputError
from topix_pipeline.runs.changes import describe_changes
from topix_pipeline_tests.markets import event, filings, owned, tables
from topix_pipeline_tests.runs.snapshots import CHECKS, MINE, Snapshot

CHANGED = "changed for days already published"


@pytest.fixture(scope="module")
def after_a_correction(first_days):
    with first_days.restored() as market:
        return Snapshot(market.price("1001", "2025-01-08", 110, "2025-01-08").run("2025-02-03"))


@pytest.fixture
def corrected(after_a_correction):
    """A price of 8 January was corrected once published, and a second run has seen that."""
    with after_a_correction.restored() as market:
        yield market


def test_a_changed_price_is_named_on_every_run_and_history_stays(corrected, caplog):
    [(earlier,)] = corrected.rows("SELECT message FROM meta.warnings WHERE kind = 'changed_input'")
    corrected.run("2025-02-04")
    for text in (earlier, caplog.text):
        assert "2025-01-08 1001: close 100.0 → 110.0" in text
        assert "topix run --restate-from 2025-01-08" in text
    assert set(corrected.levels().values()) == {1000}
    assert max(corrected.levels()) == "2025-02-04"


def test_undoing_the_change_ends_the_warning(corrected, said):
    corrected.price("1001", "2025-01-08", 100).build("index_levels", through="2025-02-03")
    assert said("changed_input") == []


def test_a_restatement_recomputes_and_keeps_the_old_values(corrected, said, tmp_path):
    corrected.run(restate_from="2025-01-07").run()
    assert said("changed_input") == []
    [old] = corrected.rows(
        "SELECT date, level, new_level, run_id, old_run_id, old_input_hashes, input_hashes "
        "FROM restated_levels WHERE index_id = 'topix' AND variant = 'price'"
    )
    assert old[:5] == ("2025-01-08", 1000, 1050, "run 3", "run 1")
    was, now = map(json.loads, old[5:])
    assert [name for name in now if was[name] != now[name]] == ["prices"]
    [(row,)] = corrected.rows("SELECT old_row FROM restated_rows WHERE table_name = 'index_prices'")
    assert json.loads(row)["price"] == 100

    restated = tables(corrected.out)
    corrected.out = tmp_path / "clean"
    clean = tables(corrected.run().out)
    assert {name for name in clean if clean[name] != restated[name]} == {
        "restated_levels",
        "restated_rows",
    }


def test_a_missed_event_is_adjusted_for_the_next_day(published, caplog):
    published.events(event("1001", "public_offering", "2025-01-07", shares=1000))
    published.build("index_levels")
    assert f"events {CHANGED}" in caplog.text
    assert published.ledger() == [("2025-01-10", "1001", "late_input", 500, 100)]


def test_new_data_is_no_restatement(pair, said):
    original = ("A", "1001", "2024-03-31", "2024-06-25", owned(300_000))
    amended = ("B", "1001", "2024-03-31", "2025-01-20", owned(400_000), {"amends": "A"})
    pair.write(**filings(original), dividends="code,ex_date,estimated\n1001,2025-01-08,2")
    pair.run("2025-01-31", indices=()).write(
        **filings(original, amended),
        dividends="code,ex_date,estimated,actual,announced_on\n1001,2025-01-08,2,3,2025-01-30",
        published_levels="date,close\n2025-01-20,1000",
    )
    pair.events(event("1002", "warrant_exercise", "2025-01-20", shares=10)).build("index_levels")
    assert said("changed_input") == []
    assert [row[2] for row in pair.ledger()] == [
        "dividend",
        "dividend_minor_adjustment",
        "warrant_exercise",
    ]


def test_a_report_added_after_its_review_leaves_that_review_as_published(market, caplog):
    first, second = (
        (code, code, "2024-03-31", "2024-06-25", owned(300_000)) for code in ("1001", "1002")
    )
    market.write(**filings(first)).ffw("2024-12-30")
    market.write(**filings(first, second)).ffw("2025-01-31")
    assert f"reports {CHANGED}" in caplog.text
    reviews = "SELECT code, announced_on FROM {}"
    assert market.rows(reviews.format("ffw_reviews")) == [("1001", "2024-10-07")]
    assert market.rows(reviews.format("late_ffw_reviews")) == [("1002", "2024-10-07")]


def test_a_changed_setting_is_named(published):
    with published.append("settings", "[assumptions]\nremoval_days = 5").workspace() as work:
        [warning] = describe_changes(work.store, work.plan)
    assert "assumptions.removal_days: value 4 → 5" in str(warning)


def test_another_opening_needs_another_folder_or_a_restatement(published):
    published.write(settings=f"[start]\ndate = 2025-01-08\nlevel = 500\n{CHECKS}\n{MINE}")
    with pytest.raises(InputError, match="--restate-from 2025-01-06"):
        published.run()
    levels = published.run(restate_from="2025-01-06").levels()
    assert next(iter(levels.items())) == ("2025-01-08", 500)


def test_overlapping_price_files_count_once_and_conflicts_name_both(published):
    (published.data / "prices").mkdir()
    extra = published.data / "prices" / "extra.csv"
    extra.write_text("date,code,close,traded_value\n2025-01-07,1001,100,5\n")
    with published.workspace() as work:
        graph.build(work, ["prices"])
        query = "SELECT close, traded_value FROM prices WHERE date = '2025-01-07' AND code = '1001'"
        assert work.store.execute(query) == [(100, 5)]
    # The next run goes on from that work, so only this file is new to it.
    extra.write_text("date,code,close\n2025-01-07,1001,101\n")
    with pytest.raises(InputError, match=r"(?s)(?=.*extra\.csv)(?=.*prices\.csv).*row 4"):
        published.run()


def test_a_new_edinet_code_list_changes_no_history(published, said):
    (published.data / "securities").mkdir()
    codes = "上場区分,提出者名,証券コード\n上場,架空一号株式会社,10010\n"
    (published.data / "securities" / "codes.csv").write_text(codes, encoding="utf-8")
    assert published.build("index_levels").rows("SELECT count(*) FROM securities") == [(3,)]
    assert said("changed_input") == []
