"""The stored reconciliation, summed up."""

from topix_pipeline.analysis.query import Record, profiles, records
from topix_pipeline.storage.database import Connection

LARGEST = 10
# A series equals the close that it opened on, or that it was rescaled to, by construction.
COMPARED = """
    SELECT g.* FROM level_gaps g JOIN indices USING (index_id)
    QUALIFY date > min(date) OVER (PARTITION BY index_id, variant)
        OR (date > opened_on AND NOT is_rescaled AND abs(gap_bp) > 1e-6)
"""


def reconciliation(connection: Connection) -> dict[str, list[Record]]:
    """The sections of `topix reconcile`, by name."""
    queries = {
        "levels": f"""
            SELECT index_id, variant, count(*) AS days, max(abs(gap_bp)) AS largest_gap_bp,
                arg_max(date, abs(gap_bp)) AS largest_on, arg_max(gap_bp, date) AS last_gap_bp,
                bool_or(is_rescaled) AS is_rescaled
            FROM ({COMPARED}) GROUP BY index_id, variant
            ORDER BY index_id <> 'topix', index_id, length(variant)
        """,
        "level_steps": f"""
            SELECT date, gap_bp - lag(gap_bp) OVER (ORDER BY date) AS step_bp, gap_bp
            FROM level_gaps WHERE index_id = 'topix' AND variant = 'price'
            QUALIFY abs(step_bp) >= 0.05 ORDER BY abs(step_bp) DESC LIMIT {LARGEST // 2}
        """,
        "weights": """
            SELECT date, count(*) AS stocks, count(likely_cause) AS differing,
                sum(abs(gap_bp)) / 2 AS misplaced_bp, max(abs(gap_bp)) AS largest_gap_bp,
                sum(abs(drifted - published)) / 2 * 1e4 AS drifted_file_bp
            FROM weight_gaps GROUP BY date ORDER BY date
        """,
        "largest_weight_gaps": f"""
            SELECT date, code, name, weight, published, gap_bp, likely_cause
            FROM weight_gaps LEFT JOIN {profiles("DATE '9999-12-31'")} USING (code)
            WHERE likely_cause IS NOT NULL ORDER BY abs(gap_bp) DESC, date, code LIMIT {LARGEST}
        """,
        "ffw": """
            SELECT date, count(*) AS stocks, count(ffw) AS backed_out, count(is_exact) AS scored,
                avg(is_exact::INT) AS exact, avg(is_within_a_band::INT) AS within_a_band,
                sum(weight * is_exact::INT) / sum(weight) FILTER (is_exact IS NOT NULL) AS
                    exact_by_weight
            FROM implied_ffw GROUP BY date ORDER BY date
        """,
    }
    return {name: records(connection, query) for name, query in queries.items()}
