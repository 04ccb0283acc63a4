"""The upper weighting limit. Summary of TOPIX Calculation Rule Revisions (2)."""

from collections.abc import Callable

import pandas as pd

from topix_pipeline.messages import say
from topix_pipeline.rules import calendar
from topix_pipeline.rules.order import Order
from topix_pipeline.rules.parameters import in_force, parameter
from topix_pipeline.rules.settings import Assumptions
from topix_pipeline.rules.start import Start, from_weights_file
from topix_pipeline.timeline import look_up, merge_timelines, stack

# A ratio that is backed out of rounded weights is no more exact than this.
SAME_RATIO = 0.005


def cap_ratios(values: pd.Series, cap: float, is_iterated: bool = True) -> pd.Series | None:
    """The factor on each market value that holds its weight to the cap. None if none can."""
    ratio = pd.Series(1.0, index=values.index)
    if (values > 0).sum() * cap < 1 - 1e-9:
        return None if values.count() else ratio
    is_capped = pd.Series(False, index=values.index)
    total = values.sum()
    # Capping one stock lifts the rest, which can push the next one over.
    while (is_over := ~is_capped & (values > cap * total * (1 + 1e-12))).any():
        is_capped |= is_over
        total = values[~is_capped].sum() / (1 - cap * is_capped.sum())
        if not is_iterated:
            break
    return ratio.mask(is_capped, cap * total / values)


def _effective_on(year: int, assumptions: Assumptions) -> pd.Timestamp:
    return calendar.last_business_day(year, assumptions.cap_effective_month)


def _next_effective_on(day: pd.Timestamp, assumptions: Assumptions) -> pd.Timestamp:
    this_year = _effective_on(day.year, assumptions)
    return this_year if day < this_year else _effective_on(day.year + 1, assumptions)


def given_caps(published: pd.DataFrame) -> pd.DataFrame:
    """The user's `published_cap_ratios`, in the form of our own decisions."""
    return published.assign(effective_on=calendar.on_or_after(published["date"]), reason="given")


def topix_caps(
    uncapped_values: Callable[[pd.Timestamp, pd.DataFrame], pd.Series | None],
    given: pd.DataFrame,
    final: pd.DataFrame,
    after: pd.Timestamp,
    through: pd.Timestamp,
    assumptions: Assumptions,
) -> pd.DataFrame:
    """The capped stocks of each yearly review measured by `through`, and the given ratios.

    An observation holds the ratios of its day, so `uncapped_values` is told those found so far.
    """
    given = given_caps(given)
    found = [given[given["effective_on"] > after]]
    for year in range(max(after.year, parameter("market_restructure").year), through.year + 2):
        effective_on = _effective_on(year, assumptions)
        is_same_year = assumptions.cap_base_month < assumptions.cap_effective_month
        base_year = year if is_same_year else year - 1
        base_date = calendar.last_business_day(base_year, assumptions.cap_base_month)
        is_due = effective_on > after and base_date <= through
        if not is_due or (given["effective_on"] == effective_on).any():
            continue
        if (values := uncapped_values(base_date, stack(final, *found))) is None:
            continue
        cap = float(in_force("topix_cap", effective_on))
        if (ratio := cap_ratios(values, cap, assumptions.cap_is_iterated)) is None:
            say("too_few_stocks_for_cap", day=base_date, cap=cap)
            continue
        rows = pd.DataFrame({"cap_ratio": ratio, "weight": values / values.sum()})[ratio < 1]
        found.append(
            rows.reset_index().assign(
                base_date=base_date, effective_on=effective_on, reason="measured"
            )
        )
    return stack(*found)


def cap_timeline(
    caps: pd.DataFrame, assumptions: Assumptions, implied: pd.DataFrame | None = None
) -> pd.DataFrame:
    """Each ratio holds until the next yearly effective date, as does one `implied` by weights."""
    rows = caps.assign(date=caps["effective_on"], step=Order.CAP)
    if implied is not None and len(implied):
        ours = look_up(
            cap_timeline(caps, assumptions), "cap_ratio", implied["code"], implied["date"]
        )
        rows = stack(rows, implied[~((implied["cap_ratio"] / ours - 1).abs() < SAME_RATIO)])
    rows = rows[["code", "date", "step", "cap_ratio"]]
    ends = [_next_effective_on(day, assumptions) for day in rows["date"]]
    lapsed = rows.assign(date=pd.to_datetime(ends).as_unit("us"), cap_ratio=1.0, step=Order.CAP)
    timeline = merge_timelines(lapsed, rows, carry=[])
    return timeline.drop_duplicates(["code", "date", "step"], keep="last").assign(reason="cap")


def implied_caps(anchors: pd.DataFrame, start: Start) -> pd.DataFrame:
    """The cap ratios that JPX's weights imply."""
    return from_weights_file(anchors.dropna(subset="cap_ratio"), start)
