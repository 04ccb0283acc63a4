"""A deterministic fictional market."""
