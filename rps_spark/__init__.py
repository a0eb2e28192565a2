"""An exact, fixed-size random sample of the patterns in a data stream.

The method is that of Diop, Plantevit and Soulet, "RPS: A Generic Reservoir Patterns Sampler".
The names below and `rps_spark.cli.main` are the public surface; other modules may change.
"""

import warnings
from importlib import import_module
from typing import TYPE_CHECKING, Any

from rps_spark.errors import InputError, StateError

if TYPE_CHECKING:
    from rps_spark.answers.changes import find_changes
    from rps_spark.answers.compare import compare_rows
    from rps_spark.answers.groups import group_rows
    from rps_spark.answers.outliers import outlier_scores
    from rps_spark.answers.recommendations import recommend
    from rps_spark.answers.rules import association_rules
    from rps_spark.answers.sampler import PatternSampler, sample_dataframe
    from rps_spark.answers.sketches import sketch_by
    from rps_spark.answers.sql_functions import register_functions
    from rps_spark.answers.streams import sample_stream
    from rps_spark.answers.supports import rows_containing, with_support
    from rps_spark.answers.top import top_patterns
    from rps_spark.answers.trends import pattern_trend
    from rps_spark.learn.classifier import OnlineClassifier as OnlineClassifier
    from rps_spark.learn.transformer import PatternFeatures as PatternFeatures
    from rps_spark.spark.ml import PatternFeaturizer as PatternFeaturizer
    from rps_spark.spark.ml import PatternFeaturizerModel as PatternFeaturizerModel
    from rps_spark.spark.row_columns import with_weights

__version__ = "0.4.0"

# pyspark says this at every start. What this package asks of it is tested with pandas 3.
warnings.filterwarnings("ignore", "PySpark does not yet fully support pandas", FutureWarning, r"pyspark\.")

# Imported on first use, so that `rps --help` is quick and no engine loads what only another needs.
_NAMES = {
    "answers.changes": "find_changes",
    "answers.compare": "compare_rows",
    "answers.groups": "group_rows",
    "answers.outliers": "outlier_scores",
    "answers.recommendations": "recommend",
    "answers.rules": "association_rules",
    "answers.sampler": "PatternSampler sample_dataframe",
    "answers.sketches": "sketch_by",
    "answers.sql_functions": "register_functions",
    "answers.streams": "sample_stream",
    "answers.supports": "rows_containing with_support",
    "answers.top": "top_patterns",
    "answers.trends": "pattern_trend",
    "learn.classifier": "OnlineClassifier",
    "learn.transformer": "PatternFeatures",
    "spark.ml": "PatternFeaturizer PatternFeaturizerModel",
    "spark.row_columns": "with_weights",
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names.split()}

# Without those that need an extra or pyspark.ml, which `import *` would otherwise load.
__all__ = ["InputError", "PatternSampler", "StateError", "group_rows", "rows_containing"]
__all__ += ["sample_dataframe", "sample_stream", "with_support", "with_weights"]
__all__ += ["association_rules", "compare_rows", "outlier_scores", "recommend", "top_patterns"]
__all__ += ["find_changes", "pattern_trend", "register_functions", "sketch_by"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rps_spark' has no attribute {name!r}")
    return getattr(import_module(f"rps_spark.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(_HOMES.keys() | __all__)
