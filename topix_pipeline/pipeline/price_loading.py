"""Price files into the `prices` table, a batch at a time: they can outgrow memory."""

from concurrent.futures import Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any

import pandas as pd

from topix_pipeline.contracts.inputs import Prices
from topix_pipeline.contracts.table import dtypes_of, key_of, validate
from topix_pipeline.pipeline import history
from topix_pipeline.pipeline.step import NEVER, Run
from topix_pipeline.sources.inputs import conflict_error, read_batches
from topix_pipeline.storage.store import Store

PRICE_COLUMNS = ", ".join(dtypes_of(Prices))
PRICE_VALUES = [name for name in dtypes_of(Prices) if name not in key_of(Prices)]
# An optional value that only one of two rows gives is kept.
MERGED = f"""
    SELECT date, code, {", ".join(f"max({name}) AS {name}" for name in PRICE_VALUES)}
    FROM incoming GROUP BY ALL ORDER BY ALL
"""


class RowOrder:
    """Rows that keep rising by date and code hold no repeat, which saves a search for one."""

    def __init__(self) -> None:
        self.is_rising, self._last = True, (NEVER, "")

    def follow(self, rows: pd.DataFrame) -> None:
        dates, codes = rows["date"].to_numpy(), rows["code"].array
        is_later = (dates[1:] > dates[:-1]) | ((dates[1:] == dates[:-1]) & (codes[1:] > codes[:-1]))
        self.is_rising &= bool(is_later.all()) and (dates[0], codes[0]) > self._last
        self._last = dates[-1], codes[-1]


def load_prices(run: Run, data: Path, files: pd.DataFrame, before: pd.DataFrame) -> None:
    """Replace the span of days that the changed files cover."""
    store = run.store
    now, was = files[files["input"] == "prices"], before[before["input"] == "prices"]
    store.execute("CREATE TEMP TABLE incoming AS SELECT *, 0 AS file, 0 AS row FROM prices LIMIT 0")
    is_new, order = ~now["sha256"].isin(was["sha256"]), RowOrder()
    for number, path in now.loc[is_new, "path"].items():
        files.loc[number, ["first_date", "last_date"]] = _stage(store, data / path, number, order)
    spans = pd.concat([files.loc[now.index[is_new]], was[~was["sha256"].isin(now["sha256"])]])
    span = [spans["first_date"].min(), spans["last_date"].max()]
    if not pd.isna(span[0]):
        overlaps = ~is_new & (now["first_date"] <= span[1]) & (now["last_date"] >= span[0])
        for number, path in now.loc[overlaps, "path"].items():
            _stage(store, data / path, number, order)
        has_repeats = not order.is_rising and _has_repeats(store, data, files)
        rows = MERGED if has_repeats else f"SELECT {PRICE_COLUMNS} FROM incoming"
        with history.watching(run, "prices", *span), store.transaction():
            store.execute("DELETE FROM prices WHERE date BETWEEN ? AND ?", span)
            store.execute(
                f"INSERT INTO prices BY NAME FROM ({rows}) WHERE date BETWEEN ? AND ?", span
            )
    store.execute("DROP TABLE incoming")


def _stage(store: Store, path: Path, number: int, order: RowOrder) -> list[pd.Timestamp]:
    """Add a file's rows to `incoming`, and return its first and last day."""
    days = []
    inserts: list[Future[list[Any]]] = []
    # DuckDB takes one batch while the next is parsed.
    with ThreadPoolExecutor(1) as inserter:
        for batch in read_batches("prices", path):
            rows = validate(Prices, batch, check_key=False)
            rows = rows.assign(file=number, row=batch["row"].to_numpy())
            order.follow(rows)
            days += [rows["date"].min(), rows["date"].max()]
            wait(inserts)
            inserts.append(
                inserter.submit(
                    store.execute, "INSERT INTO incoming BY NAME FROM batch", batch=rows
                )
            )
    for insert in inserts:
        insert.result()
    known = pd.DatetimeIndex(days)
    return [known.min(), known.max()]


def _has_repeats(store: Store, data: Path, files: pd.DataFrame) -> bool:
    """Rows repeated across overlapping files count once. Rows that conflict are an error."""
    if not store.execute("SELECT 1 FROM incoming GROUP BY date, code HAVING count(*) > 1 LIMIT 1"):
        return False
    differs = " OR ".join(f"a.{name} <> b.{name}" for name in PRICE_VALUES)
    conflicts = store.execute(
        f"""
        SELECT date, code, [a.file, a.row], [b.file, b.row]
        FROM incoming a JOIN incoming b USING (date, code)
        WHERE (a.file, a.row) < (b.file, b.row) AND (a.close IS DISTINCT FROM b.close OR {differs})
        ORDER BY ALL LIMIT 1
        """
    )
    if conflicts:
        date, code, *places = conflicts[0]
        first, second = ((data / files.loc[file, "path"], row) for file, row in places)
        raise conflict_error("prices", {"date": date, "code": code}, first, second)
    return True
