"""A report's count can be a year old, and a split since then doubles the FFW that it implies."""

import pandas as pd

from topix_pipeline.free_float import names
from topix_pipeline.free_float.grid import STEP
from topix_pipeline.rules import calendar
from topix_pipeline.rules.parameters import rule_file
from topix_pipeline.timeline import look_up

# Room for holders that JPX takes for free float and we do not.
ROOM = 1.25


def without_unseen_splits(
    anchors: pd.DataFrame, listed: pd.DataFrame, reports: pd.DataFrame, holdings: pd.DataFrame
) -> pd.DataFrame:
    """The anchors, without each `implied_ffw` that a split since the count would explain.

    Such an FFW rests on a report's count, and far exceeds what that report's holders leave.
    """
    codes, days = anchors["code"], anchors["date"]
    source = look_up(listed.dropna(subset="count_source"), "count_source", codes, days)
    rules = rule_file("holder_classes.toml")
    majors = holdings[holdings["kind"] == "major"]
    classes = names.each(majors["name"], names.holder_class)
    fixed = majors[classes.isin([key for key in rules if rules[key]["jpx"] != "free_float"])]
    owned = pd.concat([fixed, holdings[holdings["kind"] == "treasury"]])
    shares = reports["doc_id"].map(owned.groupby("doc_id")["shares"].sum()).fillna(0)
    left = reports.assign(
        date=calendar.after(reports["filed_on"]),
        free=(1 - shares / reports["issued_shares"]).astype(float),
    ).sort_values(["filed_on", "doc_id"])
    left = left[left["period_end"] == left.groupby("code")["period_end"].cummax()]
    most = ROOM * (look_up(left, "free", codes, days) + float(STEP))
    is_split = (source == "reports") & (anchors["implied_ffw"] > most)
    return anchors.assign(implied_ffw=anchors["implied_ffw"].mask(is_split))
