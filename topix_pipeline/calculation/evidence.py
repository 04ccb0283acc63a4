"""The rules of evidence: TOPIX's index shares from observations, changes and estimates.

1. A stock's index shares are its latest observation × the changes effective after that day.
2. A fact that the observation already holds explains it, and moves nothing.
3. An observation gives only a product. A part that was unknown counts from its first known value.
4. An observation that agrees with us, within its own rounding, changes nothing.

Rows are those of the stock log. A spell runs from one observation of a stock to the next, and
`seen` gives each row the stock's state at its spell's observation.
"""

import logging

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from topix_pipeline.calculation.scale import common_scale
from topix_pipeline.errors import some
from topix_pipeline.free_float.implied import SHARE_TOLERANCE, is_on_grid
from topix_pipeline.rules import calendar
from topix_pipeline.rules.order import Order
from topix_pipeline.rules.reviews import last_review_morning
from topix_pipeline.timeline import is_true
from topix_pipeline.universe.transition import scheduled_factors

log = logging.getLogger(__name__)

Numbers = NDArray[np.float64]

FACTORS = ["liquidity_factor", "cap_ratio", "transition_factor"]
# A merger enters the index some days before the shares are issued.
INDEX_LEAD = pd.Timedelta(days=7)
# In an earnings summary, a count that moves this much is nearly always a split or a slip.
LEAP = 1.9
WORTH_A_WARNING = 0.01
# Two fits of the index's market value that are this near mean the same scale.
SAME_SCALE = 0.01
# What says no more than a basket of the same morning does.
OUTRANKED = ("ffw_review", "extraordinary_review", "strategic_holdings", "published_ffw", "baskets")


def from_parts(rows: pd.DataFrame) -> pd.Series:
    """Index Calculation Guidebook I.2.1)."""
    return rows["listed_shares"] * rows["base_ffw"] * rows[FACTORS].fillna(1.0).prod(axis=1)


def topix_shares(rows: pd.DataFrame, basket_mornings: pd.DatetimeIndex) -> pd.DataFrame:
    """`topix_shares` on each row, and the day of the observation that it `rests_on`."""
    has_left = ~rows["is_topix"] & rows["is_topix"].shift(fill_value=False)
    starts = rows["observed"].notna() | has_left | (rows["code"] != rows["code"].shift())
    rows = rows.assign(
        spell=starts.cumsum() - 1, from_parts=from_parts(rows).where(rows["is_in_yen"])
    )
    rows["over_parts"] = _over_parts(rows)
    rows["is_confirmed"] = (rows["over_parts"] - 1).abs() <= _tolerance(rows)
    seen = rows[starts].take(rows["spell"]).set_axis(rows.index)
    # Each basket confirms what the one before showed, and leaves no room for an estimate.
    rows["has_basket"] = rows["date"].isin(basket_mornings)
    last_basket = basket_mornings.insert(0, pd.NaT)[
        basket_mornings.searchsorted(rows["date"], "right")
    ]
    seen["observed_on"] = seen["observed_on"].mask(seen["observed_on"] < last_basket, last_basket)

    ffw_growth, has_later_parts = _ffw_growth(rows, seen)
    growth = (
        rows["split_factor"] / seen["split_factor"]
        * _count_growth(rows, seen)
        * ffw_growth
        * rows["cap_ratio"] / seen["cap_ratio"]
        * _transition_growth(rows, seen)
    )  # fmt: skip
    uses_parts = seen["observed"].isna() | has_later_parts
    return pd.DataFrame(
        {
            "topix_shares": _observed_in_turn(rows, growth.to_numpy(), uses_parts.to_numpy()),
            "rests_on": seen["observed_on"].mask(uses_parts),
        }
    )


def _steps(part: pd.Series, rows: pd.DataFrame) -> pd.Series:
    """Each row's value ÷ the one before in its spell. A first known value is no change."""
    return (part / part.groupby(rows["spell"]).shift()).fillna(1.0)


def _over_parts(rows: pd.DataFrame) -> pd.Series:
    """Each observation ÷ the product of the parts that we have, with the day's typical one as 1."""
    ratio = rows["observed"] / from_parts(rows)
    same_day = ratio.groupby([rows["observed_on"], rows["step"]])
    return (ratio / same_day.transform("median")).where(same_day.transform("count") > 1)


