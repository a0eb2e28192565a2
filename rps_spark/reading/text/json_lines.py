"""JSON Lines as a table. Python says what a few model lines mean, and Arrow reads the lines that are like them."""

from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.patterns.compiled import Ints
from rps_spark.reading.chunks import Reject, TableChunk, TextChunk, line_reader
from rps_spark.reading.text.json_arrow import read_like, split_lines
from rps_spark.reading.text.json_records import ParsedLines, parse_lines
from rps_spark.schema.columns import find_columns
from rps_spark.schema.input_schema import InputSchema
from rps_spark.schema.names import caseless

# Python parses a chunk of this size sooner than Arrow is set up.
_FEW_BYTES = 4096
_FIRST_MODELS = 6
_FURTHER_MODELS = 10


def parse_json(chunk: TextChunk, schema: InputSchema) -> TableChunk:
    """Parse JSON Lines into the columns in use. Bad lines are dropped, each with its reason."""
    parsed, line_count = _parse(chunk, schema)
    table = parsed.table
    if chunk.stamps is not None:
        name = find_columns(table.column_names, schema, "").time or ""
        if table[name].null_count == len(table):
            table = table.set_column(table.column_names.index(name), name, pc.take(chunk.stamps, parsed.numbers))
    text_of = line_reader(chunk.data)
    dropped = [Reject(number, reason, text_of(number)) for number, reason in sorted(parsed.problems.items())]
    return TableChunk(chunk.origin, table, parsed.numbers, line_count, text_of, dropped)


def _parse(chunk: TextChunk, schema: InputSchema) -> tuple[ParsedLines, int]:
    """Parse all lines, and count them."""
    if len(chunk.data) > _FEW_BYTES:
        lines = split_lines(chunk.data)
        # Where the lines have no types in common, Python alone can say which are bad.
        with suppress(pa.ArrowException, UnicodeEncodeError, OverflowError):
            if parsed := _parse_like_models(lines, chunk, schema):
                return parsed, len(lines)
    every_line = chunk.data.splitlines()
    return parse_lines(chunk, schema, dict(enumerate(every_line))), len(every_line)


def _parse_like_models(lines: pa.Array, chunk: TextChunk, schema: InputSchema) -> ParsedLines | None:
    """Have Arrow read what it can, and Python the rest. Return None if the models give nothing to go by."""

    def by_python(numbers: Ints) -> ParsedLines:
        texts = (line.rstrip(b"\r\n") for line in lines.take(numbers).to_pylist())
        return parse_lines(chunk, schema, dict(zip(numbers.tolist(), texts, strict=True)))

    further = np.linspace(0, len(lines) - 1, _FURTHER_MODELS).astype(np.int64)
    model_numbers = np.union1d(np.arange(min(_FIRST_MODELS, len(lines))), further)
    models = by_python(model_numbers)
    if not models.records:
        return None
    quick, numbers = read_like(models, lines, chunk, schema)
    is_slow = np.ones(len(lines), np.bool_)
    is_slow[numbers] = False
    if not is_slow.any():
        return models._replace(table=quick, numbers=numbers)

    # With the models among them, the columns get the names and types that all the lines would give them.
    parsed = by_python(np.union1d(np.flatnonzero(is_slow), model_numbers))
    if not np.isin(models.numbers, parsed.numbers).all():
        return None
    by_key = dict(zip(map(caseless, quick.column_names), quick.columns, strict=True))
    absent = {caseless(name): pa.repeat(pa.scalar(rule.absent), len(quick)) for name, rule in parsed.rules.items()}
    columns = [(absent | by_key)[caseless(field.name)].cast(field.type) for field in parsed.table.schema]
    slow_rows = np.flatnonzero(is_slow[parsed.numbers])
    table = pa.concat_tables([pa.table(columns, parsed.table.column_names), parsed.table.take(slow_rows)])
    numbers = np.concatenate([numbers, parsed.numbers[slow_rows]])
    order = np.argsort(numbers, kind="stable")
    return parsed._replace(table=table.take(order), numbers=numbers[order])
