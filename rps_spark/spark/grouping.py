"""A long table as a DataFrame with a row for each group."""

from collections.abc import Iterator

import pyarrow as pa
from pyspark.sql import DataFrame

from rps_spark.errors import InputError
from rps_spark.reading.tables.long_tables import group_lines, grouped_table
from rps_spark.spark.bad_rows import naming_bad_rows, take_piece
from rps_spark.spark.passes import Piece, item_type_of, map_records
from rps_spark.spark.sources.frames import frame_source
from rps_spark.spark.surveys import surveyed
from rps_spark.tasks.options import Job


def group_frame(frame: DataFrame, job: Job) -> DataFrame:
    source = frame_source(frame, job.reading)
    if frame.isStreaming:
        raise InputError(
            "a stream's groups are formed within each micro-batch. Give group_by to sample_stream instead."
        )
    source, _ = surveyed(source)
    reading, job = source.reading, Job(job.settings, source.reading)
    schema = grouped_table(group_lines([], reading), reading).schema
    name = "sequence" if reading.order_col else "items"
    kind = item_type_of(source).kind
    items = pa.list_(pa.list_(kind) if reading.order_col else kind)
    schema = schema.set(schema.get_field_index(name), pa.field(name, items))

    def as_tables(pieces: Iterator[Piece]) -> Iterator[pa.Table]:
        for piece in pieces:
            taken, _ = take_piece(piece, job, weighed=False)
            if taken and len(taken.rows):
                yield grouped_table(piece.value, reading).take(taken.rows)

    grouped = map_records(source, as_tables, schema)
    if reading.on_bad_row == "fail":
        # A bad line is named now; later, inside some other job, it could only be hinted at.
        with naming_bad_rows(source, job, weighed=False):
            grouped.write.format("noop").mode("overwrite").save()
    return grouped
