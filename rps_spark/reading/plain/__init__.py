"""Plain tables, in which each cell is an item."""
