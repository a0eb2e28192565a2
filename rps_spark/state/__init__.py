"""The versioned snapshot, and where it and the results are stored."""
