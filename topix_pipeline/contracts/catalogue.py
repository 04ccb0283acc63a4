"""Every table in the database, by name."""

from topix_pipeline.contracts import (
    baskets,
    daily,
    filings,
    forecasts,
    ftse,
    reconciliation,
    records,
    reviews,
    stocks,
)
from topix_pipeline.contracts.inputs import INPUTS
from topix_pipeline.contracts.table import Contract, Table, name_of

RESULTS: dict[str, Contract] = {
    name_of(contract): contract
    for module in (
        filings,
        baskets,
        stocks,
        reviews,
        ftse,
        daily,
        forecasts,
        reconciliation,
        records,
    )
    for contract in vars(module).values()
    if isinstance(contract, type) and issubclass(contract, Table)
    if contract.__module__ == module.__name__ and contract is not records.Restatement
}
TABLES = INPUTS | RESULTS
