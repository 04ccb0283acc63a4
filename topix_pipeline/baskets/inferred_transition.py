"""Who is being phased out in the second stage, where no list is given.

Each step multiplies those stocks' index shares by a known fraction. Where no step has been seen,
index shares ÷ listed shares is an FFW on the grid only once the factor is taken out.
"""

from itertools import pairwise

import numpy as np
import pandas as pd

from topix_pipeline.baskets.basket import Flags, Numbers
from topix_pipeline.free_float.grid import BANDS
from topix_pipeline.free_float.implied import SHARE_TOLERANCE, fit_market_value, is_on_grid
from topix_pipeline.rules import calendar
from topix_pipeline.rules.transition import SECOND_STAGE, step_between
from topix_pipeline.stocks.scale import common_scale
from topix_pipeline.timeline import stack

FFW_STEPS = np.array(
    [
        new / old
        for old in range(1, BANDS + 1)
        for new in range(max(1, old - 2), min(BANDS, old + 2) + 1)
    ]
)
# Only stocks near or below the 97% line can be reduced.
NEVER_REDUCED = 0.96
# Small issues of shares come with many a step.
NEARLY = 0.003
NEIGHBOURS, MANY_NEIGHBOURS, NEARLY_ALL = 31, 101, 0.92
# Shares that are issued or cancelled in a month are seldom more than this.
OTHER_CHANGE = 0.04
FILES, BASKETS = "files", "baskets"


def is_near(values: Numbers, targets: Numbers, error: Numbers) -> Flags:
    """Whether each value is within the error of one of the targets."""
    return np.asarray((np.abs(values[:, None] / targets - 1) <= error[:, None]).any(axis=1))


def is_ffw_step(growth: Numbers, error: Numbers) -> Flags:
    """Whether each growth could be a move between two FFWs."""
    return is_near(growth, FFW_STEPS[FFW_STEPS != 1], error)


def shows_step(growth: Numbers, error: Numbers, step: float) -> Flags:
    """The step alone, or with a change of FFW that could not explain it by itself."""
    if step == 1:
        return np.zeros(len(growth), dtype=bool)
    is_step = is_near(growth, np.array([step]), error + NEARLY)
    is_ffw_alone = is_near(growth, FFW_STEPS, error + NEARLY)
    return np.asarray(is_step | (is_ffw_step(growth / step, error) & ~is_ffw_alone))


def may_be_reduced(weights: Numbers) -> Flags:
    """Whether each stock lies near or below the 97% line. Equal weights share their place."""
    _, size, count = np.unique(-weights, return_inverse=True, return_counts=True)
    down_to_last = np.bincount(size, weights).cumsum()[size]
    down_to_middle = down_to_last - weights * (count[size] - 1) / 2
    return np.asarray(down_to_middle > NEVER_REDUCED * weights.sum())


def inferred_lists(files: pd.DataFrame, baskets: pd.DataFrame) -> pd.DataFrame:
    """The lists (date, code, evidence): one for each step seen, and one if later evidence differs.

    Both frames are whole observations, by date and code: `weight`, and in shares before any split,
    `index_shares`, their `margin`, and `listed_shares`. With no step seen, the grid has to tell.
    """
    lists: list[pd.DataFrame] = []
    listed = pd.Index([], dtype="str")
    for step_day, next_step in pairwise(SECOND_STAGE.dates):
        listed_before, verdicts, last_day = listed, {}, None
        for day, source, now, before in _in_turn(files, baskets, step_day, next_step):
            if before is not None:
                step = step_between(before["date"].iloc[0], day)
                verdicts[source] = _by_step(now, before, step, listed_before)
            # JPX's own files are the steadier evidence, and baskets tell where they cannot.
            steadiest = [verdicts[each] for each in (FILES, BASKETS) if each in verdicts]
            found = _decided(steadiest, listed_before) if steadiest else pd.Series(dtype="str")
            if found.empty and not lists:
                found = _by_grid(now, step_between(SECOND_STAGE.first.announced_on, day))
            if len(found) and not (last_day and set(found.index) == set(listed)):
                # A file describes a close, so it corrects that day's list from the next day.
                last_day = calendar.next_day(day) if day == last_day else day
                rows = found.rename("evidence").rename_axis("code").reset_index()
                lists = [each for each in lists if each["date"].iloc[0] != last_day]
                lists.append(rows.assign(date=last_day))
                listed = found.index
    return stack(*lists).sort_values(["date", "code"]) if lists else pd.DataFrame()


