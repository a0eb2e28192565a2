"""Check single tokens of JSON, for the scan. Each function returns the position after its token, or INVALID.

The data ends with a line end. That ends every token, so nothing here compares a position with the data's length.
"""

import numpy as np

from rps_spark.patterns.compiled import Bytes, borrowing

INVALID = -1

# The kinds of values. A float holds an INTEGER exactly, and an int64 a LONG_INTEGER. An ODD_INTEGER is longer, or -0.
NULL, BOOLEAN, STRING, INTEGER, LONG_INTEGER, ODD_INTEGER, REAL, LIST, OBJECT = range(9)
KIND_COUNT = 9

QUOTE, BACKSLASH, COMMA, COLON = b'"\\,:'
OPEN_LIST, CLOSE_LIST, OPEN_OBJECT, CLOSE_OBJECT = b"[]{}"
LINE_FEED, CARRIAGE_RETURN = b"\n\r"
_SPACE, _TAB = b" \t"
_ZERO, _NINE, _MINUS, _PLUS, _POINT = b"09-+."
_SMALL_E, _CAPITAL_E, _SMALL_F, _SMALL_N, _SMALL_T, _SMALL_U = b"eEfntu"

_IS_SHORT_ESCAPE = np.isin(np.arange(256), list(b'"\\/bfnrt'))
_IS_HEX_DIGIT = np.isin(np.arange(256), list(b"0123456789abcdefABCDEF"))
# With fewer digits, or as many and no leading 9, an integer is below 2**53 and below 2**63.
_FLOAT_DIGITS = 16
_INT64_DIGITS = 19
# Python refuses integers past a limit, which can be set as low as this.
_MOST_DIGITS = 640


@borrowing
def is_line_end(byte: int) -> bool:
    return byte in (LINE_FEED, CARRIAGE_RETURN)


@borrowing
def past_blanks(data: Bytes, at: int) -> int:
    while _byte(data, at) == _SPACE or _byte(data, at) == _TAB:
        at += 1
    return at


@borrowing
def past_string(data: Bytes, at: int, highest_byte: int) -> int:
    """Pass the string whose opening quote is at `at`."""
    at += 1
    while at != INVALID and _byte(data, at) != QUOTE:
        byte = _byte(data, at)
        if byte < _SPACE or byte > highest_byte:
            at = INVALID
        elif byte == BACKSLASH:
            at = _past_escape(data, at)
        else:
            at += 1
    return INVALID if at == INVALID else at + 1


@borrowing
def past_value(data: Bytes, at: int, highest_byte: int) -> tuple[int, int]:
    """Pass a single value, or the opening bracket of a list or an object. Return its kind too."""
    byte = _byte(data, at)
    end = at + 1
    if byte == QUOTE:
        kind = STRING
        end = past_string(data, at, highest_byte)
    elif byte == OPEN_LIST:
        kind = LIST
    elif byte == OPEN_OBJECT:
        kind = OBJECT
    elif byte == _SMALL_N:
        kind = NULL
        end = _past_word(data, at, b"null")
    elif byte == _SMALL_T:
        kind = BOOLEAN
        end = _past_word(data, at, b"true")
    elif byte == _SMALL_F:
        kind = BOOLEAN
        end = _past_word(data, at, b"false")
    else:
        end, kind = _past_number(data, at)
    return end, kind


@borrowing
def _byte(data: Bytes, at: int) -> int:
    """Return `data[at]`, without the cost of allowing for a negative index."""
    return data[np.uint64(at)]


@borrowing
def _past_escape(data: Bytes, at: int) -> int:
    letter = _byte(data, at + 1)
    digits = 0
    while letter == _SMALL_U and digits < 4 and _IS_HEX_DIGIT[_byte(data, at + 2 + digits)]:
        digits += 1
    return at + 2 + digits if _IS_SHORT_ESCAPE[letter] or digits == 4 else INVALID


@borrowing
def _past_word(data: Bytes, at: int, word: bytes) -> int:
    same = 0
    while same < len(word) and _byte(data, at + same) == word[same]:
        same += 1
    return at + same if same == len(word) else INVALID


@borrowing
def _past_digits(data: Bytes, at: int) -> int:
    """Pass one digit or more."""
    end = at
    while _ZERO <= _byte(data, end) <= _NINE:
        end += 1
    return end if end > at else INVALID


@borrowing
def _past_number(data: Bytes, at: int) -> tuple[int, int]:
    is_negative = _byte(data, at) == _MINUS
    first = at + 1 if is_negative else at
    end = _past_digits(data, first)
    digits = end - first
    leading = _byte(data, first)
    kind = _integer_kind(digits, leading, is_negative)
    if digits > _MOST_DIGITS or (leading == _ZERO and digits > 1):
        end = INVALID
    if end != INVALID and _byte(data, end) == _POINT:
        kind = REAL
        end = _past_digits(data, end + 1)
    if end != INVALID and (_byte(data, end) == _SMALL_E or _byte(data, end) == _CAPITAL_E):
        kind = REAL
        has_sign = _byte(data, end + 1) == _PLUS or _byte(data, end + 1) == _MINUS
        end = _past_digits(data, end + 2 if has_sign else end + 1)
    return end, kind


@borrowing
def _integer_kind(digits: int, leading: int, is_negative: bool) -> int:
    if is_negative and leading == _ZERO:
        return ODD_INTEGER
    size = digits + 1 if leading == _NINE else digits
    if size <= _FLOAT_DIGITS:
        return INTEGER
    return LONG_INTEGER if size <= _INT64_DIGITS else ODD_INTEGER
