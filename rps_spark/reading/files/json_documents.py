"""JSON that is not a record a line: one array of records, or records that share a line or are spread over lines."""

import json
import re
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from rps_spark.errors import DamagedFile
from rps_spark.patterns.compiled import Bytes, borrowing, kernel
from rps_spark.patterns.limits import MAX_LINE_BYTES

# `["a", "b"]` and `[["a"], ["b"]]` on one line are rows of JSON Lines.
_DOCUMENT = re.compile(rb'\s*(\[\s*\{\s*["}]|[\[{][ \t]*[\r\n]|\[\[[^\r\n]*\],[ \t]*[\r\n])')
_QUOTE, _BACKSLASH, _COMMA, _LF, _SPACE = b'"\\,\n '
_OPEN_ARRAY, _CLOSE_ARRAY, _OPEN_OBJECT, _CLOSE_OBJECT = b"[]{}"
# A byte that no JSON may hold.
_NO_JSON = 1
_GLANCE_BYTES = 1 << 18


def is_document(head: bytes) -> bool:
    """Whether a file that starts so is JSON, but not JSON Lines."""
    return bool(_DOCUMENT.match(head)) or _has_records_end_to_end(head)


def _has_records_end_to_end(head: bytes) -> bool:
    """Whether the first line has a second record right after its first, as Firehose writes them."""
    line = head[:_GLANCE_BYTES].lstrip().partition(b"\n")[0].partition(b"\r")[0].decode(errors="replace")
    with suppress(ValueError, RecursionError):
        return line.startswith("{") and line[json.JSONDecoder().raw_decode(line)[1] :].lstrip().startswith("{")
    return False


def as_lines(data: bytes, read_more: Callable[[], bytes], source: str) -> Iterator[bytes]:
    """Yield the records as JSON Lines, some at a time, so that a large array is never held whole."""
    in_array = False
    while True:
        lines, used, in_array = _as_lines(np.frombuffer(data, np.uint8), in_array)
        if len(lines):
            yield lines.tobytes()
        data = data[used:]
        more = read_more() if len(data) <= MAX_LINE_BYTES else b""
        if not more:
            break
        data += more
    if in_array or data.strip():
        raise DamagedFile(
            f"{source}: its JSON is not closed after {data.strip()[:40].decode(errors='replace')!r}, or that record is "
            f"longer than {MAX_LINE_BYTES >> 20} MiB. Get a whole copy of the file, or correct its brackets and quotes."
        )


@kernel
def _as_lines(data: Bytes, in_array: bool) -> tuple[Bytes, int, bool]:
    """Return the whole records as lines, how many bytes of the data they took, and if an array is open after them."""
    lines = np.empty(2 * len(data), np.uint8)
    size = whole_size = used = depth = 0
    in_string = is_escaped = False
    for position in range(len(data)):
        byte = data[position]
        ends_record = False
        if in_string:
            in_string = is_escaped or byte != _QUOTE
            is_escaped = byte == _BACKSLASH and not is_escaped
            # A line break within a string must stay a fault of its own record.
            lines[size] = _NO_JSON if byte < _SPACE else byte
            size += 1
        elif depth == 0 and _belongs_to_outer_array(byte, in_array):
            in_array = byte != _CLOSE_ARRAY
            ends_record = True
        elif byte > _SPACE or size > whole_size:
            lines[size] = max(byte, _SPACE)
            size += 1
            in_string = byte == _QUOTE
            if byte in (_OPEN_ARRAY, _OPEN_OBJECT):
                depth += 1
            elif byte in (_CLOSE_ARRAY, _CLOSE_OBJECT):
                depth -= 1
            ends_record = depth == 0 and byte == _CLOSE_OBJECT and not in_array
        if ends_record:
            if size > whole_size:
                lines[size] = _LF
                size += 1
            whole_size = size
            used = position + 1
    return lines[:whole_size], used, in_array


@borrowing
def _belongs_to_outer_array(byte: int, in_array: bool) -> bool:
    return byte in (_COMMA, _CLOSE_ARRAY) if in_array else byte == _OPEN_ARRAY
