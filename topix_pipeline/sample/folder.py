"""Writing a data folder, the same bytes every time."""

import gzip
import io
import re
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from topix_pipeline.contracts.inputs import INPUTS
from topix_pipeline.contracts.table import conform
from topix_pipeline.errors import InputError, some

TITLE = "# A fictional market"
_TABLES = (
    *("securities", "shares", "reports", "events", "dividends", "published_ffw", "liquidity_list"),
    *("tradable_values", "index_members", "ffw_overrides", "ftse_holders", "foreign_limits"),
    *("concentration_notices", "published_weights", "published_levels"),
)
_OWN_PATHS = re.compile(
    rf"README\.md|topix\.toml|(prices|holdings|baskets)(/\d{{4}}\.csv\.gz)?|({'|'.join(_TABLES)})\.csv"
)


def clear(folder: Path) -> None:
    """Leaves an empty folder. Only an earlier sample is ever deleted."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a new or empty folder for the sample.")
    paths = sorted(folder.rglob("*"))
    readme = folder / "README.md"
    is_sample = readme.is_file() and readme.read_bytes().startswith(f"{TITLE}\n".encode())
    names = [path.relative_to(folder).as_posix() for path in paths]
    foreign = [name for name in names if not (is_sample and _OWN_PATHS.fullmatch(name))]
    if foreign:
        raise InputError(
            f"{folder} holds files that are not from a sample: {some(foreign, 5)}. "
            "Give a new or empty folder."
        )
    for path in paths:
        # The README stays, to mark the folder as a sample if this run is interrupted.
        if path.is_file() and path != readme:
            path.unlink()
    folder.mkdir(parents=True, exist_ok=True)


def write_table(folder: Path, name: str, frame: pd.DataFrame, year: int | None = None) -> None:
    """Writes `NAME.csv`, or `NAME/YEAR.csv.gz`. An input without rows has no file."""
    if frame.empty:
        return
    table = pa.Table.from_pandas(conform(INPUTS[name], frame), preserve_index=False)
    # Dates without a time, and large amounts without an exponent.
    types = {f.name: pa.date32() for f in table.schema if pa.types.is_timestamp(f.type)}
    types |= dict.fromkeys(["traded_value", "tradable_value", "cash", "units"], pa.int64())
    table = table.cast(pa.schema((f.name, types.get(f.name, f.type)) for f in table.schema))
    text = io.BytesIO()
    text.write(",".join(table.column_names).encode() + b"\n")
    options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
    pyarrow.csv.write_csv(table, text, options)
    if year is None:
        (folder / f"{name}.csv").write_bytes(text.getvalue())
        return
    (folder / name).mkdir(exist_ok=True)
    level = 9 if len(frame) < 50_000 else 2  # small for the demo, quick for a large market
    with gzip.GzipFile(folder / name / f"{year}.csv.gz", "wb", level, mtime=0) as file:
        file.write(text.getbuffer())
