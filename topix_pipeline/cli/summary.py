"""What the commands print after a run."""

import sys
from datetime import datetime
from pathlib import Path

from topix_pipeline.analysis.income import coverage
from topix_pipeline.errors import InputError
from topix_pipeline.storage.database import DATABASE, is_of_fiction, reading, stored_state
from topix_pipeline.storage.export import write_csv


def index_summary(out: Path) -> str:
    with reading(out) as connection:
        is_fictional = is_of_fiction(stored_state(connection))
        first, last, days, constituents = connection.execute(
            "SELECT min(date), max(date), count(*), arg_max(constituents, date) "
            "FROM market_values WHERE index_id = 'topix'"
        ).fetchall()[0]
        levels = connection.execute(
            "SELECT variant, level, is_rebased FROM index_levels "
            "WHERE index_id = 'topix' AND date = ? ORDER BY length(variant)",
            [last],
        ).fetchall()
        indices, reviews = connection.execute(
            "SELECT (SELECT count(*) FROM indices), (SELECT count(*) FROM ffw_reviews)"
        ).fetchall()[0]
        paying = coverage(connection)
    lines = [
        f"TOPIX{' of a fictional market' * is_fictional} on {last}, {constituents:,} constituents"
    ]
    lines += [
        f"  {variant.replace('_', ' '):<17}{level:>10,.2f}{'  (rebased)' * is_rebased}"
        for variant, level, is_rebased in levels
    ]
    if paying.has_cash:
        lines.append("  Dividends that no other input gives are read from the funds' cash.")
    elif not paying.has_any:
        lines.append("  There are no dividends, so total return only follows the price index.")
    elif paying.has_derived:
        lines.append(
            f"  Dividends are derived from summaries. Stocks with none: {paying.stocks:,} "
            f"({paying.weight:.1%} by weight)."
        )
    lines.append(
        f"{days:,} business days from {first}, {indices} indices and {reviews:,} FFW estimates "
        f"are in {out / DATABASE}"
    )
    return "\n".join(lines)


def print_latest_reviews(data: Path, out: Path, through: datetime | None) -> None:
    with reading(out) as connection:
        if not connection.execute("FROM reports LIMIT 1").fetchall():
            aside = connection.execute("SELECT file || ': ' || reason FROM edinet_files").fetchall()
            raise InputError(
                f"{data} has no usable reports. Add `reports` and `holdings`, or `edinet/`."
                + "".join(f"\n  {why}" for (why,) in aside[:5])
            )
        connection.execute(
            "FROM ffw_reviews WHERE announced_on <= ? "
            "QUALIFY announced_on = max(announced_on) OVER (PARTITION BY code) ORDER BY code",
            [through or datetime.max],
        )
        write_csv(connection, sys.stdout)
