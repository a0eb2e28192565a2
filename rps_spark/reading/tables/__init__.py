"""Make rows of a table's columns, in each of its shapes."""
