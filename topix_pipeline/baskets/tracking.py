"""Tell the index from the funds: each morning's baskets → the tables of what they show.

A basket is judged against those before it, so the mornings are taken in turn. Where each month
ended is kept, so that a later run need not start from the first basket.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from topix_pipeline.baskets import changes
from topix_pipeline.baskets.basket import Basket, Flags, Numbers
from topix_pipeline.baskets.causes import scheduled_causes
from topix_pipeline.baskets.changes import Decision, Shares
from topix_pipeline.baskets.faults import faults, gap_bp
from topix_pipeline.baskets.inferred_transition import may_be_reduced
from topix_pipeline.baskets.inputs import Context, Facts, Offer, offers
from topix_pipeline.baskets.mornings import Memory, Morning, read_morning
from topix_pipeline.baskets.replication import refusal
from topix_pipeline.baskets.splits import LastSeen
from topix_pipeline.errors import InputError
from topix_pipeline.rules import calendar

# Column → an array with a place for each code, or one value for all.
Columns = dict[str, Any]


class Tracked(NamedTuple):
    """The rows of `basket_days`, `basket_changes` and so on."""

    days: pd.DataFrame
    changes: pd.DataFrame
    prices: pd.DataFrame
    dividends: pd.DataFrame
    faults: pd.DataFrame
    month_ends: pd.DataFrame


class Read(NamedTuple):
    morning: Morning
    memory: Memory
    # Fund → its basket, and why it was refused.
    refused: dict[str, tuple[Basket, str]]


def track(
    batches: Iterable[pd.DataFrame],
    codes: pd.Index,
    context: Context,
    month_end: pd.DataFrame,
    is_real: bool,
) -> Tracked:
    """What the baskets show after a `month_end`, which is rows of `basket_month_ends` or none.

    `batches` are rows of `baskets`, from that month end's own if there is one. `codes` are sorted.
    """
    offered = offers(batches, codes)
    memory, shares = Memory.empty(len(codes)), None
    if len(month_end):
        memory, shares = _resumed(month_end, codes, next(offered))
    days: list[Columns] = []
    found: dict[str, list[Columns]] = defaultdict(list)
    mornings = _read_in_turn(offered, memory, Facts(context, codes), codes, is_real)
    for read, after in pairwise(chain(mornings, [None])):
        assert read
        morning = read.morning
        following = after.morning if after and _prices(after.morning, morning.day) else None
        decision = changes.decide(shares, morning, following) if shares else _first(morning)
        found["changes"].append(_changes(decision, shares, morning, following))
        shares = decision.shares
        days += _days(read, decision)
        found["prices"].append(_closes(morning))
        found["dividends"] += _dividends(morning)
        found["faults"] += [_rows(at, **columns) for at, columns in faults(morning, shares)]
        if after and after.morning.day.to_period("M") != morning.day.to_period("M"):
            found["month_ends"].append(_month_end(read.memory, shares, after.morning.day))
    return Tracked(pd.DataFrame(days), *(_frame(found[n], codes) for n in Tracked._fields[1:]))


def _prices(morning: Morning, day: pd.Timestamp) -> bool:
    return bool(calendar.before(morning.day) == day and morning.gives_closes)


def _read_in_turn(
    offered: Iterable[Offer], memory: Memory, facts: Facts, codes: pd.Index, is_real: bool
) -> Iterator[Read]:
    last_offer: list[Basket] = []
    for offer in offered:
        day = offer.baskets[0].day
        if last_offer and last_offer[0].day.to_period("M") != day.to_period("M"):
            # So much, and no more, is known to a run that starts from the month's end.
            memory = memory.keeping_only(last_offer)
        refused = {
            basket.fund: (basket, reason)
            for basket in offer.baskets
            if (reason := refusal(basket, codes, memory, facts.weights, is_real))
        }
        if not (accepted := [basket for basket in offer.baskets if basket.fund not in refused]):
            causes = (
                f"The basket of fund {f} for {day:%F} {why}." for f, (_, why) in refused.items()
            )
            raise InputError(f"baskets: {' '.join(causes)} Fetch it again, or remove its file.")
        morning, memory = read_morning(accepted, memory, facts.known(offer, memory.day))
        last_offer = offer.baskets
        yield Read(morning, memory, refused)


def _first(morning: Morning) -> Decision:
    shares = changes.first_shares(morning)
    is_held = shares.index_shares > 0
    return Decision(shares, is_held, np.zeros_like(is_held), np.zeros_like(is_held))


def _rows(is_wanted: Flags, **columns: Any) -> Columns:
    at = np.flatnonzero(is_wanted)
    wanted = {
        name: value[at] if isinstance(value, np.ndarray) and value.ndim else np.full(len(at), value)
        for name, value in columns.items()
    }
    return {"code": at} | wanted


def _frame(parts: list[Columns], codes: pd.Index) -> pd.DataFrame:
    if not parts:
        return pd.DataFrame()
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return pd.DataFrame(columns | {"code": codes.take(columns["code"])}, copy=False)


def _days(read: Read, decision: Decision) -> list[Columns]:
    morning, (lead, *others) = read.morning, read.morning.baskets

    def row(basket: Basket, role: str, **more: object) -> Columns:
        stocks = int(basket.holds.sum())
        return {"date": morning.day, "fund": basket.fund, "role": role, "stocks": stocks, **more}

    lead_row = row(
        lead,
        "lead",
        changes=int(decision.has_changed.sum()) if morning.previous_day else 0,
        lags=bool(decision.is_late.any()),
        gives_closes=morning.gives_closes,
        has_cash=any(not np.isnan(each.cash + each.units) for each in morning.baskets),
        ex_date=morning.dividends.ex_date,
        dividend_bp=morning.dividends.total_yield * 1e4,
    )
    return [
        lead_row,
        *(row(each, "compared", gap_bp=gap_bp(each, lead, morning.price)) for each in others),
        *(row(each, "refused", reason=reason) for each, reason in read.refused.values()),
    ]


def _changes(
    decision: Decision, before: Shares | None, morning: Morning, following: Morning | None
) -> Columns:
    shares, today = decision.shares, morning.day.to_datetime64()
    is_split = (morning.split != 1) & (shares.index_shares > 0)
    cause = _causes(decision, before, morning, following) if before else "baskets"
    return _rows(
        decision.has_changed | is_split,
        shown_on=today,
        date=today,
        cause=cause,
        index_shares=shares.index_shares,
        shown=np.nan_to_num(shares.shown),
        margin=shares.margin,
        # A known split that the fund has yet to show is not in its quantity.
        counted_on=np.where(is_split, today, calendar.before(morning.day)),
        split=np.where(is_split, morning.split, np.nan),
        split_on=np.where(is_split, morning.split_on, np.datetime64("NaT")),
    )


def _causes(
    decision: Decision, before: Shares, morning: Morning, following: Morning | None
) -> np.ndarray:
    now = decision.shares
    is_addition = before.index_shares == 0
    cases = {
        "inferred_split": ~decision.has_changed,
        "inferred_spin_off": is_addition & (following.is_spun_off if following else False),
        "inferred_addition": is_addition,
        "inferred_removal": now.index_shares == 0,
    }
    cause = np.select(list(cases.values()), list(cases), "inferred_share_change").astype(object)
    at = np.flatnonzero(
        decision.is_scheduled & (cause == "inferred_share_change") & (now.before_month_end > 0)
    )
    if len(at):
        was, shares = now.before_month_end, now.index_shares
        cause[at] = scheduled_causes(
            shares[at] / was[at],
            now.margin[at] / shares[at] + before.margin[at] / before.index_shares[at],
            may_be_reduced(np.nan_to_num(was * morning.price))[at],
            morning.day,
        )
    return cause


def _closes(morning: Morning) -> Columns:
    is_net = morning.dividends.ex_date == morning.day
    return _rows(
        (morning.close > 0) & ~morning.known.has_own_row,
        date=calendar.before(morning.day),
        close=morning.close,
        is_estimated=is_net & (morning.dividends.estimated > 0),
    )


def _dividends(morning: Morning) -> list[Columns]:
    ex_date, _, observed, estimated = morning.dividends
    sources: dict[str, Numbers] = {"closes": observed, "cash": estimated}
    return [
        _rows(amount > 0, ex_date=ex_date.to_datetime64(), per_share=amount, source=source)
        for source, amount in sources.items()
        if ex_date
    ]


def _month_end(memory: Memory, shares: Shares, next_basket: pd.Timestamp) -> Columns:
    assert memory.day
    return _rows(
        (shares.index_shares > 0)
        | (shares.shown != 0)
        | (shares.before_month_end > 0)
        | ~np.isnan(memory.last.price)
        | ~np.isnan(memory.last.quantity),
        date=memory.day.to_datetime64(),
        next_basket=next_basket.to_datetime64(),
        **shares._asdict(),
        **{f"last_{name}": values for name, values in memory.last._asdict().items()},
        days_unpriced=memory.days_unpriced,
    )


def _resumed(month_end: pd.DataFrame, codes: pd.Index, offer: Offer) -> tuple[Memory, Shares]:
    is_stored = codes.isin(month_end["code"])
    stocks = month_end.set_index("code").reindex(codes)
    last = LastSeen(*(stocks[f"last_{name}"].to_numpy() for name in LastSeen._fields))
    memory = Memory(offer.baskets[0].day, last, stocks["days_unpriced"].to_numpy(), {})
    numbers = {
        name: np.where(is_stored, stocks[name], 0.0)
        for name in Shares._fields
        if name != "sized_by"
    }
    shares = Shares(**numbers, sized_by=stocks["sized_by"].fillna("").to_numpy(str))
    return memory.keeping_only(offer.baskets), shares
