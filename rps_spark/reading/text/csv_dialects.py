"""Rewrite CSV that has other quotes or escapes than the standard's, as --quote and --escape name them."""

import numpy as np

from rps_spark.options.syntax import NO_MARK, Syntax
from rps_spark.patterns.compiled import Bytes, borrowing, kernel
from rps_spark.reading.text.csv_records import MAX_CELL_LINES, byte_at

_QUOTE, _CR, _LF, _BACKSLASH, _CAPITAL_N = b'"\r\n\\N'
_NO_BYTE = -1
# What a quoted cell has in place of an end.
_NOT_CLOSED = -1
_CUT_OFF = -2


def has_own_dialect(syntax: Syntax) -> bool:
    return syntax.quote not in (None, '"') or syntax.escape not in (None, NO_MARK, '"')


def rewrite_dialect(data: bytes, delimiter: str, syntax: Syntax, final: bool) -> tuple[bytes, int]:
    """Return the whole records in the standard's quotes, on the same lines, and how many bytes they took."""
    quote = _NO_BYTE if syntax.quote == NO_MARK else ord(syntax.quote or '"')
    escape = _NO_BYTE if syntax.escape in (None, NO_MARK, syntax.quote) else ord(syntax.escape or "")
    standard, used = _rewrite(np.frombuffer(data, np.uint8), ord(delimiter), quote, escape, final)
    return standard.tobytes(), used


@kernel
def _rewrite(data: Bytes, delimiter: int, quote: int, escape: int, final: bool) -> tuple[Bytes, int]:
    standard = np.empty(4 * len(data) + 2, np.uint8)
    cell = np.empty(len(data), np.uint8)
    position = size = whole_size = used = 0
    while position < len(data):
        closing = _closing_quote(data, position, quote, escape) if data[position] == quote else _NOT_CLOSED
        if closing == _CUT_OFF and not final:
            break
        position, length = _read_cell(data, position, closing, delimiter, quote, escape, cell)
        size = _write_cell(cell, length, delimiter, standard, size)
        if position < len(data):
            standard[size] = data[position]
            size += 1
            position += 1
            if data[position - 1] != delimiter:
                whole_size = size
                used = position
    return (standard[:size], len(data)) if final else (standard[:whole_size], used)


@borrowing
def _closing_quote(data: Bytes, position: int, quote: int, escape: int) -> int:
    """Return where the quote that opens at `position` is closed."""
    line_ends = 0
    position += 1
    while position < len(data) and line_ends <= MAX_CELL_LINES:
        byte = data[position]
        is_doubled = byte == quote and byte_at(data, position + 1, _LF) == quote
        if byte == quote and not is_doubled:
            return position
        line_ends += byte == _LF
        position += 2 if is_doubled or byte == escape else 1
    return _CUT_OFF if line_ends <= MAX_CELL_LINES else _NOT_CLOSED


@borrowing
def _read_cell(
    data: Bytes, position: int, closing: int, delimiter: int, quote: int, escape: int, cell: Bytes
) -> tuple[int, int]:
    """Copy the text of a cell to `cell`. Return where it ends in the data, and its length."""
    length = 0
    if closing >= 0:
        position += 1
    while position < len(data) and (position <= closing or data[position] not in (delimiter, _LF, _CR)):
        byte = data[position]
        is_null = byte == _BACKSLASH and length == 0 and byte_at(data, position + 1, _LF) == _CAPITAL_N
        if (byte == escape and not is_null) or (byte == quote and position < closing):
            position += 1
        if position != closing and position < len(data):
            cell[length] = data[position]
            length += 1
        position += 1
    return position, length


@borrowing
def _write_cell(cell: Bytes, length: int, delimiter: int, standard: Bytes, size: int) -> int:
    """Write a cell after `size` bytes, in quotes if it needs them, and return the new size."""
    needs_quotes = False
    for index in range(length):
        needs_quotes |= cell[index] in (delimiter, _QUOTE, _LF, _CR)
    standard[size] = _QUOTE
    size += needs_quotes
    for index in range(length):
        standard[size] = _QUOTE
        size += cell[index] == _QUOTE
        standard[size] = cell[index]
        size += 1
    standard[size] = _QUOTE
    return size + needs_quotes
