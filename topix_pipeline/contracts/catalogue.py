"""Every table in the database, by name."""

from topix_pipeline.contracts import (
    baskets,
    daily,
    days_files,
    filings,
    forecasts,
    ftse,
    reconciliation,
    records,
    reviews,
    stocks,
)
from topix_pipeline.contracts.inputs import INPUTS
from topix_pipeline.contracts.table import Contract, Table, dates_of, dtypes_of, name_of

RESULTS: dict[str, Contract] = {
    name_of(contract): contract
    for module in (
        filings,
        baskets,
        stocks,
        reviews,
        ftse,
        daily,
        days_files,
        forecasts,
        reconciliation,
        records,
    )
    for contract in vars(module).values()
    if isinstance(contract, type) and issubclass(contract, Table)
    if contract.__module__ == module.__name__ and contract is not records.Restatement
}
TABLES = INPUTS | RESULTS

# The tables that are published history: a run adds rows, and only a restatement changes any.
HISTORY = [
    name
    for name, contract in TABLES.items()
    if dates_of(contract).final_through not in (None, "decided_through")
]
# Those of them that have rows for each business day.
DAILY = [name for name in HISTORY if TABLES[name].__module__ == daily.__name__]
# Those of the daily tables that have rows for each index.
BY_INDEX = [name for name in DAILY if "index_id" in dtypes_of(TABLES[name])]
