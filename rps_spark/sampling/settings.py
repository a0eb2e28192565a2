"""The path by which a PatternFeatures that release 0.1.0 or 0.2.0 pickled names its settings."""

from rps_spark.options.law import Settings

__all__ = ["Settings"]
