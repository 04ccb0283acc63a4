"""What an asset can read, and when a table is built again."""

import pytest
from pandas import DataFrame

from topix_pipeline import version
from topix_pipeline.assets import graph
from topix_pipeline.errors import InputError
from topix_pipeline.loading.checking import changed_files
from topix_pipeline.runs import building
from topix_pipeline.runs.table import TABLES, Table
from topix_pipeline.storage.stored import Stored, UndeclaredRead

pytestmark = pytest.mark.slow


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
def test_an_asset_cannot_read_a_table_that_it_does_not_declare(pair, query):
    def share_counts(prices: Stored) -> DataFrame:
        return prices.query(query)

    with pair.run().workspace() as work, pytest.raises(UndeclaredRead):
        building.build(work, [Table(["share_counts"], share_counts, "stocks", (), (), False)])


def test_an_asset_is_given_nothing_but_tables_and_values():
    def share_counts(work: DataFrame) -> DataFrame: ...

    with pytest.raises(TypeError, match="work names no table"):
        _ = Table(["share_counts"], share_counts, "stocks", (), (), False).sources


def test_editing_a_rule_makes_every_table_stale(pair, monkeypatch, tmp_path):
    pair.run()
    with pair.workspace() as work:
        graph.build(work, graph.EVERYTHING)
        assert not any(building.is_stale(work, table) for table in TABLES.values())
        (rules := tmp_path / "package" / "rules").mkdir(parents=True)
        monkeypatch.setattr(version, "__file__", str(rules.with_name("version.py")))
        monkeypatch.setattr(building, "code_version", version.code_version.__wrapped__)
        (rules / "parameters.toml").write_text("value = 0.75")
        graph.build(work, graph.EVERYTHING)
        (rules / "parameters.toml").write_text("value = 0.7")
        assert all(building.is_stale(work, table) for table in TABLES.values())


def test_a_moved_file_is_no_change_once_it_has_been_seen(pair, said):
    pair.run()
    for name in ("prices", "shares"):
        (pair.data / name).mkdir()
        (pair.data / f"{name}.csv").rename(pair.data / name / "moved.csv")
    assert changed_files(pair.data, pair.run().out) == {}
    assert said("changed_input") == []


def test_an_index_that_is_put_back_first_gets_the_days_that_it_missed(pair, said):
    without = (pair.data / "topix.toml").read_text()
    with_mine = f"{without}[indices.mine]\nmembers = ['1001']"
    pair.price("1001", "2025-01-08", 120).write(settings=with_mine).run("2025-01-07")
    pair.write(settings=without).run("2025-01-08")
    pair.write(settings=with_mine).run("2025-01-09")
    assert list(pair.levels("mine").values()) == [1000, 1000, 1200, 1200]
    assert said("changed_input") == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"restate_from": "2025-01-10", "through": "2025-01-20"}, "would delete the rest"),
        ({"restate_from": "2099-01-05"}, "in the future"),
    ],
)
def test_a_restatement_that_would_lose_days_or_do_nothing_is_refused(pair, options, message):
    with pytest.raises(InputError, match=message):
        pair.run().run(**options)
    assert max(pair.levels()) == "2025-02-28"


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
