"""Apply a condition to a table's lines before they become rows: for a long table's groups, and for a survey."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from rps_spark.conditions.evaluation import Verdict, evaluate
from rps_spark.errors import InputError
from rps_spark.phrases import placed
from rps_spark.reading.chunks import Reject, TableChunk
from rps_spark.reading.tables.wide_tables import places_of
from rps_spark.schema.columns import find_columns
from rps_spark.schema.input_schema import InputSchema


def verdict_on(columns: dict[str, pa.Array], count: int, source: str, schema: InputSchema) -> Verdict:
    """Apply the condition to `count` lines, which have these side columns."""
    assert schema.condition
    try:
        return evaluate(schema.condition, columns.__getitem__, count, schema)
    except InputError as error:
        raise InputError(placed(str(error), source)) from None


def passing_lines(chunk: TableChunk, schema: InputSchema) -> tuple[TableChunk, int]:
    """Return the lines that pass, and how many failed. Those that the condition cannot decide are dropped as bad."""
    if schema.condition is None:
        return chunk, 0
    columns = find_columns(chunk.table.column_names, schema, chunk.origin.source).side_values(chunk.table)
    verdict = verdict_on(columns, len(chunk.table), chunk.origin.source, schema)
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
