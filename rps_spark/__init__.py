"""An exact, fixed-size random sample of the patterns in a data stream.

The method is that of Diop, Plantevit and Soulet, "RPS: A Generic Reservoir Patterns Sampler".
The names below and `rps_spark.cli.main` are the public surface; other modules may change.
"""

from importlib import import_module
from typing import Any

from rps_spark.errors import InputError, StateError

__version__ = "0.1.0"

# Imported on first use, so that `rps --help` is quick and no engine loads what only another needs.
_HOMES = {
    "PatternSampler": "answers.sampler",
    "sample_dataframe": "spark.bounded",
    "sample_stream": "spark.streaming.stream",
    "with_weights": "spark.weights",
    "PatternFeatures": "learn.transformer",
    "OnlineClassifier": "learn.classifier",
    "PatternFeaturizer": "spark.ml",
    "PatternFeaturizerModel": "spark.ml",
    "group_rows": "answers.rows",
    "rows_containing": "answers.rows",
    "with_support": "answers.rows",
}

# Without those that need an extra or pyspark.ml, which `import *` would otherwise load.
__all__ = [
    "InputError",
    "PatternSampler",
    "StateError",
    "group_rows",
    "rows_containing",
    "sample_dataframe",
    "sample_stream",
    "with_support",
    "with_weights",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rps_spark' has no attribute {name!r}")
    return getattr(import_module(f"rps_spark.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(_HOMES.keys() | __all__)
