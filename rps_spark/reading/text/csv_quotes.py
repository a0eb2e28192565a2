"""Bring CSV's quotes and escapes to the standard, which is all that the parsers then have to know."""

import re

import numpy as np

from rps_spark.options.syntax import Syntax
from rps_spark.patterns.compiled import Bytes, borrowing, kernel
from rps_spark.reading.text.csv_dialects import has_own_dialect, rewrite_dialect
from rps_spark.reading.text.csv_records import MAX_CELL_LINES, byte_at, scan_records

_QUOTE, _BACKSLASH, _CR, _LF, _SPACE = b'"\\\r\n '
# What a record has in place of an end.
_UNSOUND = -1
_UNFINISHED = -2
_GLANCE_BYTES = 1 << 13
_NULL_WORDS = ("NA", "NULL", "null", "None", "NaN", "nan", "<NA>")
_BARE_VALUES = ("TRUE", "FALSE", "True", "False", "true", "false", "Inf")


def as_standard_csv(data: bytes, delimiter: str, syntax: Syntax, final: bool = True) -> bytes:
    """Rewrite records with the standard's quotes. Unless the data is `final`, a last one that may go on is left out."""
    if has_own_dialect(syntax):
        return rewrite_dialect(data, delimiter, syntax, final)[0]
    return _with_doubled_quotes(data, delimiter, final)


def whole_records_end(data: bytes, delimiter: str, syntax: Syntax) -> int:
    """Return where the last record ends that is surely whole, in data that ends with a line."""
    if has_own_dialect(syntax):
        return rewrite_dialect(data, delimiter, syntax, final=False)[1]
    return int(scan_records(_with_doubled_quotes(data, delimiter, final=False), delimiter, final=False).ends[-1])


def _with_doubled_quotes(data: bytes, delimiter: str, final: bool) -> bytes:
    r"""Rewrite \" as "" in the records that are sound only if a backslash escapes, as Spark and R write them.

    Each record decides for itself, so that every cut of a file agrees, and one that is sound by the standard, such as
    "C:\dir\", stays as it is. Every record keeps its length.
    """
    if b"\\" not in data or b'\\"' not in data:
        return data
    standard = np.frombuffer(data, np.uint8).copy()
    return standard[: _rewrite(standard, ord(delimiter), final)].tobytes()


@kernel
def _rewrite(data: Bytes, delimiter: int, final: bool) -> int:
    """Rewrite the records in place, and return where the last one ends."""
    position = 0
    while position < len(data):
        end = _record_end(data, position, delimiter, _QUOTE)
        if end == _UNSOUND or (end == _UNFINISHED and final):
            end = _record_end(data, position, delimiter, _BACKSLASH)
            if end >= 0:
                _rewrite_record(data, position, end)
        if end == _UNFINISHED and not final:
            return position
        position = end if end >= 0 else _past_line(data, position)
    return position


@borrowing
def _record_end(data: Bytes, position: int, delimiter: int, escape: int) -> int:
    """Return where a record ends, if every quote in it opens or closes a cell, or comes after the byte `escape`."""
    is_cell_start = True
    is_quoted = is_closed = False
    line_ends = 0
    while position < len(data):
        byte = data[position]
        position += 1
        if is_quoted:
            if byte == escape and byte_at(data, position, _LF) in (_QUOTE, escape):
                position += 1
            elif byte == _QUOTE:
                is_quoted = False
                is_closed = True
            elif byte == _LF:
                line_ends += 1
                if line_ends > MAX_CELL_LINES:
                    return _UNSOUND
        elif byte in (_LF, _CR):
            return position
        elif byte == delimiter:
            is_cell_start = True
            is_closed = False
        elif byte != _SPACE:
            if is_closed or (byte == _QUOTE and not is_cell_start):
                return _UNSOUND
            is_quoted = byte == _QUOTE
            is_cell_start = False
    return _UNFINISHED if is_quoted else position


@borrowing
def _rewrite_record(data: Bytes, position: int, end: int) -> None:
    """Rewrite a record that is sound if a backslash escapes."""
    while position < end:
        position += 1
        if data[position - 1] == _QUOTE:
            position = _rewrite_cell(data, position)


@borrowing
def _rewrite_cell(data: Bytes, position: int) -> int:
    """Rewrite a cell from after its opening quote, and return the position after its closing one."""
    written = position
    while data[position] != _QUOTE:
        if data[position] == _BACKSLASH and data[position + 1] in (_QUOTE, _BACKSLASH):
            position += 1
            if data[position] == _QUOTE:
                data[written] = _QUOTE
                written += 1
        data[written] = data[position]
        written += 1
        position += 1
    # Cells are trimmed, so spaces make up for the backslashes that were dropped.
    for padding in range(written, position):
        data[padding] = _SPACE
    return position + 1


@borrowing
def _past_line(data: Bytes, position: int) -> int:
    end = position + 1
    while end < len(data) and data[end - 1] not in (_LF, _CR):
        end += 1
    return end


def bare_nulls(data: bytes, delimiter: str) -> list[str]:
    """Return the words that are nulls where they have no quotes: none, unless the first rows quote all other text."""
    if b'"' not in data[:_GLANCE_BYTES]:
        return []
    text = data[:_GLANCE_BYTES].decode(errors="replace")
    text = text[: max(text.rfind("\n"), text.rfind("\r")) + 1]
    ends = re.escape(delimiter) + r"\r\n"
    quotes_needlessly = re.search(rf'(?:^|[{ends}])"[^"{ends}]*[^\W\d][^"{ends}]*"(?=[{ends}])', text)
    unquoted = {cell.strip() for cell in re.split(f"[{ends}]", re.sub(r'"[^"]*"', "", text))}
    has_bare_text = any(re.match(r"[^\W\d]", cell) for cell in unquoted - {*_NULL_WORDS, *_BARE_VALUES})
    return list(_NULL_WORDS) if quotes_needlessly and not has_bare_text else []
