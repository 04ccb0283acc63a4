"""Read files only to find their errors."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from topix_pipeline.contracts.inputs import INPUTS
from topix_pipeline.errors import InputError, TopixError
from topix_pipeline.loading.batches import BATCHED
from topix_pipeline.loading.files import listing
from topix_pipeline.sources.inputs import read_batches, read_input
from topix_pipeline.sources.settings import read_settings
from topix_pipeline.storage.reading import reading

QUICK_BYTES = 5_000_000


def file_errors(data: Path, found: dict[str, list[Path]]) -> list[str]:
    """A message for each of these files that cannot be read."""
    errors: list[str] = []

    @contextmanager
    def noted() -> Iterator[None]:
        try:
            yield
        except InputError as error:
            errors.append(str(error))

    with noted():
        read_settings(data)
    for name in BATCHED:
        for path in found.pop(name, []):
            with noted():
                for _ in read_batches(name, path):
                    pass
    for name, paths in found.items():
        with noted():
            read_input(name, paths)
    return errors


def changed_files(data: Path, out: Path) -> dict[str, list[Path]]:
    """The inputs whose files differ from those last published, each with the files to read."""
    try:
        with reading(out, as_stored=True) as connection:
            stored = set(
                connection.execute(
                    "SELECT input, path, size, modified_ns FROM meta.input_files"
                ).fetchall()
            )
    except TopixError:
        stored = set()
    now = listing(data)
    changed: dict[str, list[Path]] = {file[0]: [] for file in stored.symmetric_difference(now)}
    for file in now:
        if file[0] in changed and (file not in stored or file[0] not in BATCHED):
            changed[file[0]].append(data / file[1])
    return changed


def first_errors(data: Path, changed: dict[str, list[Path]]) -> list[str]:
    """A quick look, so that bad files can go to a run of the inputs alone.

    Dagster marks every check and day that a failed run had planned as failed too.
    """
    small = {
        name: paths
        for name, paths in changed.items()
        if name in INPUTS and sum(path.stat().st_size for path in paths) < QUICK_BYTES
    }
    return file_errors(data, small)
