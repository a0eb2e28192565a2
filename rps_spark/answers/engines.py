"""Choose the engine for data from Python."""

from typing import Any

from rps_spark.errors import InputError
from rps_spark.local.engine import LocalEngine
from rps_spark.reading.python_batches import is_spark
from rps_spark.tasks.engine import Engine
from rps_spark.tasks.options import Options


def open_data(data: Any, options: Options, if_streaming: str = "Give a bounded one.") -> Engine:
    """Spark for its DataFrames, and this process for lists, pandas and Arrow."""
    if not is_spark(data):
        return LocalEngine.of_batch(data, options)
    from rps_spark.spark.engine import SparkEngine
    from rps_spark.spark.sources.frames import frame_source

    engine = SparkEngine(frame_source(data, options.reading), options)
    if data.isStreaming:
        raise InputError(f"this DataFrame is streaming. {if_streaming}")
    engine.survey()
    return engine
