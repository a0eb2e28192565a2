"""What scripts/benchmark runs. None of it is part of the package."""
