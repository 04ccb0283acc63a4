"""The watermarks: how far the published history reaches. Only publishing moves them forward."""

import json
from dataclasses import dataclass, field, fields

import pandas as pd

from topix_pipeline.contracts.catalogue import BY_INDEX, TABLES
from topix_pipeline.contracts.table import dates_of
from topix_pipeline.rules import calendar
from topix_pipeline.storage.database import stored_state
from topix_pipeline.storage.store import Store
from topix_pipeline.storage.stored import Where

NEVER = calendar.FIRST_DAY.as_unit("us")


@dataclass(frozen=True)
class Watermarks:
    """Days in `meta.state`. Three say how far history reaches, and four qualify it."""

    # The last published day. The daily tables and the record of decisions are final up to it.
    calculated_through: pd.Timestamp = NEVER
    # The same for each index. One that is out of topix.toml falls behind, and catches up later.
    indices_through: dict[str, pd.Timestamp] = field(default_factory=dict)
    # The announcement day of the last published FFW review, which can be ahead of the index.
    reviewed_through: pd.Timestamp = NEVER

    # The first day whose inputs have changed since the decisions in force were last made.
    revised_from: pd.Timestamp = calendar.LAST_DAY
    # The last day that was published before summaries or baskets first gave dividends. Days up to
    # it get theirs only from a restatement.
    derived_after: pd.Timestamp = calendar.LAST_DAY
    # The last day that an earlier release published from baskets, by rules that could lose a
    # dividend. It is kept only until the user has been told.
    earlier_release_through: pd.Timestamp = NEVER
    # The last day that format 1 published, which built the market indices from parts alone.
    format_1_through: pd.Timestamp = NEVER

    @classmethod
    def read(cls, store: Store) -> "Watermarks":
        """The watermarks that a database has stored."""
        state = stored_state(store.connection)
        indices = json.loads(state.pop("indices_through", "{}"))
        days = {f.name: calendar.day(state[f.name]) for f in fields(cls) if f.name in state}
        return cls(**days, indices_through={key: calendar.day(day) for key, day in indices.items()})

    def write(self, store: Store) -> None:
        """Store the watermarks in `meta.state`."""
        days = vars(self).copy()
        indices = {key: f"{day:%F}" for key, day in sorted(days.pop("indices_through").items())}
        store.set_state("indices_through", json.dumps(indices))
        for name, day in days.items():
            store.set_state(name, None if day == getattr(Watermarks, name) else day)

    @property
    def published_through(self) -> pd.Timestamp:
        """The later of the last day and the last review. FTSE's reviews are final up to it."""
        return max(self.calculated_through, self.reviewed_through)

    @property
    def decided_through(self) -> pd.Timestamp:
        """The last day whose decisions in force hold all that the inputs say."""
        return min(self.calculated_through, self.revised_from - pd.Timedelta(days=1))

    def final_through(self, table: str) -> pd.Timestamp | None:
        """The last day for which a table's rows are final. None if it is always made whole."""
        watermark = dates_of(TABLES[table]).final_through
        return getattr(self, watermark) if watermark else None

    def unpublished(self, table: str) -> Where:
        """The rows of a table that a run replaces: all, or those after its watermark."""
        if (day := self.final_through(table)) is None:
            return Where()
        if table not in BY_INDEX:
            return Where(f"{dates_of(TABLES[table]).by} > ?", [day])
        return Where(
            "date > coalesce((?::DATE[])[list_position(?::VARCHAR[], index_id)], '-infinity')",
            [[day.date() for day in self.indices_through.values()], list(self.indices_through)],
        )
