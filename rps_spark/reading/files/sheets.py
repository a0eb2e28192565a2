"""Mark the lines of a CSV file that are a sheet's totals, units or dashes."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
import pyarrow as pa

from rps_spark.patterns.compiled import Ints
from rps_spark.reading.chunks import TextChunk
from rps_spark.reading.tables.sheet_rows import (
    TAIL_ROWS,
    TOTAL_STEMS,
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
_LINE_BYTES = 1 << 10


def with_sheet_rows(cut: Callable[[], Iterator[TextChunk]], schema: InputSchema) -> Iterator[TextChunk]:
    """Give the chunks that `cut` makes of a file. It is read once more, to add it up, if some chunk may have totals."""
    chunks = cut()
    totals = None
    number = passed = 0
    while chunk := next(chunks, None):
        passed += len(chunk.data)
        head = [] if number else _first_rows(chunk, schema)
        may_be_category = totals == {} and not chunk.is_last
        if not (totals or may_be_category) and passed <= LARGEST_SHEET_BYTES and _is_suspect(chunk, head, schema):
            # If the first chunk's names add nothing up, only the file's end can call for a second reading.
            totals = _totals_in([chunk], schema) if number == 0 else None
            if totals is None or (totals and not chunk.is_last):
                totals = _totals_in(cut(), schema)
                chunks = iter(()) if chunk.is_last else islice(cut(), number + 1, None)
        above = {head[index].lines - 1: kind for index, kind in rows_above_data([row.cells for row in head]).items()}
        yield replace(chunk, sheet_rows=(totals or {}).get(number, {}) | above)
        number += 1


def _is_suspect(chunk: TextChunk, head: list[HeadRow], schema: InputSchema) -> bool:
    """Tell whether a chunk's `head`, its end or the first line with the word total may be a row of totals."""
    if may_have_totals([row.cells for row in head]):
        return True
    # One letter is sought many times as fast as a word, and a table of numbers has none.
    if (first := chunk.data.find(b"o")) >= 0 and (at := chunk.data.find(b"otal", first)) >= 0:
        around = chunk.data[max(at - _LINE_BYTES, 0) : at + _LINE_BYTES]
        if may_have_totals(_cells_in(around.splitlines(keepends=True)[1:-1], chunk, schema)):
            return True
    last_lines = chunk.data[-_GLANCE_BYTES:].splitlines(keepends=True)[-TAIL_ROWS:] if chunk.is_last else []
    return may_end_in_totals(_cells_in(last_lines, chunk, schema))


def _first_rows(chunk: TextChunk, schema: InputSchema) -> list[HeadRow]:
    """Return a file's first rows: as many as may show totals, or else the few that show units."""
    assert chunk.header
    start = chunk.data[:_GLANCE_BYTES]
    lines = start.splitlines(keepends=True)
    if len(start) < len(chunk.data):
        del lines[-1]
    if not any(map(start.lower().__contains__, TOTAL_STEMS)):
        del lines[TAIL_ROWS:]
    return head_rows(b"".join(lines).decode(errors="replace"), chunk.header.delimiter, schema.syntax)


def _cells_in(lines: list[bytes], chunk: TextChunk, schema: InputSchema) -> list[list[str]]:
    assert chunk.header
    rows = head_rows(b"".join(lines).decode(errors="replace"), chunk.header.delimiter, schema.syntax)
    return [row.cells for row in rows]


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
