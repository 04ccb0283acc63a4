"""What the fictional exchange and its funds publish in the sample's last months.

The true index is the one that the sample's other inputs give, with a few changes in listed shares
that none of them tells. So the baskets have something to show.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from topix_pipeline.assets.graph import build, dry_run
from topix_pipeline.rules import calendar
from topix_pipeline.runs.plan import RunOptions
from topix_pipeline.sample.funds import Fund, Truth, baskets

FUNDS = (Fund("1306"), Fund("1308", share_of_index=0.02, has_odd_lot=True))
UNTOLD = 4


def published(
    folder: Path, last: pd.Timestamp, rng: np.random.Generator
) -> dict[str, pd.DataFrame]:
    """The inputs `baskets`, `published_weights` and `published_levels`, for the last two months."""
    first = calendar.day(calendar.month_end(last, -2))
    truth, level = _calculated(folder, first)
    month_ends = pd.DatetimeIndex(calendar.month_end(truth.closes.index)).unique()
    always_in = truth.index_shares.columns[(truth.index_shares > 0).all()]
    for day in month_ends[1:]:
        # The smaller half has no story to tell.
        codes = rng.choice(always_in[len(always_in) // 2 :], UNTOLD)
        truth.index_shares.loc[day:, np.unique(codes)] *= 1 - rng.integers(2, 8) / 100
    weights = truth.weights().loc[month_ends[:-1]].round(6).stack().rename("weight").reset_index()
    rows = pd.concat(baskets(truth, fund, rng) for fund in FUNDS)
    return {
        "baskets": rows[rows["date"] <= last].sort_values(["date", "fund", "code"]),
        "published_weights": weights[weights["weight"] > 0],
        "published_levels": truth.levels(level).round(2).rename("close").reset_index(),
    }


def _calculated(folder: Path, first: pd.Timestamp) -> tuple[Truth, float]:
    with dry_run(folder, None, RunOptions()) as work:
        work.settings = work.settings.without_shipped_indices()
        build(work, ["index_levels"])
        store = work.store
        rows = store.query(
            """
            SELECT date, code, price, coalesce(index_shares, 0) AS index_shares, coalesce((
                SELECT product(ratio) FROM corporate_actions a
                WHERE type = 'split' AND a.code = p.code AND adjusted_on = p.date
            ), 1) AS split, coalesce((
                SELECT sum(per_share) FROM dividend_payments d
                WHERE reason = 'dividend' AND d.code = p.code AND ex_date = p.date
            ), 0) AS dividend
            FROM index_prices p LEFT JOIN (
                FROM constituent_weights WHERE index_id = 'topix' AND date >= $1
            ) USING (date, code, price)
            WHERE date >= $1
            """,
            [first],
        )
        [(level,)] = store.execute(
            "SELECT level_exact FROM index_levels "
            "WHERE index_id = 'topix' AND variant = 'price' AND date = ?",
            [first],
        )
    grids = rows.pivot(index="date", columns="code")
    shares, dividends = grids["index_shares"].fillna(0.0), grids["dividend"].fillna(0.0)
    return Truth(shares, grids["price"], grids["split"].fillna(1.0), dividends), level
