"""Whether a command's run would only repeat the last. A scheduler asks often, so this is light.

A run depends on nothing but the code, its options, the data folder, the published database and
today's date. `.last_run` in the output folder holds a digest of those, as the last run left them.
"""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from topix_pipeline.errors import TopixError
from topix_pipeline.loading.files import listing
from topix_pipeline.rules import calendar
from topix_pipeline.runs import failures
from topix_pipeline.runs.plan import RunOptions
from topix_pipeline.runs.working_copy import has_unpublished_work, published_stamp
from topix_pipeline.version import code_version

FILE = ".last_run"


def has_nothing_new(data: Path, out: Path, options: RunOptions) -> bool:
    """Whether this very run has succeeded today, and nothing has changed or failed since."""
    if options.restate_from or failures.standing(out) or has_unpublished_work(out):
        return False
    with suppress(TopixError, OSError):  # what is wrong is for the run to say
        return (out / FILE).read_bytes() == _digest(data, out, options, calendar.today())
    return False


@contextmanager
def recording(data: Path, out: Path, options: RunOptions) -> Iterator[None]:
    """Record the run that is made meanwhile, if it succeeds. Use it within `walking_once`."""
    today = calendar.today()
    yield
    with suppress(OSError):  # without the record, the run is only made again
        (out / FILE).write_bytes(_digest(data, out, options, today))


def _digest(data: Path, out: Path, *others: object) -> bytes:
    facts = code_version(), data.resolve(), listing(data), published_stamp(out), others
    return hashlib.sha256(repr(facts).encode()).hexdigest().encode()
