"""Filers' errors that a filing's own totals expose. Ratios are checked in `filing_checks`."""

import re
from fractions import Fraction
from statistics import median

from topix_pipeline.free_float import names
from topix_pipeline.rules.parameters import rule_file
from topix_pipeline.sources.edinet.table import Row, Table, adds_up

# A gap below this share of the company is left alone: no FFW band is near that narrow.
IMMATERIAL = 0.0005
# A gap below this is smaller than the usual error of an estimate, and is only noted.
SLIGHT = 0.005
BANDS = 20
_SMALL_SPLITS = [Fraction(n, 20) for n in (22, 23, 24, 25, 26, 30, 50)]


def check_total(table: Table, what: str, issued: int) -> tuple[str, str] | None:
    """A note if the rows do not add up to their total, after repairing them where that is proven.

    The note is `repaired`, or `doubtful` if nothing proves which figure is wrong.
    """
    rows, total = table.rows, table.total
    filed = [row.shares for row in rows]
    if total is None or adds_up(filed, total):
        return None
    for repaired in _unit_repairs(filed, total, issued):
        if adds_up(repaired, total):
            wrong = [row for row, right in zip(rows, repaired, strict=True) if row.shares != right]
            for row, right in zip(rows, repaired, strict=True):
                row.shares = right
            return "repaired", (
                f"{what}: {', '.join(row.name for row in wrong)} filed in the wrong unit, "
                f"as the total of {total:,} shows"
            )
    if abs(sum(filed) - total) < IMMATERIAL * issued or _agree_with_ratios(rows):
        return None
    if total > issued >= sum(filed) and adds_up([shares * 1000 for shares in filed], total):
        return "repaired", f"{what}: the total exceeds the issued shares, so its unit is wrong"
    return "doubtful", f"{what} add up to {sum(filed):,}, but their total row says {total:,}"


def could_move_band(gaps: list[int], tables: dict[str, list[Row]], issued: int) -> bool:
    """Whether the FFW from the report's own tables depends on trusting the rows or the totals."""
    if sum(map(abs, gaps)) < SLIGHT * issued:
        return False
    treatment = {name: rule["jpx"] for name, rule in rule_file("holder_classes.toml").items()}
    majors = tables["major"]
    counted = [row for row in majors if treatment[names.holder_class(row.name)] != "free_float"]
    top = {names.bare_key(row.name) for row in majors}
    others = [row for kind in ("treasury", "cross", "officer") for row in tables.get(kind, [])]
    counted += [row for row in others if names.bare_key(row.name) not in top]
    total = sum(row.shares - (row.other_class_shares or 0) for row in counted)
    least, most = (total + sum(side(gap, 0) for gap in gaps) for side in (min, max))
    return least * BANDS // issued != most * BANDS // issued


def drop_officers_listed_twice(boards: list[Table]) -> None:
    """Drop an officer's second row where that board's total leaves it out, to count it once."""
    for board in reversed(boards):
        others = {names.bare_key(r.name) for each in boards if each is not board for r in each.rows}
        once = [row for row in board.rows if names.bare_key(row.name) not in others]
        if board.total is None or adds_up([row.shares for row in board.rows], board.total):
            continue
        if adds_up([row.shares for row in once], board.total):
            board.rows = once


def _unit_repairs(filed: list[int], total: int, issued: int) -> list[list[int]]:
    """Ways in which thousands and shares get mixed up, the likeliest first."""
    repairs = []
    if any(count % 1000 == 0 for count in filed if count):
        repairs.append([count * 1000 if count % 1000 else count for count in filed])
    if sum(filed) > issued >= total:
        repairs.append([count // 1000 for count in filed])
    for at, count in enumerate(filed if len(filed) > 1 else []):
        repairs += [[*filed[:at], n, *filed[at + 1 :]] for n in (count * 1000, count // 1000)]
    return repairs


def _agree_with_ratios(rows: list[Row]) -> bool:
    bases = [row.shares / row.ratio for row in rows if row.ratio and row.ratio >= 0.005]
    return bool(bases) and max(bases) < 1.1 * min(bases)


def mark_other_classes(majors: list[Row], voters: list[Row]) -> None:
    """The major shareholders' table adds share classes together. Votes show the common shares."""
    votes = {names.key(row.name): row.shares for row in voters if row.shares}
    per_vote = [row.shares / votes[key] for row in majors if (key := names.key(row.name)) in votes]
    if not per_vote:
        return
    unit = min((1, 10, 100, 1000), key=lambda lot: abs(min(per_vote) / lot - 1))
    for row in majors:
        common = votes.get(names.key(row.name), 0) * unit
        # A small holder can be left out of the table of votes just for being small.
        is_known = common or row.shares > 1.05 * min(votes.values()) * unit
        row.other_class_shares = (
            row.shares - common if is_known and common < 0.95 * row.shares else 0
        )


def split_before_filing(at_year_end: int, at_filing: int | None) -> Fraction | None:
    """New shares for one old, where the counts look like a split. So can an issue of shares."""
    if not at_filing:
        return None
    growth = Fraction(at_filing, at_year_end)
    whole = Fraction(round(growth)) if growth > 1 else Fraction(1, round(1 / growth))
    if whole != 1 and abs(growth / whole - 1) < 0.05:
        return whole
    return next((ratio for ratio in _SMALL_SPLITS if abs(growth / ratio - 1) < 0.002), None)


def unsplit_officers(
    officers: list[Row], majors: list[Row], split: Fraction, footnotes: str, *, is_told: bool
) -> str | None:
    """A note if the officers' holdings were after a split, once they are restated without it.

    Officers' holdings are as of the filing date, and the other tables as of the year end.
    """
    top = {names.bare_key(row.name): row.shares for row in majors if row.shares}
    growth = [row.shares / top[key] for row in officers if (key := names.bare_key(row.name)) in top]
    if not is_told and not (growth and abs(median(growth) / split - 1) < 0.01):
        return None
    if growth:
        if abs(median(growth) / split - 1) > abs(median(growth) - 1):
            return None
        proof = "as an officer in the top ten shows"
    elif re.search("(分割|併合)(前|を考慮して(いない|おりません))", footnotes):
        return None
    else:
        proof = "as the table is dated after it"
    for row in officers:
        row.shares = round(row.shares / split)
    return f"officers' holdings are after a split of {split} for 1, {proof}, and are rebased"
