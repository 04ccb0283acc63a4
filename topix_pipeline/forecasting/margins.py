"""Whether each stock passes a selection, and by how much."""

import numpy as np
import pandas as pd

from topix_pipeline.universe.second_stage import ENTRY, STAYING

PASSES = ("passed", "restored", "held", "stays", "added")


def selection_margins(decided: pd.DataFrame, new_listing_coverage: float) -> pd.DataFrame:
    """Each stock's margins in one effective date's decisions. A margin below 0 fails."""
    rows = decided.set_index("code")
    is_listing = rows["decision"] == "new_listing"
    is_entry = rows["outcome"].isin(["added", "not_added"])
    tests = [is_listing, is_entry, rows["cutoff_value"].notna()]
    ratio, coverage = (
        np.select(tests, [for_listing, ENTRY[name], STAYING[name]], np.nan)
        for name, for_listing in (
            ("traded_value_ratio", np.nan),
            ("coverage", new_listing_coverage),
        )
    )
    # From baskets alone the values are shares of the whole, and no amounts in yen.
    is_in_yen = rows["traded_value_ratio"].notna()
    return pd.DataFrame(
        {
            "selection": rows["outcome"],
            "passes": rows["outcome"].isin(PASSES).astype("boolean"),
            "selection_reason": rows["reason"],
            "traded_value_ratio": rows["traded_value_ratio"],
            "ratio_margin": rows["traded_value_ratio"] - ratio,
            "float_market_value": rows["float_market_value"].round().where(is_in_yen),
            "value_margin": rows["float_market_value"] / rows["cutoff_value"] - 1,
            "coverage_margin": coverage - rows["cumulative_share"],
            "value_rank": rows["float_market_value"]
            .rank(method="first", ascending=False)
            .astype("Int64"),
        }
    )
