"""Windows is stood in for by refusing the calls that it refuses."""

import os
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import grpc
import pandas as pd
import pytest
import typer

from topix_pipeline.cli import running
from topix_pipeline.runs import failures
from topix_pipeline.runs.working_copy import WorkingCopy
from topix_pipeline.storage import in_use
from topix_pipeline.storage.export import write_frame_file
from topix_pipeline.storage.in_use import FileInUse

ROWS = pd.DataFrame({"code": ["1001"]})


@pytest.fixture
def held(monkeypatch):
    """The files that another program has open, each with the number of renames that it outlasts."""
    files, replace = {}, Path.replace

    def refusing(source, target):
        if files.get(target):
            files[target] -= 1
            raise PermissionError(13, "Access is denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", refusing)
    monkeypatch.setattr(in_use, "PAUSES", (0, 0))
    return files


def test_an_export_waits_for_its_file_and_then_names_it(held, tmp_path):
    (file := tmp_path / "rows.csv").write_text("old")
    held[file] = 5
    with pytest.raises(FileInUse, match=r"rows\.csv is open in another program.*Close it"):
        write_frame_file(ROWS, file, "csv")
    assert (list(tmp_path.iterdir()), file.read_text()) == ([file], "old")
    write_frame_file(ROWS, file, "csv")
    assert file.read_text("utf-8-sig") == "code\n1001\n"


@pytest.mark.parametrize("restate_from", [None, "2025-01-08"])
def test_work_that_a_reader_holds_up_is_published_by_the_next_run(published, held, restate_from):
    database = published.out / "topix.duckdb"
    before, held[database] = database.read_bytes(), 3
    # One of two equal stocks gains a fifth.
    published.price("1001", restate_from or "2025-01-14", 120)
    with pytest.raises(FileInUse, match=r"topix\.duckdb is open.*next run publishes"):
        published.run("2025-01-15", restate_from=restate_from)
    assert database.read_bytes() == before
    assert "is open" in failures.last_failure(published.out)

    with published.workspace() as work:
        assert work.watermarks.calculated_through == pd.Timestamp("2025-01-15")
    levels = published.run("2025-01-15").levels()
    assert (levels["2025-01-08"], levels["2025-01-15"]) == (1100 if restate_from else 1000, 1100)
    assert bool(published.rows("FROM restated_levels")) == bool(restate_from)
    assert failures.last_failure(published.out) is None


def test_a_refused_rename_leaves_the_old_database_its_log(held, tmp_path):
    copy = WorkingCopy(tmp_path, "run", False, {})
    (log := tmp_path / "topix.duckdb.wal").write_text("an analyst's changes")
    held[copy.published] = 3
    with pytest.raises(FileInUse):
        copy.publish()
    copy.close(keep=None)
    assert log.read_text() == "an analyst's changes"


def test_a_failure_is_recorded_while_status_reads_the_last(held, tmp_path):
    held[tmp_path / failures.FILE] = 1
    failures.record(tmp_path, "prices", "A bad row.")
    assert failures.last_failure(tmp_path) == "A bad row."


CALL = """
import grpc, sys
grpc.channel_ready_future(grpc.insecure_channel(f"localhost:{sys.argv[1]}")).result(timeout=3)
"""


def test_the_ui_reaches_its_parts_past_a_proxy_and_stops_on_ctrl_c(tmp_path, monkeypatch):
    """In Dagster's place runs one gRPC call over TCP, as its parts make on Windows."""
    server = grpc.server(ThreadPoolExecutor(1))
    port = server.add_insecure_port("127.0.0.1:0")
    call, handlers = [sys.executable, "-c", CALL, str(port)], {}

    class Windows(subprocess.Popen):
        def __init__(self, _, **options):
            super().__init__(call, **options)

        def send_signal(self, number):
            raise ValueError(f"Unsupported signal: {number}")

        def wait(self):
            handlers[signal.SIGINT](signal.SIGINT, None)
            return super().wait()

    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    server.start()
    with socket.socket() as dead_proxy:
        dead_proxy.bind(("127.0.0.1", 0))
        # Windows knows no case in a variable's name.
        monkeypatch.setenv("https_proxy", f"http://127.0.0.1:{dead_proxy.getsockname()[1]}")
        monkeypatch.setattr(subprocess, "Popen", Windows)
        monkeypatch.setattr(signal, "signal", handlers.__setitem__)
        with pytest.raises(typer.Exit) as stopped:
            running.ui(tmp_path, tmp_path / "output")
    server.stop(None)
    assert stopped.value.exit_code == 0
