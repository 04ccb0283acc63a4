"""Validate a data folder: every file, and how the inputs fit together."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from topix_pipeline.errors import InputError
from topix_pipeline.pipeline.batch_loading import BATCHED
from topix_pipeline.pipeline.loading import LOADED
from topix_pipeline.pipeline.step import Stage
from topix_pipeline.pipeline.update import updating
from topix_pipeline.sources.folder import find_inputs
from topix_pipeline.sources.inputs import read_batches, read_input
from topix_pipeline.sources.settings import read_settings


def check_folder(data: Path) -> dict[str, int]:
    """Each input's rows, or one error that covers every file with problems."""
    try:
        with (
            TemporaryDirectory(prefix="topix-") as scratch,
            updating(data, Path(scratch)) as update,
        ):
            update.load_inputs()
            update.compute(Stage.INPUTS)
            counts = {name: update.run.store.count(name) for name in LOADED}
            if update.run.start or not counts["reports"]:
                update.pending_days(None)  # refuses a folder that cannot open an index
    except InputError as first:
        # A run stops at the first bad input. Here the user wants to hear of them all.
        raise InputError("\n\n".join(dict.fromkeys([str(first), *_file_errors(data)]))) from None
    return {name: count for name, count in counts.items() if count}


def _file_errors(data: Path) -> list[str]:
    errors: list[str] = []

    @contextmanager
    def noted() -> Iterator[None]:
        try:
            yield
        except InputError as error:
            errors.append(str(error))

    with noted():
        read_settings(data)
    found = find_inputs(data)
    for name in BATCHED:
        for path in found.pop(name, []):
            with noted():
                for _ in read_batches(name, path):
                    pass
    for name, paths in found.items():
        with noted():
            read_input(name, paths)
    return errors
