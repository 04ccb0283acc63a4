"""What every contract shares: kinds of column, and the check before a write."""

import inspect
from functools import cache
from typing import Any, NamedTuple

import pandas as pd
import pandera.pandas as pa

from topix_pipeline.errors import ContractError

Day = pd.Timestamp
Count = pd.Int64Dtype
Flag = pd.BooleanDtype

CODE_PATTERN = r"^[0-9][0-9A-Z]{3}[1-9A-Z]?$"
SHOWN_FAILURES = 8

# Pandera's type → the frame's dtype and DuckDB's type.
_TYPES = {
    "str": ("str", "VARCHAR"),
    "dat": ("datetime64[us]", "DATE"),
    "flo": ("float64", "DOUBLE"),
    "int": ("Int64", "BIGINT"),
    "boo": ("boolean", "BOOLEAN"),
}


def column(description: str, kind: str | None = None, **checks: Any) -> Any:
    """A column that is always there. `kind` tells the readers how people spell its values."""
    return pa.Field(description=description, metadata={"kind": kind}, **checks)


def optional(description: str, kind: str | None = None, **checks: Any) -> Any:
    """A column that may be empty, and that an input file may leave out."""
    metadata = {"kind": kind, "is_optional": True}
    return pa.Field(description=description, metadata=metadata, nullable=True, **checks)


def stock_code(description: str = "Securities code.") -> Any:
    """A column of securities codes."""
    return column(description, "code")


class Dates(NamedTuple):
    """How a table's rows lie in time. Each is a column, or SQL that can name the table."""

    # The day that a row describes, or applies from.
    by: str | None = None
    # The day on which it became known. A view of a past day leaves out what was not known by then.
    known_on: str | None = None
    # For a table that runs add to: the watermark in `Watermarks` up to which its rows are final.
    final_through: str | None = None


def dated(
    by: str | None, known_on: str | None = None, final_through: str | None = None
) -> dict[str, Dates]:
    """The value for a contract's `Config.metadata`."""
    return {"dates": Dates(by, known_on, final_through)}


# JPX publishes a month's last weights on the last business day of the next month.
WITH_WEIGHTS_FILE = dated("date", known_on="end_of_next_month(date)")
KNOWN_ON_ITS_DATE = dated("date", known_on="date")
DAILY = dated("date", final_through="calculated_through")


class Table(pa.DataFrameModel):
    """A table's columns, in order. `Config.name` names it and `Config.unique` is its key."""

    class Config:
        strict = True


Contract = type[Table]


@cache
def name_of(contract: Contract) -> str:
    """The name of the contract's table."""
    return str(contract.to_schema().name)


def description_of(contract: Contract) -> str:
    """The contract's docstring, as the table's description."""
    return inspect.cleandoc(contract.__doc__ or "")


@cache
def dates_of(contract: Contract) -> Dates:
    """The columns that date the contract's rows."""
    dates: Dates = (getattr(contract.__config__, "metadata", None) or {}).get("dates", Dates())
    return dates


def key_of(contract: Contract) -> list[str]:
    """The columns that identify a row."""
    return list(contract.to_schema().unique or [])


@cache
def _types(contract: Contract) -> dict[str, tuple[str, str]]:
    columns = contract.to_schema().columns
    return {name: _TYPES[str(spec.dtype).lower()[:3]] for name, spec in columns.items()}


def dtypes_of(contract: Contract) -> dict[str, str]:
    """Each column's pandas type."""
    return {name: dtype for name, (dtype, _) in _types(contract).items()}


def sql_types_of(contract: Contract) -> dict[str, str]:
    """Each column's DuckDB type."""
    return {name: sql for name, (_, sql) in _types(contract).items()}


def empty(contract: Contract) -> pd.DataFrame:
    """A frame with the contract's columns and no rows."""
    return _empty(contract).copy(deep=False)


@cache
def _empty(contract: Contract) -> pd.DataFrame:
    return pd.DataFrame({name: pd.Series(dtype=t) for name, t in dtypes_of(contract).items()})


def conform(contract: Contract, frame: pd.DataFrame) -> pd.DataFrame:
    """The contract's columns in its order and types; optional ones that are absent are empty."""
    if frame.empty:
        return empty(contract)
    frame, columns = with_types(contract, frame), _empty(contract).columns
    return frame if frame.columns.tolist() == columns.tolist() else frame[columns]


def with_types(contract: Contract, frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with all the contract's columns in their types. Any other column stays."""
    frame = frame.reset_index(drop=True)
    present = dict(zip(frame.columns.tolist(), frame.dtypes.tolist(), strict=True))
    try:
        for name, dtype in _dtypes(contract).items():
            if name not in present and name in _optional_columns(contract):
                frame[name] = pd.Series(None, index=frame.index, dtype=dtype).array
            elif present[name] != dtype:
                frame[name] = frame[name].astype(dtype)
    except (KeyError, TypeError, ValueError) as error:
        table = name_of(contract)
        raise ContractError(table, f"{table} has the wrong columns or types: {error}") from error
    return frame


@cache
def _dtypes(contract: Contract) -> dict[str, Any]:
    return dict(_empty(contract).dtypes)


@cache
def _optional_columns(contract: Contract) -> set[str]:
    columns = contract.to_schema().columns
    return {name for name, spec in columns.items() if spec.metadata.get("is_optional")}


def validate(contract: Contract, frame: pd.DataFrame, check_key: bool = True) -> pd.DataFrame:
    """The conformed frame, or an error that shows the first few failures."""
    name, frame = name_of(contract), conform(contract, frame)
    try:
        if len(frame):
            _after_conforming(contract, check_key).validate(frame, lazy=True, inplace=True)
    except pa.errors.SchemaErrors as errors:
        cases = errors.failure_cases
        shown = cases[["column", "check", "failure_case"]].head(SHOWN_FAILURES)
        message = f"{name} breaks its contract in {len(cases):,} places and was not stored:\n"
        raise ContractError(name, message + shown.to_string(index=False)) from None
    return frame


@cache
def _after_conforming(contract: Contract, check_key: bool) -> pa.DataFrameSchema:
    """The contract without the columns' names and types, which `conform` has seen to."""
    schema = contract.to_schema()
    columns = {
        name: pa.Column(checks=spec.checks, nullable=spec.nullable, unique=spec.unique)
        for name, spec in schema.columns.items()
        if spec.checks or spec.unique or not spec.nullable
    }
    key = schema.unique if check_key else None
    return pa.DataFrameSchema(columns, schema.checks, unique=key, name=schema.name)
