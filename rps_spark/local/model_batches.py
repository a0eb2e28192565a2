"""The batches of a model that works in process, with a place for every row: lists, frames or local files."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rps_spark.errors import InputError
from rps_spark.local.engine import LocalEngine
from rps_spark.options.law import Settings
from rps_spark.options.syntax import LOCAL_FORMATS
from rps_spark.patterns.compiled import Ints
from rps_spark.patterns.rows import Rows, concatenate, no_rows, offsets_of
from rps_spark.reading.files.formats import with_format
from rps_spark.reading.files.listing import list_files
from rps_spark.reading.files.locations import locations_in, only_spark_reads
from rps_spark.reading.python_batches import batch_chunk
from rps_spark.schema.input_schema import InputSchema
from rps_spark.tasks.checking import with_empty_rows
from rps_spark.tasks.options import Options
from rps_spark.tasks.python_rows import every_row


class PlacedRows(NamedTuple):
    """The rows of a batch that count, and their places among the `span` of all its rows."""

    rows: Rows
    places: Ints
    span: int


def open_batch(batch: Any, options: Options) -> LocalEngine:
    """Open a batch, and infer its schema."""
    schema = options.schema
    if locations := locations_in(batch, schema.takes_lines):
        files = [] if only_spark_reads(locations, schema.format) else list_files(locations)
        schema = with_format(files, schema) if files else schema
        if not files or schema.format not in LOCAL_FORMATS:
            raise InputError(
                f"{locations[0]} has no files that are read without Spark. Use PatternFeaturizer, or rps classify."
            )
        engine = LocalEngine(replace(options, schema=schema), files)
    else:
        engine = LocalEngine(options, chunks=[batch_chunk(batch, schema)])
    engine.survey()
    return engine


def placed_rows(engine: LocalEngine) -> PlacedRows:
    """Read and hold a batch. In a file, headers, comments and blank lines have no place."""
    chunks = engine.hold()
    if not engine.files:
        last = chunks[-1]
        return PlacedRows(last.rows, last.parsed.lines[last.indexes], last.parsed.span)
    starts = offsets_of(np.array([len(chunk.parsed.rows) for chunk in chunks], np.int64))
    places = [start + chunk.indexes for start, chunk in zip(starts, chunks, strict=False)]
    rows = [chunk.rows for chunk in chunks if len(chunk.indexes)] or [no_rows()]
    return PlacedRows(concatenate(rows), np.concatenate([starts[:0], *places]), int(starts[-1]))


def rows_to_apply(batch: Any, schema: InputSchema) -> Rows:
    """Return a row for each of the batch, in order, for a model to be applied to. None is filtered or skipped."""
    if not locations_in(batch, schema.takes_lines):
        return every_row(batch, schema)
    unfiltered = schema.changed(where=None, by=(), keep_columns=(), on_bad_row="fail")
    return with_empty_rows(*placed_rows(open_batch(batch, Options(Settings(measure="freq"), unfiltered))))
