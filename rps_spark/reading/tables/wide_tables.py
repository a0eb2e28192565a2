"""Tables that have each row's items side by side: in a list, or in a column for each item."""

import json
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyarrow as pa

from rps_spark.errors import InputError
from rps_spark.patterns.compiled import Ints
from rps_spark.patterns.deferred_rows import AnyRows
from rps_spark.phrases import placed
from rps_spark.reading.chunks import ParsedRows, TableChunk
from rps_spark.reading.plain.deferring import deferred_rows
from rps_spark.reading.tables.list_columns import read_lists
from rps_spark.reading.tables.one_hot import read_one_hot
from rps_spark.schema.columns import Columns, find_columns, name_before_selection
from rps_spark.schema.input_schema import InputSchema
from rps_spark.schema.plain_rows import planned_cells, read_plain
from rps_spark.schema.spelled_items import as_labels
from rps_spark.values.items import as_strings, column_of
from rps_spark.values.times import to_times
from rps_spark.values.vocabulary import Problems


def read_table(chunk: TableChunk, schema: InputSchema, may_defer: bool = False) -> ParsedRows:
    """Make a row of each line of a table, with the columns that go beside it. A plain table `may_defer` its items."""
    columns = find_columns(chunk.table.column_names, schema, chunk.origin.source)
    try:
        return _read_table(chunk, columns, schema, may_defer)
    except InputError as error:
        raise InputError(placed(str(error), chunk.origin.source)) from None


def _read_table(chunk: TableChunk, columns: Columns, schema: InputSchema, may_defer: bool) -> ParsedRows:
    table = chunk.table
    problems = Problems()
    cells: dict[str, pa.Array] = {}
    rows: AnyRows
    if columns.one_hot:
        rows = read_one_hot(table, columns.one_hot, problems)
    elif columns.plain:
        rows, cells = _plain_rows(table, columns, schema, problems, may_defer)
    else:
        rows = read_lists(table, columns, schema, problems)

    label = columns.label
    parsed = ParsedRows(
        chunk.origin,
        rows,
        *places_of(chunk),
        problems=problems,
        labels=as_labels(column_of(table, label), label, schema, problems) if label else None,
        ids=as_strings(column_of(table, columns.id), columns.id, problems) if columns.id else None,
        dropped=chunk.dropped,
        columns=columns.side_values(table),
        cells=cells,
        unread=chunk.unread + chunk.left_out,
        filtered=chunk.left_out,
        doubts=chunk.doubts,
    )
    if not columns.time:
        return parsed
    times = to_times(column_of(table, columns.time), columns.time, schema.conventions(columns.time))
    return replace(parsed, times=times.values, on_calendar=times.on_calendar, problems=times.problems | problems)


def _plain_rows(
    table: pa.Table, columns: Columns, schema: InputSchema, problems: Problems, may_defer: bool
) -> tuple[AnyRows, dict[str, pa.Array]]:
    cells = planned_cells(table, columns.plain, schema)
    deferred = deferred_rows(cells, len(table), schema) if may_defer else None
    if deferred is None:
        return read_plain(cells, len(table), schema, problems)
    return deferred, {name: column_of(deferred.cells, name) for name in cells}


def places_of(chunk: TableChunk) -> tuple[Ints, int, Callable[[int], str]]:
    """Return each row's line, the number of lines, and the text of a line."""
    lines = np.arange(len(chunk.table)) if chunk.lines is None else chunk.lines
    span = len(chunk.table) if chunk.span is None else chunk.span
    return lines, span, chunk.text_of or (lambda row: _as_json(chunk.table, row))


def _as_json(table: pa.Table, row: int) -> str:
    def cell(name: str) -> object:
        try:
            return table.column(name)[row].as_py()
        except (ValueError, OverflowError):
            return "(unreadable)"

    return json.dumps(
        {name_before_selection(name): cell(name) for name in table.column_names}, default=str, ensure_ascii=False
    )
