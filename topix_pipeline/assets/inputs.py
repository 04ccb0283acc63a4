"""An asset for each input, from its files. A bad row fails its own input's contract."""

from collections.abc import Iterator

import dagster as dg
import pandas as pd

from topix_pipeline.assets.table import table
from topix_pipeline.assets.workspace import Rows, Workspace
from topix_pipeline.contracts.filings import EdinetFiles
from topix_pipeline.contracts.inputs import INPUTS
from topix_pipeline.loading import batches, filings
from topix_pipeline.sources.inputs import read_input

FROM_EDINET = ("reports", "holdings")
WARNS = ["no_warnings"]


def _then_noted(
    work: Workspace, name: str, rows: list[Rows], files: pd.DataFrame | None = None
) -> Iterator[Rows]:
    yield from rows
    work.files.note_loaded(name, files)


@table(EdinetFiles, group="inputs", queries=["files/edinet", "securities"], warns=WARNS)
def edinet_files(work: Workspace) -> Iterator[Rows]:
    parsed = filings.load_filings(work.store, work.data, work.files.of("edinet"))
    return _then_noted(work, "edinet", [Rows(parsed.get("edinet_files", pd.DataFrame()))])


def _input(name: str) -> dg.AssetsDefinition:
    sources = [f"files/{name}", *(["files/edinet", "edinet_files"] * (name in FROM_EDINET))]

    @table(INPUTS[name], group="inputs", queries=sources, warns=WARNS)
    def load(work: Workspace) -> Iterator[Rows]:
        if work.copy.is_new and work.files.hashes.keys().isdisjoint(
            [name, *["edinet"] * (name in FROM_EDINET)]
        ):
            return iter(())
        if name in batches.BATCHED:
            files, span, query = batches.stage(work.files, name)
            return _then_noted(
                work, name, [Rows(query, "date BETWEEN ? AND ?", span)] if span else [], files
            )
        rows = read_input(name, work.files.paths(name))
        if name in FROM_EDINET:
            parsed = filings.load_filings(work.store, work.data, work.files.of("edinet"))
            rows = filings.with_filings(name, rows, parsed)
        return _then_noted(work, name, [Rows(rows)])

    return load


inputs = [_input(name) for name in INPUTS]