def _tolerance(observed: pd.DataFrame) -> pd.Series:
    return SHARE_TOLERANCE + observed["margin"] / observed["observed"]


def _count_growth(rows: pd.DataFrame, seen: pd.DataFrame) -> pd.Series:
    """Events have their adjustment dates. A count may tell of a change that is already held."""
    unsplit = rows["listed_shares"] / rows["split_factor"]
    step = _steps(unsplit, rows)
    is_count = rows["counted_on"].notna()
    by_events = step.mask(is_count, 1.0).groupby(rows["spell"]).cumprod()
    counts = rows.assign(
        growth=step,
        when_observed=unsplit / by_events * seen["split_factor"],
        previous_on=rows["counted_on"].groupby(rows["code"]).ffill().shift(),
    )[is_count & seen["observed"].notna() & (step != 1)]
    is_news, is_held = _judge_counts(counts, seen.loc[counts.index])
    is_held |= counts["has_basket"]
    is_news &= ~is_held
    waits = ~is_news & ~is_held & ((counts["growth"] - 1).abs() > WORTH_A_WARNING)
    is_unsized = (rows["step"] == Order.SHARE_EVENT) & rows["listed_shares"].isna()
    _warn_of_waiting(
        rows, seen, rows.index.isin(counts.index[waits]), "counts", "it may already hold them"
    )
    _warn_of_waiting(rows, seen, is_unsized, "events", "no count of listed shares is known")
    step[counts.index[~is_news]] = 1.0
    return step.groupby(rows["spell"]).cumprod()


