"""JSON that is not a record a line: one array of records, or records that are spread over lines."""

import re
from collections.abc import Callable, Iterator

import numpy as np

from rps_spark.errors import DamagedFile
from rps_spark.patterns.compiled import Bytes, kernel
from rps_spark.patterns.limits import MAX_LINE_BYTES

# `["a", "b"]` and `[["a"], ["b"]]` on one line are rows of JSON Lines.
_DOCUMENT = re.compile(rb'\s*(\[\s*\{\s*["}]|[\[{][ \t]*[\r\n]|\[\[[^\r\n]*\],[ \t]*[\r\n])')
_QUOTE, _BACKSLASH, _COMMA, _LF, _SPACE = b'"\\,\n '
_OPEN_ARRAY, _CLOSE_ARRAY, _OPEN_OBJECT, _CLOSE_OBJECT = b"[]{}"
_NO_JSON = 1


def is_document(head: bytes) -> bool:
    return bool(_DOCUMENT.match(head))


def as_lines(data: bytes, read_more: Callable[[], bytes], source: str) -> Iterator[bytes]:
    """The records as JSON Lines, some at a time, so that a large array is never held whole."""
    in_array = False
    while True:
        lines, used, in_array = _as_lines(np.frombuffer(data, np.uint8), in_array)
        if len(lines):
            yield lines.tobytes()
        data = data[used:]
        if len(data) > MAX_LINE_BYTES or not (more := read_more()):
            break
        data += more
    if in_array or data.strip():
        raise DamagedFile(
            f"{source}: its JSON is not closed after {data.strip()[:40].decode(errors='replace')!r}, or that record is "
            f"longer than {MAX_LINE_BYTES >> 20} MiB. Get a whole copy of the file, or correct its brackets and quotes."
        )


@kernel
def _as_lines(data: Bytes, in_array: bool) -> tuple[Bytes, int, bool]:
    """The whole records, how many bytes they took, and whether an array is open after them."""
    lines = np.empty(2 * len(data), np.uint8)
    size = whole = used = depth = 0
    in_string = escaped = False
    for position in range(len(data)):
        byte, is_end = data[position], False
        if in_string:
            in_string, escaped = escaped or byte != _QUOTE, byte == _BACKSLASH and not escaped
            # A line break within a string must stay a fault of its own record.
            lines[size], size = _NO_JSON if byte < _SPACE else byte, size + 1
        elif depth == 0 and (byte in (_COMMA, _CLOSE_ARRAY) if in_array else byte == _OPEN_ARRAY):
            in_array, is_end = byte != _CLOSE_ARRAY, True
        elif byte > _SPACE or size > whole:
            lines[size], size = max(byte, _SPACE), size + 1
            in_string = byte == _QUOTE
            depth += (byte in (_OPEN_ARRAY, _OPEN_OBJECT)) - (byte in (_CLOSE_ARRAY, _CLOSE_OBJECT))
            is_end = depth == 0 and byte == _CLOSE_OBJECT and not in_array
        if is_end:
            if size > whole:
                lines[size], size = _LF, size + 1
            whole, used = size, position + 1
    return lines[:whole], used, in_array
