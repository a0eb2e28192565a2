"""Records to instances, and patterns to files. Both engines read through this one layer."""
