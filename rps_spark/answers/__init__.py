"""The public functions, each written once against an engine."""
