"""Check the lines of a session stream on executors, and report those that reach no session."""

import json
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from rps_spark.errors import BadFile, InputError
from rps_spark.reading.chunks import BadRow, Chunk, LineCounter, ParsedRows
from rps_spark.reading.decode import as_table
from rps_spark.reading.options import Reading
from rps_spark.reading.tables.long_tables import ITEM_KIND, Lines, check_lines, line_fields, with_text_items
from rps_spark.sampling.tally import Tally
from rps_spark.spark.sources.scans import LeftOut
from rps_spark.state.snapshot import Watermark

REPORT = pa.schema(
    {
        "late": pa.int64(),
        "filtered": pa.int64(),
        "latest": pa.float64(),
        "bad_row": pa.string(),
        "refused_row": pa.string(),
        "refused_file": pa.string(),
        "doubt": pa.string(),
    }
)
"""The columns of the rows that report on a chunk."""


def stored_fields(reading: Reading) -> pa.Schema:
    """Return the columns in which the lines of open sessions are kept."""
    return pa.schema({**line_fields(reading), ITEM_KIND: pa.string()})


def parse_lines(chunk: Chunk, reading: Reading, watermark: Watermark) -> Lines:
    return check_lines(as_table(chunk, reading), reading, latest=watermark.now + reading.timing.session_future_seconds)


def on_time(lines: Lines, watermark: Watermark) -> pa.Table:
    """Return the lines that are not late, as `stored_fields`."""
    return with_text_items(lines.table.filter(pc.invert(_is_late(lines, watermark))))


def report_on(lines: Lines | ParsedRows, counter: LineCounter, on_bad_row: str, watermark: Watermark) -> pa.Table:
    """Return a chunk's bad lines, how many were late and the latest time, as `REPORT`."""
    left_out = counter.placed(lines.left_out if isinstance(lines, Lines) else lines)
    report: list[dict[str, object]]
    if left_out.is_refused({}, on_bad_row):
        error = left_out.refusal({})
        report = [{"refused_file" if isinstance(error, BadFile) else "refused_row": str(error)}]
    else:
        report = [{"bad_row": json.dumps(row)} for row in left_out.bad_rows({})]
    if isinstance(lines, Lines):
        late = pc.sum(_is_late(lines, watermark)).as_py() or 0
        report.append({"late": late, "filtered": left_out.filtered, "latest": pc.max(lines.table["time"]).as_py()})
    report += [{"doubt": doubt} for doubt in left_out.doubts]
    return pa.Table.from_pylist(report, REPORT)


def read_reports(frame: DataFrame, *counted: str) -> tuple[LeftOut, list[int]]:
    """Add up a batch's reports, and raise any refusal. In the same job, count the values in the `counted` columns."""
    totals = [F.sum("late"), F.sum("filtered"), F.max("latest"), F.count("bad_row"), F.min("doubt")]
    refusals = [F.min("refused_row"), F.min("refused_file")]
    (row,) = frame.agg(*totals, *refusals, *map(F.count, counted)).collect()
    late, filtered, latest, bad, doubt, refused_row, refused_file, *counts = row
    if refused_file:
        raise BadFile(refused_file)
    if refused_row:
        raise InputError(refused_row)

    def bad_rows() -> Iterator[BadRow]:
        rows = frame.select("bad_row").dropna().toLocalIterator()
        return (BadRow(*json.loads(row.bad_row)) for row in rows)

    tally = Tally(bad_rows=bad, late_rows=late or 0, filtered_rows=filtered or 0, doubts=(doubt,) if doubt else ())
    return LeftOut(tally, bad_rows, latest), counts


def _is_late(lines: Lines, watermark: Watermark) -> pa.Array:
    return pc.less(lines.table["time"], -np.inf if watermark.applied is None else watermark.applied)
