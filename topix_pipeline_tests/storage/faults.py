"""What can befall a command. Each is called in the command's own process, before it starts."""

import os
import resource
import signal

from topix_pipeline.runs.working_copy import WorkingCopy
from topix_pipeline.sources import inputs
from topix_pipeline.storage.store import Store


def signal_after(point, number=signal.SIGKILL):
    """A signal comes after the first SQL that starts with `point`, or once it has "published"."""

    def signalling(function, is_the_point):
        def wrapper(*arguments, **options):
            result = function(*arguments, **options)
            if is_the_point(*arguments):
                os.kill(os.getpid(), number)
            return result

        return wrapper

    Store.execute = signalling(Store.execute, lambda store, sql, *_: sql.startswith(point))
    WorkingCopy.publish = signalling(WorkingCopy.publish, lambda copy: point == "published")


def limit_files_to(size):
    """A write past that many bytes fails, as on a full disk."""
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, -1))


def exhaust_memory_on_reading():
    inputs.read_body = lambda *_: bytearray(2**60)
