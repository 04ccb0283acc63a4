"""Which changes in listed shares move a stock's index shares after an observation.

An event has its adjustment date, so it always does. A new count of shares only says that a change
happened since the count before, and the observation may already include that change.
"""

import numpy as np
import pandas as pd

from topix_pipeline.free_float.implied import is_on_grid
from topix_pipeline.messages import message, say, stocks_on
from topix_pipeline.rules import calendar
from topix_pipeline.rules.order import Order
from topix_pipeline.timeline import is_true
from topix_pipeline.weights.periods import our_ffw, steps, tolerance, warn_of_waiting

# What becomes of a count. With either of the last two, it waits for the next observation.
MOVES, INCLUDED = "it moves the index shares", "the observation includes it"
LEAPS, UNCLEAR = "it leaps with no known split", "the observation may include it"

# A merger enters the index some days before the shares are issued.
INDEX_LEAD = pd.Timedelta(days=7)
# In an earnings summary, a count that moves this much is nearly always a split or a slip.
LEAP = 1.9
WORTH_A_WARNING = 0.01
FILINGS = ["summaries", "reports"]


def without_leaps(
    listed: pd.DataFrame, observations: pd.DataFrame, opened_on: pd.Timestamp
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The listed shares without the counts that leap, and those of them that are the last word.

    This is for stocks that have not been observed, where only the next count can confirm a leap.
    Splits before the opening are seldom given, so counts from before it are taken as they are.
    """
    if "count_source" not in listed or not listed["count_source"].isin(FILINGS).any():
        return listed, listed.iloc[:0]
    before_splits = listed["listed_shares"] / listed["split_factor"]
    counts = listed.assign(now=before_splits, was=before_splits.groupby(listed["code"]).shift())
    counts = counts[counts["counted_on"].notna()]
    codes, change = counts["code"], counts["now"] - counts["was"]
    # The count after a slip leaps too, but back to where the one before the slip stood.
    stood = counts["was"] - change.groupby(codes).shift()
    is_near = [(counts["now"] / old).between(1 / LEAP, LEAP) for old in (counts["was"], stood)]
    observed_from = codes.map(observations.groupby("code")["date"].min().to_dict())
    waits = (
        change.notna()
        & ~(is_near[0] | is_near[1])
        & counts["count_source"].isin(FILINGS)
        & (counts["date"] > opened_on)
        & ~(counts["date"] >= pd.to_datetime(observed_from))
    )
    excess = change.where(waits, 0.0).groupby((~waits).cumsum()).cumsum()
    excess = excess.reindex(listed.index).groupby(listed["code"]).ffill().fillna(0.0)
    is_last_word = ~codes.duplicated(keep="last") & observed_from.isna()
    return (
        listed.assign(listed_shares=listed["listed_shares"] - excess * listed["split_factor"]),
        counts[waits & is_last_word],
    )


def warn_of_leaps(waiting: pd.DataFrame, stock_log: pd.DataFrame) -> None:
    """Warn of the waiting counts of stocks that an index can hold."""
    if waiting.empty:
        return
    held = stock_log.loc[stock_log["is_topix"] | stock_log["has_price"], "code"]
    if len(named := waiting[waiting["code"].isin(held.unique())]):
        say("count_waits_for_another", stocks=stocks_on(named["code"], named["date"]))


def count_growth(rows: pd.DataFrame, observation: pd.DataFrame) -> pd.Series:
    """For each row, the growth in listed shares since its observation, apart from splits."""
    before_splits = rows["listed_shares"] / rows["split_factor"]
    step = steps(before_splits, rows)
    is_count = rows["counted_on"].notna()
    growth_by_events = step.mask(is_count, 1.0).groupby(rows["period"]).cumprod()
    counts = rows.assign(
        growth=step,
        when_observed=before_splits / growth_by_events * observation["split_factor"],
        previous_on=rows["counted_on"].groupby(rows["code"]).ffill().shift(),
    )
    counts = counts[is_count & observation["observed"].notna() & (step != 1)]
    outcome = _outcomes(counts, observation.loc[counts.index])

    is_large = (counts["growth"] - 1).abs() > WORTH_A_WARNING
    for reason, why in ((UNCLEAR, message("count_unclear")), (LEAPS, message("count_leaps"))):
        waits = rows.index.isin(counts.index[is_large & (outcome == reason)])
        warn_of_waiting(rows, observation, waits, message("waiting_counts"), why)
    is_unsized = (rows["step"] == Order.SHARE_EVENT) & rows["listed_shares"].isna()
    warn_of_waiting(
        rows, observation, is_unsized, message("waiting_events"), message("no_count_known")
    )

    step[counts.index[outcome != MOVES]] = 1.0
    return step.groupby(rows["period"]).cumprod()


def _outcomes(counts: pd.DataFrame, observation: pd.DataFrame) -> pd.Series:
    """What becomes of each count that differs from the one before: the first case that it meets."""
    observed_on, is_dated = observation["observed_on"], counts["count_source"] != "undated"
    # The change lies between two counts, and enters the index by the end of the next month.
    entered_before = is_dated & (calendar.month_end(counts["counted_on"], 1) <= observed_on)
    happened_after = ~is_dated | (counts["previous_on"] >= observed_on)
    is_next_count = counts["previous_on"] <= observed_on + INDEX_LEAD

    # Where the dates cannot tell, the count that makes the observation an FFW does.
    new_fits = _gives_an_ffw(counts["when_observed"], observation)
    old_fits = _gives_an_ffw(counts["when_observed"] / counts["growth"], observation)
    only_old_fits = old_fits & ~new_fits & ~entered_before
    observed_an_older_count = only_old_fits.groupby(counts["period"]).cummax()

    is_from_filing = counts["count_source"].isin(FILINGS)
    cases = [
        (counts["has_basket"], INCLUDED),
        (entered_before, INCLUDED),
        (is_next_count & new_fits & ~old_fits, INCLUDED),
        (is_from_filing & ~counts["growth"].between(1 / LEAP, LEAP), LEAPS),
        (happened_after, MOVES),
        (observed_an_older_count, MOVES),
    ]
    conditions = [condition.to_numpy(bool) for condition, _ in cases]
    first_met = np.select(conditions, [outcome for _, outcome in cases], UNCLEAR)
    return pd.Series(first_met, index=counts.index)


def _gives_an_ffw(count: pd.Series, observation: pd.DataFrame) -> pd.Series:
    """Whether the observed float shares ÷ this count is on the grid of FFWs, or is our own FFW."""
    transition_factor = observation["transition_factor"].fillna(1.0)
    ffw = observation["observed"] / observation["cap_ratio"] / transition_factor / count
    allowed = tolerance(observation)
    is_ours = (ffw / our_ffw(observation) - 1).abs() <= allowed
    return (is_on_grid(ffw, allowed) | is_ours) & is_true(observation["is_true_scale"])
