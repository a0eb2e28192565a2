"""The exact search for the best patterns, with its bounds, and the rows that it searches."""
