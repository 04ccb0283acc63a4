"""What an input's rows must satisfy across columns, and the defaults that its contract states."""

from collections.abc import Callable

import pandas as pd

from topix_pipeline.rules.event_types import EVENT_TYPES
from topix_pipeline.rules.parameters import parameter
from topix_pipeline.sources.cells import labels
from topix_pipeline.sources.funds import sampling_cause
from topix_pipeline.sources.tables.problems import Problems, Unreadable

_SIGNED = "other_adjustment"
_MAY_ISSUE_NONE = ("merger", "demerger")
_VALUE_PARSERS: dict[str, Callable[[str], str | None]] = {
    "listing": labels.market,
    "market_transfer": labels.market,
    "sector_change": labels.sector,
}


def _securities(rows: pd.DataFrame, _: Problems) -> pd.DataFrame:
    """JPX labels a preferred share with its issuer's market, but no index takes it."""
    return rows.assign(market=rows["market"].mask(rows["code"].str.len() > 4, "other"))


def _shares(rows: pd.DataFrame, problems: Problems) -> pd.DataFrame:
    cause = "is after date, the first day to use the count. Correct one of them."
    problems.add_where(rows, rows["as_of"] > rows["date"], "as_of", cause)
    return rows


def _baskets(rows: pd.DataFrame, problems: Problems) -> pd.DataFrame:
    for fund in set(rows["fund"].unique()) & set(parameter("topix_funds")["sampling"]):
        problems.add(rows["row"][rows["fund"] == fund].iloc[0], "fund", sampling_cause(), fund)
    return rows


def _published_levels(rows: pd.DataFrame, _: Problems) -> pd.DataFrame:
    return rows.fillna({"index_id": "topix", "variant": "price"})


def _reports(rows: pd.DataFrame, problems: Problems) -> pd.DataFrame:
    is_early = rows["filed_on"] < rows["period_end"]
    problems.add_where(rows, is_early, "filed_on", "is before period_end. Correct one of them.")
    return rows


def _dividends(rows: pd.DataFrame, problems: Problems) -> pd.DataFrame:
    is_undated = rows["actual"].notna() & rows["announced_on"].isna()
    cause = "is empty, but actual is given. Give the day on which that amount was announced."
    problems.add_where(rows, is_undated, "announced_on", cause)
    has_none = rows[["estimated", "previous", "actual"]].isna().all(axis=1)
    cause = "has no amount. Give estimated, previous or actual, or remove the row."
    problems.add_where(rows, has_none, "", cause)
    return rows


def _events(rows: pd.DataFrame, problems: Problems) -> pd.DataFrame:
    types, shares = rows["type"], rows["shares"]
    for name in types.unique():
        for needed in EVENT_TYPES[name].needs:
            cause = f"is empty, but the type {name} needs it. Fill it in."
            problems.add_where(rows, (types == name) & rows[needed].isna(), needed, cause)
    cause = f"is negative. Give a positive number: only {_SIGNED} is signed."
    problems.add_where(rows, (shares < 0) & (types != _SIGNED), "shares", cause)
    cause = "is 0, which only a merger or demerger may be. Give the number, or remove the row."
    problems.add_where(rows, (shares == 0) & ~types.isin(_MAY_ISSUE_NONE), "shares", cause)
    cause = "is the row's own code. Give the other company's, or leave it empty."
    problems.add_where(rows, rows["related_code"] == rows["code"], "related_code", cause)
    return rows.assign(value=_event_values(rows, problems))


def _event_values(rows: pd.DataFrame, problems: Problems) -> pd.Series:
    values = rows["value"].copy()
    labelled = rows[rows["type"].isin(_VALUE_PARSERS)]
    for (name, text), same in labelled.groupby(["type", "value"]):
        try:
            if (value := _VALUE_PARSERS[name](text)) is None:
                raise Unreadable("is no sector. Give the new one of the 33.")
            values[same.index] = value
        except Unreadable as error:
            for row in same["row"]:
                problems.add(row, "value", str(error), text)
    return values


def _ffw_overrides(rows: pd.DataFrame, problems: Problems) -> pd.DataFrame:
    needs = {"holder": ("name", "treatment"), "alias": ("name", "code"), "company": ("code",)}
    for name, columns in needs.items():
        for needed in columns:
            cause = f"is empty, but the type {name} needs it. Fill it in."
            problems.add_where(rows, (rows["type"] == name) & rows[needed].isna(), needed, cause)
    return rows


def _ftse_holders(rows: pd.DataFrame, problems: Problems) -> pd.DataFrame:
    cause = "is empty, but a holding through a nominee needs it. Give the number of shares."
    problems.add_where(rows, rows["nominee"].notna() & rows["shares"].isna(), "shares", cause)
    return rows


ROW_RULES: dict[str, Callable[[pd.DataFrame, Problems], pd.DataFrame]] = {
    "securities": _securities,
    "shares": _shares,
    "baskets": _baskets,
    "published_levels": _published_levels,
    "reports": _reports,
    "stakes": _reports,
    "dividends": _dividends,
    "events": _events,
    "ffw_overrides": _ffw_overrides,
    "ftse_holders": _ftse_holders,
}
