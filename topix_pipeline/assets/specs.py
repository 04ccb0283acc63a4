"""What the UI shows of each table: its rule, columns, lineage and checks."""

from collections.abc import Sequence

import dagster as dg

from topix_pipeline.assets.lineage import column_sources
from topix_pipeline.contracts.table import Contract, description_of, name_of, sql_types_of

IO_MANAGER = "topix_io"
CHECKS = {
    "contract": "The rows meet the table's Pandera contract. Checked before the write.",
    "no_warnings": "Nothing was set aside, left out or estimated for want of an input.",
    "funds_agree": "Each day's baskets hold the same stocks in the same proportions.",
    "no_unreported_split": "No price jump looks like a split that the events lack.",
}


def table_spec(contract: Contract, group: str, sources: list[str], version: str) -> dg.AssetSpec:
    name, specs = name_of(contract), contract.to_schema().columns
    columns = [
        dg.TableColumn(
            column,
            kind,
            specs[column].description,
            dg.TableColumnConstraints(specs[column].nullable),
        )
        for column, kind in sql_types_of(contract).items()
    ]
    lineage = {
        column: [dg.TableColumnDep(dg.AssetKey(table), source) for table, source in made_from]
        for column, made_from in column_sources(name, sources).items()
    }
    return dg.AssetSpec(
        name,
        group_name=group,
        deps=[dg.AssetKey.from_user_string(source) for source in sources],
        description=description_of(contract),
        code_version=version,
        kinds={"duckdb"},
        skippable=True,
        metadata={
            "dagster/column_schema": dg.TableSchema(columns),
            "dagster/column_lineage": dg.TableColumnLineage(lineage),
            "dagster/table_name": name,
        },
    ).with_io_manager_key(IO_MANAGER)


def check_specs(tables: list[str], warns: Sequence[str]) -> list[dg.AssetCheckSpec]:
    checks = [*((table, "contract") for table in tables), *((tables[0], name) for name in warns)]
    return [
        dg.AssetCheckSpec(name, asset=table, description=CHECKS[name], blocking=name == "contract")
        for table, name in checks
    ]
