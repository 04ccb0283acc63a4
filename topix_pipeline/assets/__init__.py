"""The Dagster assets, one a table. Each is a few lines round a function of the rules."""
