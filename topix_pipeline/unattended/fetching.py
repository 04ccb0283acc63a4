"""A scheduled fetch, and how long each source has been failing."""

from pathlib import Path

from topix_pipeline.downloads.sources import Fetched, configured, fetch_source
from topix_pipeline.rules import calendar
from topix_pipeline.unattended.memory import recall, remembering

FAILING = "failing_sources"


def fetch_and_remember(source: str, data: Path, out: Path) -> Fetched:
    """Fetch what is missing from one source, and remember whether that failed."""
    fetched = fetch_source(source, data)
    with remembering(out, FAILING) as failing:
        today = f"{calendar.today():%F}"
        since = failing.pop(source, {}).get("since", today)
        if fetched.error:
            failing[source] = {"since": since, "last": today, "error": fetched.error}
    return fetched


def failing_sources(out: Path) -> dict[str, dict[str, str]]:
    """For each source whose last fetch failed, the `error`, and the days `since` and `last`."""
    failing = recall(out, FAILING)
    return (
        {source: failing[source] for source in configured() if source in failing} if failing else {}
    )
