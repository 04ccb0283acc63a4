"""All the tables, and a way to build them where Dagster is to keep no record, as for a forecast."""

import shutil
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import dagster as dg

from topix_pipeline.assets import (
    analysis,
    audits,
    baskets,
    daily,
    filings,
    free_float,
    inputs,
    observations,
    publish,
    stocks,
    universe,
)
from topix_pipeline.assets.table import TABLES
from topix_pipeline.assets.workspace import Goal, Workspace
from topix_pipeline.errors import ContractError
from topix_pipeline.storage.database import DATABASE, published_state

MODULES = [
    inputs,
    baskets,
    stocks,
    observations,
    filings,
    free_float,
    universe,
    daily,
    audits,
    analysis,
    publish,
]
ASSETS = [
    each for each in dg.load_assets_from_modules(MODULES) if isinstance(each, dg.AssetsDefinition)
]
CHECKS = dg.load_asset_checks_from_modules(MODULES)

# Groups, each with all those before it.
INPUTS = ("inputs",)
FACTS = (*INPUTS, "baskets", "stocks", "filings")
DECISIONS = (*FACTS, "free_float", "universe")
REVIEWS = (*DECISIONS, "ftse")
DAYS = (*REVIEWS, "calculation")
EVERYTHING = (*DAYS, "analysis")


@cache
def _in_order(groups: tuple[str, ...]) -> list[str]:
    specs = [
        dg.AssetSpec(s.key, deps=s.deps, group_name=s.group_name) for a in ASSETS for s in a.specs
    ]
    graph = dg.Definitions(assets=specs).resolve_asset_graph()
    nodes = (graph.get(key) for key in graph.toposorted_asset_keys)
    return list(
        dict.fromkeys(TABLES[n.key.path[0]].names[0] for n in nodes if n.group_name in groups)
    )


def build(work: Workspace, groups: tuple[str, ...]) -> None:
    """What a job of these groups does, in Dagster's order and with the same checks."""
    for name in _in_order(groups):
        made = TABLES[name]
        with work.guarded():
            for table, parts in made.outputs(work, {a: work.store.read(a) for a in made.arguments}):
                for rows in parts.rows:
                    work.write(table, rows)
            for audit in made.audits:
                if (fault := audit.run(work, name).fault) and audit.is_blocking:
                    raise ContractError(name, fault, audit.check.__name__)


@contextmanager
def rehearsing(data: Path, out: Path | None, goal: Goal) -> Iterator[Workspace]:
    """A throwaway copy of the database in `out`. It takes no part in the writers' queue."""
    with TemporaryDirectory(prefix="topix-") as folder:
        if out and published_state(out).get("data") == str(data.resolve()):
            shutil.copyfile(out / DATABASE, Path(folder, DATABASE))
        with closing(Workspace(data, Path(folder), goal, "rehearsal", {})) as work:
            try:
                yield work
            finally:
                work.copy.is_changed = False  # nothing is worth saving
