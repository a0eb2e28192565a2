"""A few megabytes from all over some files, for what their first rows cannot show. It depends on the files alone."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import IO, NamedTuple

import numpy as np

from rps_spark.errors import InputError
from rps_spark.patterns.compiled import Floats
from rps_spark.reading.chunks import Chunk, TableChunk, TextChunk
from rps_spark.reading.files.cutting import read_head, text_chunks
from rps_spark.reading.files.parquet import RowGroups, open_parquet
from rps_spark.schema.input_schema import InputSchema
from rps_spark.storage.file_system import Entry, at_once

WHOLE_BYTES = 8 << 20
WHOLE_ROWS = 100_000
"""Up to so much text, or so many rows of Parquet, nothing is left out. A wide table gets more text, and fewer rows."""
_MOST_WIDENING = 16
_MOST_CELLS = 1 << 24
_FEWEST_ROWS = 2000
# So much of Parquet, once it has been read, is held for the main pass.
_HELD_BYTES = 256 << 20

# Text is taken in stretches of whole lines, up to _SPREAD_BYTES in all.
_STRETCH_BYTES = 4 << 10
_LINES_A_STRETCH = 4
_STRETCHES_A_CHUNK = 256
_SPREAD_BYTES = 2 << 20
# About so much may be read to find them.
_READ_BYTES = 256 << 20
_FEWEST_FILES = 16
_MOST_FILES = 256


class FileSample(NamedTuple):
    """Chunks from all over a file.

    whole: all the file's chunks, if they had to be read and are few enough to be held.
    """

    chunks: Sequence[Chunk]
    whole: Sequence[Chunk] | None = None


def sample_files(files: Sequence[Entry], schema: InputSchema, may_hold: bool) -> list[FileSample]:
    """Return the spreads of some of the files. One that cannot be read is left for the main pass to deal with.

    With `may_hold`, all that is read of Parquet files is held for that pass, if it fits.
    """
    files = _some_files(files)
    total = sum(file.size + 1 for file in files)

    def sample_of(file: Entry) -> FileSample:
        share = (file.size + 1) / total
        with file.open() as raw, suppress(InputError):
            if schema.format == "parquet":
                return _some_rows(raw, file, schema, share, may_hold)
            return _some_lines(raw, file, schema, share)
        return FileSample([])

    return list(at_once(files[0].file_system, sample_of, files))


def _some_files(files: Sequence[Entry]) -> Sequence[Entry]:
    """Choose the files that lie at even steps through all their bytes."""
    ends = np.cumsum([file.size + 1 for file in files])
    count = int(np.clip(_READ_BYTES * len(files) / ends[-1], _FEWEST_FILES, _MOST_FILES))
    if count >= len(files):
        return files
    return [files[index] for index in np.unique(np.searchsorted(ends, _even_steps(ends[-1], count)))]


def _even_steps(size: int, count: int) -> Floats:
    """Return the middles of `count` equal parts of `size`."""
    return (np.arange(count) + 0.5) * size / count


def _some_rows(raw: IO[bytes], file: Entry, schema: InputSchema, share: float, may_hold: bool) -> FileSample:
    """Take every n-th row of a Parquet file that has this `share` of the input."""
    share_of_groups = _READ_BYTES * share / (file.size + 1)
    most_held_bytes = _HELD_BYTES * share if may_hold and share_of_groups >= 1 else -1
    whole: list[TableChunk] = []
    bytes_read = 0
    taken: list[TableChunk] = []
    passed = 0
    with open_parquet(raw, file.name) as parquet:
        groups = RowGroups(parquet, file.name, schema, share_of_groups)
        all_rows = groups.rows_to_read()
        for chunk in groups.chunks():
            bytes_read += chunk.table.get_total_buffer_size()
            whole = [*whole, chunk] if bytes_read <= most_held_bytes else []
            stride = _stride(all_rows, _most_rows(chunk.table.num_columns, share))
            rows = np.arange(-passed % stride, len(chunk.table), stride)
            taken.append(replace(chunk, table=chunk.table.take(rows)))
            passed += len(chunk.table)
    return FileSample(taken, whole or None)


def _stride(rows: int, most_rows: float) -> int:
    """Return the least power of two at which a walk through the `rows` takes no more than `most_rows`."""
    stride = 1
    while math.ceil(rows / stride) > most_rows:
        stride *= 2
    return stride


def _most_rows(columns: int, share: float) -> float:
    """Return how many rows are taken from a Parquet file that has this `share` of the input."""
    rows = min(WHOLE_ROWS, max(_MOST_CELLS // max(columns, 1), _FEWEST_ROWS))
    # Files of one size differ in their numbers of rows.
    return rows * min(2 * share, 1) + 1


def _some_lines(raw: IO[bytes], file: Entry, schema: InputSchema, share: float) -> FileSample:
    """Take stretches of a text file that has this `share` of the input, or all of it if it is small."""
    head = read_head(raw, file.name, schema)
    chunks = text_chunks(raw, file.name, schema)
    first = next(chunks, None)
    if first is None:
        return FileSample([], [])
    # A wide table needs more bytes for as many lines.
    lines = first.data.count(b"\n") or first.data.count(b"\r")
    line_bytes = len(first.data) / lines
    stretch = max(_STRETCH_BYTES, int(_LINES_A_STRETCH * line_bytes))
    widened_share = share * min(stretch / _STRETCH_BYTES, _MOST_WIDENING)
    most_whole_bytes = WHOLE_BYTES * widened_share
    most_stretches = max(int(_SPREAD_BYTES * widened_share / stretch), 2)
    can_seek = head.is_plain and not head.compression
    if can_seek and file.size > max(most_whole_bytes, len(first.data) + stretch):
        positions = _even_steps(file.size, most_stretches)
        return FileSample(_joined(first, [_lines_at(raw, int(position), stretch) for position in positions]))

    # Its size shows only at its end, so every n-th stretch is kept, and n doubles when there are too many.
    whole: list[TextChunk] = []
    stretches = []
    step = stretch
    passed = 0
    for chunk in chain([first], chunks):
        starts = range(-passed % step, len(chunk.data), step)
        stretches += [_stretch_from(chunk.data, start, stretch) for start in starts]
        passed += len(chunk.data)
        whole = [*whole, chunk] if passed <= most_whole_bytes else []
        while len(stretches) > most_stretches:
            stretches = stretches[::2]
            step *= 2
    return FileSample(whole, whole) if whole else FileSample(_joined(first, stretches))


def _stretch_from(data: bytes, start: int, stretch: int) -> bytes:
    """Return the lines that begin within the stretch at `start`."""
    begin = data.find(b"\n", start - 1) + 1 if start else 0
    last_line_end = data.find(b"\n", start + stretch - 1)
    return data[begin:] if last_line_end < 0 else data[begin : last_line_end + 1]


def _lines_at(raw: IO[bytes], position: int, stretch: int) -> bytes:
    """Return the whole lines in a stretch of a file, which is made longer until it has one."""
    for size in (stretch, 16 * stretch, 256 * stretch):
        raw.seek(position)
        lines = raw.read(size).splitlines(keepends=True)
        if len(lines) > 2:
            return b"".join(lines[1:-1])
    return b""


def _joined(first: TextChunk, stretches: list[bytes]) -> list[TextChunk]:
    """Join stretches into chunks that are read as the file's `first` one is."""
    starts = range(0, len(stretches), _STRETCHES_A_CHUNK)
    parts = (b"".join(stretches[start : start + _STRETCHES_A_CHUNK]) for start in starts)
    return [replace(first, data=data, sheet_rows={}) for data in parts if data]
