"""Weights in the columns of JPX's own file, so that existing sheets keep working."""

from datetime import date
from typing import Any

from topix_pipeline.analysis.days import calculated_day
from topix_pipeline.rules.classification import SECTORS, SIZES
from topix_pipeline.storage.database import Connection

QUERY = """
    SELECT strftime(w.date, '%Y%m%d') AS 日付, name AS 銘柄名, w.code AS コード,
        $sector_names[list_position($sectors, sector33)] AS 業種,
        {weight} AS "TOPIXに占める個別銘柄のウエイト",
        $size_names[list_position($sizes, size)] AS ニューインデックス区分
    FROM (FROM constituent_weights WHERE index_id = $index AND date BETWEEN $first AND $last) w
    ASOF LEFT JOIN (
        FROM stock_profiles QUALIFY rowid = max(rowid) OVER (PARTITION BY code, date)
    ) p ON p.code = w.code AND p.date <= w.date
    ORDER BY w.date, w.code
"""


def jpx_weights(
    connection: Connection, index: str, first: date | None, last: date | None, as_text: bool
) -> tuple[str, dict[str, Any]]:
    """The query and its values. With no range, the last day. JPX's CSV prints `0.0059%`."""
    latest = calculated_day(connection, None, index)
    return QUERY.format(weight="printf('%.4f%%', weight * 100)" if as_text else "weight"), {
        "index": index,
        "first": first or (date.min if last else latest),
        "last": last or latest,
        "sectors": list(SECTORS),
        "sector_names": [sector.japanese for sector in SECTORS.values()],
        "sizes": list(SIZES),
        "size_names": list(SIZES.values()),
    }
