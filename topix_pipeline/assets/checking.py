"""Validate a data folder: every file, and how the inputs fit together."""

from pathlib import Path

from topix_pipeline.assets.graph import FACTS, build, dry_run
from topix_pipeline.contracts.inputs import INPUTS
from topix_pipeline.errors import InputError
from topix_pipeline.loading.checking import file_errors
from topix_pipeline.runs.plan import RunOptions
from topix_pipeline.sources.folder import find_inputs


def check_folder(data: Path) -> dict[str, int]:
    """Each input's rows, or one error that covers every file with problems."""
    try:
        with dry_run(data, None, RunOptions()) as work:
            build(work, FACTS)
            counts = {name: work.store.count(name) for name in (*INPUTS, "edinet_files")}
            if work.plan.obstacle and (work.start or not counts["reports"]):
                raise InputError(work.plan.obstacle)
    except InputError as first:
        # A run stops at the first bad input. Here the user wants to hear of them all.
        errors = file_errors(data, find_inputs(data))
        raise InputError("\n\n".join(dict.fromkeys([str(first), *errors]))) from None
    return {name: count for name, count in counts.items() if count}
