"""Where a run can take up the baskets again: at the last month's end whose inputs are unchanged."""

import numpy as np
import pandas as pd

from topix_pipeline.baskets.changes import Shares
from topix_pipeline.baskets.inputs import Context, Received
from topix_pipeline.baskets.previous import LastValues, Previous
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


def last_unchanged_month_end(stored: pd.DataFrame, now: pd.Series) -> pd.Timestamp:
    """The last stored month end whose `digest` still holds, or else the calendar's first day."""
    is_unchanged = stored["digest"].to_numpy() == now.reindex(stored["next_basket"]).to_numpy()
    return max(stored.loc[is_unchanged, "date"], default=calendar.FIRST_DAY)


def state_at(
    month_end: pd.DataFrame, codes: pd.Index, last_baskets: Received
) -> tuple[Previous, Shares]:
    """What the baskets had left at a month's end, from its rows of `basket_month_ends`."""
    stocks = month_end.set_index("code").reindex(codes)
    last = LastValues(
        quantity=stocks["last_quantity"].to_numpy(),
        margin=stocks["last_margin"].to_numpy(),
        price=stocks["last_price"].to_numpy(),
    )
    days_unpriced, net_yield = stocks["days_unpriced"].to_numpy(), month_end["net_yield"].iloc[0]
    previous = Previous(last_baskets.day, last, days_unpriced, {}, {}, net_yield)
    is_stored = codes.isin(month_end["code"])
    shares = Shares(
        index_shares=np.where(is_stored, stocks["index_shares"], 0.0),
        margin=np.where(is_stored, stocks["margin"], 0.0),
        sized_by=stocks["sized_by"].fillna("").to_numpy(str),
        before_month_end=np.where(is_stored, stocks["before_month_end"], 0.0),
        implied=np.where(is_stored, stocks["shown"], 0.0),
        lasted=np.where(is_stored, stocks["lasted"], 0.0),
    )
    return previous.keeping_only(last_baskets.baskets), shares
