"""The database as it could have been known on a past day."""

from datetime import date

from topix_pipeline.contracts.catalogue import TABLES
from topix_pipeline.contracts.table import dates_of
from topix_pipeline.rules import calendar
from topix_pipeline.storage.calendar import add_calendar
from topix_pipeline.storage.database import Connection

# These are too large to copy.
LARGE = ("prices", "baskets")


def last_file_out(day: date) -> date:
    """The date of the latest weights file that was out by this day.

    JPX publishes a month's last weights on the last business day of the next month.
    """
    today = calendar.day(day)
    months = -1 if calendar.day(calendar.month_end(today)) <= today else -2
    found: date = calendar.day(calendar.month_end(today, months)).date()
    return found


def hide_later_rows(connection: Connection, day: date) -> None:
    """Temporary tables take the place of the stored ones, for this connection alone.

    A row that does not say when it became known counts from its own date.
    """
    add_calendar(connection)
    # A table's date can come from one before it, which must still be whole.
    for table, contract in reversed(TABLES.items()):
        by, known_on, _ = dates_of(contract)
        if known_on:
            connection.execute(
                f"CREATE TEMP {'VIEW' if table in LARGE else 'TABLE'} {table} AS "
                f"FROM topix.main.{table} "
                f"WHERE coalesce(coalesce({known_on}, {by or 'NULL'}) <= DATE '{day:%F}', true)"
            )
