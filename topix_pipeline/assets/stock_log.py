"""The stock log, from the tables that it is made of. The cap, weights and forecasts all use it."""

from collections.abc import Sequence
from typing import NamedTuple

from pandas import DataFrame

from topix_pipeline.assets.observations import BasketTables
from topix_pipeline.assets.repeating import once_for_same_arguments
from topix_pipeline.free_float.in_index import ffw_in_index
from topix_pipeline.rules.settings import Assumptions, Settings
from topix_pipeline.rules.start import Start
from topix_pipeline.universe.cap import cap_timeline, implied_caps
from topix_pipeline.weights.entrants import with_entrant_ffws
from topix_pipeline.weights.stock_log import Observed, stock_log


class StockLogTables(NamedTuple):
    """What gives TOPIX's index shares, apart from the cap, which is measured on them."""

    listed_shares: DataFrame
    corporate_actions: DataFrame
    ffw_history: DataFrame
    entrant_ffws: DataFrame
    liquidity_lists_in_force: DataFrame
    membership: DataFrame
    anchors: DataFrame
    basket_anchors: DataFrame
    baskets: BasketTables

    def stock_log(
        self,
        cap_ratios: DataFrame,
        start: Start,
        settings: Settings,
        others: Sequence[DataFrame] = (),
    ) -> DataFrame:
        """The log under these cap ratios. `others` are timelines that only other indices need."""
        return _stock_log(
            self.listed_shares,
            self.corporate_actions,
            self.ffw_history,
            self.entrant_ffws,
            self.liquidity_lists_in_force,
            self.membership,
            Observed(self.anchors, self.baskets.in_use(start), self.basket_anchors),
            cap_ratios,
            start,
            settings.assumptions,
            others,
        )


@once_for_same_arguments
def _stock_log(
    listed_shares: DataFrame,
    actions: DataFrame,
    ffw_history: DataFrame,
    entrant_ffws: DataFrame,
    liquidity_lists: DataFrame,
    membership: DataFrame,
    observed: Observed,
    cap_ratios: DataFrame,
    start: Start,
    assumptions: Assumptions,
    others: Sequence[DataFrame],
) -> DataFrame:
    members = membership.rename(columns={"is_member": "is_topix"})
    ffw = ffw_in_index(ffw_history, liquidity_lists, members["code"])
    caps = cap_timeline(cap_ratios, assumptions, implied_caps(observed.anchors, start))
    rows = stock_log([listed_shares, ffw, members, caps, *others], observed, start, actions)
    return with_entrant_ffws(rows, entrant_ffws, start)
