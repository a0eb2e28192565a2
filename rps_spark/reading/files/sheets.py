"""Mark the lines of a CSV file that are a sheet's totals, units or dashes."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice

import numpy as np
import pyarrow as pa

from rps_spark.patterns.compiled import Ints
from rps_spark.reading.chunks import TextChunk
from rps_spark.reading.tables.sheet_rows import (
    TAIL_ROWS,
    may_end_in_totals,
    may_have_totals,
    rows_above_data,
    rows_of_totals,
)
from rps_spark.reading.text.csv_headers import HeadRow, head_rows
from rps_spark.reading.text.csv_tables import all_cells
from rps_spark.schema.input_schema import InputSchema

LARGEST_SHEET_BYTES = 256 << 20
"""No spreadsheet saves more, and Spark may split a larger file."""
_GLANCE_BYTES = 1 << 14


def with_sheet_rows(cut: Callable[[], Iterator[TextChunk]], schema: InputSchema) -> Iterator[TextChunk]:
    """Give the chunks that `cut` makes of a file. It is read once more only if its start or its end shows totals."""
    chunks = cut()
    first = next(chunks, None)
    if first is None:
        return
    head = _first_rows(first, schema)
    above = {head[index].lines - 1: kind for index, kind in rows_above_data([row.cells for row in head]).items()}
    totals = None
    if may_have_totals([row.cells for row in head]) and (first.is_last or _totals_in([first], schema)):
        totals = _totals_in(cut(), schema)
        chunks = islice(cut(), 1, None)
    passed = 0
    for number, chunk in enumerate(chain([first], chunks)):
        passed += len(chunk.data)
        if chunk.is_last and totals is None and passed <= LARGEST_SHEET_BYTES and _may_end_in_totals(chunk, schema):
            totals = _totals_in(cut(), schema)
        yield replace(chunk, sheet_rows=(totals or {}).get(number, {}) | (above if chunk is first else {}))


def _first_rows(chunk: TextChunk, schema: InputSchema) -> list[HeadRow]:
    assert chunk.header
    rows = head_rows(chunk.data[:_GLANCE_BYTES].decode(errors="replace"), chunk.header.delimiter, schema.syntax)
    # The last of them may be cut off.
    return rows if len(chunk.data) <= _GLANCE_BYTES else rows[:-1]


def _may_end_in_totals(chunk: TextChunk, schema: InputSchema) -> bool:
    assert chunk.header
    lines = chunk.data[-_GLANCE_BYTES:].splitlines(keepends=True)[-TAIL_ROWS:]
    rows = head_rows(b"".join(lines).decode(errors="replace"), chunk.header.delimiter, schema.syntax)
    return may_end_in_totals([row.cells for row in rows])


def _totals_in(chunks: Iterable[TextChunk], schema: InputSchema) -> dict[int, dict[int, str]]:
    """Return the lines of totals and dashes with their kinds, by the number of their chunk."""
    lines_of_chunks: list[Ints] = []

    def columns_of(chunk: TextChunk) -> list[pa.Array]:
        columns, lines = all_cells(chunk, schema)
        lines_of_chunks.append(lines)
        return columns

    rows = rows_of_totals(map(columns_of, chunks))
    starts = np.cumsum([0, *map(len, lines_of_chunks)])
    found: dict[int, dict[int, str]] = {}
    for row, kind in rows.items():
        number = int(np.searchsorted(starts, row, "right")) - 1
        found.setdefault(number, {})[int(lines_of_chunks[number][row - starts[number]])] = kind
    return found
