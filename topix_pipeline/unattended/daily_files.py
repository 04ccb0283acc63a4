"""Each published day's constituents, next open and levels as CSV files, and the report with them.

A day is written once, and again if it is restated, so a fund can move the files that it has read.
"""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from topix_pipeline.errors import TopixError
from topix_pipeline.levels.next_open import opening_weights
from topix_pipeline.runs import failures
from topix_pipeline.sources.settings import read_settings
from topix_pipeline.storage.database import DATABASE
from topix_pipeline.storage.export import LAYOUTS, select, write_frame_file
from topix_pipeline.storage.reading import published_state, reading
from topix_pipeline.storage.store import Store
from topix_pipeline.unattended.memory import recall, remembering

# The one that can be lacking comes last, so that it holds up no other.
TABLES = ("daily_constituents", "index_levels", "next_open")
DAILY_FILES, REPORT = "daily_files", "report"


def write_daily_files(data: Path, out: Path) -> list[Path]:
    """Write the files that are due under `[daily_files]`, and return them."""
    wanted = _wanted(data, out)
    with _as_standing_failure(out, DAILY_FILES):
        if not wanted:
            return []
        with remembering(out, DAILY_FILES) as done, reading(out) as connection:
            if done.get("folder") != wanted["folder"]:
                done.clear()
            store = Store(connection)
            written = list(_write_due(store, Path(wanted["folder"]), wanted["indices"], done))
            done |= wanted
            return written


def are_daily_files_due(data: Path, out: Path) -> bool:
    """Whether the database or `[daily_files]` has changed since the files were last written."""
    wanted, done = _wanted(data, out), recall(out, DAILY_FILES)
    return any(done.get(key) != value for key, value in wanted.items())


def write_report_again(data: Path, out: Path) -> Path:
    """Write report.html, and return its path."""
    from topix_pipeline.report.page import write_report  # the chart library is slow to load

    with _as_standing_failure(out, REPORT):
        return write_report(out, data=data)


def is_report_old(out: Path) -> bool:
    """Whether index levels have been published since report.html was written."""
    is_old = _modified(out / "report.html") < _modified(out / DATABASE)
    return (is_old or REPORT in failures.standing(out)) and "calculated_through" in published_state(
        out
    )


def _wanted(data: Path, out: Path) -> dict[str, Any]:
    """The settings, and which database they are for. Empty if there is nothing to write."""
    settings = read_settings(data).daily_files
    if not (settings.folder and (out / DATABASE).exists()):
        return {}
    return {
        "folder": str((out / Path(settings.folder).expanduser()).resolve()),
        "indices": list(settings.indices),
        "database": _modified(out / DATABASE),
    }


def _modified(path: Path) -> int:
    return path.stat().st_mtime_ns if path.exists() else 0


@contextmanager
def _as_standing_failure(out: Path, name: str) -> Iterator[None]:
    """An error meanwhile shows in `topix status` and in an alert, until this next succeeds."""
    try:
        yield
    except (TopixError, OSError) as error:
        cause = (
            f"The {name.replace('_', ' ')} could not be written: {error}\n"
            "Put that right, and `topix update` or the schedules will write what is missing."
        )
        failures.record(out, name, cause)
        raise TopixError(cause) from error
    failures.record(out, name, None)


def _write_due(
    store: Store, folder: Path, indices: list[str], done: dict[str, Any]
) -> Iterator[Path]:
    """Write each day that `done` lacks, and keep `done` up to date as it goes."""
    days = pd.DatetimeIndex(
        store.query("SELECT DISTINCT date FROM index_levels WHERE index_id = 'topix' ORDER BY 1")[
            "date"
        ]
    )
    if days.empty:
        return
    folder.mkdir(parents=True, exist_ok=True)
    first = pd.Timestamp(done.setdefault("first", f"{days[-1]:%F}"))
    [(last_run,)] = store.execute("SELECT max(finished_at)::VARCHAR FROM meta.runs")
    is_due = days > pd.Timestamp(done.get("through", first - pd.Timedelta(days=1)))
    if "last_run" in done and (restated_from := _restated_since(store, done["last_run"])):
        is_due |= days >= restated_from
    for day in days[((days >= first) & is_due) | (days == days[-1])]:
        for table, rows in _tables_of(store, day, days, indices):
            path = folder / f"{table}_{day:%F}.csv"
            # The last day is looked at after each run, as late notices change its next open.
            digest = hashlib.sha256(rows.to_csv().encode()).hexdigest()
            if done.setdefault("digests", {}).get(table) != digest:
                write_frame_file(rows, path, "csv")
                yield path
            if day == days[-1]:
                done["digests"][table] = digest
        done["through"] = max(f"{day:%F}", done.get("through", ""))
    done["last_run"] = last_run


def _restated_since(store: Store, finished_at: str) -> pd.Timestamp | None:
    """The first day that a later run restated, or moved to the official scale."""
    query = """
        SELECT min(least(restated_from, date)) FROM meta.runs
        LEFT JOIN restated_levels USING (run_id) WHERE finished_at > ?::TIMESTAMP
    """
    return store.day(query, [finished_at])


def _tables_of(
    store: Store, day: pd.Timestamp, days: pd.DatetimeIndex, indices: list[str]
) -> Iterator[tuple[str, pd.DataFrame]]:
    for table in TABLES:
        on_day = (None, None) if table == "next_open" else (day.date(), day.date())
        rows = store.query(*select(store.connection, table, None, *on_day))
        if table == "next_open" and day < days[-1]:
            rows = _opened(store, day, days[days > day][0], indices)[rows.columns]
        rows = rows[rows["index_id"].isin(indices)].reset_index(drop=True)
        if day == days[-1] and (lacking := sorted({*indices} - {*rows["index_id"]})):
            raise TopixError(
                f"{table} has no rows of {', '.join(lacking)} for {day:%F}. `topix status` says "
                "why. Give the index what it lacks, or take it out of [daily_files]."
            )
        yield table, rows


def _opened(
    store: Store, day: pd.Timestamp, following: pd.Timestamp, indices: list[str]
) -> pd.DataFrame:
    """A past day's next open, as the index then did open."""
    of_day = "date = ? AND list_contains(?, index_id)"
    closing, after = (
        store.query(f"FROM daily_constituents WHERE {of_day}", [each, indices])
        for each in (day, following)
    )
    entries = store.query(
        f"FROM adjustments WHERE {of_day} AND (share_change <> 0 OR reason = 'spin_off')",
        [following, indices],
    )
    holding = ["index_id", "code"]
    entries = entries.merge(after[[*holding, "index_shares"]], how="left")
    rows = opening_weights(closing, entries.fillna({"index_shares": 0.0}))
    known = pd.concat([after, closing]).drop_duplicates(holding)
    rows = rows.merge(known[[*holding, "name", "is_nominal", "is_estimated"]])
    largest_first = ["index_id", str(LAYOUTS["next_open"].sort_by), "code"]
    return rows.assign(date=following).sort_values(largest_first, ascending=[True, False, True])
