"""Which published days a question or an export is about. Light, so that exports start fast."""

from datetime import date

from topix_pipeline.errors import InputError, TopixError
from topix_pipeline.rules.dates import parse_day
from topix_pipeline.storage.database import Connection
from topix_pipeline.storage.export import check_index

EVERY_CLOSE = (
    *("constituent_weights", "daily_constituents"),
    *("index_levels", "index_prices", "market_values"),
)
# The tables whose latest day is not the last close, with the column that dates each.
OWN_LATEST = {"next_open": "date", "ffw_review_changes": "announced_on"}


def calculated_day(connection: Connection, day: date | None, index_id: str) -> date:
    """The index's last close on or before `day`."""
    check_index(connection, index_id)
    first, last, found = connection.execute(
        "SELECT min(date), max(date), max(date) FILTER (date <= $1) FROM market_values "
        "WHERE index_id = $2 AND no_level_reason IS NULL",
        [day or date.max, index_id],
    ).fetchall()[0]
    if not first:
        raise TopixError(f"{index_id} has no level on any day. `topix status` says why.")
    if day and not first <= day <= last:
        raise TopixError(f"{index_id} is calculated from {first} to {last}, and not for {day}.")
    closed_on: date = found
    return closed_on


def named_day(
    connection: Connection, given: object, name: str, index_id: str, table: str | None = None
) -> date | None:
    """The day that a user gave as the argument `name`, if any. `latest` is the last close."""

    def latest() -> date:
        if table not in OWN_LATEST:
            return calculated_day(connection, None, index_id)
        [(found,)] = connection.execute(f"SELECT max({OWN_LATEST[table]}) FROM {table}").fetchall()
        if not isinstance(found, date):
            raise TopixError(f"{table} has no rows yet, so it has no latest day. Run `topix run`.")
        return found

    return None if given is None else parse_day(given, name, latest)


def exported_days(
    connection: Connection, table: str, index: str | None, given: dict[str, object]
) -> tuple[date | None, date | None]:
    """An export's first and last day. `given` has the first, the last and the one day, by name.

    One day must be a day that the table has, if the table is of every close or of the next open.
    """
    index = index or "topix"
    first, last, day = (named_day(connection, v, name, index, table) for name, v in given.items())
    if not day:
        return first, last
    if first or last:
        raise InputError("{2} is for one day. Leave out {0} and {1}, or {2}.".format(*given))
    if table in EVERY_CLOSE and (closed_on := calculated_day(connection, day, index)) != day:
        raise InputError(f"There is no close for {day}. The last before it is {closed_on}.")
    if table == "next_open" and (opens := named_day(connection, "latest", "", index, table)) != day:
        raise InputError(
            f"The next open is on {opens}, and not on {day}. A published day's open is "
            "`opening_weight` in daily_constituents."
        )
    return day, day
