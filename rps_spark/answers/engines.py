"""Choose the engine for data from Python."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pyarrow as pa

from rps_spark.errors import InputError
from rps_spark.local.engine import LocalEngine
from rps_spark.reading.python_batches import batch_chunk, is_pandas, is_spark
from rps_spark.schema.input_schema import InputSchema
from rps_spark.state.stored_options import as_it_was_read
from rps_spark.tasks.engine import Engine
from rps_spark.tasks.options import Options
from rps_spark.tasks.task import MapTask

_GIVE_BOUNDED = "Give a bounded one."


def open_data(data: Any, options: Options, if_streaming: str = _GIVE_BOUNDED) -> Engine:
    engine = unsurveyed(data, options, if_streaming)
    engine.survey()
    return engine


def unsurveyed(data: Any, options: Options, if_streaming: str = _GIVE_BOUNDED) -> Engine:
    """Choose Spark for its DataFrames, and this process for lists, pandas and Arrow."""
    if not is_spark(data):
        return LocalEngine(options, chunks=[batch_chunk(data, options.schema)])
    from rps_spark.spark.engine import SparkEngine
    from rps_spark.spark.private import is_in_memory
    from rps_spark.spark.sources.frames import frame_source

    source = frame_source(data, options.schema)
    if data.isStreaming:
        raise InputError(f"this DataFrame is streaming. {if_streaming}")
    # Where there is no reading to spare, the rows that fail are all counted.
    pushes_down = bool(options.schema.condition) and not is_in_memory(data)
    return SparkEngine(replace(source, pushes_down=pushes_down), options)


def as_data_was_read(keywords: Mapping[str, Any], stored: InputSchema, data: Any) -> dict[str, Any]:
    if isinstance(data, list | tuple):
        return as_it_was_read(keywords, stored, has_lines=bool(data) and isinstance(data[0], str), has_lists=True)
    return as_it_was_read(keywords, stored)


def results_by_row(engine: Engine, task: MapTask[pa.Table], data: Any) -> Any:
    """Return a task's line for each row of `data`: on Spark, or else in pandas, under the index of a pandas frame."""
    table = engine.table(task)
    if is_spark(table):
        return table
    import pandas as pd

    # Making all the lists would take longer than the task. This way each becomes one when it is read.
    frame = table.to_pandas(types_mapper=lambda kind: pd.ArrowDtype(kind) if pa.types.is_list(kind) else None)
    if is_pandas(data) and task.counts:
        frame.index = data.index.take(frame["row"])
    return frame
