"""Where a run can take up the baskets again: at the last month's end whose inputs are unchanged."""

import numpy as np
import pandas as pd

from topix_pipeline.baskets.inputs import Context
from topix_pipeline.rules import calendar
from topix_pipeline.timeline import stack


def digests(
    hashes: pd.DataFrame, context: Context, days: pd.DatetimeIndex, version: str
) -> pd.Series:
    """For each Fund Date, a digest of every input dated by then, and of the rules' `version`.

    `hashes` has a `date` and a `hash` for the inputs that are not in the `context`.
    """
    of_context = (
        rows[["date"]].assign(hash=pd.util.hash_pandas_object(rows, index=False))
        for rows in context
    )
    rows = stack(hashes, *of_context).sort_values("date")
    # Sums of unsigned integers wrap round, and do not depend on the order.
    so_far = np.cumsum(rows["hash"].to_numpy(np.uint64))
    found = so_far[rows["date"].searchsorted(days, side="right") - 1]
    return pd.Series([f"{version} {each:016x}" for each in found.tolist()], index=days)


def last_sound_month_end(stored: pd.DataFrame, now: pd.Series) -> pd.Timestamp:
    """The last stored month end whose `digest` still holds, or else the calendar's first day."""
    is_sound = stored["digest"].to_numpy() == now.reindex(stored["next_basket"]).to_numpy()
    return max(stored.loc[is_sound, "date"], default=calendar.FIRST_DAY)
