"""Tables that have each row's items side by side: in a list, or in a column for each item."""

import json
from collections.abc import Callable

import numpy as np
import pyarrow as pa

from rps_spark.errors import InputError
from rps_spark.patterns.compiled import Ints
from rps_spark.reading.chunks import ParsedRows, Problems, TableChunk
from rps_spark.reading.options import Reading
from rps_spark.reading.plain.rows import read_plain
from rps_spark.reading.tables.columns import find_columns
from rps_spark.reading.tables.list_columns import read_lists
from rps_spark.reading.tables.one_hot import read_one_hot
from rps_spark.reading.values.items import as_strings, column_of
from rps_spark.reading.values.times import Times, to_times


def read_table(chunk: TableChunk, reading: Reading) -> ParsedRows:
    table, problems = chunk.table, Problems()
    columns = find_columns(table.column_names, reading, chunk.origin.source)
    times: Times | None = None
    try:
        if columns.one_hot:
            rows = read_one_hot(table, columns.one_hot, problems)
        elif columns.plain:
            rows = read_plain(table, columns.plain, reading, problems)
        else:
            rows = read_lists(table, columns, reading, problems)
        labels, ids = (
            name and as_strings(column_of(table, name), name, problems) for name in (columns.label, columns.id)
        )
        if columns.time:
            times = to_times(column_of(table, columns.time), columns.time, reading)
    except InputError as error:
        raise InputError(f"{chunk.origin.source}: {error}") from None
    return ParsedRows(
        chunk.origin,
        rows,
        *places_of(chunk),
        problems=times.problems | problems if times else problems,
        times=times.values if times else None,
        on_calendar=bool(times and times.on_calendar),
        labels=labels,
        keys=ids,
        dropped=chunk.dropped,
    )


def places_of(chunk: TableChunk) -> tuple[Ints, int, Callable[[int], str]]:
    """Each row's line, the number of lines, and the text of a line."""
    lines = np.arange(len(chunk.table)) if chunk.lines is None else chunk.lines
    span = len(chunk.table) if chunk.span is None else chunk.span
    return lines, span, chunk.text_of or (lambda row: _as_json(chunk.table, row))


def _as_json(table: pa.Table, row: int) -> str:
    def cell(name: str) -> object:
        try:
            return table.column(name)[row].as_py()
        except (ValueError, OverflowError):
            return "(unreadable)"

    return json.dumps({name: cell(name) for name in table.column_names}, default=str, ensure_ascii=False)
