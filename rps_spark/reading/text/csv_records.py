"""Bring CSV's quotes to the standard, and find where its records end, before Arrow parses the sound ones.

Arrow alone gives no line numbers, and lets one stray quote swallow the rest of a file.
"""

import numpy as np

from rps_spark.patterns.compiled import Bytes, Ints, inlined, kernel

_QUOTE, _BACKSLASH, _CR, _LF, _SPACE = b'"\\\r\n '
_UNSOUND, _UNFINISHED = -1, -2

BLANK, STRAY_QUOTE = 0, -1
MAX_CELL_LINES = 100


def scan_records(data: bytes, delimiter: str, final: bool) -> tuple[Ints, Ints, Ints]:
    """Byte offsets and line numbers around the records, and each record's number of cells.

    Unless the data is `final`, a last record that may go on is left out.
    """
    buffer = np.frombuffer(data, np.uint8)
    if b'"' not in data and data.endswith(b"\n"):
        ends = np.append(0, np.flatnonzero(buffer == _LF) + 1)
        if len(widths := _unquoted_widths(buffer, ends, np.uint8(ord(delimiter)))):
            return ends, np.arange(len(ends)), widths
    return _scan(buffer, ord(delimiter), final, np.empty(0, np.uint8))


@kernel
def _unquoted_widths(data: Bytes, ends: Ints, delimiter: np.uint8) -> Ints:
    """Many bytes at a time, since nothing branches. Empty if a carriage return ends a line by itself."""
    widths = np.empty(len(ends) - 1, np.int64)
    for line in range(len(widths)):
        start, end = ends[line], ends[line + 1] - 1
        end -= end > start and data[end - 1] == _CR
        cells, returns = 1, 0
        for position in range(np.uint64(start), np.uint64(end)):
            cells += data[position] == delimiter
            returns += data[position] == _CR
        if returns:
            return widths[:0]
        while start < end and (data[start] == delimiter or 0 < data[start] <= _SPACE):
            start += 1
        widths[line] = cells if start < end else BLANK
    return widths


def with_quotes_first(data: bytes, delimiter: str) -> bytes:
    """With spaces before an opening quote moved inside it, since Arrow knows a quote only as a cell's first byte."""
    # One byte is found much sooner than two.
    if b'"' not in data or b' "' not in data:
        return data
    moved = np.frombuffer(data, np.uint8).copy()
    _scan(np.frombuffer(data, np.uint8), ord(delimiter), True, moved)
    return moved.tobytes()


@kernel
def _scan(data: Bytes, delimiter: int, final: bool, moved: Bytes) -> tuple[Ints, Ints, Ints]:
    end, most = len(data), 2
    for byte in data:
        most += byte in (_LF, _CR)
    ends, lines, widths = np.zeros(most, np.int64), np.zeros(most, np.int64), np.empty(most, np.int64)
    count = position = 0
    while position < end:
        width, breaks, first_break, cell = 1, 0, -1, position
        blank, cell_start, quoted, stray, ended = True, True, False, False, False
        while position < end and not ended and not stray:
            byte = data[position]
            position += 1
            if byte in (_LF, _CR):
                if byte == _CR and position < end and data[position] == _LF:
                    position += 1
                breaks += 1
                first_break = position if first_break < 0 else first_break
                ended, stray = not quoted, quoted and breaks > MAX_CELL_LINES
            elif quoted:
                if byte != _QUOTE:
                    blank = False
                elif position < end and data[position] == _QUOTE:
                    position += 1
                    blank = False
                else:
                    quoted = False
                    following = data[position] if position < end else _LF
                    stray = breaks > 0 and following != delimiter and following != _LF and following != _CR
            elif byte == delimiter:
                width, cell_start, cell = width + 1, True, position
            elif not (cell_start and byte == _SPACE):
                quoted, cell_start = cell_start and byte == _QUOTE, False
                if quoted and len(moved):
                    moved[position - 1], moved[cell] = _SPACE, _QUOTE
                blank &= quoted or (byte <= _SPACE and byte != 0)
        if not ended and not stray and not final:
            break
        if stray or quoted:
            # Only the line that opened the quote is given up.
            position, breaks, width, blank = first_break if first_break >= 0 else end, 1, STRAY_QUOTE, False
        widths[count] = BLANK if blank else width
        count += 1
        ends[count], lines[count] = position, lines[count - 1] + max(breaks, 1)
    return ends[: count + 1], lines[: count + 1], widths[:count]


def with_doubled_quotes(data: bytes, delimiter: str, final: bool = True) -> bytes:
    r"""Spark and R's write.table write \" for a quote within quotes, where the standard has "".

    Each record decides for itself, so that every cut of a file agrees, and one that is sound by the standard, such as
    "C:\dir\", stays as it is. Unless the data is `final`, a last record that may go on is left out.
    """
    if b"\\" not in data or b'\\"' not in data:
        return data
    standard = np.frombuffer(data, np.uint8).copy()
    return standard[: _rewrite(standard, ord(delimiter), final)].tobytes()


@inlined
def _record_end(data: Bytes, position: int, delimiter: int, backslashes: bool, rewrite: bool) -> int:
    """Where the record ends, if every quote in it opens or closes a cell or is escaped."""
    cell_start, quoted, closed, breaks, written = True, False, False, 0, 0
    while position < len(data):
        byte, following = data[position], data[position + 1] if position + 1 < len(data) else _LF
        position += 1
        if quoted:
            is_pair = (
                byte == _BACKSLASH and following in (_QUOTE, _BACKSLASH) if backslashes else byte == following == _QUOTE
            )
            position, breaks = position + is_pair, breaks + (byte == _LF)
            if breaks > MAX_CELL_LINES:
                return _UNSOUND
            if byte == _QUOTE and not is_pair:
                quoted, closed = False, True
                # Cells are trimmed, so spaces make up for the backslashes that were dropped.
                for padding in range(written if rewrite else position, position - 1):
                    data[padding] = _SPACE
            elif rewrite:
                data[written], written = following if is_pair else byte, written + 1
                if is_pair and following == _QUOTE:
                    data[written], written = _QUOTE, written + 1
        elif byte in (_LF, _CR):
            return position
        elif byte == delimiter:
            cell_start, closed = True, False
        elif byte != _SPACE:
            if closed or (byte == _QUOTE and not cell_start):
                return _UNSOUND
            quoted, cell_start, written = byte == _QUOTE, False, position
    return _UNFINISHED if quoted else position


@kernel
def _rewrite(data: Bytes, delimiter: int, final: bool) -> int:
    position = 0
    while position < len(data):
        end = _record_end(data, position, delimiter, False, False)
        if end == _UNSOUND or (end == _UNFINISHED and final):
            end = _record_end(data, position, delimiter, True, False)
            if end >= 0:
                _record_end(data, position, delimiter, True, True)
        if end == _UNFINISHED and not final:
            return position
        if end < 0:
            end = position + 1
            while end < len(data) and data[end - 1] not in (_LF, _CR):
                end += 1
        position = end
    return position
