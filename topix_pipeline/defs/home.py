"""Dagster's own storage, kept in the output folder."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import dagster as dg
from dagster._core.instance.ref import InstanceRef

from topix_pipeline.defs.event_log import quickened

DEFAULTS = {
    "dagster.yaml": "telemetry:\n  enabled: false\nnux:\n  enabled: false\n",
    "workspace.yaml": "load_from:\n  - python_module:\n"
    "      module_name: topix_pipeline.definitions\n      location_name: topix\n",
}


def dagster_home(out: Path) -> Path:
    """The folder. Its files are written once, so that users can add their own settings and code."""
    home = out.resolve() / "dagster"
    home.mkdir(parents=True, exist_ok=True)
    for name, text in DEFAULTS.items():
        if not (home / name).exists() or not (home / name).stat().st_size:
            (home / name).write_text(text, encoding="utf-8")
    return home


@contextmanager
def own_instance(out: Path) -> Iterator[dg.DagsterInstance]:
    """For a command. Its output is on the terminal already, and capturing it starts processes."""
    uncaptured = {
        "module": "dagster._core.storage.noop_compute_log_manager",
        "class": "NoOpComputeLogManager",
    }
    settings = InstanceRef.from_dir(str(dagster_home(out)), overrides={"compute_logs": uncaptured})
    with dg.DagsterInstance.from_ref(settings) as instance, quickened(instance):
        yield instance
