"""All the tables, and a way to build them where Dagster is to keep no record."""

import shutil
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from topix_pipeline.assets import (  # noqa: F401 - importing a module declares its tables
    analysis,
    audits,
    baskets,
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
from topix_pipeline.runs import building
from topix_pipeline.runs.plan import RunOptions
from topix_pipeline.runs.table import TABLES, in_order, without_days
from topix_pipeline.runs.workspace import Workspace
from topix_pipeline.storage.database import DATABASE
from topix_pipeline.storage.reading import published_state

# What each kind of run is for. It also builds all that these are made from.
INPUTS = tuple(name for name, table in TABLES.items() if table.files)
FACTS = (*INPUTS, "dividend_payments", "official_ffw", "checked_holdings", "issuer_names")
DECISIONS = (*FACTS, "selections", "liquidity_lists", "cap_ratios")
REVIEWS = tuple(without_days())
DAYS = (*DECISIONS, "index_levels")
EVERYTHING = tuple(TABLES)


def build(work: Workspace, names: Iterable[str]) -> None:
    """Build the named tables and their ancestors, as far as they are stale."""
    building.build(work, in_order(names))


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
