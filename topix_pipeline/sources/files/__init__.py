"""Kinds of file, each opened as sheets of cells. They know nothing of what the cells mean."""
