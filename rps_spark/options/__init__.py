"""The options that commands and Python functions share: one table, and a small checked group for each concern."""
