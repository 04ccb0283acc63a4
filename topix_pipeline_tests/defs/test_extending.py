"""Our definitions in a deployment of the user's own, as docs/extending.md describes."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import dagster as dg
import pytest

from topix_pipeline.defs.build import build_defs
from topix_pipeline.defs.partitions import BY_DAY
from topix_pipeline_tests.commands import PROCESSES
from topix_pipeline_tests.defs.conftest import february
from topix_pipeline_tests.markets import ROOT, Market, tables


@pytest.fixture(scope="module")
def market_of_examples(tmp_path_factory):
    """1001 is the larger stock on the 13th, when TOPIX is highest, and 1002 on the 14th."""
    market = february(Market(tmp_path_factory.mktemp("examples")), "2025-02-12")
    market.price("1001", "2025-02-13", 110, "2025-02-13").price("1002", "2025-02-14", 210)
    return market.run(indices=())


@pytest.fixture
def examples(market_of_examples, monkeypatch):
    """Each example as a file in the working folder, beside `data` and `output`."""
    monkeypatch.chdir(market_of_examples.data.parent)
    text = (ROOT / "docs/extending.md").read_text("utf-8").replace("/srv/topix/", "")
    codes = re.findall(r"```py(?:thon)?\n(.*?)```", text, re.S)
    files = {f"example_{number}.py": code for number, code in enumerate(codes)}
    for file, code in files.items():
        Path(file).write_text(code)
    return list(files)


@pytest.mark.slow
def test_dagster_loads_every_example(examples):
    assert examples
    for file in examples:
        command = [sys.executable, "-m", "dagster", "definitions", "validate", "-f", file]
        done = subprocess.run(command, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr


def test_every_example_reads_our_tables(examples):
    jobs = [
        runpy.run_path(file)["defs"].resolve_implicit_global_asset_job_def() for file in examples
    ]

    def value(job, asset, **options):
        result = job.execute_in_process(asset_selection=[dg.AssetKey(asset)], **options)
        return result.output_for_node(asset)

    assert [value(job, "record_high") for job in jobs] == [1050, 1050]
    days = "2025-02-13", "2025-02-14"
    assert [value(jobs[0], "largest_stock", partition_key=day) for day in days] == ["1001", "1002"]


def in_many_processes(data, out):
    job = dg.define_asset_job("many", dg.AssetSelection.assets(*BY_DAY, "prices", "database"))
    many = dg.Definitions(jobs=[job], executor=dg.multiprocess_executor)
    return dg.Definitions.merge(build_defs(Path(data), Path(out)), many).resolve_job_def("many")


@pytest.mark.slow
def test_a_whole_run_works_under_the_multiprocess_executor(operator, tmp_path):
    market = february(operator.market, "2025-02-13").price("1001", "2025-02-14", 110)
    folders = str(market.data), str(market.out)
    job = dg.build_reconstructable_job(__name__, "in_many_processes", folders)
    # Each step is forked from the commands' server, and so imports nothing anew.
    config = {}
    if PROCESSES.get_start_method() == "forkserver":
        forked = {"forkserver": {"preload_modules": ["topix_pipeline_tests.imported"]}}
        config = {"execution": {"config": {"start_method": forked}}}
    tags = {"dagster/partition": "2025-02-14"}
    with dg.execute_job(job, operator.instance, run_config=config, tags=tags) as result:
        assert result.success
    in_many, market.out = tables(market.out), tmp_path / "plain"
    assert in_many == tables(market.run().out)
