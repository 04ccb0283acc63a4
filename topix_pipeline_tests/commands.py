"""The `topix` command in a process of its own, without the seconds that its imports take.

One server imports the product, and each command is forked from it. So exit codes, streams, locks
and signals are real. Only the imports are not: use `TOPIX` to test those.
"""

import multiprocessing
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

TOPIX = str(Path(sys.executable).with_name("topix"))

if "forkserver" in multiprocessing.get_all_start_methods():
    PROCESSES = multiprocessing.get_context("forkserver")
    PROCESSES.set_forkserver_preload(["topix_pipeline_tests.imported"])
else:
    PROCESSES = multiprocessing.get_context("spawn")


class Command:
    """A command that has started. `prepare` is called first in its process, and must pickle."""

    def __init__(self, *arguments, cwd=None, env=None, input="", prepare=None):
        self.arguments = list(map(str, arguments))
        self._folder = TemporaryDirectory(prefix="topix-streams-")
        self._streams = [Path(self._folder.name, name) for name in ("in", "out", "err")]
        for path, text in zip(self._streams, (input, "", ""), strict=True):
            path.write_text(text, encoding="utf-8")
        setting = cwd or Path.cwd(), dict(os.environ if env is None else env), self._streams
        self.process = PROCESSES.Process(target=_main, args=(self.arguments, *setting, prepare))
        self.process.start()

    @property
    def stderr(self):
        """What it has written there so far."""
        return self._streams[2].read_text(encoding="utf-8")

    def wait(self):
        self.process.join()
        with self._folder:
            stdout = self._streams[1].read_text(encoding="utf-8")
            return subprocess.CompletedProcess(
                self.arguments, self.process.exitcode, stdout, self.stderr
            )


def _main(arguments, cwd, env, streams, prepare):
    from topix_pipeline.cli.app import main

    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    for number, path in enumerate(streams):
        os.dup2(os.open(path, os.O_WRONLY | os.O_APPEND if number else os.O_RDONLY), number)
    sys.stdin = open(0, encoding="utf-8")  # noqa: SIM115 - multiprocessing had closed it
    sys.argv = ["topix", *arguments]
    if prepare:
        prepare()
    main()
