"""Tell a Dagster instance of the tables that were published without it.

`dagster dev` starts with an empty run history, and the UI warns that a job "may fail" if the
history lacks an asset that the job reads.
"""

from pathlib import Path

import dagster as dg

from topix_pipeline.defs import partitions
from topix_pipeline.errors import TopixError
from topix_pipeline.runs.table import TABLES
from topix_pipeline.storage.database import stored_state
from topix_pipeline.storage.reading import reading

DESCRIPTION = "Published by a run that is not in this run history."


def unrecorded(instance: dg.DagsterInstance, out: Path) -> list[dg.AssetMaterialization]:
    """An event for `database` and for each published table, if the instance has none of it.

    A daily table gets its first partition, and its next run reports the rest. The quarterly tables
    are left to their next run too, as every job that reads them has them as steps.
    """
    try:
        with reading(out) as connection:
            state = stored_state(connection)
            query = "SELECT name FROM meta.tables WHERE built_from IS NOT NULL"
            built = [
                TABLES[row[0]] for row in connection.execute(query).fetchall() if row[0] in TABLES
            ]
    except TopixError:
        return []
    published: dict[str, str | None] = {"database": None}
    published |= {name: None for t in built if not partitions.has_partitions(t) for name in t.names}
    first = partitions.stored_first_day(state)
    if first and f"{first:%F}" <= state.get("calculated_through", ""):
        published |= {table.name: f"{first:%F}" for table in built if partitions.is_by_day(table)}
    recorded = instance.get_latest_materialization_events(list(map(dg.AssetKey, published)))
    return [
        dg.AssetMaterialization(name, DESCRIPTION, partition=partition)
        for name, partition in published.items()
        if not recorded.get(dg.AssetKey(name))
    ]
