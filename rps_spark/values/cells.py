"""The cells of a plain table's column, as numbers and as text."""

from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.patterns.compiled import Bytes, Codes, Flags, Floats, kernel
from rps_spark.values.conventions import Conventions
from rps_spark.values.durations import is_duration, typed_seconds, written_seconds
from rps_spark.values.floats import as_floats
from rps_spark.values.items import Text, text_of
from rps_spark.values.numbers import is_number, to_numbers
from rps_spark.values.vocabulary import Problems, flags, is_text, matching

_ZERO, _POINT, _MINUS, _PLUS, _SPACE, _SMALL_E, _LARGE_E = b"0.-+ eE"
_CELLS_TRIED = 50
_EXACT_DIGITS = np.uint64(15)
YES = ("1", "1.0", "1,0", "true", "t", "yes", "y", "x")
NO = ("0", "0.0", "0,0", "false", "f", "no", "n")
MISSING = ("na", "nan", "null", "none", "<na>", "#n/a", "?")
"""The words for true, false and no value, in lower case."""
MISSING_WORDS = (*MISSING, "n/a", "-", ".")
NO_NUMBER = pa.array(MISSING_WORDS)
"""The words for a missing number, in lower case."""


def numbers_of(column: pa.Array, name: str, conventions: Conventions, problems: Problems) -> tuple[Floats, Text | None]:
    """Read a column as numbers, with NaN for none. Also return the cells with other text than NO_NUMBER, if any."""
    if is_number(column.type) or pa.types.is_null(column.type):
        return as_floats(column), None
    if column.type in (pa.string(), pa.binary()) and conventions.decimal != ",":
        values = plain_numbers(column)
        if values is not None:
            return values, None

    text = text_of(column, name, conventions._replace(reads_numbers=False), problems)
    has_digits = is_text(column.type) and matching(text.words, r"\d|^[-+]?(?i:inf)").any()
    return _split(text, to_numbers(text.words, name, conventions) if has_digits else np.full(len(text.words), np.nan))


def seconds_of(column: pa.Array, name: str, conventions: Conventions, problems: Problems) -> tuple[Floats, Text | None]:
    """Read a column as lengths of time, as `numbers_of` reads numbers."""
    if is_duration(column):
        return typed_seconds(column), None
    text = text_of(column, name, conventions, problems)
    return _split(text, written_seconds(text.words))


def _split(text: Text, values: Floats) -> tuple[Floats, Text | None]:
    """Return each cell's value, given each word's, and the cells whose word is neither a value nor a missing one."""
    is_other_word = np.isnan(values) & ~says_missing(text.words)
    # What is appended serves the code -1.
    numbers = np.append(values, np.nan)[text.codes]
    return numbers, only_words(text, is_other_word) if is_other_word.any() else None


def says_missing(words: pa.Array) -> Flags:
    return flags(pc.is_in(pc.utf8_lower(words), NO_NUMBER))


def only_words(text: Text, stays: Flags) -> Text:
    """Empty the cells of all but the flagged words."""
    new_codes = np.where(stays, np.cumsum(stays) - 1, -1).astype(np.int32)
    return Text(np.append(new_codes, np.int32(-1))[text.codes], text.words.filter(stays))


def filled_with_digits(cells: pa.Array, decimal: str) -> Flags | None:
    """Flag the cells that are not empty, in a column of text that surely has no bad cell and no word such as NA.

    That is so if each has only digits, signs, exponents and the `decimal` mark, and ends in a digit. Else return None.
    """
    if cells.type not in (pa.string(), pa.binary()) or cells.null_count:
        return None
    bounds, data = _bounds_and_bytes(cells)
    is_filled = np.empty(len(cells), np.bool_)
    return is_filled if _end_in_digits(bounds, data, np.uint8(ord(decimal)), is_filled) else None


