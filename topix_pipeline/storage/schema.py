"""The database's DDL, from the contracts, and its migrations."""

from pathlib import Path

from topix_pipeline.contracts.catalogue import TABLES
from topix_pipeline.contracts.table import Contract, description_of, name_of, sql_types_of
from topix_pipeline.errors import TopixError
from topix_pipeline.storage.database import FORMAT_VERSION, Connection, check_format, quote
from topix_pipeline.storage.migrations import MIGRATIONS, TABLES_OF_FORMAT
from topix_pipeline.storage.views import VIEWS

# Bookkeeping, apart from the results: it differs with how the days were split into runs.
META = """
    CREATE SCHEMA meta;
    CREATE TABLE meta.state (key VARCHAR, value VARCHAR);
    CREATE TABLE meta.runs (
        run_id VARCHAR, finished_at TIMESTAMP, calculated_through DATE, restated_from DATE,
        version VARCHAR, input_hashes VARCHAR
    );
    CREATE TABLE meta.input_files (
        input VARCHAR, path VARCHAR, size BIGINT, modified_ns BIGINT, sha256 VARCHAR,
        first_date DATE, last_date DATE
    );
    CREATE TABLE meta.input_changes (
        input VARCHAR, date DATE, item VARCHAR, content VARCHAR, copies BIGINT
    );
    CREATE TABLE meta.filings (key VARCHAR, filing VARCHAR);
    CREATE TABLE meta.warnings (
        run_id VARCHAR, table_name VARCHAR, message VARCHAR, kind VARCHAR, content VARCHAR
    );
    CREATE TABLE meta.tables (
        name VARCHAR, version VARCHAR, built_from VARCHAR, warnings VARCHAR, planned_through DATE
    );
"""


def create(connection: Connection) -> None:
    """Create every table and view in an empty database."""
    connection.execute(META)
    connection.execute("INSERT INTO meta.state VALUES ('format_version', ?)", [FORMAT_VERSION])
    statements = [_table(contract) for name, contract in TABLES.items() if name not in VIEWS]
    statements += [f"CREATE VIEW {name} AS {query}" for name, query in VIEWS.items()]
    connection.execute(";".join(["BEGIN", *statements, "COMMIT"]))


def _table(contract: Contract) -> str:
    name, specs = quote(name_of(contract)), contract.to_schema().columns
    columns = ", ".join(
        f"{quote(column)} {kind}{'' if specs[column].nullable else ' NOT NULL'}"
        for column, kind in sql_types_of(contract).items()
    )
    comment = description_of(contract).replace("'", "''")
    return f"CREATE TABLE {name} ({columns}); COMMENT ON TABLE {name} IS '{comment}'"


def upgrade(connection: Connection, path: Path) -> bool:
    """Bring a working copy to this release's format. True if that changed it."""
    found = check_format(connection, path)
    if found < FORMAT_VERSION:
        _add_what_is_new(connection, TABLES_OF_FORMAT[found])
    for version in range(found, FORMAT_VERSION):
        connection.execute(MIGRATIONS[version])
        connection.execute(
            "UPDATE meta.state SET value = ? WHERE key = 'format_version'", [version + 1]
        )
    return found < FORMAT_VERSION


def _add_what_is_new(connection: Connection, ours: list[str]) -> None:
    """New tables, and new columns, which are optional and come last."""
    stored = dict(
        connection.execute(
            "SELECT table_name, list(column_name) FROM information_schema.columns "
            "WHERE table_schema = 'main' GROUP BY ALL"
        ).fetchall()
    )
    for name, contract in TABLES.items():
        columns = sql_types_of(contract)
        if name in stored and name not in ours:
            raise TopixError(
                f"The database has a table of your own named {name}, which this release needs. "
                f"Rename yours with ALTER TABLE {name} RENAME TO my_{name}, and run again."
            )
        if name in VIEWS:
            continue
        if name not in stored:
            connection.execute(_table(contract))
        for column in (column for column in columns if column not in stored.get(name, columns)):
            connection.execute(f"ALTER TABLE {quote(name)} ADD {quote(column)} {columns[column]}")
    for name, query in VIEWS.items():
        connection.execute(f"CREATE OR REPLACE VIEW {name} AS {query}")
