"""File readers and API clients, one module a format."""
