"""Dagster's own storage, kept in the output folder."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import dagster as dg

from topix_pipeline.errors import InputError
from topix_pipeline.runs.working_copy import make_folder

DEFAULTS = {
    "dagster.yaml": "telemetry:\n  enabled: false\nnux:\n  enabled: false\n",
    "workspace.yaml": "load_from:\n  - python_module:\n"
    "      module_name: topix_pipeline.definitions\n      location_name: topix\n",
}


@contextmanager
def dagster_home(out: Path) -> Iterator[Path]:
    """A path to the folder. Its files are written once, so that users can add to them."""
    home = out.resolve() / "dagster"
    make_folder(out)
    home.mkdir(exist_ok=True)
    for name, text in DEFAULTS.items():
        if not (home / name).exists() or not (home / name).stat().st_size:
            (home / name).write_text(text, encoding="utf-8")
    # Dagster puts its folder in a URL without escaping it, so such a path is reached by a link.
    if "%" not in str(home):
        yield home
        return
    with TemporaryDirectory(prefix="topix-") as folder:
        try:
            (link := Path(folder, "dagster")).symlink_to(home, target_is_directory=True)
        except OSError:
            raise InputError(
                f"Dagster cannot keep its files under {out}, as the path has a % in it. "
                "Choose another folder with --out."
            ) from None
        yield link


@contextmanager
def own_instance(out: Path) -> Iterator[dg.DagsterInstance]:
    """The Dagster instance for a command.

    It captures no output, as that is on the terminal already and capturing it starts processes.
    """
    uncaptured = {
        "module": "dagster.core.storage.noop_compute_log_manager",
        "class": "NoOpComputeLogManager",
    }
    with (
        dagster_home(out) as home,
        dg.DagsterInstance.local_temp(str(home), {"compute_logs": uncaptured}) as instance,
    ):
        yield instance
