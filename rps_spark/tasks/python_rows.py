"""Rows from Python on the row path, for callers that answer line by line and so need no engine."""

from dataclasses import replace
from typing import Any

from rps_spark.errors import InputError
from rps_spark.options.law import Settings
from rps_spark.patterns.rows import Rows
from rps_spark.reading.chunks import ParsedRows, TableChunk
from rps_spark.reading.decode import decode, planned_by
from rps_spark.reading.options import Reading
from rps_spark.reading.python_batches import batch_chunk
from rps_spark.reading.sniffing import needs_survey, settle, sniff
from rps_spark.tasks.checking import CheckedRows, check_rows
from rps_spark.tasks.options import Options


def checked_batch(batch: Any, options: Options) -> tuple[CheckedRows, Options]:
    """Return the rows of a batch that count, and how they were read. A bad row raises its error, unless skipped."""
    parsed, reading = _parsed(batch, options.reading)
    options = replace(options, reading=reading)
    checked = check_rows(parsed, options, weighs=False)
    if error := checked.refusal():
        raise error
    return checked, options


def every_row(batch: Any, reading: Reading) -> Rows:
    """Return a row for each of the batch, in order, for a model to be applied to. None is filtered or skipped."""
    parsed, reading = _parsed(batch, reading.changed(where=None, by=(), keep_columns=()))
    checked = check_rows(replace(parsed, times=None), Options(Settings(measure="freq"), reading), weighs=False)
    if bad_rows := checked.bad_rows():
        raise InputError(f"{bad_rows[0].cause}.")
    return checked.in_every_line()


def _parsed(batch: Any, reading: Reading) -> tuple[ParsedRows, Reading]:
    chunk = batch_chunk(batch, reading)
    if isinstance(chunk, TableChunk) and needs_survey(reading, chunk.table.schema):
        reading = settle(reading, sniff(chunk, reading))
    if isinstance(chunk, TableChunk) and reading.lacks_plan:
        reading = planned_by(chunk, reading)
    return decode(chunk, reading), reading
