"""Take out of a throwaway database what was not known before an announcement."""

import logging

import pandas as pd

from topix_pipeline.assets.workspace import Rows, Workspace
from topix_pipeline.rules import calendar

log = logging.getLogger(__name__)

DATED_INPUTS = (
    *("prices", "baskets", "shares", "published_ffw", "published_weights", "published_cap_ratios"),
    *("liquidity_list", "transition_list", "securities"),
)


def forget_from(work: Workspace, day: pd.Timestamp) -> None:
    """A past review is forecast as it could have been, without JPX's answers or later news."""
    dated = dict.fromkeys(DATED_INPUTS, "date") | {
        "events": "announced_on",
        "summaries": "disclosed_on",
        "stakes": "filed_on",
        "reports": "filed_on",
    }
    late = "doc_id IN (SELECT doc_id FROM reports WHERE filed_on >= ?)"
    work.write("holdings", Rows(pd.DataFrame(), late, [day]))
    for name, column in dated.items():
        work.write(name, Rows(pd.DataFrame(), f"{column} >= ?", [day]))
    # JPX publishes a month's last weights at the end of the next month.
    month_end = calendar.day(calendar.month_end(day, -1))
    if (
        day <= calendar.today()
        and (work.store.read("published_weights")["date"] == month_end).any()
    ):
        log.warning(f"The weights of {month_end:%F} were not out by {day:%F}, and are left out.")
        work.write("published_weights", Rows(pd.DataFrame(), "date = ?", [month_end]))
        # We left it out, and the user has nothing to restate.
        work.store.execute(
            "DELETE FROM meta.input_changes WHERE input = 'published_weights' AND date = ?",
            [month_end],
        )
