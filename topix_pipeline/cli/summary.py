"""What the commands print after a run."""

import sys
from collections.abc import Collection
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import duckdb

from topix_pipeline.analysis.query import Record
from topix_pipeline.analysis.status import status
from topix_pipeline.cli.text import table
from topix_pipeline.errors import InputError, TopixError, counted
from topix_pipeline.storage.database import DATABASE, FORMAT_VERSION, check_format
from topix_pipeline.storage.export import write_csv, write_file
from topix_pipeline.storage.reading import reading

# For a source that is lacking: the key that brings it, and what that adds.
KEYS = {
    "reports": (
        "EDINET_API_KEY, which is free, adds annual reports. They give the holders behind each "
        "free-float weight (FFW), FFW forecasts, and index shares on their true scale."
    ),
    "prices": (
        "JQUANTS_API_KEY adds share counts and each stock's dividends. On a paid plan it also adds "
        "same-day closes and the stocks outside TOPIX. It is for individuals only."
    ),
}


def notes_so_far(out: Path) -> Collection[str]:
    """The keys of the published database's standing notes, which a run need not say again."""
    # What is wrong with a database is for the run to say.
    with suppress(TopixError, duckdb.Error), reading(out, as_stored=True) as connection:
        if check_format(connection, out / DATABASE) == FORMAT_VERSION:
            return standing_notes(status(connection, out)).keys()
    return ()


def index_summary(out: Path, said: Collection[str] = ()) -> str:
    """The text that follows a run, without the standing notes whose keys are in `said`."""
    with reading(out) as connection:
        found = status(connection, out)
    lines = summary_lines(found, out, said)
    if count := len(found["warnings"]):
        lines.append(f"`topix status` shows the {counted(count, 'open warning')}.")
    return "\n".join(lines)


def summary_lines(found: Record, out: Path, said: Collection[str] = ()) -> list[str]:
    """The last close, when the next will come, and what is normal for these sources."""
    estimates = counted(found["reviews"], "FFW estimate")
    if not (index := found["index"]):
        return [f"{out / DATABASE} has no index levels yet, and {estimates}."]
    name = "TOPIX of a fictional market" if found["is_fictional"] else "TOPIX"
    lines = [f"{name} on {index['last']}, {counted(index['constituents'], 'constituent')}"]
    for row in index["levels"]:
        rebased = "  (rebased)" if row["is_rebased"] else ""
        lines.append(f"  {row['variant'].replace('_', ' '):<17}{row['level']:>10,.2f}{rebased}")
    if not found["is_fictional"]:
        lines.append(_when(index))
    if (coming := index["next_open"]) and coming["count"]:
        lines.append(
            f"At the open of {coming['date']:%A %F}, the index shares of "
            f"{counted(coming['count'], 'stock')} change, for a one-way turnover of "
            f"{coming['turnover']:.3%}. `topix export next_open --index topix` has the weights."
        )
    lines += [text for key, text in standing_notes(found).items() if key not in said]
    contents = [
        f"{counted(index['days'], 'business day')} from {index['first']}",
        counted(index["indices"], "index", "indices"),
    ]
    if found["reviews"]:
        contents.append(estimates)
    return [*lines, f"{out / DATABASE} holds {', '.join(contents[:-1])} and {contents[-1]}."]


def _when(index: Record) -> str:
    close = f"This is {index['last']:%A}'s close"
    if behind := index["days_behind"]:
        return (
            f"{close}, and the data are old: the close of {index['latest_due']} should be out, "
            f"{counted(behind, 'business day')} later. Get the newer files with `topix fetch`, "
            "then `topix run`."
        )
    following = f"The next, of {index['next_close']:%A %F},"
    if index["is_from_baskets"]:
        return (
            f"{close}. {following} comes with the funds' baskets on "
            f"{index['next_comes_on']:%A %F}, from 07:50 Tokyo time."
        )
    return f"{close}. {following} comes with that evening's prices."


def standing_notes(found: Record) -> dict[str, str]:
    """What is normal for these sources. A note's key changes only when it has news."""
    if not found["index"]:
        return {}
    notes = _dividends(found["index"]["dividends"]) | {note: note for note in found["notes"]}
    if not found["reviews"]:
        notes["no reports"] = (
            "There are no annual reports, and so no estimates of free-float weights."
        )
    return notes


def _dividends(paying: Record) -> dict[str, str]:
    if paying["has_cash"] and not paying["are_mostly_given"]:
        return {"cash": "Total return takes its dividends from the funds' cash."}
    if not paying["has_any"]:
        return {
            "no dividends": "There are no dividends, so total return only follows the price index."
        }
    if paying["has_derived"]:
        # The weight moves with every day's prices, which is no news.
        return {
            f"derived but for {paying['stocks']}": "Dividends are derived from summaries. "
            f"Stocks with none: {paying['stocks']:,} ({paying['weight']:.1%} by weight)."
        }
    return {}


def status_lines(found: Record, out: Path) -> list[str]:
    """The summary, each source's age, the warnings, and what a key would add."""
    given = [row for row in found["sources"] if row["is_given"]]
    rows = [row | {"business_days_old": row["age"]} for row in given]
    lines = [*summary_lines(found, out), "", f"Sources, from {found['data']}"]
    lines += table(rows, source="", latest="", business_days_old=",")
    if found["failure"]:
        lines += ["", f"The last run failed: {found['failure']}"]
    lines += ["", *(f"Warning: {message}" for message in found["warnings"])]
    if not found["warnings"]:
        lines.append("There are no open warnings.")
    if lacking := KEYS.keys() - {row["source"] for row in given}:
        lines += ["", *(text for source, text in KEYS.items() if source in lacking)]
    return lines


def print_latest_reviews(
    data: Path, out: Path, through: datetime | None, file: Path | None = None, kind: str = "csv"
) -> None:
    """Print each company's latest review by that day as CSV, or write them to `file`."""
    with reading(out) as connection:
        if not connection.execute("FROM reports LIMIT 1").fetchall():
            aside = connection.execute("SELECT file || ': ' || reason FROM edinet_files").fetchall()
            raise InputError(
                f"{data} has no usable reports. Add `reports` and `holdings`, or `edinet/`."
                + "".join(f"\n  {why}" for (why,) in aside[:5])
            )
        query = (
            "FROM (FROM ffw_reviews UNION ALL BY NAME FROM late_ffw_reviews) "
            "WHERE announced_on <= ? "
            "QUALIFY announced_on = max(announced_on) OVER (PARTITION BY code) ORDER BY code"
        )
        values = [through or datetime.max]
        if file:
            write_file(connection, query, values, file, kind)
            print(f"Wrote {file}.", file=sys.stderr)
        else:
            write_csv(connection.execute(query, values), sys.stdout)
