import json

import pytest

from topix_pipeline.errors import ContractError, InputError
from topix_pipeline_tests.markets import event, filings, owned, tables

pytestmark = pytest.mark.slow

CHANGED = "changed for days already published"


@pytest.fixture
def corrected(pair):
    """January is published, and then one of its prices is corrected."""
    return pair.run("2025-01-31").price("1001", "2025-01-15", 110, "2025-01-15")


def test_a_changed_price_is_named_on_every_run_and_history_stays(corrected, caplog):
    for through in ("2025-02-03", "2025-02-04"):
        caplog.clear()
        corrected.run(through)
        assert "2025-01-15 1001: close 100.0 → 110.0" in caplog.text
        assert "topix run --restate-from 2025-01-15" in caplog.text
    assert set(corrected.levels().values()) == {1000}
    assert max(corrected.levels()) == "2025-02-04"


def test_undoing_the_change_ends_the_warning(corrected, caplog, said):
    corrected.run().price("1001", "2025-01-15", 100)
    caplog.clear()
    corrected.run()
    assert said("changed_input") == []


def test_a_restatement_recomputes_and_keeps_the_old_values(corrected, caplog, said, tmp_path):
    corrected.run()
    caplog.clear()
    corrected.run(restate_from="2025-01-10").run()
    assert said("changed_input") == []
    [old] = corrected.rows(
        "SELECT date, level, new_level, run_id, old_run_id, old_input_hashes, input_hashes "
        "FROM restated_levels WHERE index_id = 'topix' AND variant = 'price'"
    )
    assert old[:5] == ("2025-01-15", 1000, 1050, "run 3", "run 1")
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


def test_a_missed_event_is_adjusted_for_the_next_day(pair, caplog):
    pair.run("2025-01-31").events(event("1001", "public_offering", "2025-01-14", shares=1000)).run()
    assert f"events {CHANGED}" in caplog.text
    assert pair.ledger() == [("2025-02-03", "1001", "late_input", 500, 100)]


def test_new_data_is_no_restatement(pair, said):
    original = ("A", "1001", "2024-03-31", "2024-06-25", owned(300_000))
    amended = ("B", "1001", "2024-03-31", "2025-01-20", owned(400_000), {"amends": "A"})
    pair.write(**filings(original), dividends="code,ex_date,estimated\n1001,2025-01-08,2").run(
        "2025-01-31"
    )
    pair.write(
        **filings(original, amended),
        dividends="code,ex_date,estimated,actual,announced_on\n1001,2025-01-08,2,3,2025-01-30",
        published_levels="date,close\n2025-01-20,1000",
    )
    pair.events(event("1002", "warrant_exercise", "2025-01-20", shares=10)).run()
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
    market.write(**filings(first)).ffw("2024-12-30").write(**filings(first, second)).ffw(
        "2025-01-31"
    )
    assert f"reports {CHANGED}" in caplog.text
    reviews = "SELECT code, announced_on FROM {}"
    assert market.rows(reviews.format("ffw_reviews")) == [("1001", "2024-10-07")]
    assert market.rows(reviews.format("late_ffw_reviews")) == [("1002", "2024-10-07")]


def test_a_changed_setting_is_named(pair, caplog):
    pair.run().append("settings", "[assumptions]\nremoval_days = 5").run()
    assert "assumptions.removal_days: value 4 → 5" in caplog.text


def test_another_opening_needs_another_folder_or_a_restatement(pair):
    pair.run().write(settings="[start]\ndate = 2025-01-08\nlevel = 500")
    with pytest.raises(InputError, match="--restate-from 2025-01-06"):
        pair.run()
    assert next(iter(pair.run(restate_from="2025-01-06").levels().items())) == ("2025-01-08", 500)


def test_overlapping_price_files_count_once_and_conflicts_name_both(pair):
    (pair.data / "prices").mkdir()
    extra = pair.data / "prices" / "extra.csv"
    extra.write_text("date,code,close,traded_value\n2025-01-07,1001,100,5\n")
    assert pair.run().rows(
        "SELECT close, traded_value FROM prices WHERE date = '2025-01-07' AND code = '1001'"
    ) == [(100, 5)]
    extra.write_text("date,code,close\n2025-01-07,1001,101\n")
    with pytest.raises(InputError, match=r"(?s)(?=.*extra\.csv)(?=.*prices\.csv).*row 4"):
        pair.run()


def test_a_new_edinet_code_list_changes_no_history(pair, said):
    pair.run("2025-01-31")
    (pair.data / "securities").mkdir()
    codes = "上場区分,提出者名,証券コード\n上場,架空一号株式会社,10010\n"
    (pair.data / "securities" / "codes.csv").write_text(codes, encoding="utf-8")
    assert pair.run().rows("SELECT count(*) FROM securities") == [(3,)]
    assert said("changed_input") == []


@pytest.mark.parametrize("remedy", ["remove the file", "stop before it"])
def test_a_day_that_a_blocking_check_refused_is_never_published(pair, remedy):
    pair.closes = pair.closes[:"2025-01-08"]
    pair.save_prices().append("settings", "[checks]\nmax_unpriced_count = 0.4").run()
    pair.append("prices", "2025-01-09,1001,150")
    with pytest.raises(ContractError, match="--through 2025-01-08"):
        pair.run()
    if remedy == "remove the file":
        pair.save_prices().run()
    else:
        pair.run("2025-01-08")
    for table in ("index_prices", "market_values", "constituent_weights", "index_levels"):
        assert pair.rows(f"SELECT max(date) FROM {table}") == [("2025-01-08",)], table
