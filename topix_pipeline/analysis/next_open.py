"""What changes at the next open."""

from topix_pipeline.analysis.query import Record, record, records
from topix_pipeline.storage.database import Connection


def changes_at_next_open(connection: Connection, index_id: str) -> Record | None:
    """The next open's `date`, its changed `stocks`, their `count`, and the one-way `turnover`.

    The largest change is first. None if the index has no next open.
    """
    found = record(
        connection,
        """
        SELECT date, count(reason) AS count, sum(abs(weight_change)) / 2 AS turnover,
            bool_or(is_nominal) AS is_nominal, bool_or(is_estimated) AS is_estimated
        FROM next_open WHERE index_id = ? GROUP BY date
        """,
        index_id,
    )
    stocks = """
        SELECT code, name, price, index_shares, opening_weight, weight_change, reason FROM next_open
        WHERE index_id = ? AND reason IS NOT NULL ORDER BY abs(weight_change) DESC, code
    """
    return found and found | {"stocks": records(connection, stocks, index_id)}
