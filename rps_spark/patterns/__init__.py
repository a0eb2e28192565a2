"""Rows as flat columns, and how each pattern language counts, draws and matches."""
