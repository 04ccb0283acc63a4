"""What the report says, from the published database."""

from collections import Counter
from datetime import date, timedelta
from pathlib import Path

from topix_pipeline.analysis import changes, known, performance, provenance, scores
from topix_pipeline.analysis.explain import calculated_day
from topix_pipeline.analysis.gaps import COMPARED, reconciliation
from topix_pipeline.analysis.income import coverage, shortfall
from topix_pipeline.analysis.next_open import changes_at_next_open
from topix_pipeline.analysis.query import Record, english_names, profiles, record, records
from topix_pipeline.analysis.reconcile import cause_as_message
from topix_pipeline.errors import InputError, TopixError
from topix_pipeline.folders import data_to_read
from topix_pipeline.messages import message
from topix_pipeline.report.outlook import coming, no_outlook, outlook
from topix_pipeline.rules import calendar
from topix_pipeline.rules.indices import TOPIX, IndexDefinition
from topix_pipeline.rules.reviews import next_review
from topix_pipeline.rules.settings import Settings
from topix_pipeline.storage.database import Connection, stored_state
from topix_pipeline.storage.reading import reading
from topix_pipeline.storage.store import Store


def report_content(
    out: Path, data: Path | None, known_on: date | None, index_id: str, assets: float
) -> Record:
    """All that the report shows. The default is the last close, and all that is known now."""
    if not 0 < assets < float("inf"):
        raise InputError("The assets must be a positive number of yen, such as 1e12.")
    if data and not data.is_dir():
        raise InputError(f"The data folder {data} does not exist. Check --data.")
    with reading(out) as connection:
        if not record(connection, "FROM index_levels LIMIT 1"):
            raise TopixError(f"{out} has no index levels yet. Run `topix run` first.")
        state, store = stored_state(connection), Store(connection)
        settings = Settings.model_validate_json(state["settings"])
        day = calculated_day(connection, known_on, index_id)
        if not (definition := settings.all_indices.get(index_id)):
            raise TopixError(f"{index_id} is no longer defined. Put it back in topix.toml.")
        if known_on:
            known.hide_later_rows(connection, day)
        derived_after = calendar.day(state.get("derived_after", calendar.LAST_DAY))
        warnings = provenance.warnings(connection, known_on and day)
        # The latest report also knows the morning of the next open.
        known_by = day if known_on else calendar.next_day(day).date()
        content = {
            "day": day,
            "is_past": known_on is not None,
            "index_id": index_id,
            "definition": definition,
            "is_fictional": settings.fictional,
            "version": state["version"],
            "missing_dividends": shortfall(connection, coverage(connection), derived_after),
            # The table is of the latest run, which knew more than a past day did.
            "next_open": None if known_on else _next_open(connection, index_id, assets),
            **_performance(connection, index_id, day),
            **_changes(store, index_id, definition, day),
            "coming": coming(connection, index_id, day),
            "record": scores.scores(store, scores.recorded(store)),
            "weights": _weights(connection, index_id, day),
            "indices": _indices(connection, day, list(settings.all_indices)),
            **_tracking(connection, index_id),
            "sources": provenance.freshness(connection, day, known_by),
            **provenance.evidence(connection, index_id, day),
            "last_file_out": known.last_file_out(day),
            "english_names": english_names(connection),
            "latest_names": dict(
                store.execute("SELECT code, arg_max(name, date) FROM stock_profiles GROUP BY code")
            ),
            "transition_is_inferred": _transition_is_inferred(connection, known_by),
            "is_restated": bool(record(connection, "FROM restated_levels WHERE date = ?", day)),
            "warnings": [row for row in warnings if row["is_open"]],
            "earlier_warnings": [row for row in warnings if not row["is_open"]],
            "filings": records(connection, "FROM filing_notes ORDER BY action DESC, code, doc_id"),
        }
    members = None if index_id == TOPIX else [row["code"] for row in content["weights"]]
    folder = data_to_read(data, out)
    given = {row["source"] for row in content["sources"] if row["is_given"]}
    if given.isdisjoint(("prices", "baskets")):
        # Only the next morning's baskets gave this first close.
        made = no_outlook(day, assets, message("no_prices_known"))
    else:
        made = outlook(folder, out, day, bool(known_on), assets, members, settings.fictional)
    return content | {
        "forecast": made,
        "is_other_data": folder.resolve() != Path(state["data"]),
    }


