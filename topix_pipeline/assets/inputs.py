"""A table for each input, from its files. A bad row fails its own input's contract."""

from collections.abc import Iterator

from pandas import DataFrame

from topix_pipeline.contracts.filings import EdinetFiles
from topix_pipeline.contracts.inputs import INPUTS
from topix_pipeline.loading import batches, filings
from topix_pipeline.loading.files import InputFiles
from topix_pipeline.runs.table import table
from topix_pipeline.runs.workspace import NO_ROWS, Rows
from topix_pipeline.sources.inputs import read_input
from topix_pipeline.storage.stored import Where

FROM_EDINET = ("reports", "holdings")
WARNS = ["no_warnings"]


@table(EdinetFiles, stage="securities_reports", files=["edinet"], warns=WARNS)
def edinet_files(files: InputFiles, securities: DataFrame) -> Iterator[DataFrame]:
    yield filings.load_filings(files, securities).get("edinet_files", DataFrame())
    files.note_loaded("edinet")


def _declare(name: str) -> None:
    def load(files: InputFiles) -> Iterator[DataFrame]:
        yield read_input(name, files.paths(name))
        files.note_loaded(name)

    def load_with_filings(files: InputFiles, securities: DataFrame) -> Iterator[DataFrame]:
        extracts = read_input(name, files.paths(name))
        yield filings.with_filings(name, extracts, filings.load_filings(files, securities))
        files.note_loaded(name)

    def load_changed_days(files: InputFiles) -> Iterator[Rows]:
        spans, changed, query = batches.stage(files, name)
        if changed:
            yield Rows(query, Where("date BETWEEN ? AND ?", changed))
        else:
            yield Rows(DataFrame(), NO_ROWS)
        batches.finish(files, name, spans)

    declare = table(
        INPUTS[name],
        stage="securities_reports" if name in (*FROM_EDINET, "stakes") else "inputs",
        files=[name, "edinet"] if name in FROM_EDINET else [name],
        warns=WARNS,
        is_in_main_chain=name in FROM_EDINET,
    )
    if name in batches.BATCHED:
        declare(load_changed_days)
    else:
        declare(load_with_filings if name in FROM_EDINET else load)


for _name in INPUTS:
    _declare(_name)
