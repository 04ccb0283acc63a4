"""A session's opening state, for a published day or for the one after the last."""

from pathlib import Path

import pandas as pd

from topix_pipeline.errors import InputError
from topix_pipeline.levels.intraday import Session
from topix_pipeline.rules import calendar
from topix_pipeline.rules.event_types import new_lines
from topix_pipeline.stocks.prices import ex_rights_terms
from topix_pipeline.storage.reading import published_state, reading
from topix_pipeline.storage.store import Store


def session_of(day: pd.Timestamp, data: Path, out: Path) -> Session:
    """Each index's shares, divisor and starting prices for that day's session."""
    if not calendar.is_business_day(day):
        raise InputError(f"{day:%F} is not a TSE business day.")
    if f"{day:%F}" <= published_state(out).get("calculated_through", ""):
        with reading(out) as connection:
            return _stored(Store(connection), day)
    # These are slow to import, and a published day does without them.
    from topix_pipeline.assets.graph import DAYS, INPUTS, build, dry_run
    from topix_pipeline.runs.plan import RunOptions

    with dry_run(data, out, RunOptions(day, is_projected=True)) as work:
        build(work, INPUTS)
        if (last := work.plan.last_priced_day) and day > calendar.next_day(last):
            raise InputError(
                f"The session of {day:%F} needs the day before's close, but prices end on "
                f"{last:%F}."
            )
        build(work, DAYS)
        return _stored(work.store, day)


def _stored(store: Store, day: pd.Timestamp) -> Session:
    constituents = store.query(
        "SELECT index_id, code, index_shares FROM constituent_weights WHERE date = ?", [day]
    )
    before = calendar.previous_day(day)
    previous, closing = (
        store.read("index_prices", "date = ?", [d]).set_index("code") for d in (before, day)
    )
    if previous.empty:
        raise InputError(
            f"The index has no close for {before:%F}, so it has no session on {day:%F}."
        )
    actions = store.read("corporate_actions", "adjusted_on = ?", [day])
    terms = ex_rights_terms(actions).droplevel("date").reindex(previous.index)
    theoretical = (previous["price"] + terms["paid"].fillna(0)) / terms["growth"].fillna(1)
    base = actions[new_lines(actions)].groupby("code")["price"].last()
    # A stock that never trades keeps one price all day, which is the one the close has.
    untraded = closing.loc[~closing["source"].isin(["quote", "trade", "estimated"]), "price"]
    prices = untraded.combine_first(base).combine_first(theoretical)

    # An index that opens at this close had no value during the day.
    opening = constituents.loc[~constituents["code"].isin(prices.index), "index_id"]
    constituents = constituents[~constituents["index_id"].isin(opening)]
    levels = store.read("index_levels", "date = ? AND variant = 'price'", [day])
    shares = constituents.pivot(index="index_id", columns="code", values="index_shares").fillna(0.0)
    return Session(day, shares, levels.set_index("index_id")["divisor"], prices)
