"""Files, tables, topics and DataFrames as frames that executors can read."""
