"""The one way from a chunk of any format to rows, or to checked lines for a long table."""

from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.options.syntax import TEXT_FORMATS
from rps_spark.patterns.compiled import Floats
from rps_spark.reading.chunks import Chunk, ParsedRows, TableChunk, TextChunk
from rps_spark.reading.plain.planning import with_plan
from rps_spark.reading.plain.profile import profile_of
from rps_spark.reading.tables.filtering import passing_lines
from rps_spark.reading.tables.wide_tables import read_table
from rps_spark.reading.text.csv_tables import parse_csv
from rps_spark.reading.text.formats import read_text
from rps_spark.reading.text.json_lines import parse_json
from rps_spark.schema.columns import ColumnNames
from rps_spark.schema.input_schema import InputSchema
from rps_spark.values.vocabulary import is_text, with_null_words


def as_table(chunk: Chunk, schema: InputSchema, as_written: bool = False) -> TableChunk:
    """Parse CSV or JSON Lines into the columns in use. With `as_written`, numbers keep their file's decimal mark."""
    if isinstance(chunk, TextChunk):
        chunk = parse_csv(chunk, schema, as_written) if chunk.header else parse_json(chunk, schema)
    if not schema.syntax.null:
        return chunk
    columns = [
        with_null_words(cells.combine_chunks(), schema.syntax.null) if is_text(cells.type) else cells
        for cells in chunk.table.columns
    ]
    return replace(chunk, table=pa.table(columns, chunk.table.column_names))


def decode(chunk: Chunk, schema: InputSchema, takes_few_rows: bool = False) -> ParsedRows:
    """Parse a chunk into rows. If the caller `takes_few_rows`, a plain table's items may be deferred."""
    if not (isinstance(chunk, TextChunk) and schema.format in TEXT_FORMATS):
        lines = as_table(chunk, schema)
        planned = planned_by(lines, schema) if schema.lacks_plan else schema
        return read_table(lines, planned, may_defer=takes_few_rows and not schema.selection.exclude)
    parsed = read_text(chunk, schema)
    return _with_side_columns(parsed, chunk, schema) if schema.side_columns else parsed


def planned_by(lines: TableChunk, schema: InputSchema) -> InputSchema:
    """Cut a plain table that no survey has settled by those of these lines that pass, as if they were all its input."""
    passing, _ = passing_lines(lines, schema)
    return with_plan(schema, profile_of(passing.table, schema, "")) if len(passing.table) else schema


def _with_side_columns(parsed: ParsedRows, chunk: TextChunk, schema: InputSchema) -> ParsedRows:
    """Add side columns to lines of text, which have only their label, their time and their file's partitions."""
    columns = {
        name: pa.repeat(pa.scalar(value or None, pa.string()), len(parsed.rows))
        for name, value in chunk.partitions.items()
    }
    columns |= label_and_time(parsed.labels, parsed.times, parsed.on_calendar, schema)
    side = ColumnNames(list(columns), chunk.origin.source).side(schema)
    return replace(parsed, columns={wanted: columns[name] for wanted, name in side})


def label_and_time(
    labels: pa.Array | None, times: Floats | None, on_calendar: bool, schema: InputSchema
) -> dict[str, pa.Array]:
    """Return rows' labels and times as columns, under the names that the options have for them."""
    columns = {}
    if labels is not None and schema.shape.label_name:
        columns[schema.shape.label_name] = labels
    if times is not None and schema.timing.time_col:
        values = pa.array(times, from_pandas=True)
        if on_calendar or schema.timing.time_format:
            values = pc.round(pc.multiply(values, 1e6)).cast(pa.int64(), safe=False).cast(pa.timestamp("us", "UTC"))
        columns[schema.timing.time_col] = values
    return columns
