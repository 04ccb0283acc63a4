"""Which stocks each index holds, and how many shares. Index Calculation Guidebook I.2."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from topix_pipeline.rules import calendar
from topix_pipeline.rules.indices import TOPIX, IndexDefinition
from topix_pipeline.rules.order import Order
from topix_pipeline.timeline import as_of, is_true, stack

FACTOR_COLUMNS = {
    "liquidity": "liquidity_factor",
    "cap": "cap_ratio",
    "transition": "transition_factor",
}
SHARES_PER_ADJUSTMENT_FACTOR = 10_000
# What is kept of the stock log, for each index that ever holds the stock.
KEPT = [
    *("code", "stock", "date", "dated", "step", "reason", "listed_shares", "ffw", "cap_ratio"),
    *("transition_factor", "adjustment_factor", "index_shares", "has_price", "is_topix"),
    *("lacks_sector", "has_topix_shares", "is_default_ffw"),
]


def with_market_on(
    rows: pd.DataFrame, stock_log: pd.DataFrame, definition: IndexDefinition
) -> pd.DataFrame:
    """These rows, with each stock's market as of the index's `markets_on` day if it has one."""
    if definition.markets_on is None:
        return rows
    markets = as_of(stock_log, calendar.day(definition.markets_on))["market"]
    return rows.assign(market=rows["code"].map(markets))


def passes_filter(rows: pd.DataFrame, definition: IndexDefinition) -> NDArray[np.bool_]:
    """Whether each row's stock meets the index's conditions for membership."""

    def is_among(column: str, values: Sequence[str]) -> NDArray[np.bool_]:
        return np.asarray(rows[column].array.isin(values))

    passes: NDArray[np.bool_] = rows["is_topix"].to_numpy(bool)
    if definition.universe != TOPIX:
        is_common_stock = rows["market"].notna() & ~is_among("market", ["other"])
        passes = passes | (rows["is_listed"] & is_common_stock).to_numpy(bool)
    allowed = {
        "sector33": definition.sectors,
        "size": definition.sizes,
        "market": definition.markets,
        "code": definition.members,
    }
    for column, values in allowed.items():
        if values:
            passes = passes & is_among(column, values)
    if definition.exclude_sectors:
        passes = passes & ~is_among("sector33", definition.exclude_sectors)
    if definition.exclude_financial_holdings:
        passes = passes & ~rows["is_financial_holding"].to_numpy(bool)
    if definition.float_method == "ftse":
        passes = passes & (rows["ftse_float"].to_numpy() != 0)
    return passes


def float_shares(rows: pd.DataFrame, definition: IndexDefinition) -> pd.DataFrame:
    """Listed shares × FFW × cap ratio × transition factor, as far as the index uses each."""
    applied = {
        column: rows[column] if factor in definition.factors else 1.0
        for factor, column in FACTOR_COLUMNS.items()
    }
    free_float = {"jpx": rows["base_ffw"], "ftse": rows["ftse_float"], "none": 1.0}
    rows = rows.assign(ffw=free_float[definition.float_method] * applied.pop("liquidity_factor"))
    shares = (
        rows["listed_shares"] * rows["ffw"] * applied["cap_ratio"] * applied["transition_factor"]
    )
    if definition.float_method == "jpx":
        unused = [c for factor, c in FACTOR_COLUMNS.items() if factor not in definition.factors]
        as_in_topix = (
            rows["topix_shares"] / rows[unused].prod(axis=1) if unused else rows["topix_shares"]
        )
        if definition.universe == TOPIX:
            shares = as_in_topix
        else:
            shares = as_in_topix.where(rows["is_in_yen"] & rows["rests_on"].notna()).fillna(shares)
    if definition.exclude_sectors:
        shares = shares.where(rows["sector33"].notna())
    return rows.assign(**applied, ffw=rows["ffw"].round(10), index_shares=shares)


def _with_index_shares(rows: pd.DataFrame, definition: IndexDefinition) -> pd.DataFrame:
    rows = float_shares(rows, definition).assign(adjustment_factor=np.nan)
    if definition.formula != "market_cap":
        # Guidebook I.4: splits and allotments multiply the factor, as they do a holding.
        factor = rows["unit_factor"] * rows["split_factor"]
        rows = rows.assign(
            adjustment_factor=factor,
            index_shares=factor * SHARES_PER_ADJUSTMENT_FACTOR,
            listed_shares=np.nan,
            ffw=np.nan,
            cap_ratio=1.0,
            transition_factor=1.0,
        )
    elif definition.cap:
        own = rows["own_cap_ratio"].fillna(1.0)
        rows = rows.assign(
            cap_ratio=rows["cap_ratio"] * own, index_shares=rows["index_shares"] * own
        )
    uses_ffw = definition.float_method == "jpx" and definition.formula == "market_cap"
    return rows.assign(
        index_shares=rows["index_shares"].where(rows["has_price"]),
        lacks_sector=rows["sector33"].isna() & bool(definition.exclude_sectors),
        has_topix_shares=rows["topix_shares"].notna(),
        is_default_ffw=is_true(rows["is_default_ffw"]) & uses_ffw,
    )[KEPT]


def holdings(rows: pd.DataFrame, indices: dict[int, IndexDefinition]) -> Iterator[pd.DataFrame]:
    """The log's rows for each stock that an index ever holds, with `index` and `is_member`.

    Indices that differ only in their members share one calculation of index shares.
    """
    alike: dict[object, list[int]] = defaultdict(list)
    for number, each in indices.items():
        alike[each.universe, each.float_method, each.factors, bool(each.exclude_sectors)].append(
            number
        )
    stock = rows["stock"].to_numpy()
    classes = rows.astype(dict.fromkeys(["sector33", "size", "market"], "category"))
    is_selected = is_true(rows["is_selected"]).to_numpy() if "is_selected" in rows else True
    for numbers in alike.values():
        is_member = np.array([passes_filter(classes, indices[n]) & is_selected for n in numbers])
        is_ever_in = np.zeros((len(numbers), stock.max(initial=0) + 1), dtype=bool)
        index, row = np.nonzero(is_member)
        is_ever_in[index, stock[row]] = True
        index, row = np.nonzero(is_ever_in[:, stock])
        if len(row):
            shares = _with_index_shares(rows, indices[numbers[0]]).take(row)
            yield shares.assign(index=np.array(numbers)[index], is_member=is_member[index, row])


def until_last_day(rows: pd.DataFrame, number: int, last: pd.Timestamp) -> pd.DataFrame:
    """These rows, with a discontinued index's stocks all removed on the day after its last."""
    rows = rows[(rows["index"] != number) | (rows["date"] <= last)]
    ended = rows[rows["index"] == number].drop_duplicates("stock", keep="last")
    removal = {"step": Order.REMOVAL, "reason": "discontinued", "is_member": False}
    return stack(rows, ended.assign(date=calendar.next_day(last), **removal))
