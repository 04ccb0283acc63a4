import os
import shutil
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import cache

import dagster as dg
import pytest

from topix_pipeline.defs.build import build_defs
from topix_pipeline.defs.home import own_instance
from topix_pipeline_tests.downloads.conftest import at, data, keyless, server, web  # noqa: F401
from topix_pipeline_tests.markets import Market

STOCKS = {"1001": (2000, 0.5, 100), "1002": (1000, 0.5, 200)}


class Operator:
    """A market, and the Dagster instance that `topix ui` would show for it."""

    def __init__(self, market, instance):
        self.market, self.instance = market, instance

    def defs(self):
        return build_defs(self.market.data, self.market.out)

    def run(self, job, request=None, **options):
        job = self.defs().resolve_job_def(job or request.job_name)
        tags = options.pop("tags", request and request.tags)
        return job.execute_in_process(instance=self.instance, tags=tags, **options)

    def materialise(self, selection, **options):
        defs = self.defs()
        job = dg.define_asset_job("chosen", selection, executor_def=dg.in_process_executor)
        chosen = dg.Definitions(
            defs.assets, asset_checks=defs.asset_checks, jobs=[job], resources=defs.resources
        ).resolve_job_def("chosen")
        return chosen.execute_in_process(instance=self.instance, **options)

    def days(self, table="index_levels"):
        """The UI's status of each partition that has one."""
        key = dg.AssetKey(table)
        days = self.defs().resolve_asset_graph().get(key).partitions_def
        keys = [key for key in days.get_partition_keys() if key < "2025-04"]
        found = self.instance.get_status_by_partition(key, keys, days)
        return {day: status.name for day, status in sorted(found.items()) if status}

    def checks(self, table):
        keys = self.defs().resolve_asset_graph().get(dg.AssetKey(table)).check_keys
        latest = self.instance.event_log_storage.get_latest_asset_check_execution_by_key(list(keys))
        return {key.name: record.status.name for key, record in latest.items()}

    def tick(self, cursor=None):
        for path in self.market.data.rglob("*"):
            os.utime(path, (min(path.stat().st_mtime, 1e9),) * 2)
        defs = self.defs()
        context = dg.build_sensor_context(self.instance, cursor, definitions=defs)
        return defs.resolve_sensor_def("changed_inputs").evaluate_tick(context)


@contextmanager
def operating(market):
    """Partitions end in April 2025, as Dagster often lists them all, and each one costs time."""
    now = datetime(2025, 4, 30, tzinfo=UTC)
    with own_instance(market.out) as instance, dg.partition_loading_context(now):
        operator = Operator(market, instance)
        operator.defs = cache(operator.defs)  # loaded once, as under the UI
        yield operator


def february(market, first="2025-02-03"):
    """Two stocks, up to 14 February 2025. The 11th is a holiday."""
    market.stocks(first, "2025-02-14", STOCKS)
    return market.write(dividends="code,ex_date,estimated\n1001,2025-03-28,2")


@pytest.fixture
def operator(market):
    """From 3 February, with nothing run yet."""
    with operating(february(market)) as operator:
        yield operator


def five_days(market):
    """From the 7th. TOPIX is 1,050 on the 13th, and 1,000 on the other days."""
    return february(market, "2025-02-07").price("1001", "2025-02-13", 110, "2025-02-13")


@pytest.fixture(scope="session")
def first_run(tmp_path_factory, topix):
    """`five_days` after `topix run` up to the 13th. Do not write to it."""
    market = five_days(Market(tmp_path_factory.mktemp("first_run")))
    topix("run", "--data", market.data, "--out", market.out, "--through", "2025-02-13")
    return market


@pytest.fixture
def running(first_run, market):
    """An operator with a copy of `first_run`."""
    shutil.copytree(first_run.out, five_days(market).out)
    with operating(market) as operator:
        yield operator


@pytest.fixture
def newcomer(first_run, market):
    """As `running`, but Dagster's history has heard of none of the published days."""
    shutil.copytree(first_run.out, five_days(market).out, ignore=shutil.ignore_patterns("dagster"))
    with operating(market) as operator:
        yield operator
