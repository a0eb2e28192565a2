"""Infer an input's schema from some of its chunks."""
