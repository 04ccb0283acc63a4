"""The steps that fill each table, and the order they run in."""
