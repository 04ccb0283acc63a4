"""The DuckDB database: transactions, format version and publishing."""
