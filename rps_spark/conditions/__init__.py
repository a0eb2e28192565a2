"""Conditions in Spark SQL: parsed once into a tree, evaluated with Arrow on both engines, and pushed down."""
