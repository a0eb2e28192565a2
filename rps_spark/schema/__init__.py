"""The schema of an input: how each column is typed, and how it becomes items."""