def _in_turn(
    files: pd.DataFrame, baskets: pd.DataFrame, step_day: pd.Timestamp, next_step: pd.Timestamp
) -> list[tuple[pd.Timestamp, str, pd.DataFrame, pd.DataFrame | None]]:
    """The observations that show a step, each with its day, its source and the one before the step.

    Those are the first file after it, and the baskets of its day and of the end of its trading.
    """
    found = []
    for source, observed, most in ((BASKETS, baskets, 2), (FILES, files, 1)):
        by_day = {
            day: rows.set_index("code").sort_values("weight", ascending=False, kind="stable")
            for day, rows in (observed.groupby("date") if len(observed) else ())
        }
        earlier = [day for day in by_day if day < step_day]
        before = by_day[earlier[-1]] if earlier else None
        later = [day for day in by_day if step_day <= day < next_step][:most]
        found += [(day, source, by_day[day], before) for day in later]
    return sorted(found, key=lambda each: each[0])


def _by_step(
    stocks: pd.DataFrame, before: pd.DataFrame, step: float, listed: pd.Index
) -> pd.Series:
    """For each small enough stock, largest first: 1 if it shows the step, 0 if not, or NaN."""
    may_be_listed = may_be_reduced(before["weight"].to_numpy()) | before.index.isin(listed)
    is_in_both = before.index.isin(stocks.index[stocks["index_shares"] > 0])
    before, may_be_listed = before[is_in_both], may_be_listed[is_in_both]
    stocks = stocks.loc[before.index]
    was, now = before["index_shares"].to_numpy(), stocks["index_shares"].to_numpy()
    with np.errstate(divide="ignore"):
        growth = now * common_scale(was, now, stocks["margin"].to_numpy()) / was
        error = (stocks["margin"] / now + before["margin"] / was).to_numpy()
    is_precise = error < (1 - step) / 16
    is_step = is_near(growth, np.array([step]), error + NEARLY)
    # Another change can come with the step: a new FFW, or a few percent of the shares.
    fits_with_step = is_ffw_step(growth / step, error) | (np.abs(growth / step - 1) < OTHER_CHANGE)
    fits_without = is_ffw_step(growth, error) | (np.abs(growth - 1) < OTHER_CHANGE)
    cases = [
        (~is_precise, np.nan),
        (is_step, 1.0),
        (np.abs(growth - 1) <= error + NEARLY, 0.0),
        (fits_with_step & ~fits_without, 1.0),
        (fits_without & ~fits_with_step, 0.0),
    ]
    verdict = np.select([case for case, _ in cases], [value for _, value in cases], np.nan)
    return pd.Series(verdict, index=stocks.index)[may_be_listed]


def _decided(verdicts: list[pd.Series], listed: pd.Index) -> pd.Series:
    """The evidence for each reduced stock, from the first verdict that tells."""
    is_reduced = verdicts[0]
    for verdict in verdicts[1:]:
        is_reduced = is_reduced.fillna(verdict)
    if is_reduced.sum() <= len(listed) / 2:
        return pd.Series(dtype="str")  # the fund has yet to show this step
    if len(listed):
        is_reduced = is_reduced.fillna(is_reduced.index.to_series().isin(listed).astype(float))
    else:
        is_reduced = is_reduced.mask(_stands_alone(is_reduced))
    return _with_neighbours(is_reduced, "step")


def _stands_alone(is_reduced: pd.Series) -> pd.Series:
    """Whether nearly all the stocks of its size say otherwise, so an FFW is the likelier cause.

    An FFW that falls from 0.80 to 0.70 looks just like the first step, and one that rises from 0.70
    to 0.80 hides it.
    """
    known = is_reduced.dropna()
    around = known.rolling(MANY_NEIGHBOURS, center=True, min_periods=MANY_NEIGHBOURS // 2).mean()
    return ((known - around).abs() > NEARLY_ALL).reindex(is_reduced.index, fill_value=False)


def _by_grid(stocks: pd.DataFrame, factor: float) -> pd.Series:
    unit_ffw = stocks["index_shares"] / stocks["listed_shares"]
    if not (total := fit_market_value(unit_ffw)):
        return pd.Series(dtype="str")
    ffw, tolerance = unit_ffw * total, SHARE_TOLERANCE + stocks["margin"] / stocks["index_shares"]
    fits, fits_reduced = is_on_grid(ffw, tolerance), is_on_grid(ffw / factor, tolerance)
    is_reduced = fits_reduced.astype(float).where(fits != fits_reduced)
    return _with_neighbours(
        is_reduced.where(may_be_reduced(stocks["weight"].to_numpy()), 0.0), "grid"
    )


def _with_neighbours(is_reduced: pd.Series, evidence: str) -> pd.Series:
    """A stock that shows nothing, in order of weight, goes with most of those of its size."""
    window = min(NEIGHBOURS, len(is_reduced) // 8 * 2 + 1)
    around = is_reduced.dropna().rolling(window, center=True, min_periods=1).mean()
    is_likely = around.reindex(is_reduced.index).ffill().bfill() > 0.5
    found = np.select([is_reduced == 1, is_reduced.isna() & is_likely], [evidence, "size"], "")
    return pd.Series(found, index=is_reduced.index, dtype="str")[found != ""]
