"""The periodic review's FFW. Free Float Weight Calculation Methodology (1) and (2)."""

import pandas as pd

from topix_pipeline.free_float.grid import round_up
from topix_pipeline.free_float.holdings import REVIEW


def ffw_reviews(due: pd.DataFrame, non_free_float: pd.DataFrame) -> pd.DataFrame:
    counted = non_free_float.groupby(REVIEW)["counted_shares"].sum().rename("non_free_float_shares")
    rows = due.join(counted, on=REVIEW).assign(listed_shares=due["issued_shares"])
    float_shares = rows["listed_shares"] - rows["non_free_float_shares"]
    return rows.assign(base_ffw=round_up(float_shares, rows["listed_shares"]))
