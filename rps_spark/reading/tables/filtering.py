"""Apply a condition to a table's lines before they become rows: for a long table's groups, and for a survey."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from rps_spark.errors import InputError
from rps_spark.phrases import placed
from rps_spark.reading.chunks import Origin, Reject, TableChunk
from rps_spark.reading.conditions.evaluation import Verdict, evaluate
from rps_spark.reading.options import Reading
from rps_spark.reading.tables.columns import find_columns
from rps_spark.reading.tables.wide_tables import places_of


def verdict_on(columns: dict[str, pa.Array], count: int, origin: Origin, reading: Reading) -> Verdict:
    """Apply the condition to `count` lines, which have these side columns."""
    assert reading.condition
    try:
        return evaluate(reading.condition, columns.__getitem__, count, reading)
    except InputError as error:
        raise InputError(placed(str(error), origin.source)) from None


def passing_lines(chunk: TableChunk, reading: Reading) -> tuple[TableChunk, int]:
    """Return the lines that pass, and how many failed. Those that the condition cannot decide are dropped as bad."""
    if reading.condition is None:
        return chunk, 0
    columns = find_columns(chunk.table.column_names, reading, chunk.origin.source).side_values(chunk.table)
    verdict = verdict_on(columns, len(chunk.table), chunk.origin, reading)
    lines, span, text_of = places_of(chunk)
    undecided = [Reject(int(lines[row]), reason, text_of(lines[row])) for row, reason in verdict.problems.items()]
    passing = replace(
        chunk,
        table=chunk.table.filter(verdict.passes),
        lines=lines[verdict.passes],
        span=span,
        text_of=text_of,
        dropped=chunk.dropped + undecided,
    )
    return passing, int(np.count_nonzero(verdict.is_filtered))
