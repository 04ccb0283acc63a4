"""The index shares of a constituent that nothing but its FFW at entry can value."""

import pandas as pd

from topix_pipeline.rules.start import Start
from topix_pipeline.timeline import look_up
from topix_pipeline.weights.periods import from_parts


def with_entrant_ffws(stock_log: pd.DataFrame, ffws: pd.DataFrame, start: Start) -> pd.DataFrame:
    """The log, with these FFWs where a stock has no other and no observation, and `is_default_ffw`.

    This follows the rules of evidence, so that the step from a default to a first review is never
    applied to index shares that were observed.
    """
    if ffws.empty:
        return stock_log.assign(is_default_ffw=False)
    rows = stock_log
    unvalued = rows[rows["base_ffw"].isna() & rows["topix_shares"].isna() & rows["is_in_yen"]]
    days = unvalued["date"].clip(lower=start.day)
    ffw, source = (look_up(ffws, name, unvalued["code"], days) for name in ("base_ffw", "source"))
    return rows.assign(
        base_ffw=rows["base_ffw"].fillna(ffw),
        topix_shares=rows["topix_shares"].fillna(from_parts(unvalued.assign(base_ffw=ffw))),
        is_default_ffw=rows.index.isin(unvalued.index[source == "default"]),
    )
