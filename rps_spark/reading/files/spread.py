"""A few megabytes from all over some files, for what their first rows cannot show. It depends on the files alone."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import IO

import numpy as np
import pyarrow as pa

from rps_spark.errors import InputError
from rps_spark.reading.chunks import Chunk, TableChunk, TextChunk
from rps_spark.reading.files.cutting import read_head, text_chunks
from rps_spark.reading.files.parquet import parquet_chunks
from rps_spark.reading.files.storage import Entry, at_once
from rps_spark.reading.options import Reading

WHOLE_BYTES, WHOLE_ROWS = 8 << 20, 100_000
"""Up to so much text, or so many rows of Parquet, nothing is left out."""
_STRETCH, _STRETCHES_A_CHUNK, _SPREAD_BYTES = 4 << 10, 256, 2 << 20
_READ_BYTES, _FEWEST_FILES, _MOST_FILES = 256 << 20, 16, 256


def spread_chunks(files: Sequence[Entry], reading: Reading) -> Iterator[Chunk]:
    """A file that cannot be read is left to the main pass, to refuse or to set aside."""
    ends = np.cumsum([file.size + 1 for file in files])
    count = int(np.clip(_READ_BYTES * len(files) / ends[-1], _FEWEST_FILES, _MOST_FILES))
    if count < len(files):
        files = [
            files[index] for index in np.unique(np.searchsorted(ends, (np.arange(count) + 0.5) * ends[-1] / count))
        ]
    total = sum(file.size + 1 for file in files)

    def chunks_of(file: Entry) -> Sequence[Chunk]:
        with file.open() as raw, suppress(InputError):
            if reading.format == "parquet":
                return _some_rows(raw, file, reading, (file.size + 1) / total)
            return _some_lines(raw, file, reading, (file.size + 1) / total)
        return []

    return chain.from_iterable(at_once(files[0].storage, chunks_of, files))


def _some_rows(raw: IO[bytes], file: Entry, reading: Reading, share: float) -> list[TableChunk]:
    held, stride, passed = list[TableChunk](), 1, 0
    for chunk in parquet_chunks(raw, file.name, reading, share_of_groups=_READ_BYTES * share / (file.size + 1)):
        held.append(replace(chunk, table=chunk.table.take(np.arange(-passed % stride, len(chunk.table), stride))))
        passed += len(chunk.table)
        # Files of one size differ in their numbers of rows.
        while sum(len(each.table) for each in held) > WHOLE_ROWS * min(2 * share, 1) + 1:
            table = pa.concat_tables(each.table for each in held)
            held, stride = [replace(chunk, table=table.take(np.arange(0, len(table), 2)))], 2 * stride
    return held


def _some_lines(raw: IO[bytes], file: Entry, reading: Reading, share: float) -> list[TextChunk]:
    head = read_head(raw, file.name, reading)
    chunks, most = text_chunks(raw, file.name, reading), max(int(_SPREAD_BYTES * share / _STRETCH), 2)
    if (first := next(chunks, None)) is None:
        return []
    if head.is_plain and not head.compression and file.size > max(WHOLE_BYTES * share, len(first.data) + _STRETCH):
        return _joined(first, [_lines_at(raw, int(at)) for at in (np.arange(most) + 0.5) * file.size / most])
    whole, stretches, stride, passed = list[TextChunk](), [], 1, 0
    for chunk in chain([first], chunks):
        for start in range(-passed % (stride * _STRETCH), len(chunk.data), stride * _STRETCH):
            begin = chunk.data.find(b"\n", start - 1) + 1 if start else 0
            stretches.append(chunk.data[begin : chunk.data.find(b"\n", start + _STRETCH - 1) + 1 or None])
        passed += len(chunk.data)
        whole = [*whole, chunk] if passed <= WHOLE_BYTES * share else []
        while len(stretches) > most:
            stretches, stride = stretches[::2], 2 * stride
    return whole or _joined(first, stretches)


def _joined(first: TextChunk, stretches: list[bytes]) -> list[TextChunk]:
    starts = range(0, len(stretches), _STRETCHES_A_CHUNK)
    parts = (b"".join(stretches[start : start + _STRETCHES_A_CHUNK]) for start in starts)
    return [replace(first, data=data) for data in parts if data]


def _lines_at(raw: IO[bytes], position: int) -> bytes:
    """The whole lines in a stretch, which is made longer until it has one."""
    for size in (_STRETCH, _STRETCH << 4, _STRETCH << 8):
        raw.seek(position)
        if len(lines := raw.read(size).splitlines(keepends=True)) > 2:
            return b"".join(lines[1:-1])
    return b""
