import os
import subprocess
from itertools import pairwise
from pathlib import Path

import dagster as dg
import pytest

from topix_pipeline.contracts.catalogue import TABLES
from topix_pipeline.contracts.inputs import INPUTS
from topix_pipeline.contracts.table import dtypes_of
from topix_pipeline.defs.build import build_defs
from topix_pipeline.defs.lineage import DERIVED
from topix_pipeline.rules import calendar
from topix_pipeline_tests.commands import TOPIX
from topix_pipeline_tests.markets import ROOT


@pytest.fixture(scope="module")
def graph(demo):
    return build_defs(demo.data, demo.out).resolve_asset_graph()


def test_the_chain_runs_from_files_to_levels(graph):
    chain = [
        *("holdings", "checked_holdings", "non_free_float", "ffw_reviews", "ffw_history"),
        *("liquidity_lists_in_force", "index_shares", "constituent_weights", "adjustments"),
        "index_levels",
    ]
    for earlier, later in pairwise([["files", "edinet"], *chain]):
        assert dg.AssetKey(earlier) in graph.get(dg.AssetKey(later)).parent_keys
    tagged = dg.AssetSelection.tag("topix/main_chain", "true").resolve(graph)
    assert {key.path[0] for key in tagged} == {"reports", *chain}
    stages = dict.fromkeys(graph.get(dg.AssetKey(name)).group_name for name in chain)
    assert list(stages) == [
        "securities_reports",
        "non_free_float",
        "ffw",
        "liquidity",
        "weights",
        "levels",
    ]
    assert graph.get(dg.AssetKey(["files", "prices"])).is_external


def test_every_table_is_a_documented_asset_and_every_input_has_a_contract_check(graph):
    for table in TABLES.keys() - {"restated_levels", "restated_rows"}:
        asset = graph.get(dg.AssetKey(table))
        assert asset.description and asset.code_version
        assert asset.group_name != "default"
        assert all(column.description for column in asset.metadata["dagster/column_schema"].columns)
        assert table not in INPUTS or dg.AssetCheckKey(asset.key, "contract") in asset.check_keys


def test_column_lineage_names_real_columns_of_real_sources(graph):
    assert all(name.split(".")[1] in dtypes_of(TABLES[name.split(".")[0]]) for name in DERIVED)
    for table in TABLES.keys() - {"restated_levels", "restated_rows"}:
        asset = graph.get(dg.AssetKey(table))
        for sources in asset.metadata["dagster/column_lineage"].deps_by_column.values():
            for source in sources:
                assert source.asset_key in asset.parent_keys
                assert source.column_name in dtypes_of(TABLES[source.asset_key.path[0]])


@pytest.mark.slow
def test_dg_accepts_the_definitions(demo):
    folders = {
        "TOPIX_DATA": str(demo.data),
        "TOPIX_OUT": str(demo.out),
        "DAGSTER_DISABLE_TELEMETRY": "1",
    }
    path = {"PATH": f"{Path(TOPIX).parent}{os.pathsep}{os.environ['PATH']}"}
    command = [Path(TOPIX).with_name("dg"), "check", "defs"]
    done = subprocess.run(
        command, cwd=ROOT, env=os.environ | folders | path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr


def test_schedules_are_described(demo):
    assert all(schedule.description for schedule in build_defs(demo.data, demo.out).schedules)


def test_a_command_leaves_truthful_partitions_and_figures(first_run):
    levels = dg.AssetKey("index_levels")
    with dg.DagsterInstance.from_config(str(first_run.out / "dagster")) as instance:
        [run] = instance.get_runs()
        done = instance.get_materialized_partitions(levels)
        events = [
            record.asset_materialization
            for record in instance.fetch_materializations(levels, 50).records
        ]
    assert (run.job_name, run.is_success) == ("daily_index", True)
    keys = (
        build_defs(first_run.data, first_run.out)
        .resolve_asset_graph()
        .get(levels)
        .partitions_def.get_partition_keys()
    )
    assert done == set(keys) & set(first_run.levels())
    assert sorted(done) == ["2025-02-07", "2025-02-10", "2025-02-12", "2025-02-13"]
    assert all(calendar.is_business_day(keys))
    plotted = {event.partition: event.metadata["topix"].value for event in events[1:]}
    assert (plotted["2025-02-12"], plotted["2025-02-13"]) == (1000, 1050)
    assert (
        events[0].metadata["dagster/row_count"].value
        == first_run.rows("SELECT count(*) FROM index_levels")[0][0]
    )
