"""What is coming: the calendar, and the forecast of the next review."""

from collections import Counter, defaultdict
from datetime import date
from pathlib import Path

import pandas as pd

from topix_pipeline.analysis.parts import forecast_parts
from topix_pipeline.analysis.query import Record, profiles, records, records_of
from topix_pipeline.errors import TopixError
from topix_pipeline.forecasting.forecast import Forecast, forecast
from topix_pipeline.messages import Message
from topix_pipeline.rules import calendar
from topix_pipeline.rules.reviews import next_review, next_selection
from topix_pipeline.rules.transition import FIRST_STAGE, SECOND_STAGE
from topix_pipeline.sources.settings import read_settings
from topix_pipeline.storage.database import Connection

# An FFW that will likeliest stay is still shown if a move is at least this likely.
WORTH_WATCHING = 0.25
OFFSETTING_TRADES = 10
# The part of a change that each word in the forecast's column `official` stands for.
OFFICIAL_PARTS = {
    "ffw": "base_ffw",
    "liquidity": "liquidity_factor",
    "cap": "cap_ratio",
    "transition": "transition_factor",
}


def coming(connection: Connection, index_id: str, day: date) -> list[Record]:
    """The next year's reviews, and known events of constituents and new listings."""
    events = records(
        connection,
        f"""
        SELECT adjusted_on AS date, [type] AS types, code, name, ratio, shares
        FROM corporate_actions SEMI JOIN events USING (code, type, date)
        LEFT JOIN {profiles("$2")} USING (code)
        WHERE adjusted_on > $2 AND (type = 'listing' OR code IN (
            SELECT code FROM constituent_weights WHERE index_id = $1 AND date = $2
        )) ORDER BY ALL
        """,
        *(index_id, day),
    )
    fixed = [{"date": on, "types": types} for on, types in review_dates(day).items()]
    return sorted([*fixed, *events], key=lambda row: row["date"])


def review_dates(day: date) -> dict[date, list[str]]:
    """What the rules schedule on each day of the year after `day`."""
    today = calendar.day(day)
    reviews = [("review", next_review(today).later(quarters)) for quarters in range(5)]
    reviews += [("selection", next_selection(today))]
    reviews += [("reevaluation", stage.reevaluation) for stage in (FIRST_STAGE, SECOND_STAGE)]
    dates = [(review.announced_on, f"{kind}_announced") for kind, review in reviews]
    dates += [(review.effective_on, f"{kind}_effective") for kind, review in reviews]
    for stage in (FIRST_STAGE, SECOND_STAGE):
        dates += [(on, "transition") for on in stage.dates[:-1]]
        dates += [(stage.dates[-1], "transition_ends")]
    found = defaultdict(list)
    for on, name in dates:
        if today < on <= today + pd.DateOffset(years=1):
            found[on.date()].append(name)
    return dict(sorted(found.items()))


def outlook(
    data: Path,
    out: Path,
    day: date,
    is_past: bool,
    assets: float,
    members: list[str] | None,
    is_fictional: bool,
) -> Record:
    """The report's section on the next review.

    Weights and trades are TOPIX's, so another index gets only the FFWs of its `members`.
    """
    review = next_review(calendar.day(day))
    about: Record = {"review": review, "assets": assets}
    try:
        if data.is_dir() and read_settings(data).fictional != is_fictional:
            raise TopixError("Of the data folder and the database, only one is fictional.")
        made = forecast(data, out, review, assets, calendar.day(day) if is_past else None)
    except TopixError as error:
        return no_outlook(day, assets, str(error))
    rows = made.rows if members is None else made.rows[made.rows["code"].isin(members)]
    rows = rows.assign(has_official_ffw=rows["official"].str.contains("ffw"))
    moves = rows["current_ffw"].notna() & (rows["current_ffw"] != rows["forecast_ffw"])
    if members is None and made.stock_log is not None:
        rows = rows[(rows["current_weight"] > 0) | (rows["forecast_weight"] > 0)]
        parts = forecast_parts(made.stocks, made.stock_log, review.effective_on)
        # A basket can move a stock's index shares with no known factor, and so with no `changes`.
        moved = [
            code
            for code, change in parts.items()
            if any(each["part"] != "dilution" for each in change["parts"])
        ]
        moves = (rows["changes"].fillna("") != "") | rows["code"].isin(moved)
        about |= _trades(made, parts, rows[moves])
        about |= {"notes": made.notes, "left_out": left_out(made, made.stock_log)}
    else:
        about["ffws"] = records_of(rows[moves & rows["forecast_ffw"].notna()])
    chance = rows["probability_up"] + rows["probability_down"]
    unsure = rows.assign(chance=chance)[rows["is_due"] & ~moves & (chance >= WORTH_WATCHING)]
    return about | {
        "unsure": records_of(unsure.sort_values("chance", ascending=False, kind="stable")),
        "worth_watching": WORTH_WATCHING,
        "is_announced": made.is_announced,
        "has_reports": made.has_reports,
        "due": int(rows["is_due"].sum()),
        "missing": int((rows["is_report_missing"] & ~rows["has_official_ffw"]).sum()),
    }


