"""A result for each row, in the kind of frame that its rows came in."""

from typing import Any

import pyarrow as pa

from rps_spark.reading.python_batches import is_pandas, is_spark
from rps_spark.tasks.engine import Engine
from rps_spark.tasks.task import MapTask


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
