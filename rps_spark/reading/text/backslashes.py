"""CSV as Spark and R's write.table write it: \\" for a quote within quotes, where the standard has "".

Each record decides for itself, so that every engine and every cut of a file agree. One that is
sound by the standard, such as "C:\\dir\\", stays as it is.
"""

import numpy as np

from rps_spark.patterns.compiled import Bytes, inlined, kernel
from rps_spark.reading.text.csv_records import MAX_CELL_LINES

_QUOTE, _BACKSLASH, _CR, _LF, _SPACE = b'"\\\r\n '
_UNSOUND, _UNFINISHED = -1, -2


def with_doubled_quotes(data: bytes, delimiter: str, final: bool = True) -> bytes:
    """Every byte stays in its record. Unless the data is `final`, a last record that may go on is left out."""
    if b'\\"' not in data:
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
