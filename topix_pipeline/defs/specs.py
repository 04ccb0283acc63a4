"""What the UI shows of each table: its rule, columns, lineage and checks."""

import inspect
from collections.abc import Sequence

import dagster as dg

from topix_pipeline.contracts.catalogue import TABLES as CONTRACTS
from topix_pipeline.contracts.table import description_of, sql_types_of
from topix_pipeline.defs.lineage import MAIN_CHAIN, column_sources
from topix_pipeline.runs.table import Table
from topix_pipeline.version import code_version

IO_MANAGER = "topix_io"
CHECKS = {
    "contract": "The rows meet the table's Pandera contract. Checked before the write.",
    "no_warnings": "Nothing was set aside, left out or estimated for want of an input.",
    "no_unreported_split": "No price jump looks like a split that the events lack.",
}


def table_spec(
    name: str, group: str, sources: Sequence[str], is_in_main_chain: bool = False
) -> dg.AssetSpec:
    """A table's asset spec, with its description, columns and lineage."""
    contract = CONTRACTS[name]
    specs = contract.to_schema().columns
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
        code_version=code_version(),
        kinds={"duckdb"},
        tags={MAIN_CHAIN: "true"} if is_in_main_chain else {},
        skippable=True,
        metadata={
            "dagster/column_schema": dg.TableSchema(columns),
            "dagster/column_lineage": dg.TableColumnLineage(lineage),
            "dagster/table_name": name,
        },
    ).with_io_manager_key(IO_MANAGER)


def asset_specs(table: Table) -> list[dg.AssetSpec]:
    """An edge for each table and each input's files that it reads, and no other."""
    sources = [*(f"files/{name}" for name in table.files), *table.sources]
    return [
        table_spec(name, table.stage, sources, table.is_in_main_chain and name == table.name)
        for name in table.names
    ]


def check_specs(table: Table) -> list[dg.AssetCheckSpec]:
    """A table that breaks its contract fails its step. For an input, that is a check too."""
    own = ["contract", *table.warns] if table.files else table.warns
    return [
        *(
            dg.AssetCheckSpec(
                name, asset=table.name, description=CHECKS[name], blocking=name == "contract"
            )
            for name in own
        ),
        *(
            dg.AssetCheckSpec(
                audit.name,
                asset=audit.table,
                description=inspect.getdoc(audit.check),
                blocking=audit.is_blocking,
            )
            for audit in table.audits
        ),
    ]