def _bounds_and_bytes(text: pa.Array) -> tuple[Codes, Bytes]:
    """Return views of text's buffers, in which cell c is `data[bounds[c]:bounds[c + 1]]`."""
    _, offsets, data = text.buffers()
    bounds = np.frombuffer(offsets, np.int32)[text.offset : text.offset + len(text) + 1]
    return _read_only(bounds), _read_only(np.frombuffer(data or b"", np.uint8))


def plain_numbers(text: pa.Array) -> Floats | None:
    """Read text of which every cell is empty or a number with a decimal point. Return None for any other."""
    if len(text) and not text.null_count:
        values = np.empty(len(text))
        if _short_decimals(*_bounds_and_bytes(text), values):
            return values
    cells = text.view(pa.string())
    # A column of words mostly shows in its first cells, which spares trimming the others.
    if _cast_to_floats(_without_blanks(cells[:_CELLS_TRIED])) is None:
        return None
    numbers = _cast_to_floats(cells)
    return _cast_to_floats(_without_blanks(cells)) if numbers is None else numbers


def _without_blanks(cells: pa.Array) -> pa.Array:
    """Trim cells of ASCII blanks, and make the empty ones null. They need not be valid UTF-8."""
    cells = pc.ascii_trim_whitespace(cells)
    return pc.if_else(pc.equal(pc.binary_length(cells), 0), None, cells)


def _cast_to_floats(cells: pa.Array) -> Floats | None:
    with suppress(pa.ArrowInvalid):
        # A failure is slow, so a few cells go first.
        cells[:_CELLS_TRIED].cast(pa.float64())
        return np.asarray(cells.cast(pa.float64()).to_numpy(zero_copy_only=False))
    return None


def _read_only(values: np.ndarray) -> np.ndarray:
    """Mark an array as read-only, so that a kernel is compiled once, whichever way Arrow hands its buffers over."""
    values.flags.writeable = False
    return values


@kernel
def _short_decimals(bounds: Codes, data: Bytes, values: Floats) -> bool:
    """Fill `values` with the numbers `data[bounds[c]:bounds[c + 1]]`, and tell whether all were short decimals.

    Their digits are exact as a float, so one division rounds rightly. It is five times as fast as Arrow.
    """
    for cell in range(len(values)):
        start = np.uint64(bounds[cell])
        end = np.uint64(bounds[cell + 1])
        if end - start > _EXACT_DIGITS:
            return False
        whole = digits = 0
        scale = 1
        has_point = False
        for position in range(start, end):
            digit = int(data[position]) - _ZERO
            if 0 <= digit <= 9:
                whole = 10 * whole + digit
                digits += 1
                if has_point:
                    scale *= 10
            elif data[position] == _POINT and not has_point:
                has_point = True
            elif data[position] != _MINUS or position > start:
                return False
        if digits and data[start] == _MINUS:
            whole = -whole
        values[cell] = whole / scale if digits else np.nan
    return True


@kernel
def _end_in_digits(bounds: Codes, data: Bytes, mark: np.uint8, is_filled: Flags) -> bool:
    """Flag the cells that are not empty. Tell whether they have only the bytes of numbers, and a digit last."""
    is_other = False
    # Nothing branches in this loop, so it takes many bytes at a time.
    for position in range(np.uint64(bounds[0]), np.uint64(bounds[-1])):
        byte = data[position]
        is_figure = ((byte >= np.uint8(_ZERO)) & (byte <= np.uint8(_ZERO + 9))) | (byte == mark)
        is_sign = (byte == np.uint8(_MINUS)) | (byte == np.uint8(_PLUS)) | (byte == np.uint8(_SPACE))
        is_exponent = (byte == np.uint8(_SMALL_E)) | (byte == np.uint8(_LARGE_E))
        is_other |= not (is_figure | is_sign | is_exponent)
    for cell in range(len(is_filled)):
        is_filled[cell] = bounds[cell + 1] > bounds[cell]
        if is_filled[cell]:
            last = data[np.uint32(bounds[cell + 1] - 1)]
            is_other |= not _ZERO <= last <= _ZERO + 9
    return not is_other
