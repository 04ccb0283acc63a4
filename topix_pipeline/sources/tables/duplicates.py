"""Repeated rows count once, and rows that disagree are an error.

Frames here carry `file`, a position in `paths`, and `row`.
"""

from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from topix_pipeline.contracts.table import Contract, dtypes_of, key_of
from topix_pipeline.errors import InputError
from topix_pipeline.messages import message, say
from topix_pipeline.sources import limits
from topix_pipeline.sources.cells.column import columns_of

Place = tuple[Path, int]

# A stock has at most one of each of these on a day.
SINGLE_EVENTS = ("split", "spin_off", "ffw_change", "listing", "market_transfer", "sector_change")
EVENT = ["date", "code", "type"]


def conflict_error(name: str, key: Mapping[str, Any], first: Place, second: Place) -> InputError:
    """The error for two rows that have the same key and different values."""
    what = ", ".join(f"{column} {_shown(v)}" for column, v in key.items() if not pd.isna(v))
    return InputError(
        f"{name}: {first[0]}, row {first[1]} and {second[0]}, row {second[1]} conflict: they "
        f"give different values for {what}. Correct or remove one of them."
    )


def _shown(value: Any) -> str:
    return f"{pd.Timestamp(value):%F}" if isinstance(value, date | np.datetime64) else str(value)


def count_once(
    name: str, contract: Contract, rows: pd.DataFrame, paths: Sequence[Path]
) -> pd.DataFrame:
    """The distinct rows, in the input's order."""
    columns = list(dtypes_of(contract))
    if key := key_of(contract):
        return _by_key(name, contract, key, rows, paths).sort_values(key, na_position="first")
    if name == "events":
        return _events(contract, rows, paths)
    # Without a key, a row that one file has twice is two rows.
    rows = rows.assign(copy=rows.groupby([*columns, "file"], dropna=False).cumcount())
    if name in ("holdings", "stakes"):
        return _holdings(name, columns, rows, paths)
    return rows.drop_duplicates([*columns, "copy"]).sort_values(columns)


def _by_key(
    name: str, contract: Contract, key: list[str], rows: pd.DataFrame, paths: Sequence[Path]
) -> pd.DataFrame:
    """An optional value that only one of the rows gives is no disagreement, and is kept."""
    is_repeated = rows.duplicated(key, keep=False)
    if not is_repeated.any():
        return rows
    same = rows[is_repeated].reset_index(drop=True)
    group = same.groupby(key, dropna=False).ngroup()
    clashes = []
    for column in columns_of(contract).values():
        given = same[same[column.name].notna() | (not column.is_optional)]
        values = pd.Series(pd.factorize(given[column.name])[0], index=given.index)
        first = given.index.to_series().groupby(group).transform("first")
        differs = values.to_numpy() != values[first].to_numpy()
        clashes.append(first[differs])
    earlier = pd.concat(clashes).sort_index(kind="stable")
    earlier = earlier[~group[earlier.index].duplicated().to_numpy()]
    _refuse(name, key, same.loc[earlier], same.loc[earlier.index], paths)
    return pd.concat([rows[~is_repeated], same.groupby(group).first()], ignore_index=True)


def _events(contract: Contract, rows: pd.DataFrame, paths: Sequence[Path]) -> pd.DataFrame:
    columns = list(dtypes_of(contract))
    for file, again in rows[rows.duplicated([*columns, "file"])].groupby("file"):
        say("event_repeated", path=paths[file], rows=again["row"])
    _refuse_other_versions(rows[~rows["type"].isin(SINGLE_EVENTS)], columns, paths)
    rows = rows.drop_duplicates(columns)
    is_single = rows["type"].isin(SINGLE_EVENTS)
    others = rows[~is_single]
    terms = ["code", "type", "shares", "ratio", "related_code"]
    # One notice with the same terms in two files is likely one event whose date was corrected.
    is_redated = others.groupby([*terms, "announced_on"], dropna=False)["file"].transform("nunique")
    is_redated = (is_redated > 1) & others["announced_on"].notna()
    if len(alike := others[others.duplicated([*terms, "date"], keep=False) | is_redated]):
        places = [
            message("row_of_file", path=paths[file], row=row)
            for file, row in alike[["file", "row"]].to_numpy()
        ]
        say("events_alike", places=places)
    # A holding company has a listing row for each predecessor, and they must agree otherwise.
    single = rows[is_single]
    _by_key("events", contract, EVENT, single.assign(related_code=None), paths)
    named = single.groupby(EVENT)["related_code"].transform("first")
    single = single.assign(related_code=single["related_code"].fillna(named))
    rows = pd.concat([_by_key("events", contract, [*EVENT, "related_code"], single, paths), others])
    return rows.sort_values(EVENT + [column for column in columns if column not in EVENT])


def _refuse_other_versions(rows: pd.DataFrame, columns: list[str], paths: Sequence[Path]) -> None:
    """Two files must agree on a stock's events of one type and day, or one would count twice."""
    rows = rows.drop_duplicates([*columns, "file"])
    key = [*EVENT, "related_code"]
    event = rows.groupby(key, dropna=False).ngroup()
    version = rows.groupby(columns, dropna=False).ngroup()
    # A file may have only some of them, as long as another has them all.
    most_in_a_file = version.groupby([event, rows["file"]]).transform("size").groupby(event)
    is_in_doubt = most_in_a_file.transform("max") < version.groupby(event).transform("nunique")
    files = rows["file"].groupby(event).transform("nunique")
    odd = rows.assign(event=event)[is_in_doubt & (version.map(version.value_counts()) < files)]
    firsts = odd.drop_duplicates("event").set_index("event")
    seconds = odd[odd["file"] != odd["event"].map(firsts["file"])].drop_duplicates("event")
    _refuse("events", EVENT, firsts.loc[seconds["event"]], seconds, paths)


def _holdings(
    name: str, columns: list[str], rows: pd.DataFrame, paths: Sequence[Path]
) -> pd.DataFrame:
    """Every file that has a report must have the same rows for it."""
    report = rows.groupby("doc_id")["file"]
    same = rows.groupby([*columns, "copy"], dropna=False)["file"]
    odd = rows[same.transform("size") < report.transform("nunique")]
    firsts = odd.drop_duplicates("doc_id")
    # Set against each the other file's own odd row, or else its first row of that report.
    others = pd.concat([odd, rows[rows["doc_id"].isin(odd["doc_id"])]])
    others = others[others["file"] != others["doc_id"].map(firsts.set_index("doc_id")["file"])]
    seconds = others.drop_duplicates("doc_id").set_index("doc_id").loc[firsts["doc_id"]]
    _refuse(name, ["doc_id"], firsts, seconds, paths)
    return rows[rows["file"] == report.transform("first")].sort_values("doc_id", kind="stable")


def _refuse(
    name: str, key: list[str], firsts: pd.DataFrame, seconds: pd.DataFrame, paths: Sequence[Path]
) -> None:
    if firsts.empty:
        return
    shown = (rows.head(limits.SHOWN_PROBLEMS).to_dict("records") for rows in (firsts, seconds))
    errors = [
        conflict_error(
            name, {k: a[k] for k in key}, (paths[a["file"]], a["row"]), (paths[b["file"]], b["row"])
        )
        for a, b in zip(*shown, strict=True)
    ]
    more = [f"and {len(firsts) - len(errors):,} more."] if len(firsts) > len(errors) else []
    raise InputError("\n".join([*map(str, errors), *more]))
