"""What an asset can read, and when a table is built again."""

import pytest
from pandas import DataFrame

from topix_pipeline import version
from topix_pipeline.assets import graph
from topix_pipeline.loading.checking import changed_files
from topix_pipeline.runs import building
from topix_pipeline.runs.table import TABLES, Table
from topix_pipeline.storage.stored import Stored, UndeclaredRead
from topix_pipeline_tests.runs.snapshots import CHECKS, MINE, START


@pytest.mark.parametrize(
    "query",
    [
        "FROM shares",
        "FROM prices WHERE code IN (SELECT code FROM SHARES)",
        "WITH s AS (FROM main.shares) FROM prices, s",
        "FROM meta.state",
        "DELETE FROM prices",
    ],
)
def test_an_asset_cannot_read_a_table_that_it_does_not_declare(published, query):
    def share_counts(prices: Stored) -> DataFrame:
        return prices.query(query)

    with published.workspace() as work, pytest.raises(UndeclaredRead):
        building.build(work, [Table(["share_counts"], share_counts, "stocks", (), (), False)])


def test_an_asset_is_given_nothing_but_tables_and_values():
    def share_counts(work: DataFrame) -> DataFrame: ...

    with pytest.raises(TypeError, match="work names no table"):
        _ = Table(["share_counts"], share_counts, "stocks", (), (), False).sources


def test_editing_a_rule_makes_every_table_stale(published, monkeypatch, tmp_path):
    (rules := tmp_path / "package" / "rules").mkdir(parents=True)
    monkeypatch.setattr(version, "__file__", str(rules.with_name("version.py")))
    monkeypatch.setattr(building, "code_version", version.code_version.__wrapped__)
    (rules / "parameters.toml").write_text("value = 0.75")
    with published.workspace("2025-01-09") as work:
        graph.build(work, graph.EVERYTHING)
        assert not any(building.is_stale(work, table) for table in TABLES.values())
        (rules / "parameters.toml").write_text("value = 0.7")
        assert all(building.is_stale(work, table) for table in TABLES.values())


def test_a_moved_file_is_no_change_once_it_has_been_seen(published, said):
    for name in ("prices", "shares"):
        (published.data / name).mkdir()
        (published.data / f"{name}.csv").rename(published.data / name / "moved.csv")
    assert changed_files(published.data, published.run("2025-01-09").out) == {}
    assert said("changed_input") == []


def test_an_index_that_is_put_back_first_gets_the_days_that_it_missed(published, said):
    published.price("1001", "2025-01-10", 120).write(settings=f"{START}\n{CHECKS}")
    published.run("2025-01-10").append("settings", MINE).run("2025-01-14")
    assert list(published.levels("mine").values()) == [1000] * 4 + [1200] * 2
    assert said("changed_input") == []


def test_a_folder_with_a_percent_sign_works(pair, topix, tmp_path):
    pair.out = tmp_path / "my%20index"
    topix("run", "--data", pair.data, "--out", pair.out, "--through", "2025-01-07")
    assert len(pair.levels()) == 2
    assert set(tmp_path.iterdir()) == {pair.data, pair.out}
    assert (pair.out / "dagster/history/runs.db").exists()


def test_a_folder_with_a_question_mark_is_refused_before_anything_is_written(pair, topix, tmp_path):
    done = topix("run", "--data", pair.data, "--out", tmp_path / "what?now", fails=True)
    assert "Choose another folder" in done.stderr
    assert set(tmp_path.iterdir()) == {pair.data}
