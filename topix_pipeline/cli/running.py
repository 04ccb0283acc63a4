"""The commands that run the assets."""

import os
import signal
import subprocess
import sys
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from topix_pipeline.cli.options import (
    DATA,
    OUT,
    Data,
    File,
    Kind,
    OptionalDate,
    Out,
    chosen_format,
    date_option,
)
from topix_pipeline.errors import InputError
from topix_pipeline.folders import data_to_run, demo_data, has_real_results

if TYPE_CHECKING:
    from topix_pipeline.runs.plan import RunOptions

Restate = Annotated[
    OptionalDate,
    date_option(
        "--restate-from", "Recompute published history from this day, and keep the old values."
    ),
]


def demo(out: Out = OUT) -> None:
    """Run the whole pipeline on the fictional market."""
    if has_real_results(out):
        raise InputError(f"{out} holds real results. Give the demo its own folder: --out demo.")
    run(demo_data(), out)


def run(
    data: Data = DATA,
    out: Out = OUT,
    through: Annotated[OptionalDate, date_option("--through", "Stop at this day.")] = None,
    restate_from: Restate = None,
) -> None:
    """Calculate everything up to the last day with prices. A second run does only what is new."""
    from topix_pipeline.cli.summary import index_summary, notes_so_far

    said = notes_so_far(out)
    run_if_needed(data_to_run(data, out), out, run_options(through, restate_from))
    print(index_summary(out, said))


def ffw(
    data: Data = DATA,
    out: Out = OUT,
    through: Annotated[
        OptionalDate, date_option("--through", "Reviews announced by this day. Default: today.")
    ] = None,
    restate_from: Restate = None,
    file: File = None,
    kind: Kind = None,
) -> None:
    """Run the free-float chain alone, and print each company's latest review as CSV."""
    from topix_pipeline.cli.summary import print_latest_reviews

    kind, data = chosen_format(file, kind, "ffw"), data_to_run(data, out)
    run_if_needed(data, out, run_options(through, restate_from, with_index=False))
    print_latest_reviews(data, out, through, file, kind)


def run_options(
    through: datetime | None = None, restate_from: datetime | None = None, with_index: bool = True
) -> "RunOptions":
    """A run's options, from a command's."""
    from topix_pipeline.rules.calendar import day
    from topix_pipeline.runs.plan import RunOptions

    return RunOptions(through and day(through), with_index, restate_from and day(restate_from))


def run_if_needed(data: Path, out: Path, options: "RunOptions", run_id: str | None = None) -> bool:
    """Make the run in Dagster, which takes seconds to import. False if it had nothing new."""
    from topix_pipeline.loading.files import walking_once
    from topix_pipeline.runs.last_run import has_nothing_new, recording

    with walking_once():
        if has_nothing_new(data, out, options):
            return False
        from topix_pipeline.cli.progress import showing_progress
        from topix_pipeline.defs.launch import launch

        with recording(data, out, options), showing_progress():
            launch(data, out, options, run_id)
    return True


def ui(
    data: Data = DATA,
    out: Out = OUT,
    port: Annotated[int, typer.Option(help="The port on 127.0.0.1.")] = 3000,
) -> None:
    """Open the Dagster UI, with the daemon that runs the schedules."""
    from topix_pipeline.defs.home import dagster_home
    from topix_pipeline.defs.lineage import main_chain_view
    from topix_pipeline.storage.database import DATABASE

    is_first_use = not data and not (out / DATABASE).exists()
    data = data_to_run(data, out)
    if is_first_use and not data.exists():
        data = demo_data()
    if not data.is_dir():
        raise InputError(f"There is no data folder {data}. Name yours with --data.")
    address = f"http://127.0.0.1:{port}"
    print(f"The Dagster UI is starting at {address}")
    view = main_chain_view(any(data.glob("baskets*")) and not any(data.glob("prices*")))
    print(f"From the sources to index levels: {address}{view}", flush=True)
    with dagster_home(out) as home:
        folders = {"DAGSTER_HOME": home, "TOPIX_DATA": data.resolve(), "TOPIX_OUT": out.resolve()}
        options = ["--host", "127.0.0.1", "--port", str(port), "--workspace", "workspace.yaml"]
        # Dagster stops its parts with SIGINT, which a shell's background jobs ignore.
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        with subprocess.Popen(
            [sys.executable, "-m", "dagster", "dev", *options],
            cwd=home,
            env=_without_local_proxy(os.environ)
            | {name: str(folder) for name, folder in folders.items()},
        ) as server:
            for stop in (signal.SIGINT, signal.SIGTERM):
                signal.signal(stop, lambda number, _: _pass_on(number, server))
    raise typer.Exit(server.returncode)


def _without_local_proxy(environment: Mapping[str, str]) -> dict[str, str]:
    """On Windows Dagster's parts talk gRPC over TCP, which would go to HTTPS_PROXY.

    gRPC's own variable leaves downloads alone. Setting `no_proxy` would make Python ignore the
    proxy in Windows' settings.
    """
    named = environment.get("no_grpc_proxy") or environment.get("no_proxy")
    hosts = filter(None, [named, "localhost", "127.0.0.1"])
    return {**environment, "no_grpc_proxy": ",".join(hosts)}


def _pass_on(number: int, server: "subprocess.Popen[bytes]") -> None:
    # Windows cannot send SIGINT, but its console has given Ctrl+C to the server as well.
    with suppress(ValueError):
        server.send_signal(number)
