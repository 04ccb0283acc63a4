"""Prices and baskets into their tables, a batch at a time: they can outgrow memory."""

from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import pandas as pd

from topix_pipeline.contracts.inputs import INPUTS
from topix_pipeline.contracts.table import dtypes_of, key_of, validate
from topix_pipeline.loading.files import InputFiles
from topix_pipeline.rules import calendar
from topix_pipeline.sources.inputs import conflict_error, read_batches
from topix_pipeline.storage.store import Store
from topix_pipeline.timeline import is_in
from topix_pipeline.version import reader_version

SPAN = ["first_date", "last_date"]
BATCHED = ("prices", "baskets", "published_closes")
# Small files are checked and stored together.
BATCH_ROWS = 200_000


class RowOrder:
    """Rows that keep rising by date and code hold no repeat, which saves a search for one."""

    def __init__(self) -> None:
        self.is_rising, self._last = True, (calendar.FIRST_DAY, "")

    def follow(self, rows: pd.DataFrame) -> None:
        dates, codes = rows["date"].to_numpy(), rows["code"].array
        is_later = (dates[1:] > dates[:-1]) | ((dates[1:] == dates[:-1]) & (codes[1:] > codes[:-1]))
        self.is_rising &= bool(is_later.all()) and (dates[0], codes[0]) > self._last
        self._last = dates[-1], codes[-1]


class Incoming:
    """The rows of one input's files, in a temporary table."""

    def __init__(self, store: Store, name: str, data: Path, files: pd.DataFrame) -> None:
        self.store, self.name, self.order = store, name, RowOrder()
        self.paths = data / files["path"].astype(object)
        self.key = key_of(INPUTS[name])
        self.values = [column for column in dtypes_of(INPUTS[name]) if column not in self.key]
        store.execute(
            "CREATE OR REPLACE TEMP TABLE incoming AS SELECT *, 0 AS file, 0 AS row FROM "
            f"{name} LIMIT 0"
        )

    def add(self, numbers: pd.Index) -> None:
        batches: list[pd.DataFrame] = []
        inserted: Future[Any] | None = None
        # DuckDB takes one batch while the next is parsed.
        with ThreadPoolExecutor(1) as inserter:

            def flush() -> Future[Any]:
                read = pd.concat(batches, ignore_index=True)
                batches.clear()
                rows = validate(INPUTS[self.name], read, check_key=False)
                self.order.follow(rows)
                if inserted:
                    inserted.result()
                query = "INSERT INTO incoming BY NAME FROM batch"
                return inserter.submit(
                    self.store.execute, query, batch=rows.join(read[["file", "row"]])
                )

            for number in numbers:
                for batch in read_batches(self.name, self.paths[number]):
                    batch["file"] = number
                    batches.append(batch)
                    if sum(map(len, batches)) >= BATCH_ROWS:
                        inserted = flush()
            if inserted := (flush() if batches else inserted):
                inserted.result()

    def spans(self) -> pd.DataFrame:
        """The first and last date in each file."""
        query = (
            "SELECT file, min(date) AS first_date, max(date) AS last_date FROM incoming GROUP BY 1"
        )
        return self.store.query(query).set_index("file")

    def distinct_rows(self) -> str:
        """SQL. Rows repeated across files count once, and rows that conflict are an error."""
        key = ", ".join(self.key)
        repeats = f"SELECT 1 FROM incoming GROUP BY {key} HAVING count(*) > 1 LIMIT 1"
        if self.order.is_rising or not self.store.execute(repeats):
            return "SELECT * EXCLUDE (file, row) FROM incoming"
        first, *others = self.values
        differs = [f"a.{first} IS DISTINCT FROM b.{first}", *(f"a.{c} <> b.{c}" for c in others)]
        conflicts = self.store.execute(
            f"""
            SELECT [a.file, a.row], [b.file, b.row], {key} FROM incoming a JOIN incoming b USING
            ({key})
            WHERE (a.file, a.row) < (b.file, b.row) AND ({" OR ".join(differs)})
            ORDER BY {key}, 1, 2 LIMIT 1
            """
        )
        for one, other, *values in conflicts:
            places = ((self.paths[file], row) for file, row in (one, other))
            raise conflict_error(self.name, dict(zip(self.key, values, strict=True)), *places)
        # An optional value that only one of two rows gives is kept.
        merged = ", ".join(f"max({column}) AS {column}" for column in self.values)
        return f"SELECT {key}, {merged} FROM incoming GROUP BY ALL ORDER BY ALL"


def stage(files: InputFiles, name: str) -> tuple[pd.DataFrame, list[pd.Timestamp], str]:
    """Each file with its span of days, the span of the changed files, and SQL for its rows."""
    was = files.loaded(name)
    if was.empty and files.of(name).empty:
        return was, [], ""
    if files.store.state(f"{name}_reader") != reader_version("sources"):
        was = was.assign(sha256="read by another reader")
    now = files.of(name).merge(was[["sha256", *SPAN]].drop_duplicates("sha256"), how="left")
    incoming, is_new = (
        Incoming(files.store, name, files.data, now),
        ~is_in(now["sha256"], was["sha256"]),
    )
    incoming.add(now.index[is_new])
    new = incoming.spans()
    now.loc[new.index, SPAN] = new
    spans = pd.concat([new, was[~is_in(was["sha256"], now["sha256"])]]).dropna(subset=SPAN)
    if spans.empty:
        return now, [], ""
    first, last = spans["first_date"].min(), spans["last_date"].max()
    incoming.add(now.index[~is_new & (now["first_date"] <= last) & (now["last_date"] >= first)])
    return now, [first, last], incoming.distinct_rows()


def finish(files: InputFiles, name: str, spans: pd.DataFrame) -> None:
    """Record the files and their reader once the staged rows are stored, and free their memory."""
    files.note_loaded(name, spans)
    files.store.set_state(f"{name}_reader", reader_version("sources"))
    files.store.execute("DROP TABLE IF EXISTS temp.incoming")
