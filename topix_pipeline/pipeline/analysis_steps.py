"""The steps that describe and compare the finished results."""

from pandas import DataFrame

from topix_pipeline.contracts import records
from topix_pipeline.pipeline.step import Run, Step, step

STEPS: list[Step] = []


@step(STEPS, records.Indices, "analysis", queries=("index_levels",))
def indices(run: Run) -> DataFrame:
    opened = run.store.query(
        """
        SELECT index_id, min(date) AS opened_on, arg_min(level, date) AS opening_level,
            arg_min(is_rebased, date) AS is_rebased
        FROM index_levels WHERE variant = 'price' GROUP BY ALL ORDER BY ALL
        """
    )
    defined = DataFrame(
        [(key, index.name, index.formula) for key, index in run.settings.all_indices.items()],
        columns=["index_id", "name", "formula"],
    )
    # An index taken out of topix.toml keeps its history, and so its row.
    known = defined.set_index("index_id").combine_first(
        run.store.read("indices").set_index("index_id")[["name", "formula"]]
    )
    return opened.join(known, on="index_id")
