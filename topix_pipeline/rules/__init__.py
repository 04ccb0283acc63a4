"""Dated parameters, assumptions, the TSE calendar and index definitions."""
