"""Find where CSV's records end and how many cells they have, before Arrow parses the sound ones.

Arrow alone gives no line numbers, and lets one stray quote swallow the rest of a file.
"""

from typing import NamedTuple

import numpy as np

from rps_spark.patterns.bits import as_bits, members_of
from rps_spark.patterns.compiled import Bytes, Ints, borrowing, kernel

# What a record has in place of a width.
BLANK = 0
STRAY_QUOTE = -1

MAX_CELL_LINES = 100

_QUOTE, _CR, _LF, _SPACE = b'"\r\n '


class Records(NamedTuple):
    """Record r is `data[ends[r]:ends[r + 1]]`. It starts on line `lines[r]`, and has `widths[r]` cells."""

    ends: Ints
    lines: Ints
    widths: Ints


class _Record(NamedTuple):
    end: int
    line_count: int
    width: int
    may_go_on: bool
    """Whether the data ended before it did."""


def scan_records(data: bytes, delimiter: str, final: bool) -> Records:
    """Find the records. Unless the data is `final`, a last record that may go on is left out."""
    buffer = np.frombuffer(data, np.uint8)
    if b'"' not in data and data.endswith(b"\n"):
        line_feeds = members_of(as_bits(buffer == _LF))
        ends = np.append(0, line_feeds + 1)
        widths = _unquoted_widths(buffer, ends, np.uint8(ord(delimiter)))
        if len(widths):
            return Records(ends, np.arange(len(ends)), widths)
    return Records(*_scan(buffer, ord(delimiter), final, np.empty(0, np.uint8)))


def with_quotes_first(data: bytes, delimiter: str) -> bytes:
    """Move the spaces before an opening quote inside it, since Arrow knows a quote only as a cell's first byte."""
    # One byte is found much sooner than two.
    if b'"' not in data or b' "' not in data:
        return data
    moved = np.frombuffer(data, np.uint8).copy()
    _scan(np.frombuffer(data, np.uint8), ord(delimiter), True, moved)
    return moved.tobytes()


@kernel
def _unquoted_widths(data: Bytes, ends: Ints, delimiter: np.uint8) -> Ints:
    """Count the cells of lines without quotes. Return no widths if a carriage return ends a line by itself."""
    widths = np.empty(len(ends) - 1, np.int64)
    for line in range(len(widths)):
        start = ends[line]
        end = ends[line + 1] - 1
        if end > start and data[end - 1] == _CR:
            end -= 1
        cells = 1
        returns = 0
        # Nothing branches in this loop, so it takes many bytes at a time.
        for position in range(np.uint64(start), np.uint64(end)):
            cells += data[position] == delimiter
            returns += data[position] == _CR
        if returns:
            return widths[:0]
        while start < end and (data[start] == delimiter or _is_blank(data[start])):
            start += 1
        widths[line] = cells if start < end else BLANK
    return widths


@kernel
def _scan(data: Bytes, delimiter: int, final: bool, moved: Bytes) -> tuple[Ints, Ints, Ints]:
    """Return the parts of `Records`. If `moved` is a copy of the data, put each opening quote first in its cell."""
    most = 2
    for byte in data:
        most += byte in (_LF, _CR)
    ends = np.zeros(most, np.int64)
    lines = np.zeros(most, np.int64)
    widths = np.empty(most, np.int64)
    count = 0
    while ends[count] < len(data):
        record = _record_at(data, ends[count], delimiter, moved)
        if record.may_go_on and not final:
            break
        widths[count] = record.width
        ends[count + 1] = record.end
        lines[count + 1] = lines[count] + record.line_count
        count += 1
    return ends[: count + 1], lines[: count + 1], widths[:count]


@borrowing
def _record_at(data: Bytes, position: int, delimiter: int, moved: Bytes) -> _Record:
    """Read one record. Of one with a stray quote, only the first line is given up."""
    width = 1
    line_ends = 0
    first_line_end = len(data)
    cell = position
    is_cell_start = is_blank = True
    is_quoted = False
    while position < len(data):
        byte = data[position]
        position += 1
        if byte in (_LF, _CR):
            if byte == _CR and byte_at(data, position, _CR) == _LF:
                position += 1
            line_ends += 1
            first_line_end = min(first_line_end, position)
            if not is_quoted:
                return _Record(position, line_ends, BLANK if is_blank else width, False)
            if line_ends > MAX_CELL_LINES:
                return _Record(first_line_end, 1, STRAY_QUOTE, False)
        elif is_quoted:
            if byte != _QUOTE:
                is_blank = False
            elif byte_at(data, position, _LF) == _QUOTE:
                position += 1
                is_blank = False
            else:
                is_quoted = False
                if line_ends and byte_at(data, position, _LF) not in (delimiter, _LF, _CR):
                    return _Record(first_line_end, 1, STRAY_QUOTE, False)
        elif byte == delimiter:
            width += 1
            cell = position
            is_cell_start = True
        elif not (is_cell_start and byte == _SPACE):
            is_quoted = is_cell_start and byte == _QUOTE
            is_cell_start = False
            is_blank &= is_quoted or _is_blank(byte)
            if is_quoted and len(moved):
                moved[position - 1] = _SPACE
                moved[cell] = _QUOTE
    if is_quoted:
        return _Record(first_line_end, 1, STRAY_QUOTE, True)
    return _Record(position, max(line_ends, 1), BLANK if is_blank else width, True)


@borrowing
def byte_at(data: Bytes, position: int, past_the_end: int) -> int:
    return data[position] if position < len(data) else past_the_end


@borrowing
def _is_blank(byte: int) -> bool:
    return 0 < byte <= _SPACE
