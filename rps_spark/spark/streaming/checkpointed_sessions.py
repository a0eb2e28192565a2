"""Go on with a session stream that release 0.2.0 began, whose open sessions are in Spark's checkpoint.

Spark takes such a checkpoint only for the same query: session windows over lines that are parsed within it. Spark would
drop a late line without a word, so the lines are checked before they reach the windows, and a second branch of the
query reports what was left out. New streams use sessions.py.
"""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass

import pyarrow as pa
from pyspark import TaskContext
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from rps_spark.cluster.hadoop_client import is_connect
from rps_spark.errors import InputError, StateError
from rps_spark.option_names import option
from rps_spark.reading.chunks import Chunk, LineCounter, ParsedRows
from rps_spark.reading.tables.long_tables import Lines
from rps_spark.schema.input_schema import InputSchema
from rps_spark.spark.resources import heap_per_task
from rps_spark.spark.sources.scans import FILE, Scan, ScanLayout, Source
from rps_spark.spark.streaming.files import FileBatches, files_of_frame
from rps_spark.spark.streaming.session_lines import (
    REPORT,
    on_time,
    parse_lines,
    read_reports,
    report_late,
    report_on,
    stored_fields,
)
from rps_spark.spark.udfs import map_parsed
from rps_spark.state.snapshot import Watermark
from rps_spark.storage.file_system import Entry
from rps_spark.storage.paths import from_hadoop

# Spark hands settings whose names start so to every task.
_THIS_BATCH = "spark.rps_spark.watermark"
# Spark's watermark starts at 1970, and would take earlier times for late ones.
_EPOCH_SHIFT = 1e10
# Spark's timestamps end a little later.
_LATEST_TIME = 9e12
# A whole file takes several times its size in heap.
_HEAP_PER_FILE_BYTE = 6
_LINES = "lines"


def whole_files(frame: DataFrame, batches: FileBatches, schema: InputSchema) -> Source:
    """Make a source of a stream of files itself, for a query that must see their rows."""
    takes = batches.glob.takes
    is_input = F.udf(lambda path: takes(from_hadoop(path)), "boolean")
    files = frame.where((F.col("length") > 0) & is_input("path")).select(F.col("path").alias(FILE), "content")
    layout = ScanLayout("files", "", sets_aside=InputError if schema.selection.on_bad_row == "skip" else None)
    return Source((Scan(files, layout),), schema)


def closed_sessions(source: Source) -> DataFrame:
    """Make a stream with a row for each session as it closes, and rows that report on each micro-batch's lines."""
    schema = source.schema
    if schema.timing.max_session_lines:
        raise StateError(
            "release 0.2.0 began this stream, and Spark holds its open sessions whatever their length. Leave "
            f"{option('max_session_lines')} out, or use a new {option('state')}."
        )
    fields = stored_fields(schema)

    def parse(chunk: Chunk) -> Lines:
        watermark = _this_batch()
        # A time that Spark cannot hold is then a bad row, whatever --max-future allows.
        now = min(watermark.now, _LATEST_TIME - schema.timing.session_future_seconds)
        return parse_lines(chunk, schema, Watermark(now=now))

    def lines_on_time(parsed: Iterator[Lines | ParsedRows]) -> Iterator[pa.Table]:
        return (on_time(lines, _this_batch()) for lines in parsed if isinstance(lines, Lines))

    def reports(parsed: Iterator[Lines | ParsedRows]) -> Iterator[pa.Table]:
        counter = LineCounter()
        for lines in parsed:
            yield report_on(lines, counter, schema.selection.on_bad_row, _this_batch())
            if isinstance(lines, Lines):
                yield report_late(lines, _this_batch(), schema)

    stamp = F.timestamp_micros((F.greatest(F.col("time") + _EPOCH_SHIFT, F.lit(1.0)) * 1e6).cast("long"))
    sessions = (
        map_parsed(source.without_places(), parse, lines_on_time, fields)
        .withColumn("stamp", stamp)
        .withWatermark("stamp", _a_little_longer(schema.timing.delay_seconds))
        .groupBy("key", F.session_window("stamp", _a_little_longer(schema.timing.gap_seconds)))
        .agg(F.collect_list(F.struct(*fields.names)).alias(_LINES))
        .select(_LINES)
    )
    return sessions.unionByName(map_parsed(source, parse, reports, REPORT), allowMissingColumns=True)


def _a_little_longer(seconds: float) -> str:
    """Spell a time for Spark so that rounding never cuts a session. The exact cuts are made when it closes."""
    return f"{round(seconds * 1000) + 2} milliseconds"


def _this_batch() -> Watermark:
    task = TaskContext.get()
    return Watermark(**json.loads((task and task.getLocalProperty(_THIS_BATCH)) or "{}"))


@contextmanager
def judged_by(watermark: Watermark, frame: DataFrame) -> Iterator[None]:
    """Give executors a micro-batch's watermark, and cache it, since running it again would move Spark's state on."""
    frame.sparkSession.conf.set(_THIS_BATCH, json.dumps(asdict(watermark)))
    frame.persist()
    try:
        yield
    finally:
        frame.unpersist()


@dataclass(frozen=True)
class CheckpointedSessions:
    """Micro-batches whose rows are the sessions that Spark has closed."""

    file_batches: FileBatches | None = None
    """What the query reads, if that is INPUT's files."""

    def source(self, frame: DataFrame, names: Sequence[str], files: Sequence[Entry], schema: InputSchema) -> Source:
        spark = frame.sparkSession
        left_out, _ = read_reports(frame)
        left_out = left_out._replace(rejected_lines=left_out.tally.late_rows)
        lines = frame.select(F.inline(_LINES))
        partitions = None if is_connect(spark) else lines.rdd.getNumPartitions()
        scan = Scan(lines, ScanLayout("sessions", "the sessions"))
        return Source((scan,), schema, left_out=left_out, group_partitions=partitions)

    def files(self, spark: SparkSession, names: Sequence[str]) -> list[Entry]:
        """Return a batch's files. Refuse it if one is gone, or would not fit in the JVM."""
        if self.file_batches is None:
            return files_of_frame(spark, names)
        files = self.file_batches.files(spark, names)
        for file in files:
            if file.size * _HEAP_PER_FILE_BYTE > heap_per_task(spark):
                raise InputError(
                    f"{file.name} is too large for this stream, which release 0.2.0 began and which reads each file "
                    f"whole. Give each core {(file.size * _HEAP_PER_FILE_BYTE >> 20) + 1:,} MB of heap, or put an "
                    f"empty file there and deliver its lines in smaller files. A new {option('state')} has no such "
                    "limit."
                )
        return files
