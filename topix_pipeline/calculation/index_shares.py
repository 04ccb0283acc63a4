"""Number of shares used for each index. Index Calculation Guidebook I.2."""

import logging
from collections.abc import Callable

import numpy as np
import pandas as pd

from topix_pipeline.calculation.market_value import daily
from topix_pipeline.contracts.daily import IndexShares
from topix_pipeline.contracts.table import dtypes_of
from topix_pipeline.errors import InputError, some
from topix_pipeline.rules import calendar
from topix_pipeline.rules.indices import TOPIX, IndexDefinition
from topix_pipeline.rules.order import Order
from topix_pipeline.rules.start import Start
from topix_pipeline.timeline import as_of, changes_only, is_true, stack

log = logging.getLogger(__name__)

FACTOR_COLUMNS = {
    "liquidity": "liquidity_factor",
    "cap": "cap_ratio",
    "transition": "transition_factor",
}
SHARES_PER_ADJUSTMENT_FACTOR = 10_000
STATE = ["is_member", "listed_shares", "ffw", "cap_ratio", "transition_factor", "index_shares"]
COLUMNS = [*dtypes_of(IndexShares), "is_stored"]

# (index_id, the stock log) → the log with that index's own rebalances in it.
Rebalance = Callable[[str, pd.DataFrame], pd.DataFrame]


def index_shares(
    stock_log: pd.DataFrame,
    indices: dict[str, IndexDefinition],
    rebalance: Rebalance,
    stored: pd.DataFrame,
    days: pd.DatetimeIndex,
    start: Start,
    min_coverage: float,
) -> pd.DataFrame:
    """The changes on `days`. `stored` is each stock's last row in each index before them."""
    stock_log = stock_log[stock_log["date"] <= days[-1]]
    since = max(start.day, calendar.day(calendar.before(days[0])))
    recent = _from(stock_log, since)
    previous = dict(list(stored.groupby("index_id")))
    found = []
    for index_id, definition in indices.items():
        if definition.is_rebalanced:
            rows = _from(rebalance(index_id, stock_log), since)
        else:
            rows = with_market_on(recent, stock_log, definition)
        rows = _value(rows, definition, days[-1])
        if index_id in previous:
            rows = _after(_without_unvalued(rows, index_id, start), previous[index_id], since)
        elif day := _opening_day(rows, index_id, definition, days, min_coverage):
            rows = _without_unvalued(_from(rows, day), index_id, start)
            rows["reason"] = rows["reason"].mask(rows["date"] == day, "opening")
        else:
            continue
        found.append(rows.reindex(columns=COLUMNS).assign(index_id=index_id))
    return _as_changes(stack(*found)) if found else pd.DataFrame()


def _from(rows: pd.DataFrame, day: pd.Timestamp) -> pd.DataFrame:
    """The state at that day's close, as one row a stock, and every change after."""
    is_past = rows["date"] <= day
    is_replaced = (
        is_past & is_past.shift(-1, fill_value=False) & (rows["code"] == rows["code"].shift(-1))
    )
    rows = rows[~is_replaced]
    return rows.assign(date=rows["date"].clip(lower=day))


def with_market_on(
    rows: pd.DataFrame, stock_log: pd.DataFrame, definition: IndexDefinition
) -> pd.DataFrame:
    if definition.markets_on is None:
        return rows
    markets = as_of(stock_log, calendar.day(definition.markets_on))["market"]
    return rows.assign(market=rows["code"].map(markets))


def passes_filter(rows: pd.DataFrame, definition: IndexDefinition) -> pd.Series:
    if definition.universe == TOPIX:
        passes = rows["is_topix"]
    else:
        is_common_stock = rows["market"].notna() & (rows["market"] != "other")
        passes = (rows["is_listed"] & is_common_stock) | rows["is_topix"]
    allowed = {
        "sector33": definition.sectors,
        "size": definition.sizes,
        "market": definition.markets,
        "code": definition.members,
    }
    for column, values in allowed.items():
        if values:
            passes = passes & rows[column].isin(values)
    if definition.exclude_sectors:
        passes = passes & ~rows["sector33"].isin(definition.exclude_sectors)
    if definition.exclude_financial_holdings:
        passes = passes & ~rows["is_financial_holding"]
    if definition.float_method == "ftse":
        passes = passes & (rows["ftse_float"] != 0)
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
            shares = shares.fillna(as_in_topix.where(rows["is_in_yen"]))
    if definition.exclude_sectors:
        shares = shares.where(rows["sector33"].notna())
    return rows.assign(**applied, ffw=rows["ffw"].round(10), index_shares=shares)


