"""Deliver a result for each row of an input, without holding them all."""

from collections.abc import Iterator
from typing import Generic

import pyarrow as pa

from rps_spark.answers.lazy_spark import LazySpark
from rps_spark.cli import results
from rps_spark.cli.destinations import Destinations
from rps_spark.errors import InputError
from rps_spark.sampling.tally import Tally
from rps_spark.tasks.engine import Engine, OnSkipped
from rps_spark.tasks.task import MapTask, Result, Tallying
from rps_spark.writing.outputs import STANDARD_OUTPUT, Outputs
from rps_spark.writing.row_files import FORMATS, file_bytes


class Parts(Generic[Result]):
    """A task's results as they come. `tally` counts the rows that have been read for them."""

    def __init__(self, task: MapTask[Result], engine: Engine, on_skipped: OnSkipped) -> None:
        self._each = engine.each(task, on_skipped)
        self.tally = Tally()

    def __iter__(self) -> Iterator[Result]:
        for part, tally in self._each:
            self.tally = self.tally.merge(tally)
            yield part


def check_format(outputs: Outputs, things: str) -> None:
    if outputs.output and not outputs.is_table and outputs.file_format not in FORMATS:
        raise InputError(
            f"--output {outputs.output}: SPMF text has no place for {things}. Use .jsonl, .csv or .parquet."
        )


def write_rows(
    task: MapTask[pa.Table], engine: Engine, on_skipped: OnSkipped, destinations: Destinations, spark: LazySpark
) -> Tally:
    """Write a task's tables to --output, and return the tally of the input."""
    outputs = destinations.outputs
    assert outputs.output and task.result_schema
    if outputs.is_table:
        from rps_spark.spark.table_outputs import write_table

        tally = engine.run(Tallying(), on_skipped)
        write_table(spark.start(), engine.table(task), outputs)
        return tally
    parts = Parts(task, engine, on_skipped)
    contents = file_bytes(filter(len, parts), outputs.file_format, task.result_schema)
    if outputs.output == STANDARD_OUTPUT:
        results.echo_bytes(contents)
    else:
        with results.spooled(outputs.output, spark, destinations.inputs, even_if_empty=True) as write:
            for data in contents:
                write(data)
    return parts.tally
