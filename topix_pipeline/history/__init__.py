"""The record of what was published: changes to its inputs, and restatements."""
