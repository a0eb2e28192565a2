"""The cells of a plain table's column, as numbers and as text."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.patterns.compiled import Bytes, Codes, Floats, kernel
from rps_spark.reading.chunks import Problems
from rps_spark.reading.options import Reading
from rps_spark.reading.tables.one_hot import MISSING
from rps_spark.reading.values.items import as_strings, encode_items
from rps_spark.reading.values.numbers import is_number, to_numbers
from rps_spark.reading.values.vocabulary import flags, is_text

_ZERO, _POINT, _MINUS = b"0.-"
NO_NUMBER = pa.array([*MISSING, "n/a", "-", "."])


class Text(NamedTuple):
    codes: Codes
    """-1 where a cell has none."""
    words: pa.Array


def text_of(column: pa.Array, name: str, problems: Problems) -> Text:
    codes, values = encode_items(column, np.arange(len(column) + 1), name, problems)
    return Text(codes, values if values.type == pa.string() else as_strings(values, name, {}))


def numbers_of(column: pa.Array, name: str, reading: Reading, problems: Problems) -> tuple[Floats, Text | None]:
    """NaN where there is no number; and the cells that hold other text than a word for a missing number, if any."""
    if pa.types.is_float32(column.type):
        return _as_written(column.to_numpy(zero_copy_only=False)), None
    if is_number(column.type) or pa.types.is_null(column.type):
        return to_numbers(column, name, reading), None
    may_be_plain = column.type in (pa.string(), pa.binary()) and reading.syntax.decimal != ","
    if may_be_plain and (values := _plain_numbers(column)) is not None:
        return values, None
    codes, words = text_of(column, name, problems)
    has_digits = is_text(column.type) and pc.match_substring_regex(words, r"\d|^[-+]?(?i:inf)").true_count
    values = to_numbers(words, name, reading) if has_digits else np.full(len(words), np.nan)
    is_text_word = np.append(np.isnan(values) & ~flags(pc.is_in(pc.utf8_lower(words), NO_NUMBER)), False)
    others = Text(np.where(is_text_word[codes], codes, np.int32(-1)), words) if is_text_word.any() else None
    return np.append(values, np.nan)[codes], others


def _plain_numbers(text: pa.Array) -> Floats | None:
    """None unless every cell is empty or a number with a decimal point."""
    _, offsets, data = text.buffers()
    if data is not None and not text.null_count:
        bounds = np.frombuffer(offsets, np.int32)[text.offset : text.offset + len(text) + 1]
        values = np.empty(len(text))
        if _short_decimals(_read_only(bounds), _read_only(np.frombuffer(data, np.uint8)), values):
            return values
    for cleans in (False, True):
        cells = text.view(pa.string())
        if cleans:
            cells = pc.ascii_trim_whitespace(cells)
            cells = pc.if_else(pc.equal(pc.binary_length(cells), 0), None, cells)
        with suppress(pa.ArrowInvalid):
            # A failure is slow, so a few cells go first.
            cells[:50].cast(pa.float64())
            return np.asarray(cells.cast(pa.float64()).to_numpy(zero_copy_only=False))
    return None


def _read_only(values: np.ndarray) -> np.ndarray:
    """So that a kernel is compiled once, whichever way Arrow hands its buffers over."""
    values.flags.writeable = False
    return values


@kernel
def _short_decimals(bounds: Codes, data: Bytes, values: Floats) -> bool:
    """Up to 15 digits are exact as a float, so one division rounds rightly. It is five times as fast as Arrow."""
    for cell in range(len(values)):
        start, end = np.uint64(bounds[cell]), np.uint64(bounds[cell + 1])
        if end - start > np.uint64(15):
            return False
        whole, scale, digits, has_point = 0, 1, 0, False
        for position in range(start, end):
            digit = int(data[position]) - _ZERO
            if 0 <= digit <= 9:
                whole, digits, scale = 10 * whole + digit, digits + 1, 10 * scale if has_point else scale
            elif data[position] == _POINT and not has_point:
                has_point = True
            elif data[position] != _MINUS or position > start:
                return False
        values[cell] = (-whole if data[start] == _MINUS else whole) / scale if digits else np.nan
    return True


def _as_written(singles: np.ndarray) -> Floats:
    """To seven digits, or else 0.7 in 32 bits would lie below a cut at 0.7."""
    values = singles.astype(np.float64)
    with np.errstate(all="ignore"):
        scales = 10.0 ** (6 - np.floor(np.log10(np.abs(values))))
        short = np.round(values * scales) / scales
        return np.where(short.astype(np.float32) == singles, short, values)
