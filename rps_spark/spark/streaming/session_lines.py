"""Check the lines of a session stream on executors, and report those that reach no session."""

import json
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from rps_spark.errors import BadFile, InputError
from rps_spark.option_names import option
from rps_spark.reading.chunks import BadRow, Chunk, LineCounter, ParsedRows, bad_row
from rps_spark.reading.decode import as_table
from rps_spark.reading.tables.long_tables import (
    ITEM_KIND,
    Lines,
    check_lines,
    kept_fields,
    line_fields,
    order_fields,
    with_text_items,
)
from rps_spark.sampling.tally import Tally
from rps_spark.schema.input_schema import InputSchema
from rps_spark.schema.keys import KEY_JOINT
from rps_spark.spark.sources.scans import LeftOut
from rps_spark.state.snapshot import Watermark

REPORT = pa.schema(
    {
        "late": pa.int64(),
        "filtered": pa.int64(),
        "earliest": pa.float64(),
        "latest": pa.float64(),
        "bad_row": pa.string(),
        "late_row": pa.string(),
        "refused_row": pa.string(),
        "refused_file": pa.string(),
        "doubt": pa.string(),
    }
)
"""The columns of the rows that report on a chunk."""


class LeftOutLine(BadRow):
    """A good line that counts in no session."""


def stored_fields(schema: InputSchema) -> pa.Schema:
    """Return the columns in which the lines of open sessions are kept."""
    return pa.schema({**line_fields(schema), ITEM_KIND: pa.string()})


def parse_lines(chunk: Chunk, schema: InputSchema, watermark: Watermark) -> Lines:
    return check_lines(as_table(chunk, schema), schema, latest=watermark.now + schema.timing.session_future_seconds)


def on_time(lines: Lines, watermark: Watermark) -> pa.Table:
    """Return the lines that are not late, as `stored_fields`."""
    return with_text_items(lines.table.filter(pc.invert(_is_late(lines, watermark))))


def report_on(lines: Lines | ParsedRows, counter: LineCounter, on_bad_row: str, watermark: Watermark) -> pa.Table:
    """Return a chunk's bad lines, how many lie before the watermark, and the span of their times, as `REPORT`."""
    left_out = counter.placed(lines.left_out if isinstance(lines, Lines) else lines)
    report: list[dict[str, object]]
    if left_out.is_refused({}, on_bad_row):
        error = left_out.refusal({})
        report = [{"refused_file" if isinstance(error, BadFile) else "refused_row": str(error)}]
    else:
        report = [{"bad_row": json.dumps([*row, row.time])} for row in left_out.bad_rows({})]
    if isinstance(lines, Lines):
        late = pc.sum(_is_late(lines, watermark)).as_py() or 0
        earliest, latest = pc.min_max(lines.table["time"]).as_py().values()
        report.append({"late": late, "filtered": left_out.filtered, "earliest": earliest, "latest": latest})
    report += [{"doubt": doubt} for doubt in left_out.doubts]
    return pa.Table.from_pylist(report, REPORT)


def report_late(lines: Lines, watermark: Watermark, schema: InputSchema) -> pa.Table:
    """Return the lines before the watermark, as `REPORT`."""
    late = with_text_items(lines.table.filter(_is_late(lines, watermark))).to_pylist()
    return pa.Table.from_pylist([{"late_row": json.dumps(rejected_line(line, True, schema))} for line in late], REPORT)


def rejected_line(line: Mapping[str, Any], is_late: bool, schema: InputSchema) -> BadRow:
    """Describe a stored line that counts in no session. Its text is a JSON record of the columns in use."""
    shape = schema.shape
    key = line["key"].split(KEY_JOINT)
    record = dict(zip((*shape.group_by, *schema.by), key, strict=False))
    names = {"item": shape.item_col, "utility": shape.utility_col, "label": shape.label_name}
    names |= {rounded: name for (rounded, _), name in zip(order_fields(schema), shape.order_names, strict=True)}
    names |= {field: name for name, field in kept_fields(schema).items()}
    record |= {name: line[field] for field, name in names.items() if name}
    time = datetime.fromtimestamp(line["time"], UTC).isoformat() if line["on_calendar"] else line["time"]
    reason = (
        f"it came after its session had closed. A longer {option('max_delay')} waits for such lines"
        if is_late
        else f"its session has more lines than {option('max_session_lines', schema.timing.most_session_lines)}"
    )
    text = json.dumps({**record, str(schema.timing.time_col): time}, ensure_ascii=False)
    return LeftOutLine("the sessions", f"the key {', '.join(key)}", reason, text)


def read_reports(frame: DataFrame, *counted: str) -> tuple[LeftOut, list[int]]:
    """Add up a batch's reports, and raise any refusal. In the same job, count the values in the `counted` columns."""
    totals = [F.sum("late"), F.sum("filtered"), F.min("earliest"), F.max("latest"), F.count("bad_row"), F.min("doubt")]
    refusals = [F.min("refused_row"), F.min("refused_file")]
    (row,) = frame.agg(*totals, *refusals, *map(F.count, counted)).collect()
    late, filtered, earliest, latest, bad, doubt, refused_row, refused_file, *counts = row
    if refused_file:
        raise BadFile(refused_file)
    if refused_row:
        raise InputError(refused_row)

    def bad_rows() -> Iterator[BadRow]:
        for bad, late in frame.select("bad_row", "late_row").dropna(how="all").toLocalIterator():
            yield bad_row(*json.loads(bad)) if bad else LeftOutLine(*json.loads(late))

    tally = Tally(bad_rows=bad, late_rows=late or 0, filtered_rows=filtered or 0, doubts=(doubt,) if doubt else ())
    return LeftOut(tally, bad_rows, earliest, latest), counts


def _is_late(lines: Lines, watermark: Watermark) -> pa.Array:
    return pc.less(lines.table["time"], -np.inf if watermark.applied is None else watermark.applied)
