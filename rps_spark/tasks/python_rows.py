"""Rows from Python on the row path, for callers that answer line by line and so need no engine."""

from dataclasses import replace
from typing import Any

from rps_spark.errors import InputError
from rps_spark.options.law import Settings
from rps_spark.patterns.rows import Rows
from rps_spark.reading.chunks import ParsedRows, TableChunk
from rps_spark.reading.decode import decode, planned_by
from rps_spark.reading.inference.inferring import infer_schema
from rps_spark.reading.inference.observing import needs_survey, observe
from rps_spark.reading.python_batches import batch_chunk
from rps_spark.schema.input_schema import InputSchema
from rps_spark.tasks.checking import CheckedRows, check_rows
from rps_spark.tasks.options import Options


def checked_batch(batch: Any, options: Options) -> tuple[CheckedRows, Options]:
    """Return the rows of a batch that count, and how they were read. A bad row raises its error, unless skipped."""
    parsed, schema = _parsed(batch, options.schema)
    options = replace(options, schema=schema)
    checked = check_rows(parsed, options, weighs=False)
    if error := checked.refusal():
        raise error
    return checked, options


def every_row(batch: Any, schema: InputSchema) -> Rows:
    """Return a row for each of the batch, in order, for a model to be applied to. None is filtered or skipped."""
    parsed, schema = _parsed(batch, schema.changed(where=None, by=(), keep_columns=()))
    checked = check_rows(replace(parsed, times=None), Options(Settings(measure="freq"), schema), weighs=False)
    if bad_rows := checked.bad_rows():
        raise InputError(f"{bad_rows[0].cause}.")
    return checked.in_every_line()


def _parsed(batch: Any, schema: InputSchema) -> tuple[ParsedRows, InputSchema]:
    chunk = batch_chunk(batch, schema)
    if isinstance(chunk, TableChunk) and needs_survey(schema, chunk.table.schema):
        schema = infer_schema(schema, observe(chunk, schema))
    if isinstance(chunk, TableChunk) and schema.lacks_plan:
        schema = planned_by(chunk, schema)
    return decode(chunk, schema), schema
