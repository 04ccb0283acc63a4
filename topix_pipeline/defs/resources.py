"""The one resource: a data folder and the database that is made from it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dagster_duckdb import DuckDBResource
from pydantic import Field

from topix_pipeline.pipeline.update import Update, updating
from topix_pipeline.storage.database import Connection, reading


class TopixResource(DuckDBResource):
    """Connections are read-only. Assets write through `update`, which publishes all or nothing."""

    data: str = Field(description="The data folder.")

    @property
    def data_folder(self) -> Path:
        return Path(self.data)

    @property
    def out(self) -> Path:
        return Path(self.database).parent

    @contextmanager
    def get_connection(self) -> Iterator[Connection]:
        with reading(self.out) as connection:
            yield connection

    @contextmanager
    def update(self) -> Iterator[Update]:
        with updating(self.data_folder, self.out, self.connection_config) as update:
            update.load_inputs()
            yield update


class BegunUpdate:
    """Stands in for the resource in a command, which reads the inputs first to learn its days."""

    def __init__(self, begun: Update) -> None:
        self.begun = begun

    @contextmanager
    def update(self) -> Iterator[Update]:
        yield self.begun
