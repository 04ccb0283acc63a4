"""What needs a person now. One cause is one trouble, however long it lasts."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from topix_pipeline.analysis import provenance
from topix_pipeline.analysis.status import index_status
from topix_pipeline.errors import TopixError
from topix_pipeline.messages import message
from topix_pipeline.runs.failures import last_failure
from topix_pipeline.storage.database import DATABASE
from topix_pipeline.storage.reading import reading
from topix_pipeline.unattended.fetching import failing_sources

FAILED, BEHIND = "failed", "behind"
DAY = re.compile(r"\d{4}-\d\d-\d\d")


class Trouble(NamedTuple):
    text: str
    # What it is about, apart from days and figures. It is news again only if it names more.
    names: frozenset[str] = frozenset()


def troubles(out: Path, job: str) -> dict[str, Trouble]:
    """The troubles of an output folder, by kind. `job` is named if the last run failed."""
    failure, failing, index, warnings = last_failure(out), failing_sources(out), None, []
    if (out / DATABASE).exists():
        try:
            with reading(out) as connection:
                index = index_status(connection)
                warnings = provenance.open_warnings(connection)
        except TopixError as error:
            failure = failure or str(error)

    found = {}
    errors = [each["error"] for each in failing.values()]
    # A failed run leaves the index behind, and a failed fetch is often the cause of both.
    if failure:
        # Dagster's own name for a run of picked assets means nothing to a reader.
        job = "A run from the UI" if job.startswith("__") else job
        text = message("alert_failed", job=job, cause=failure, errors=errors)
        found[FAILED] = Trouble(str(text), frozenset([re.sub(r"[\d.,]+", "", failure)]))
    elif index and index["days_behind"]:
        facts = {key: index[key] for key in ("last", "latest_due", "days_behind")}
        found[BEHIND] = Trouble(str(message("alert_behind", **facts, errors=errors)))
    else:
        # The index has its closes, so a source gets a day to come back by itself.
        for source, each in failing.items():
            if each["last"] > each["since"]:
                text = message("alert_source_failing", source=source, **each)
                found[f"fetch of {source}"] = Trouble(str(text))
    for warning in warnings:
        same = found.get(warning.kind, Trouble(""))
        names = same.names | {DAY.sub("", name) for name in _names(warning.values)}
        found[warning.kind] = Trouble(f"{same.text}\nWarning: {warning}".strip(), names)
    return found


def _names(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for part in value.values() if isinstance(value, dict) else value:
            yield from _names(part)
