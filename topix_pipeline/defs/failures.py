"""How a step of ours fails."""

from collections.abc import Iterator
from contextlib import contextmanager

import dagster as dg

from topix_pipeline.errors import TopixError

# On a failure, it tells our steps from another project's. On a run, it names our output folder.
OURS = "topix/out"
# DuckDB's error for a signal that comes during a query.
QUERY_INTERRUPTED = "Query interrupted"


@contextmanager
def as_failure() -> Iterator[None]:
    """A `Failure` that says what went wrong, and that no retry would help."""
    try:
        yield
    except dg.Failure:
        raise
    except Exception as error:
        if str(error) == QUERY_INTERRUPTED:
            raise dg.DagsterExecutionInterruptedError from None
        is_expected = isinstance(error, TopixError)
        message = str(error) if is_expected else f"An unexpected error: {error!r}"
        raise dg.Failure(message, {OURS: True}, allow_retries=not is_expected) from error
