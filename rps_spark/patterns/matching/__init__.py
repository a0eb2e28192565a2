"""Find which patterns each row contains."""

# A pickled PatternFeatures names the class by this path.
from rps_spark.patterns.matching.matcher import Matcher

__all__ = ["Matcher"]
