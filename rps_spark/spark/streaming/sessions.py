"""Sessions that span micro-batches, in Spark's own session windows and state store.

Spark drops a late line without a word, and only once its whole session would have closed. So the lines are checked
before they reach it, against a watermark that the state keeps. A second branch of the query reports what was left out.
"""

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark import TaskContext
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from rps_spark.errors import InputError
from rps_spark.reading.chunks import BadRow, Chunk, LineCounter, ParsedRows
from rps_spark.reading.decode import as_table
from rps_spark.reading.options import Reading
from rps_spark.reading.tables.long_tables import ITEM_KIND, Lines, check_lines, line_fields, with_text_items
from rps_spark.sampling.tally import Tally
from rps_spark.spark.sources.scans import LeftOut, Scan, ScanLayout, Source
from rps_spark.spark.streaming.files import check_still_there
from rps_spark.spark.udfs import map_parsed
from rps_spark.state.snapshot import Watermark

# Spark hands settings whose names start so to every task.
_THIS_BATCH = "spark.rps_spark.watermark"
# Spark's watermark starts at 1970, and would take earlier times for late ones.
_EPOCH_SHIFT = 1e10
_REPORT = pa.schema({"late": pa.int64(), "latest": pa.float64(), "bad_row": pa.string(), "refusal": pa.string()})
_LINES = "lines"


def closed_sessions(source: Source) -> DataFrame:
    """A stream with a row for each session as it closes, and rows that report on each micro-batch's lines."""
    reading = source.reading
    fields = pa.schema({**line_fields(reading), ITEM_KIND: pa.string()})

    def parse(chunk: Chunk) -> Lines:
        return check_lines(as_table(chunk, reading), reading, latest=_this_batch().now + reading.future_seconds)

    def on_time(parsed: Iterator[Lines | ParsedRows]) -> Iterator[pa.Table]:
        for table in (lines.table for lines in parsed if isinstance(lines, Lines)):
            yield with_text_items(table.filter(pc.invert(_is_late(table))))

    stamp = F.timestamp_micros((F.greatest(F.col("time") + _EPOCH_SHIFT, F.lit(1.0)) * 1e6).cast("long"))
    # Both a little wider than asked, so that rounding never cuts a session. The exact cuts are made when it closes.
    gap, delay = (
        f"{round(seconds * 1000) + 2} milliseconds" for seconds in (reading.gap_seconds, reading.delay_seconds)
    )
    sessions = (
        map_parsed(source.without_places(), parse, on_time, fields)
        .withColumn("stamp", stamp)
        .withWatermark("stamp", delay)
        .groupBy("key", F.session_window("stamp", gap))
        .agg(F.collect_list(F.struct(*fields.names)).alias(_LINES))
        .select(_LINES)
    )
    reports = map_parsed(source, parse, lambda parsed: _reports(parsed, reading.on_bad_row), _REPORT)
    return sessions.unionByName(reports, allowMissingColumns=True)


def _this_batch() -> Watermark:
    task = TaskContext.get()
    return Watermark(**json.loads((task and task.getLocalProperty(_THIS_BATCH)) or "{}"))


def _is_late(lines: pa.Table) -> pa.Array:
    applied = _this_batch().applied
    return pc.less(lines["time"], -np.inf if applied is None else applied)


def _reports(parsed: Iterable[Lines | ParsedRows], on_bad_row: str) -> Iterator[pa.Table]:
    counter = LineCounter()
    for lines in parsed:
        left_out = counter.placed(lines.left_out if isinstance(lines, Lines) else lines)
        bad_rows = left_out.bad_rows({})
        report: list[dict[str, object]] = [{"bad_row": json.dumps(row)} for row in bad_rows]
        if left_out.is_refused({}, on_bad_row):
            report = [{"refusal": bad_rows[0].reason if left_out.failure else bad_rows[0].message()}]
        if isinstance(lines, Lines):
            report.append(
                {"late": pc.sum(_is_late(lines.table)).as_py() or 0, "latest": pc.max(lines.table["time"]).as_py()}
            )
        yield pa.Table.from_pylist(report, _REPORT)


@contextmanager
def judged_by(watermark: Watermark, frame: DataFrame) -> Iterator[None]:
    """While a micro-batch runs. It is cached, since running it again would move Spark's state on again."""
    frame.sparkSession.conf.set(_THIS_BATCH, json.dumps(asdict(watermark)))
    frame.persist()
    try:
        yield
    finally:
        frame.unpersist()


@dataclass(frozen=True)
class SessionBatches:
    """The rows are the sessions that Spark has closed."""

    def source(self, frame: DataFrame, names: Sequence[str], reading: Reading) -> tuple[Source, bool]:
        """As that of `FileBatches`."""
        check_still_there(frame.sparkSession, names)
        (report,) = frame.agg(F.sum("late"), F.max("latest"), F.count("bad_row"), F.min("refusal")).collect()
        late, latest, bad, refusal = report
        if refusal:
            raise InputError(refusal)

        def bad_rows() -> Iterator[BadRow]:
            rows = frame.select("bad_row").dropna().toLocalIterator()
            return (BadRow(*json.loads(row.bad_row)) for row in rows)

        scan = Scan(frame.select(F.inline(_LINES)), ScanLayout("sessions", "the sessions"))
        left_out = LeftOut(Tally(bad_rows=bad, late_rows=late or 0), bad_rows, latest)
        return Source((scan,), reading, left_out=left_out), bool(names)
