"""`--restate-from`: recompute published rows, and keep the ones that changed."""

import pandas as pd

from topix_pipeline.pipeline.step import NEVER, Run, Step
from topix_pipeline.storage.database import quote

# Who calculated a day: the last run before this one that reached it, or that restated it.
ORIGIN = """
    SELECT $run_id AS run_id, $hashes AS input_hashes, day AS date,
        arg_max(run_id, finished_at) AS old_run_id,
        arg_max(input_hashes, finished_at) AS old_input_hashes
    FROM (SELECT DISTINCT {column} AS day FROM {old}) LEFT JOIN (
        SELECT *, least(restated_from, lag(calculated_through + 1, 1, DATE '1993-01-01') OVER turn)
            AS since
        FROM meta.runs WINDOW turn AS (ORDER BY finished_at)
    ) ON day BETWEEN since AND coalesce(calculated_through, DATE '9999-12-31')
    GROUP BY day
"""


def withdraw(run: Run, steps: list[Step], day: pd.Timestamp) -> None:
    """Set aside every published row from `day` on. From the opening means everything."""
    store = run.store
    if (opened_on := store.day("SELECT min(date) FROM index_levels")) and day <= opened_on:
        day = NEVER
    with store.transaction():
        for step in steps:
            if step.dated_by:
                rows = f"FROM {quote(step.name)} WHERE {step.dated_by} >= ?"
                store.execute(f"CREATE TEMP TABLE old_{step.name} AS {rows}", [day])
                store.execute(f"DELETE {rows}", [day])
        store.execute("DELETE FROM meta.input_changes WHERE date >= ?", [day])
    run.calculated_through = store.day("SELECT max(date) FROM index_levels") or NEVER
    run.reviewed_through = store.day("SELECT max(announced_on) FROM ffw_reviews") or NEVER


def keep_old_values(run: Run, steps: list[Step], run_id: str) -> int:
    """Returns how many levels changed."""
    store, before = run.store, run.store.count("restated_levels")
    values = {"run_id": run_id, "hashes": store.state("input_hashes")}
    with store.transaction():
        for step in steps:
            if not step.dated_by:
                continue
            old, new = f"old_{step.name}", quote(step.name)
            origin = ORIGIN.format(column=step.dated_by, old=old)
            changed = f"(FROM {old} EXCEPT ALL FROM {new}) was"
            if step.name == "index_levels":
                query = f"""
                    INSERT INTO restated_levels BY NAME
                    SELECT origin.*, index_id, variant, was.level, was.level_exact,
                        now.level AS new_level
                    FROM {changed} JOIN ({origin}) origin USING (date)
                    LEFT JOIN index_levels now USING (date, index_id, variant)
                    ORDER BY date, index_id, variant
                """
            else:
                query = f"""
                    INSERT INTO restated_rows BY NAME
                    SELECT origin.*, '{step.name}' AS table_name, to_json(was) AS old_row
                    FROM {changed} JOIN ({origin}) origin ON origin.date = was.{step.dated_by}
                    ORDER BY origin.date, old_row
                """
            store.connection.execute(query, values)
    return store.count("restated_levels") - before
