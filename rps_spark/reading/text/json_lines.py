"""JSON Lines as a table. Python's parser says what they mean, but sees only the lines that the scan is unsure of."""

from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.patterns.compiled import Flags
from rps_spark.reading.chunks import Reject, TableChunk, TextChunk, line_reader
from rps_spark.reading.text.json_columns import ScannedColumn, model_lines
from rps_spark.reading.text.json_fields import Fields, Forms, find_forms, first_of_each, keys_in
from rps_spark.reading.text.json_records import ParsedLines, parse_lines
from rps_spark.reading.text.json_scan import BLANK
from rps_spark.reading.text.json_values import ScannedLines
from rps_spark.schema.columns import caseless, find_columns
from rps_spark.schema.input_schema import InputSchema

# Python parses a chunk of this size sooner than the scan is set up.
_FEW_BYTES = 4096
# With more than one, a bad first line does not leave the columns without types.
_FIRST_MODELS = 4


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
        scanned = ScannedLines(chunk.data)
        # Arrow cannot hold half of a surrogate pair.
        with suppress(UnicodeEncodeError):
            parsed = _parse_scanned(scanned, chunk, schema)
            if parsed is not None:
                return parsed, len(scanned)
    lines = chunk.data.splitlines()
    return parse_lines(chunk, schema, dict(enumerate(lines))), len(lines)


def _parse_scanned(scanned: ScannedLines, chunk: TextChunk, schema: InputSchema) -> ParsedLines | None:
    """Read the quick lines from the scan, and the slow ones with Python. Return None if no line is surely quick.

    Python also parses some quick lines as models, so that it gives the columns the names and types that it would give
    them if it saw all lines. A quick line with a value of another type becomes slow, and Python parses again.
    """
    forms = find_forms(scanned, chunk, schema)
    is_quick = forms.is_accepted
    while is_quick.any():
        is_slow = ~is_quick & (scanned.lines.kinds != BLANK)
        models = _models(scanned, forms, is_quick)
        lines = {number: scanned.line(number) for number in sorted(models.union(np.flatnonzero(is_slow).tolist()))}
        other_keys = keys_in(scanned, is_quick & forms.has_main) if is_slow.any() else set()
        parsed = parse_lines(chunk, schema, lines, other_keys)

        columns = _scanned_columns(scanned, forms.fields, parsed)
        is_misfit = is_quick & np.any([column.misfits() for column in columns.values()], axis=0)
        if is_misfit.any():
            is_quick = is_quick & ~is_misfit
        elif models.isdisjoint(parsed.problems):
            quick = pa.table({name: column.array(is_quick) for name, column in columns.items()})
            return _with_quick_lines(parsed, quick, is_quick)
        else:
            # An earlier, slow record is of another kind than the quick ones, which makes them all bad.
            return None
    return None


def _models(scanned: ScannedLines, forms: Forms, is_quick: Flags) -> set[int]:
    """Choose the quick lines that stand for all: the first few, and the first with each form and kind of value."""
    models = set(np.flatnonzero(is_quick)[:_FIRST_MODELS].tolist())
    _, first_lines = first_of_each(forms.of_line, is_quick)
    models.update(first_lines.tolist())
    for spellings in forms.fields.values():
        for field in spellings:
            models.update(model_lines(scanned, field.node, is_quick & field.lines))
    return models


def _scanned_columns(scanned: ScannedLines, fields: Fields, parsed: ParsedLines) -> dict[str, ScannedColumn]:
    return {
        name: ScannedColumn(
            scanned,
            spellings=fields.get(caseless(rule.field), []),
            type=parsed.table[name].type,
            mixes_numbers=rule.holds_cells or rule.holds_amounts,
            absent=rule.absent,
        )
        for name, rule in parsed.rules.items()
    }


def _with_quick_lines(parsed: ParsedLines, quick: pa.Table, is_quick: Flags) -> ParsedLines:
    """Merge the table of the quick lines with Python's rows of the slow ones, in the order of the lines."""
    numbers = np.flatnonzero(is_quick)
    slow_rows = np.flatnonzero(~is_quick[parsed.numbers])
    if not len(slow_rows):
        return parsed._replace(table=quick, numbers=numbers)
    numbers = np.concatenate([numbers, parsed.numbers[slow_rows]])
    order = np.argsort(numbers, kind="stable")
    table = pa.concat_tables([quick, parsed.table.take(slow_rows)])
    return parsed._replace(table=table.take(order), numbers=numbers[order])
