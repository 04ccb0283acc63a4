"""What the UI shows of each table: its rule, columns, lineage and checks."""

from typing import Any

import dagster as dg

from topix_pipeline.contracts.catalogue import TABLES
from topix_pipeline.contracts.inputs import INPUTS
from topix_pipeline.contracts.table import description_of, sql_types_of
from topix_pipeline.defs.downloads import SOURCES, download_key
from topix_pipeline.pipeline.filing_loading import FROM_EDINET
from topix_pipeline.pipeline.lineage import column_sources
from topix_pipeline.pipeline.step import Step

CHECKS = {
    "contract": "The rows meet the table's Pandera contract. Checked before the write.",
    "no_warnings": "Nothing was set aside, left out or estimated for want of an input.",
    "history_is_unchanged": "No input for a published day has changed since.",
    "no_filing_is_set_aside": "Every filing could be used.",
    "funds_agree": "Each day's baskets hold the same stocks in the same proportions.",
    "prices_are_complete": "No day lacks prices for much of the index.",
    "no_unreported_split": "No price jump looks like a split that the events lack.",
    "levels_match_official": "Every level is near its official close.",
    "weights_match_official": "Every weight is near the latest weights file's.",
    "weights_sum_to_one": "Each index's weights add up to 1.",
    "adjustments_add_up": "The ledger explains every change of every base market value.",
}


def file_key(name: str) -> dg.AssetKey:
    return dg.AssetKey(["files", name])


def file_specs() -> list[dg.AssetSpec]:
    described = {
        name: f"`{name}.csv` or another format of it, or the folder `{name}/`." for name in INPUTS
    }
    described["edinet"] = "Annual securities reports in `edinet/`, as XBRL, ZIP or CSV."
    return [
        dg.AssetSpec(
            file_key(name),
            group_name="files",
            description=description,
            deps=[
                download_key(source) for source, (_, writes) in SOURCES.items() if name in writes
            ],
            kinds={"file"},
        )
        for name, description in described.items()
    ]


def input_spec(name: str) -> dg.AssetSpec:
    files = [file_key(name)] if name in INPUTS else []
    files += [file_key("edinet")] if name in FROM_EDINET else []
    return _table_spec(name, "inputs", files, {})


def step_spec(step: Step, **options: Any) -> dg.AssetSpec:
    lineage = dg.TableColumnLineage(
        {
            column: [dg.TableColumnDep(dg.AssetKey(table), name) for table, name in sources]
            for column, sources in column_sources(step).items()
        }
    )
    deps = [dg.AssetKey(table) for table in step.sources]
    return _table_spec(step.name, step.group, deps, {"dagster/column_lineage": lineage}, **options)


def _table_spec(
    name: str, group: str, deps: list[dg.AssetKey], metadata: dict[str, Any], **options: Any
) -> dg.AssetSpec:
    contract = TABLES[name]
    specs = contract.to_schema().columns
    columns = [
        dg.TableColumn(
            column,
            kind,
            specs[column].description,
            dg.TableColumnConstraints(nullable=specs[column].nullable),
        )
        for column, kind in sql_types_of(contract).items()
    ]
    return dg.AssetSpec(
        name,
        group_name=group,
        deps=deps,
        description=description_of(contract),
        kinds={"duckdb"},
        skippable=True,
        metadata={
            "dagster/column_schema": dg.TableSchema(columns),
            "dagster/table_name": name,
            **metadata,
        },
        **options,
    )


def check_names(step: Step | None) -> dict[str, bool]:
    """A table's checks, and whether each stops the run. An input table has no step."""
    names = {"contract": True, "no_warnings": False}
    if step:
        names |= dict.fromkeys([*step.stops, *(check.__name__ for check in step.checks)], True)
        names |= dict.fromkeys(
            [*step.warns, *(check.__name__ for check in step.warning_checks)], False
        )
    return names


def check_specs(table: str, step: Step | None) -> list[dg.AssetCheckSpec]:
    # Not `blocking` in Dagster's sense, which acts after the write: these stop the write itself.
    return [
        dg.AssetCheckSpec(name, asset=table, description=CHECKS[name]) for name in check_names(step)
    ]
