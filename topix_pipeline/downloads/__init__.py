"""Clients that fill a data folder. Each has `is_configured()` and `fetch(data, first, last)`."""
