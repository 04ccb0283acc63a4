"""Holders → non-free-float shares → free-float weights."""
