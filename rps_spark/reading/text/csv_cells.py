"""Cut sound CSV records without quotes into columns, in under half the time that Arrow's general parser takes.

Positions are unsigned, because numba then leaves out its check for negative indexes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from rps_spark.patterns.bits import WORD_BITS, as_bits, lowest_member, without_lowest_member
from rps_spark.patterns.compiled import Bytes, Codes, Ints, Words, borrowing, kernel

_CR, _LF = b"\r\n"
_WINDOW_BYTES = 8
# The text of so many rows stays in the cache while one column after another is taken from it.
_ROWS_AT_ONCE = 64


class _Bytes(NamedTuple):
    """Some bytes, and the eight from each position on as one number. The last seven positions have none."""

    single: Bytes
    windows: Words

    @staticmethod
    def of(data: Bytes) -> "_Bytes":
        return _Bytes(data, np.ndarray(len(data) - _WINDOW_BYTES + 1, np.uint64, data, strides=1))


def cut_into_columns(
    data: pa.Buffer, record_ends: Ints, delimiter: str, width: int, wanted: Sequence[int]
) -> list[pa.Array]:
    """Return the `wanted` columns as bytes. Record r is `data[record_ends[r]:record_ends[r + 1]]`, with `width` cells.

    The data must be longer than a window.
    """
    # A kernel is compiled anew for an array that is read-only, so each of these is always of one kind.
    text = np.frombuffer(memoryview(data).toreadonly(), np.uint8)
    record_ends = record_ends.copy()
    rows = len(record_ends) - 1
    columns = np.array(wanted, np.int64)
    bounds = _allocated(rows * (width + 1), np.int32).reshape(rows, width + 1)
    delimiters = as_bits(text == ord(delimiter))
    _find_cells(text, delimiters, record_ends, bounds)

    sizes = _column_sizes(bounds)[columns]
    # A copy may run past the end of its cell by a window.
    starts = np.append(0, np.cumsum(sizes + 2 * _WINDOW_BYTES))
    letters = _allocated(starts[-1], np.uint8)
    offsets = _allocated(len(columns) * (rows + 1), np.int32).reshape(len(columns), rows + 1)
    _copy_cells(_Bytes.of(text), bounds, columns, _Bytes.of(letters), starts, offsets)

    return _as_arrays(letters, starts, offsets)


def _as_arrays(letters: Bytes, starts: Ints, offsets: Codes) -> list[pa.Array]:
    """Wrap each column that `_copy_cells` has written, without copying it."""
    kind = pa.binary()
    all_letters = pa.py_buffer(letters)
    arrays = []
    for own_offsets, start, size in zip(offsets, starts[:-1].tolist(), offsets[:, -1].tolist(), strict=True):
        buffers = [None, pa.py_buffer(own_offsets), all_letters.slice(start, size)]
        arrays.append(pa.Array.from_buffers(kind, len(own_offsets) - 1, buffers))
    return arrays


def _allocated(count: int, kind: type) -> np.ndarray:
    """Return an array from Arrow's pool, which reuses its pages. Fresh ones cost as much as filling them."""
    return np.frombuffer(pa.allocate_buffer(count * np.dtype(kind).itemsize), kind)


@kernel
def _find_cells(text: Bytes, delimiters: Words, record_ends: Ints, bounds: Codes) -> None:
    """Fill `bounds` (rows, width + 1), so that cell c of row r is `text[bounds[r, c] + 1:bounds[r, c + 1]]`."""
    last = np.uint64(bounds.shape[1] - 1)
    row = np.uint64(0)
    column = np.uint64(1)
    for block in range(len(delimiters)):
        places = delimiters[block]
        while places:
            bounds[row, column] = WORD_BITS * block + lowest_member(places)
            places = without_lowest_member(places)
            column += np.uint64(1)
            if column == last:
                row += np.uint64(1)
                column = np.uint64(1)
    for record in range(len(bounds)):
        start = record_ends[record]
        end = record_ends[record + 1]
        while end > start and (text[end - 1] == _LF or text[end - 1] == _CR):
            end -= 1
        bounds[record, 0] = start - 1
        bounds[record, last] = end


@kernel
def _column_sizes(bounds: Codes) -> Ints:
    """Return how many bytes each column's cells have together."""
    sums = np.zeros(bounds.shape[1], np.int64)
    for row in range(len(bounds)):
        for column in range(bounds.shape[1]):
            sums[column] += bounds[row, column]
    return sums[1:] - sums[:-1] - len(bounds)


@kernel
def _copy_cells(text: _Bytes, bounds: Codes, columns: Ints, letters: _Bytes, starts: Ints, offsets: Codes) -> None:
    """Write the cells of `columns[n]` end to end to `letters` from `starts[n]` on, and their bounds to `offsets[n]`."""
    offsets[:, 0] = 0
    for first in range(0, len(bounds), _ROWS_AT_ONCE):
        for number in range(len(columns)):
            column = np.uint64(columns[number])
            size = np.int64(offsets[number, first])
            for row in range(np.uint64(first), np.uint64(min(first + _ROWS_AT_ONCE, len(bounds)))):
                start = bounds[row, column] + 1
                length = bounds[row, column + np.uint64(1)] - start
                _copy(text, start, letters, starts[number] + size, length)
                size += length
                offsets[number, row + np.uint64(1)] = size


@borrowing
def _copy(source: _Bytes, start: int, target: _Bytes, place: int, length: int) -> None:
    """Copy some bytes a window at a time, but for those at the very end of the source."""
    if start + length >= len(source.windows):
        for index in range(length):
            target.single[place + index] = source.single[start + index]
        return
    target.windows[np.uint64(place)] = source.windows[np.uint64(start)]
    index = _WINDOW_BYTES
    while index < length:
        target.windows[np.uint64(place + index)] = source.windows[np.uint64(start + index)]
        index += _WINDOW_BYTES