def _judge_counts(counts: pd.DataFrame, seen: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """Which counts show a change since the observation, and which one that it holds."""
    float_shares = seen["observed"] / seen["cap_ratio"] / seen["transition_factor"].fillna(1.0)
    our_ffw = seen["base_ffw"] * seen["liquidity_factor"].fillna(1.0)

    def fits(count: pd.Series) -> pd.Series:
        ffw, tolerance = float_shares / count, _tolerance(seen)
        is_an_ffw = is_on_grid(ffw, tolerance) | ((ffw / our_ffw - 1).abs() <= tolerance)
        return is_an_ffw & is_true(seen["shows_yen"])

    new_fits = fits(counts["when_observed"])
    old_fits = fits(counts["when_observed"] / counts["growth"])
    observed_on, is_dated = seen["observed_on"], counts["count_source"] != "undated"
    # The change lies between two counts, and enters the index by the end of the next month.
    is_before = is_dated & (calendar.month_end(counts["counted_on"], 1) <= observed_on)
    is_after = ~is_dated | (counts["previous_on"] >= observed_on)
    follows_observation = counts["previous_on"] <= observed_on + INDEX_LEAD
    is_held = is_before | (new_fits & ~old_fits & follows_observation)
    is_lacking = (old_fits & ~new_fits & ~is_before).groupby(counts["spell"]).cummax()
    is_leap = counts["count_source"].isin(["summaries", "reports"]) & ~counts["growth"].between(
        1 / LEAP, LEAP
    )
    return (is_after | is_lacking) & ~is_held & ~is_leap, is_held


def _ffw_growth(rows: pd.DataFrame, seen: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """The growth, and the rows on which a later official FFW makes the parts the better evidence.

    The first official value after an observation is a change only from an FFW known to be held.
    """
    liquidity = rows["liquidity_factor"]
    liquidity = liquidity.mask(liquidity.isna() & seen["is_confirmed"], 1.0)
    step = _steps(rows["base_ffw"], rows) * _steps(liquidity, rows)

    observed_on = seen["observed_on"]
    was_current = seen["is_official"] & (seen["official_in"] >= last_review_morning(observed_on))
    is_extraordinary = rows["reason"] == "ffw_change"
    is_official = is_extraordinary | (rows["reason"] == "published_ffw")
    is_first = is_official & (is_official.groupby(rows["spell"]).cumsum() == 1)
    is_doubtful = is_first & ~(was_current | seen["is_confirmed"])
    follows_review = last_review_morning(rows["date"]) > observed_on

    is_better = is_doubtful & (is_extraordinary | follows_review) & rows["from_parts"].notna()
    is_better &= ~rows["has_basket"]
    is_change = is_extraordinary | (follows_review & seen["is_official"])
    is_unsized = is_extraordinary & rows["base_ffw"].shift().isna() & ~is_better
    _warn_of_waiting(rows, seen, is_unsized, "events", "the FFW before them is not known")
    # An observation that is another FFW on the grid has had that much of the change already.
    our_ffw = seen["base_ffw"] * seen["liquidity_factor"].fillna(1.0)
    ffw_held, tolerance = our_ffw * seen["over_parts"], _tolerance(seen)
    is_other_ffw = is_on_grid(ffw_held, tolerance) | (
        (seen["over_parts"] / step - 1).abs() <= tolerance
    )
    has_had_some = (
        is_first & (step != 1) & is_other_ffw & ((seen["over_parts"] - 1).abs() > tolerance)
    )
    rest = step / seen["over_parts"]
    step = step.mask(has_had_some, rest.mask((rest - 1).abs() <= tolerance, 1.0))
    step = step.mask(rows["has_basket"] & rows["reason"].isin(OUTRANKED), 1.0)
    growth = step.mask(is_doubtful & ~is_change, 1.0).groupby(rows["spell"]).cumprod()
    return growth, is_better.groupby(rows["spell"]).cummax()


def _transition_growth(rows: pd.DataFrame, seen: pd.DataFrame) -> pd.Series:
    """A list that comes after an observation also says what factor that already held."""
    factor = rows["transition_factor"]
    tells_the_past = (rows["reason"] == "transition") & (rows["step"] == Order.OVERNIGHT)
    tells_the_past &= seen["observed"].notna()
    held = pd.Series(np.nan, index=rows.index).mask(tells_the_past, 1.0)
    was_reduced = tells_the_past & (factor < 1)
    held[was_reduced] = scheduled_factors(
        seen.loc[was_reduced, "observed_on"], rows.loc[was_reduced, "date"]
    )
    held = held.groupby(rows["spell"]).ffill().fillna(seen["transition_factor"])
    return factor.fillna(1.0) / held.fillna(1.0)


def _observed_in_turn(
    rows: pd.DataFrame, growth: Numbers, uses_parts: NDArray[np.bool_]
) -> Numbers:
    """Each observation is set beside what the one before has become."""
    spell, parts = rows["spell"].to_numpy(), rows["from_parts"].to_numpy()
    observed, margin = rows["observed"].to_numpy(), rows["margin"].to_numpy()
    was_held = ((rows["code"] == rows["code"].shift()) & (rows["step"] != Order.OPENING)).to_numpy()
    shows_yen, is_whole, is_basket = (
        is_true(rows[flag]).to_numpy() for flag in ("shows_yen", "is_whole", "is_basket")
    )
    opening, basket_scale = np.full(spell[-1] + 1, np.nan), 1.0

    def shares(at: NDArray[np.intp] | slice) -> Numbers:
        return np.asarray(np.where(uses_parts[at], parts[at], opening[spell[at]] * growth[at]))

    in_turn = np.flatnonzero(~np.isnan(observed))
    for _, turn in sorted(rows.iloc[in_turn].groupby(["date", "step"]).indices.items()):
        at = in_turn[turn]
        ours, scale = np.where(was_held[at], shares(at - 1), np.nan), basket_scale
        # Only a whole observation can tell its scale. A basket's changes keep that of the first.
        if is_whole[at[0]]:
            as_ours = common_scale(ours, observed[at], margin[at])
            scale = 1.0 if shows_yen[at[0]] and abs(as_ours - 1) > SAME_SCALE else as_ours
            basket_scale = scale if is_basket[at[0]] else basket_scale * scale / as_ours
        agrees = np.abs(ours / scale - observed[at]) <= margin[at] * (2 if is_basket[at[0]] else 1)
        opening[spell[at]] = np.where(agrees, ours, observed[at] * scale)
    return shares(slice(None))


def _warn_of_waiting(
    rows: pd.DataFrame, seen: pd.DataFrame, waits: pd.Series, what: str, why: str
) -> None:
    """Only what still waits: a later observation has settled the rest."""
    is_latest = seen["observed_on"] == seen["observed_on"].max()
    waiting = rows[waits & rows["is_topix"] & is_latest & ~rows["has_basket"]]
    if len(waiting):
        kind = waiting["reason"].mask(waiting["counted_on"].notna(), "count")
        named = some(waiting["code"] + " " + kind + waiting["date"].dt.strftime(" %F"))
        log.warning(f"These {what} wait for the next weights file or basket, as {why}: {named}.")
