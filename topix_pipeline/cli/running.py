"""The commands that run the assets."""

import os
import signal
import sys
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from topix_pipeline.cli.options import DATA, OUT, Data, OptionalDate, Out, date_option

Restate = Annotated[
    OptionalDate,
    date_option(
        "--restate-from", "Recompute published history from this day, and keep the old values."
    ),
]


def demo(out: Out = OUT) -> None:
    """Run the whole pipeline on the fictional market."""
    run(demo_data(), out)


def demo_data() -> Path:
    package = Path(__file__).parents[1]
    installed = package / "demo_data"
    return installed if installed.is_dir() else package.parent / "data"


def run(
    data: Data = DATA,
    out: Out = OUT,
    through: Annotated[OptionalDate, date_option("--through", "Stop at this day.")] = None,
    restate_from: Restate = None,
) -> None:
    """Calculate everything up to the last day with prices. A second run does only what is new."""
    from topix_pipeline.cli.summary import index_summary

    _update(data, out, through, restate_from, with_index=True)
    print(index_summary(out))


def ffw(
    data: Data = DATA,
    out: Out = OUT,
    through: Annotated[
        OptionalDate, date_option("--through", "Reviews announced by this day. Default: today.")
    ] = None,
    restate_from: Restate = None,
) -> None:
    """Run the free-float chain alone, and print each company's latest review as CSV."""
    from topix_pipeline.cli.summary import print_latest_reviews

    _update(data, out, through, restate_from, with_index=False)
    print_latest_reviews(out, through)


def _update(
    data: Path, out: Path, through: datetime | None, restate_from: datetime | None, with_index: bool
) -> None:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    from topix_pipeline.defs.launch import launch
    from topix_pipeline.errors import InputError
    from topix_pipeline.pipeline.step import Stage
    from topix_pipeline.pipeline.update import STEPS, updating
    from topix_pipeline.rules.calendar import day

    console, names = Console(stderr=True), [step.name for step in STEPS]
    columns = TextColumn("{task.description:<24}"), BarColumn(), TimeElapsedColumn()
    progress = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
    with progress, updating(data, out) as update:
        task = progress.add_task("reading", total=len(names))
        update.progress = lambda table: progress.update(
            task, description=table, completed=names.index(table) if table in names else 0
        )
        if restate_from and not with_index and update.run.store.count("index_levels"):
            raise InputError("Index levels rest on these reviews. Use `topix run --restate-from`.")
        update.load_inputs(restate_from and day(restate_from))
        if not with_index and not update.run.store.count("reports"):
            aside = update.run.store.execute("SELECT file || ': ' || reason FROM edinet_files")
            raise InputError(
                f"{data} has no usable reports. Add `reports` and `holdings`, or `edinet/`."
                + "".join(f"\n  {why}" for (why,) in aside[:5])
            )
        launch(update, out, Stage.DAILY if with_index else Stage.REVIEWS, through and day(through))


def ui(
    data: Data = DATA,
    out: Out = OUT,
    port: Annotated[int, typer.Option(help="The port on 127.0.0.1.")] = 3000,
) -> None:
    """Open the Dagster UI, with the daemon that runs the schedules."""
    from topix_pipeline.defs.home import dagster_home
    from topix_pipeline.errors import InputError

    if data == DATA and not data.exists():
        data = demo_data()
    if not data.is_dir():
        raise InputError(f"There is no data folder {data}. Name yours with --data.")
    home = dagster_home(out)
    workspace = home / "workspace.yaml"
    workspace.write_text(
        "load_from:\n  - python_module:\n"
        "      module_name: topix_pipeline.definitions\n      location_name: topix\n"
    )
    folders = {"DAGSTER_HOME": home, "TOPIX_DATA": data.resolve(), "TOPIX_OUT": out.resolve()}
    os.environ.update({name: str(folder) for name, folder in folders.items()})
    os.chdir(home)
    arguments = ["dev", "--host", "127.0.0.1", "--port", str(port), "--workspace", str(workspace)]
    # Dagster stops its parts with this signal, which a shell's background jobs ignore.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    os.execv(sys.executable, [sys.executable, "-m", "dagster", *arguments])
