"""How far the published history reaches, and from when its inputs have changed."""

from dataclasses import asdict, dataclass, fields

import pandas as pd

from topix_pipeline.rules import calendar
from topix_pipeline.storage.database import stored_state
from topix_pipeline.storage.store import Store

NEVER = calendar.FIRST_DAY.as_unit("us")


@dataclass
class Progress:
    """Kept in `meta.state`."""

    # Published: days up to the first, and FFW reviews announced by the second.
    calculated_through: pd.Timestamp = NEVER
    reviewed_through: pd.Timestamp = NEVER
    # The last review that `ffw_reviews` holds, and that has been announced.
    last_review: pd.Timestamp = NEVER
    # The first day for which inputs have changed since the decisions were made.
    revised_from: pd.Timestamp = calendar.LAST_DAY
    # The last day that was published before summaries or baskets first gave dividends.
    derived_after: pd.Timestamp = calendar.LAST_DAY
    # The last day that a release published which took baskets' prices for closes on ex-dates too.
    # It is kept only until the user has been told.
    net_prices_through: pd.Timestamp = NEVER

    @classmethod
    def read(cls, store: Store) -> "Progress":
        state = stored_state(store.connection)
        return cls(**{f.name: calendar.day(state[f.name]) for f in fields(cls) if f.name in state})

    def write(self, store: Store) -> None:
        unset = asdict(Progress())
        for name, day in asdict(self).items():
            store.set_state(name, None if day == unset[name] else day)

    @property
    def decided_through(self) -> pd.Timestamp:
        return min(self.calculated_through, self.revised_from - pd.Timedelta(days=1))
