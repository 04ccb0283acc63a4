"""Answers drawn from the stored tables."""
