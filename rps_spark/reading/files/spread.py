"""A few megabytes from all over some files, for what their first rows cannot show. It depends on the files alone."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import IO

import numpy as np
import pyarrow as pa

from rps_spark.errors import InputError
from rps_spark.patterns.compiled import Floats
from rps_spark.reading.chunks import Chunk, TableChunk, TextChunk
from rps_spark.reading.files.cutting import read_head, text_chunks
from rps_spark.reading.files.parquet import parquet_chunks
from rps_spark.reading.files.storage import Entry, at_once
from rps_spark.reading.options import Reading

WHOLE_BYTES = 8 << 20
WHOLE_ROWS = 100_000
"""Up to so much text, or so many rows of Parquet, nothing is left out."""

# Text is taken in stretches of whole lines, up to _SPREAD_BYTES in all.
_STRETCH_BYTES = 4 << 10
_STRETCHES_A_CHUNK = 256
_SPREAD_BYTES = 2 << 20
# About so much may be read to find them.
_READ_BYTES = 256 << 20
_FEWEST_FILES = 16
_MOST_FILES = 256


def spread_chunks(files: Sequence[Entry], reading: Reading) -> Iterator[Chunk]:
    """Return chunks from all over the files. One that cannot be read is left for the main pass to deal with."""
    files = _some_files(files)
    total = sum(file.size + 1 for file in files)

    def chunks_of(file: Entry) -> Sequence[Chunk]:
        share = (file.size + 1) / total
        with file.open() as raw, suppress(InputError):
            if reading.format == "parquet":
                return _some_rows(raw, file, reading, share)
            return _some_lines(raw, file, reading, share)
        return []

    return chain.from_iterable(at_once(files[0].storage, chunks_of, files))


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


def _some_rows(raw: IO[bytes], file: Entry, reading: Reading, share: float) -> list[TableChunk]:
    """Take every n-th row of a Parquet file that has this `share` of the input. n doubles when there are too many."""
    # Files of one size differ in their numbers of rows.
    most_rows = WHOLE_ROWS * min(2 * share, 1) + 1
    held: list[TableChunk] = []
    stride = 1
    passed = 0
    for chunk in parquet_chunks(raw, file.name, reading, share_of_groups=_READ_BYTES * share / (file.size + 1)):
        rows = np.arange(-passed % stride, len(chunk.table), stride)
        held.append(replace(chunk, table=chunk.table.take(rows)))
        passed += len(chunk.table)
        while sum(len(each.table) for each in held) > most_rows:
            table = pa.concat_tables(each.table for each in held)
            held = [replace(chunk, table=table.take(np.arange(0, len(table), 2)))]
            stride *= 2
    return held


def _some_lines(raw: IO[bytes], file: Entry, reading: Reading, share: float) -> list[TextChunk]:
    """Take stretches of a text file that has this `share` of the input, or all of it if it is small."""
    head = read_head(raw, file.name, reading)
    chunks = text_chunks(raw, file.name, reading)
    first = next(chunks, None)
    if first is None:
        return []
    most_stretches = max(int(_SPREAD_BYTES * share / _STRETCH_BYTES), 2)
    can_seek = head.is_plain and not head.compression
    if can_seek and file.size > max(WHOLE_BYTES * share, len(first.data) + _STRETCH_BYTES):
        return _joined(first, [_lines_at(raw, int(at)) for at in _even_steps(file.size, most_stretches)])

    # Its size shows only at its end, so every n-th stretch is kept, and n doubles when there are too many.
    whole: list[TextChunk] = []
    stretches = []
    step = _STRETCH_BYTES
    passed = 0
    for chunk in chain([first], chunks):
        stretches += [_stretch_from(chunk.data, start) for start in range(-passed % step, len(chunk.data), step)]
        passed += len(chunk.data)
        whole = [*whole, chunk] if passed <= WHOLE_BYTES * share else []
        while len(stretches) > most_stretches:
            stretches = stretches[::2]
            step *= 2
    return whole or _joined(first, stretches)


def _stretch_from(data: bytes, start: int) -> bytes:
    """Return the lines that begin within the stretch at `start`."""
    begin = data.find(b"\n", start - 1) + 1 if start else 0
    last_line_end = data.find(b"\n", start + _STRETCH_BYTES - 1)
    return data[begin:] if last_line_end < 0 else data[begin : last_line_end + 1]


def _lines_at(raw: IO[bytes], position: int) -> bytes:
    """Return the whole lines in a stretch of a file, which is made longer until it has one."""
    for size in (_STRETCH_BYTES, 16 * _STRETCH_BYTES, 256 * _STRETCH_BYTES):
        raw.seek(position)
        lines = raw.read(size).splitlines(keepends=True)
        if len(lines) > 2:
            return b"".join(lines[1:-1])
    return b""


def _joined(first: TextChunk, stretches: list[bytes]) -> list[TextChunk]:
    """Join stretches into chunks that are read as the file's `first` one is."""
    starts = range(0, len(stretches), _STRETCHES_A_CHUNK)
    parts = (b"".join(stretches[start : start + _STRETCHES_A_CHUNK]) for start in starts)
    return [replace(first, data=data) for data in parts if data]
