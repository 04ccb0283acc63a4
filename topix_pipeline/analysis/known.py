"""The database as it could have been known on a past day."""

from datetime import date

from topix_pipeline.rules import calendar
from topix_pipeline.storage.database import Connection

# SQL for the rows that were known by $day. $file is the latest weights file that was out.
KNOWN = {
    **dict.fromkeys(
        ("market_values", "level_gaps", "basket_anchors", "stock_profiles", "shares"),
        "date <= $day",
    ),
    **dict.fromkeys(("published_levels", "published_ffw", "liquidity_list"), "date <= $day"),
    **dict.fromkeys(
        ("published_weights", "anchors", "weight_gaps", "implied_ffw"), "date <= $file"
    ),
    "official_ffw": "date <= if(source = 'published_weights', least($day, $file + 7), $day)",
    "securities": "date IS NULL OR date <= $day",
    "reports": "filed_on <= $day",
    "summaries": "disclosed_on <= $day",
    "events": "coalesce(announced_on, date) <= $day",
    "dividends": "ex_date <= $day",
    "dividend_payments": "date <= $day",
    "forecasts": "made_on <= $day",
    "filing_notes": "doc_id IN (SELECT doc_id FROM reports)",
}


def last_file_out(day: date) -> date:
    """JPX publishes a month's last weights on the last business day of the next month."""
    today = calendar.day(day)
    months = -1 if calendar.day(calendar.month_end(today)) <= today else -2
    found: date = calendar.day(calendar.month_end(today, months)).date()
    return found


def hide_later_rows(connection: Connection, day: date) -> None:
    """Temporary tables take the place of the stored ones, for this connection alone."""
    values = {"day": day, "file": last_file_out(day)}
    for table, known in KNOWN.items():
        connection.execute(
            f"CREATE TEMP TABLE {table} AS FROM topix.main.{table} WHERE {known}",
            {name: value for name, value in values.items() if f"${name}" in known},
        )