def _transition_is_inferred(connection: Connection, day: date) -> bool:
    query = "FROM selections_in_force WHERE effective_on <= ? AND reason LIKE 'inferred%' LIMIT 1"
    return bool(record(connection, query, day))


def _next_open(connection: Connection, index_id: str, assets: float) -> Record | None:
    if not (found := changes_at_next_open(connection, index_id)):
        return None
    stocks = [
        row
        | {
            "reasons": row["reason"].split(", "),
            "change_bp": row["weight_change"] * 1e4,
            "millions": row["weight_change"] * assets / 1e6,
        }
        for row in found["stocks"]
    ]
    counts = Counter(reason for row in stocks for reason in row["reasons"])
    return found | {"stocks": stocks, "counts": counts.most_common()}


def _performance(connection: Connection, index_id: str, day: date) -> Record:
    starts = performance.period_starts(day)
    return {
        "returns": performance.returns(connection, index_id, day),
        "contributions": {
            period: performance.contributions(connection, index_id, starts[period], day)
            for period in ("day", "month")
        },
    }


def _changes(store: Store, index_id: str, definition: IndexDefinition, day: date) -> Record:
    reviewed_on = next_review(calendar.day(day)).later(-1).effective_on.date()
    today = changes.on_day(store, index_id, definition, day)
    [(opened_on,)] = store.execute(
        "SELECT min(date) FROM market_values WHERE index_id = ?", [index_id]
    )
    entries_after = max(opened_on, day - timedelta(days=365))
    return {
        "opened_on": opened_on,
        "today": today,
        "dividends": records(
            store.connection,
            """
            SELECT count(DISTINCT code) AS stocks, sum(dividend) * 1e4 / (
                SELECT arg_max(market_value, date) FROM market_values
                WHERE index_id = $1 AND date < $2
            ) AS bp FROM adjustments WHERE index_id = $1 AND date = $2 AND dividend <> 0
            """,
            *(index_id, day),
        )[0],
        "reviewed_on": reviewed_on,
        "reviewed": (
            today
            if reviewed_on == day
            else changes.on_day(store, index_id, definition, reviewed_on)
        ),
        "entries_after": entries_after,
        "entries": changes.entries_and_exits(store, index_id, entries_after, day),
    }


def _weights(connection: Connection, index_id: str, day: date) -> list[Record]:
    return records(
        connection,
        f"""
        SELECT code, name, sector33, price, ffw, cap_ratio, transition_factor, weight
        FROM constituent_weights LEFT JOIN {profiles("$1")} USING (code)
        WHERE date = $1 AND index_id = $2 ORDER BY weight DESC, code
        """,
        *(day, index_id),
    )


def _tracking(connection: Connection, index_id: str) -> Record:
    return {
        "gaps": records(
            connection,
            f"SELECT date, gap_bp FROM ({COMPARED}) "
            "WHERE index_id = ? AND variant = 'price' ORDER BY date",
            index_id,
        ),
        # JPX's weights files are TOPIX's.
        "reconciliation": _reconciliation(connection) if index_id == TOPIX else None,
    }


def _reconciliation(connection: Connection) -> dict[str, list[Record]]:
    """Each likely cause is a message here, so that it can be shown in either language."""
    sections = reconciliation(connection)
    for gap in sections["largest_weight_gaps"]:
        gap["likely_cause"] = cause_as_message(gap["likely_cause"])
    return sections


def _indices(connection: Connection, day: date, in_order: list[str]) -> list[Record]:
    """Each index with a level that day, in the order of their definitions, which is by family."""
    starts = performance.period_starts(day)
    return records(
        connection,
        f"""
        SELECT * FROM (
            SELECT index_id, arg_max(level, date) AS level, {performance.PERIODS}
            FROM index_levels WHERE variant = 'price' AND date <= $5 GROUP BY index_id
        ) JOIN indices USING (index_id) JOIN (FROM market_values WHERE date = $5) USING (index_id)
        WHERE no_level_reason IS NULL ORDER BY list_position($6, index_id), index_id
        """,
        *(*starts.values(), day, in_order),
    )
