"""What a day's figures rest on: the age of each source, the evidence, and open warnings."""

import json
from datetime import date

from topix_pipeline.analysis.query import Record, record, records
from topix_pipeline.messages import Message, kinds
from topix_pipeline.rules import calendar
from topix_pipeline.storage.database import Connection

# SQL for the day that each input's row dates from.
SOURCES = {
    **dict.fromkeys(("prices", "baskets", "published_weights", "published_levels"), "date"),
    **dict.fromkeys(("published_ffw", "liquidity_list", "securities", "shares"), "date"),
    "reports": "filed_on",
    "summaries": "disclosed_on",
    "events": "coalesce(announced_on, date)",
    "dividends": "ex_date",
}
RECENT_RUNS = 20


def freshness(connection: Connection, day: date, known_by: date | None = None) -> list[Record]:
    """Each source's latest row by `known_by`, or else by `day`, and its age on `day`."""
    rows = []
    for source, dated in SOURCES.items():
        [(count, latest)] = connection.execute(
            f"SELECT count(*), max({dated}) FILTER ({dated} > ?) FROM {source} "
            f"WHERE coalesce({dated} <= ?, true)",
            [calendar.FIRST_DAY.date(), known_by or day],
        ).fetchall()
        rows.append(
            {"source": source, "is_given": count > 0, "latest": latest, "age": _age(latest, day)}
        )
    return rows


def _age(since: date | None, day: date) -> int | None:
    """In business days."""
    return len(calendar.business_days(calendar.after(str(since)), day)) if since else None


def evidence(connection: Connection, index_id: str, day: date) -> Record:
    """The latest observation, and the index's weight by the origin of its FFWs and prices."""
    observation = record(
        connection, "FROM observations WHERE date <= ? ORDER BY date DESC LIMIT 1", day
    )
    origins = records(
        connection,
        """
        WITH latest AS (
            SELECT code, official_ffw, official_on FROM ffw_history WHERE date <= $2
            QUALIFY row_number() OVER (PARTITION BY code ORDER BY rowid DESC) = 1
        ), stocks AS (
            SELECT weight, p.source, CASE
                WHEN w.ffw IS NULL THEN 'no_ffw'
                WHEN official_ffw IS NOT NULL THEN 'official_ffw'
                WHEN official_on IS NOT NULL THEN 'updated_ffw'
                ELSE 'estimated_ffw' END AS origin
            FROM constituent_weights w JOIN index_prices p USING (date, code)
            LEFT JOIN latest USING (code) WHERE index_id = $1 AND date = $2
        )
        SELECT origin, count(*) AS stocks, sum(weight) AS weight FROM (
            SELECT origin, weight FROM stocks
            UNION ALL SELECT source, weight FROM stocks WHERE source IN ('last_price', 'estimated')
        ) GROUP BY origin ORDER BY origin IN ('last_price', 'estimated'), weight DESC
        """,
        *(index_id, day),
    )
    return {
        "observation": observation and _with_file_date(connection, observation, day),
        "closing_baskets": _closing_baskets(connection, day),
        "origins": origins,
    }


def _with_file_date(connection: Connection, observation: Record, day: date) -> Record:
    """A basket bears its Fund Date: the business day after the close that it describes.

    The basket that opens the index is the exception, and describes its own day's close.
    """
    dated = observation["observed_on"]
    is_own_basket = dated == observation["date"] and record(
        connection, "SELECT 1 FROM baskets WHERE date = ? LIMIT 1", dated
    )
    if observation["source"] == "baskets" and not is_own_basket:
        dated = calendar.next_day(dated).date()
    return observation | {"dated": dated, "age": _age(dated, day)}


def _closing_baskets(connection: Connection, day: date) -> date | None:
    """The Fund Date of the baskets that gave that day's closes. None if `prices` has the day."""
    is_priced = record(connection, "SELECT 1 FROM prices WHERE date = ? LIMIT 1", day)
    return None if is_priced else calendar.next_day(day).date()


def warnings(connection: Connection, day: date | None) -> list[Record]:
    """The `message` and `date` of each warning of the recent runs to that day.

    One `is_open` if the last of those runs still had it. A restatement settles the warnings of the
    days that it recomputed. A changed input is named on every run, so a run that does not name it
    has settled it too.
    """
    rows = records(
        connection,
        """
        WITH runs AS (
            SELECT *, finished_at = max(finished_at) OVER () AS is_last FROM meta.runs
            WHERE $1::DATE IS NULL OR calculated_through <= $1 ORDER BY finished_at DESC LIMIT $2
        )
        SELECT max(calculated_through) AS date, kind, content, bool_or(is_last) AS is_open
        FROM meta.warnings JOIN runs USING (run_id)
        WHERE (is_last OR kind NOT IN ('changed_input', 'changed_input_as_written'))
        AND NOT EXISTS (
            FROM meta.runs later WHERE later.finished_at > runs.finished_at
                AND later.restated_from <= coalesce(runs.calculated_through, later.restated_from)
        )
        GROUP BY kind, content ORDER BY date DESC, is_open DESC, min(message)
        """,
        *(day, RECENT_RUNS),
    )
    # An earlier release's text can repeat a warning of today's.
    shown: dict[str, Record] = {}
    for row in rows:
        said = Message(row.pop("kind"), json.loads(row.pop("content")))
        shown.setdefault(str(said), row | {"message": said})
    return list(shown.values())


def open_warnings(connection: Connection) -> list[Message]:
    """The warnings that the last run still had."""
    return [row["message"] for row in warnings(connection, None) if row["is_open"]]


def notes(connection: Connection) -> list[Message]:
    """What is normal for the sources in use, as each table's last build noted it."""
    stored = connection.execute("SELECT warnings FROM meta.tables ORDER BY name").fetchall()
    by_check = (said for (text,) in stored for said in json.loads(text).values())
    messages = (Message(**each) for said in by_check for each in said)
    return [each for each in messages if kinds()[each.kind].level == "note"]
