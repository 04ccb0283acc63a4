"""All the tables in order, and a way to build them where Dagster is to keep no record."""

import shutil
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from topix_pipeline.assets import (  # noqa: F401 - importing a module declares its tables
    analysis,
    audits,
    baskets,
    building,
    days_files,
    filings,
    free_float,
    inputs,
    levels,
    observations,
    stocks,
    universe,
    weights,
)
from topix_pipeline.assets.plan import PLAN_SOURCES, START_SOURCES, RunOptions
from topix_pipeline.assets.table import TABLES, Table
from topix_pipeline.assets.workspace import Workspace
from topix_pipeline.storage.database import DATABASE, published_state

# What each kind of run is for. It also builds all that these are made from.
INPUTS = tuple(name for name, table in TABLES.items() if table.files)
FACTS = (*INPUTS, "dividend_payments", "official_ffw", "checked_holdings", "issuer_names")
DECISIONS = (*FACTS, "selections", "liquidity_lists", "cap_ratios")
REVIEWS = (*DECISIONS, "float_comparison", "ffw_review_changes")
DAYS = (*DECISIONS, "index_levels")
EVERYTHING = tuple(TABLES)


def parents(table: Table) -> list[str]:
    """The tables that it reads, and those that its `start` or `plan` comes from."""
    of_plan = PLAN_SOURCES if "plan" in table.arguments else ()
    of_start = START_SOURCES if "start" in table.arguments else ()
    return list(dict.fromkeys([*table.sources, *of_plan, *of_start]))


@cache
def ancestors(table: Table) -> tuple[Table, ...]:
    """All that it is made from, each after its own sources."""
    return in_order(parents(table))


def in_order(names: Iterable[str]) -> tuple[Table, ...]:
    """These tables with all that they are made from, each after its own sources."""
    tables = (TABLES[name] for name in names)
    return tuple(dict.fromkeys(each for table in tables for each in (*ancestors(table), table)))


def build(work: Workspace, names: Iterable[str]) -> None:
    """Build and check those of these tables, and of their sources, that are stale."""
    with work.guarded():
        for table in in_order(names):
            if building.is_stale(work, table):
                building.build_one(work, table)
                list(building.findings(work, table))


@contextmanager
def dry_run(data: Path, out: Path | None, options: RunOptions) -> Iterator[Workspace]:
    """A throwaway copy of the database in `out`. It takes no part in the writers' queue."""
    with TemporaryDirectory(prefix="topix-") as folder:
        if out and published_state(out).get("data") == str(data.resolve()):
            shutil.copyfile(out / DATABASE, Path(folder, DATABASE))
        with closing(Workspace(data, Path(folder), options, "dry run", {})) as work:
            try:
                yield work
            finally:
                work.copy.is_changed = False  # nothing is worth saving
