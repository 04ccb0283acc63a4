"""What the day's files must satisfy in any market."""

import pytest

WORST_GAP_BP = """
    SELECT max(abs(parts - move)) * 1e4, count(*) FILTER ((parts IS NULL) <> (move IS NULL))
    FROM (
        SELECT date, index_id, sum(opening_weight * price_return) AS parts
        FROM daily_constituents GROUP BY ALL
    ) JOIN (
        SELECT date, index_id, coalesce(own_level, level_exact)
            / lag(level_exact) OVER (PARTITION BY index_id ORDER BY date) - 1 AS move
        FROM index_levels WHERE variant = 'price'
    ) USING (date, index_id)
"""


def assert_next_open_came_true(early, whole):
    columns = "SELECT index_id || ' ' || code, opening_weight FROM"
    [(day,)] = early.rows("SELECT DISTINCT date FROM next_open")
    published = whole.rows(
        f"{columns} daily_constituents WHERE date = ? AND opening_weight > 0", day
    )
    assert dict(early.rows(f"{columns} next_open WHERE opening_weight > 0")) == pytest.approx(
        dict(published), rel=1e-9
    )