def no_outlook(day: date, assets: float, why: Message | str) -> Record:
    """The section on the next review, where there can be no forecast."""
    return {"review": next_review(calendar.day(day)), "assets": assets, "error": why}


def left_out(made: Forecast, stock_log: pd.DataFrame) -> list[str]:
    """The kinds of trade that the review may have, and that the forecast's turnover lacks."""
    stocks, review = made.stocks, made.review
    reasons = stock_log.loc[stock_log["date"] == review.effective_on, "reason"]
    if reasons.str.startswith("inferred_").any():
        return []  # that morning's baskets show the whole review
    is_member, is_official = stocks["current_weight"] > 0, stocks["official"].str.contains("ffw")
    is_unreported = stocks["is_report_missing"] & is_member & ~is_official
    outside = stocks[~is_member]
    lacks = {
        "all_ffw_changes": not made.has_reports and not is_official.any(),
        "unreported_ffw_changes": made.has_reports and is_unreported.any(),
        "selection_additions": review == next_selection(review.announced_on)
        and not (outside["float_market_value"].notna() | (outside["forecast_weight"] > 0)).any(),
    }
    return [kind for kind, is_lacking in lacks.items() if is_lacking]


def _official_parts(row: Record) -> list[str]:
    """The stock's changing values that JPX has announced. Its lists also cover those that stay."""
    changing = {"ffw", *(row["changes"] or "").split()}
    return [OFFICIAL_PARTS[word] for word in row["official"].split() if word in changing]


def _trades(made: Forecast, parts: dict[str, Record], rows: pd.DataFrame) -> Record:
    # The probability is the FFW's, and would pass for that of an addition or a cap.
    is_ffw_change = rows["changes"].str.contains("ffw|liquidity")
    is_entry_or_exit = rows["changes"].str.contains("membership")
    ratio_margin = rows["ratio_margin"] / (rows["traded_value_ratio"] - rows["ratio_margin"])
    margin = pd.concat([rows["value_margin"], ratio_margin], axis=1).min(axis=1)
    rows = rows.assign(
        margin=margin.where(rows["changes"].str.contains("membership|transition")),
        millions=rows["trade_yen"] / 1e6,
        probability=rows["probability"].where(is_ffw_change & ~is_entry_or_exit),
    )
    rows = rows.sort_values("weight_change", key=abs, ascending=False, kind="stable")
    trades = [
        row | parts[row["code"]] | {"official": _official_parts(row)} for row in records_of(rows)
    ]
    counts = Counter(part["part"] for row in trades for part in row["parts"])
    others = made.stocks.drop(rows["code"]).rename_axis("code").reset_index()
    others = others[others["weight_change"].abs() > 1e-12]
    others = others.assign(
        total_bp=others["weight_change"] * 1e4, millions=others["trade_yen"] / 1e6
    )
    largest = others.sort_values("total_bp", key=abs, ascending=False, kind="stable")
    return {
        "offsetting": records_of(largest.head(OFFSETTING_TRADES)),
        "offsetting_count": len(others),
        "offsetting_bp": others["total_bp"].sum(),
        "trades": trades,
        "counts": {name: count for name, count in counts.most_common() if name != "dilution"},
        "turnover": made.stocks["index_turnover"].max(),
        "priced_on": made.priced_on,
    }