def _value(rows: pd.DataFrame, definition: IndexDefinition, through: pd.Timestamp) -> pd.DataFrame:
    is_member = passes_filter(rows, definition)
    if "is_selected" in rows:
        is_member = is_member & is_true(rows["is_selected"])
    is_ever_in = rows["code"].isin(rows.loc[is_member, "code"].unique())
    rows = float_shares(rows[is_ever_in], definition).assign(is_member=is_member[is_ever_in])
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
    rows["index_shares"] = rows["index_shares"].where(rows["has_price"])
    if definition.last_day and (last := calendar.day(definition.last_day)) < through:
        rows = rows[rows["date"] <= last]
        ended = rows.drop_duplicates("code", keep="last").assign(
            date=calendar.day(calendar.after(last)),
            step=Order.REMOVAL,
            reason="discontinued",
            is_member=False,
        )
        rows = stack(rows, ended).sort_values("code", kind="stable")
    return rows


def _opening_day(
    rows: pd.DataFrame,
    index_id: str,
    definition: IndexDefinition,
    days: pd.DatetimeIndex,
    min_coverage: float,
) -> pd.Timestamp | None:
    """The first day with members, enough of which can be valued."""
    for not_before in (definition.base_date, definition.markets_on):
        days = days[days >= calendar.day(not_before)] if not_before else days
    if rows.empty or days.empty:
        return None
    # A stock that has never had a price is no longer, or not yet, on the market.
    is_trading = rows["is_member"] & (rows["has_price"] | rows["is_topix"])
    rows = rows.assign(is_trading=is_trading, is_valued=is_trading & rows["index_shares"].notna())
    members, valued = (daily(rows, flag, days).sum() for flag in ("is_trading", "is_valued"))
    is_open = (members > 0) & ((valued >= members * min_coverage) | (index_id == TOPIX))
    if members.iloc[-1] and not is_open.any():
        log.warning(
            f"{index_id} is not calculated: {members.iloc[-1] - valued.iloc[-1]:,} of its "
            f"{members.iloc[-1]:,} members lack a price, sector, share count or FFW."
        )
    return is_open.idxmax() if is_open.any() else None


def _without_unvalued(rows: pd.DataFrame, index_id: str, start: Start) -> pd.DataFrame:
    """TOPIX from its parts stops for a constituent that it cannot value. Others hold it out."""
    is_unvalued = rows["is_member"] & rows["index_shares"].isna()
    lacking = rows[is_unvalued & ~rows.duplicated(["code", "date"], keep="last")]
    lacking = lacking.drop_duplicates("code")
    if index_id != TOPIX:
        # What TOPIX lacks has been said once already.
        is_in_topix = lacking["topix_shares"].isna() & lacking["is_topix"]
        lacking = lacking[~is_in_topix]
    if len(lacking):
        named = some(
            f"{r.code} ({_lack(r)} on {r.date:%F})" for r in lacking.head(200).itertuples()
        )
        if index_id == TOPIX and not start.is_from_weights:
            raise InputError(
                f"{len(lacking):,} TOPIX constituents cannot be valued: {named}. Add a row to "
                "`shares`, a report or a row in `published_ffw`, or the price (a `base_price` for "
                "a stock that enters on its listing day)."
            )
        log.warning(
            f"{index_id} leaves out {len(lacking):,} stocks until they can be valued: {named}."
        )
    is_member = rows["is_member"] & ~is_unvalued
    return rows.assign(is_member=is_member, index_shares=rows["index_shares"].where(is_member, 0.0))


def _lack(row: pd.Series) -> str:
    lacks = {
        "no price": not row.has_price,
        "no listed shares": pd.isna(row.listed_shares),
        "no FFW": pd.isna(row.ffw),
        "no sector": pd.isna(row.sector33),
    }
    return next((text for text, is_so in lacks.items() if is_so), "weights of unknown scale")


def _after(rows: pd.DataFrame, stored: pd.DataFrame, after: pd.Timestamp) -> pd.DataFrame:
    """Go on from what was published. Guidebook II.1.4): nothing is corrected retroactively.

    Where the inputs now give another state for the last published day, the next morning
    adjusts to it. `_as_changes` drops these rows where they change nothing.
    """
    now = rows[rows["date"] <= after]
    gone = stored[~stored["code"].isin(now["code"])].assign(is_member=False, index_shares=0.0)
    late = stack(now, gone).assign(
        date=calendar.day(calendar.after(after)), step=Order.LATE_INPUT, reason="late_input"
    )
    return stack(stored.assign(is_stored=True), late, rows[rows["date"] > after])


def _as_changes(rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows.sort_values(["index_id", "code"], kind="stable", ignore_index=True)
    holding = rows.assign(stock=rows["code"], code=rows["index_id"] + " " + rows["code"])
    holding["is_member"] = is_true(holding["is_member"])
    was_member = is_true(holding.groupby("code")["is_member"].shift())
    holding = holding[holding["is_member"] | was_member]
    changes = changes_only(holding, STATE)
    previous = changes.groupby("code")["index_shares"].shift(fill_value=0.0)
    changes = changes.assign(share_change=changes["index_shares"] - previous)
    changes = changes[~is_true(changes["is_stored"])]
    sequence = changes.groupby(["code", "date"]).cumcount()
    changes = changes.assign(sequence=sequence, code=changes["stock"])
    return changes.sort_values("date", kind="stable")
