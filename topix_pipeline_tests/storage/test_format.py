from pathlib import Path

from topix_pipeline.storage.database import FORMAT_VERSION


def test_the_tables_are_those_of_the_format_version(demo):
    """The DDL follows the contracts, so a changed contract needs a new format and a migration."""
    columns = demo.rows(
        """
        SELECT table_schema, table_name, string_agg(
            column_name || ' ' || data_type || if(is_nullable = 'NO', '!', ''), ', '
            ORDER BY ordinal_position
        )
        FROM information_schema.columns WHERE table_catalog = 'topix' GROUP BY ALL ORDER BY ALL
        """
    )
    now = {f"{schema}.{table}": names for schema, table, names in columns}
    formats = [read_format(version) for version in range(1, FORMAT_VERSION + 1)]
    assert now == formats[-1]
    # A later format only adds tables, and columns at a table's end. A column can become optional.
    for table, names in (item for each in formats for item in each.items()):
        assert now[table].replace("!", "").startswith(names.replace("!", "")), table


def read_format(version):
    lines = Path(__file__).with_name(f"format_{version}.txt").read_text().splitlines()
    return dict(line.split(": ") for line in lines)
