"""Take out of a throwaway database what was not yet known on some day."""

import pandas as pd

from topix_pipeline.contracts.inputs import INPUTS
from topix_pipeline.contracts.table import dates_of
from topix_pipeline.forecasting.announced import ANNOUNCED
from topix_pipeline.messages import say
from topix_pipeline.rules import calendar
from topix_pipeline.rules.reviews import Review
from topix_pipeline.runs.workspace import Rows, Workspace
from topix_pipeline.storage.calendar import add_calendar
from topix_pipeline.storage.stored import Where


def forget_from(work: Workspace, day: pd.Timestamp, review: Review) -> None:
    """A past review is forecast as it could have been, without JPX's answers or later data.

    A row that does not say when it became known counts as known in good time. JPX's values for
    the review are known from its announcement, though they are dated by their effect.
    """
    add_calendar(work.store.connection)
    had = work.store.read("published_weights", "date < ?", [day])["date"]
    # A table's date can come from one before it, which must still be whole.
    for name, contract in reversed(INPUTS.items()):
        by, known_on, _ = dates_of(contract)
        if known_on:
            # What we hold today of days before a coming announcement is known by then.
            since = day if day > calendar.today() else calendar.FIRST_DAY
            if name in ANNOUNCED.values() and day > review.announced_on:
                since = review.effective_on + pd.Timedelta(days=1)
            unknown = Where(f"{known_on} >= ? AND {by} >= ?", [day, since])
            work.write(name, Rows(pd.DataFrame(), unknown))
    if len(left_out := had[~had.isin(work.store.read("published_weights")["date"])]):
        say("weights_not_out_yet", days=left_out.drop_duplicates(), day=day)
