"""Guards against prices that would give a wrong level."""

import numpy as np
import pandas as pd

from topix_pipeline.messages import message, say
from topix_pipeline.stocks.prices import ex_rights_terms

# Daily price limits keep nearly all real moves inside these; a 3-for-2 split falls outside.
LOWEST_MOVE, HIGHEST_MOVE = 0.7, 1.6


def warn_of_jumps(
    prices: pd.DataFrame, codes: pd.Series, actions: pd.DataFrame, basket_days: pd.DatetimeIndex
) -> None:
    """Warn of a move that no known ex-rights event explains, or that a known one did not make.

    On the `basket_days`, which are priced from baskets, a split would show in the quantities.
    """
    members = prices[prices.index.isin(codes.unique())]
    grid = members.to_numpy()
    expected = grid[:, :-1].copy()
    terms = ex_rights_terms(actions).reset_index()
    row, day = (
        members.index.get_indexer(terms["code"]),
        members.columns.searchsorted(terms["date"]) - 1,
    )
    is_here = (row >= 0) & (day >= 0) & (day < expected.shape[1])
    at, terms = (row[is_here], day[is_here]), terms[is_here]
    expected[at] = (expected[at] + terms["paid"]) / terms["growth"]
    move = grid[:, 1:] / np.where(expected > 0, expected, np.nan)
    is_jump = (move < LOWEST_MOVE) | (move > HIGHEST_MOVE)
    row, day = np.nonzero(is_jump & ~members.columns[1:].isin(basket_days))
    if len(row):
        named = (
            message("price_move", code=code, day=date, ratio=round(size, 2))
            for code, date, size in zip(
                members.index[row], members.columns[day + 1], move[row, day], strict=True
            )
        )
        say("moves_like_splits", moves=named)
