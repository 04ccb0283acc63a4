"""What the report says, from the published database."""

import json
from datetime import date
from pathlib import Path
from typing import Any

from topix_pipeline.analysis.explain import explain_day
from topix_pipeline.analysis.gaps import reconciliation
from topix_pipeline.analysis.income import coverage, shortfall
from topix_pipeline.analysis.query import Record, profiles, record, records
from topix_pipeline.errors import TopixError
from topix_pipeline.forecasting.forecast import forecast
from topix_pipeline.rules import calendar
from topix_pipeline.rules.classification import SECTORS
from topix_pipeline.rules.indices import TOPIX
from topix_pipeline.rules.reviews import latest_review
from topix_pipeline.storage.database import Connection, reading, stored_state

# The forecast's trades are sized for a fund of this many yen.
ASSETS = 1e11
RECENT_RUNS = 20


def report_content(out: Path) -> dict[str, Any]:
    with reading(out) as connection:
        state = stored_state(connection)
        if not record(connection, "FROM index_levels LIMIT 1"):
            raise TopixError(f"{out} has no index levels yet. Run `topix run` first.")
        move = explain_day(connection, None, TOPIX)
        day = move["date"]
        derived_after = calendar.day(state.get("derived_after", calendar.LAST_DAY))
        content = {
            "day": day,
            "is_fictional": json.loads(state["settings"])["fictional"],
            "version": state["version"],
            "move": move,
            "series": _series(connection),
            "missing_dividends": shortfall(connection, coverage(connection), derived_after),
            "gaps": records(
                connection,
                "SELECT date, gap_bp FROM level_gaps "
                "WHERE index_id = 'topix' AND variant = 'price' ORDER BY date",
            ),
            "reconciliation": reconciliation(connection),
            "weights": _weights(connection, day, move["stocks"]),
            "indices": _indices(connection, day, move["previous_date"]),
            "last_review": _last_review(connection, day),
            "warnings": _warnings(connection),
            "filings": records(connection, "FROM filing_notes ORDER BY action DESC, code, doc_id"),
        }
    # The folder that the database was made from: any other would mix two markets in one report.
    return content | {"forecast": _forecast(Path(state["data"]), out, day)}


def _series(connection: Connection) -> list[Record]:
    """Each variant as a return since the first day that it has a level."""
    return records(
        connection,
        """
        SELECT variant, list(date ORDER BY date) AS dates, list(level ORDER BY date) AS levels,
            arg_max(level_exact, date) / arg_min(level_exact, date) - 1 AS change
        FROM index_levels WHERE index_id = 'topix' GROUP BY variant ORDER BY length(variant)
        """,
    )


def _weights(connection: Connection, day: date, moves: list[Record]) -> list[Record]:
    rows = records(
        connection,
        f"""
        SELECT code, name, sector33, price, ffw, cap_ratio, transition_factor, weight
        FROM constituent_weights LEFT JOIN {profiles("$1")} USING (code)
        WHERE date = $1 AND index_id = 'topix' ORDER BY weight DESC, code
        """,
        day,
    )
    change = {move["code"]: move["change"] for move in moves}
    names = {code: sector.name for code, sector in SECTORS.items()}
    return [r | {"sector": names.get(r["sector33"]), "change": change.get(r["code"])} for r in rows]


def _indices(connection: Connection, day: date, before: date | None) -> list[Record]:
    return records(
        connection,
        """
        SELECT index_id, name, now.level, now.level_exact / was.level_exact - 1 AS change,
            constituents, CASE WHEN now.is_rebased THEN 'rebased' ELSE 'official' END AS opening
        FROM (FROM index_levels WHERE date = $1 AND variant = 'price') now
        LEFT JOIN (FROM index_levels WHERE date = $2 AND variant = 'price') was USING (index_id)
        JOIN indices USING (index_id)
        JOIN (FROM market_values WHERE date = $1) USING (index_id)
        ORDER BY constituents DESC, index_id
        """,
        *(day, before),
    )


def _last_review(connection: Connection, day: date) -> Record:
    """The last one in force: its estimates against the FFWs before it, and what it traded."""
    review = latest_review(calendar.day(day))
    review = review if review.effective_on.date() <= day else review.later(-1)
    rows = records(
        connection,
        f"""
        WITH ffw AS (
            SELECT code, arg_max(base_ffw, rowid) FILTER (date < $1) AS before,
                arg_max(base_ffw, rowid) FILTER (date <= $1) AS after
            FROM ffw_history GROUP BY code
        ), traded AS (
            SELECT code, sum(amount) / any_value(market_value) AS traded,
                string_agg(DISTINCT replace(reason, '_', ' '), ', ') AS reasons
            FROM adjustments JOIN market_values USING (date, index_id)
            WHERE date = $1 AND index_id = 'topix' AND amount <> 0 GROUP BY code
        )
        SELECT code, name, before, after, traded * 1e4 AS traded_bp, reasons, doc_id
        FROM (SELECT code, doc_id FROM ffw_reviews WHERE effective_on = $1)
        FULL JOIN traded USING (code) LEFT JOIN ffw USING (code)
        LEFT JOIN {profiles("$1")} USING (code)
        WHERE traded IS NOT NULL OR before <> after
        ORDER BY abs(traded) DESC NULLS LAST, abs(after - before) DESC, code
        """,
        review.effective_on.date(),
    )
    turnover = sum(abs(row["traded_bp"] or 0) for row in rows) / 2e4
    return {"review": review, "rows": rows, "turnover": turnover}


def _forecast(data: Path, out: Path, day: date) -> Record:
    review = latest_review(calendar.day(day))
    review = review.later(1) if review.effective_on.date() <= day else review
    about: Record = {"review": review, "assets": ASSETS}
    try:
        rows = forecast(data, out, review, ASSETS).rows
    except TopixError as error:
        return about | {"error": str(error)}
    moves = rows["current_ffw"].notna() & (rows["current_ffw"] != rows["forecast_ffw"])
    if "changes" in rows:
        moves = rows["changes"].fillna("") != ""
        rows = rows.assign(change_bp=rows["weight_change"] * 1e4, millions=rows["trade_yen"] / 1e6)
        rows = rows.sort_values("change_bp", key=abs, ascending=False)
        about["turnover"] = rows["index_turnover"].max() if len(rows) else 0.0
    shown = rows[moves.reindex(rows.index)].astype(object)
    return about | {
        "rows": shown.where(shown.notna(), None).to_dict("records"),
        "due": int(rows["is_due"].sum()),
        "missing": int(rows["is_report_missing"].sum()),
    }


def _warnings(connection: Connection) -> list[Record]:
    return records(
        connection,
        """
        SELECT max(calculated_through) AS date, table_name, message
        FROM meta.warnings JOIN (FROM meta.runs ORDER BY finished_at DESC LIMIT ?) USING (run_id)
        GROUP BY table_name, message ORDER BY date DESC, table_name, message
        """,
        RECENT_RUNS,
    )
