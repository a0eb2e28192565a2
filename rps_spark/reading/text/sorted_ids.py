"""Lines of ids in rising order, as FIMI and SPMF files have them, read without numbering their items.

An itemset's weight follows from its length, and ids that rise cannot repeat. So one quick pass checks and measures
every line, and only the few that win a slot or are kept go through the tokenizer.
"""

from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
from numba.cpython.unsafe.numbers import trailing_zeros

from rps_spark.patterns.bits import count_bits
from rps_spark.patterns.compiled import Bytes, Codes, Ints, Words, inlined, kernel
from rps_spark.patterns.rows import Rows, items_of
from rps_spark.reading.chunks import ParsedRows, TextChunk, line_reader
from rps_spark.reading.text.tokenizer import tokenize, words_syntax

_ONE, _BEHIND = np.uint64(1), 12
# Where ids do not rise, the first lines nearly always show it.
_PROBED_BYTES = 2048


class UnnumberedRows(Rows):
    """Rows that stay text until their items are asked for."""

    _text: Bytes
    _bounds: Ints

    @staticmethod
    def of(offsets: Ints, text: Bytes, bounds: Ints) -> "UnnumberedRows":
        rows = object.__new__(UnnumberedRows)
        vars(rows).update(offsets=offsets, _text=text, _bounds=bounds)
        return rows

    @cached_property
    def _whole(self) -> Rows:
        return _numbered(self._text)

    @cached_property
    def codes(self) -> Codes:
        return self._whole.codes

    @cached_property
    def vocabulary(self) -> pa.Array:
        return self._whole.vocabulary

    @property
    def item_type(self) -> pa.DataType:
        return pa.string()

    def take(self, rows: Ints) -> Rows:
        if "codes" in vars(self):
            return super().take(rows)
        size = int((self._bounds[rows + 1] - self._bounds[rows]).sum())
        return _numbered(items_of(self._text, self._bounds, rows, size))


def _numbered(text: Bytes) -> Rows:
    tokens = tokenize(text.tobytes(), words_syntax(comments=False))
    return Rows(tokens.offsets, tokens.codes, tokens.words.cast(pa.string()))


def read_sorted_ids(chunk: TextChunk) -> ParsedRows | None:
    """None unless every line is empty or holds rising ids of up to five digits, with one space between them."""
    text = np.frombuffer(chunk.data, np.uint8)
    head = np.frombuffer(b"\n" * _BEHIND + chunk.data[:_PROBED_BYTES], np.uint8)
    if not chunk.data.endswith((b"\n", b"\r")) or _has_fault(head) or _has_fault(text):
        return None
    offsets, bounds, lines, span = _measure(text, *_digits_and_line_ends(chunk.data))
    return ParsedRows(chunk.origin, UnnumberedRows.of(offsets, text, bounds), lines, span, line_reader(chunk.data), {})


def _digits_and_line_ends(data: bytes) -> tuple[Words, Words]:
    """A bit for each byte, of data that has no fault."""
    whole = len(data) // 64 * 8
    digits, line_ends = np.empty((2, whole + 8), np.uint8)
    _mark(np.frombuffer(data, "<u8", whole), digits, line_ends)
    _mark(np.frombuffer(data[8 * whole :].ljust(64), "<u8"), digits[whole:], line_ends[whole:])
    return digits.view("<u8"), line_ends.view("<u8")


@kernel
def _mark(words: Words, digits: Bytes, line_ends: Bytes) -> None:
    # Of the bytes allowed, only digits have bit 4, and only line ends lack bit 5. The product gathers eight such bits.
    lowest, gather = np.uint64(0x0101010101010101), np.uint64(0x0102040810204080)
    for at in range(len(words)):
        digits[at] = (words[at] >> np.uint64(4) & lowest) * gather >> np.uint64(56)
        line_ends[at] = (~words[at] >> np.uint64(5) & lowest) * gather >> np.uint64(56)


@inlined
def _is_above(one: np.uint8, other: np.uint8, if_equal: Any) -> Any:
    return (one > other) | ((one == other) & if_equal)


@kernel
def _has_fault(text: Bytes) -> bool:
    """Each byte past the first few is judged by those before it, with no branch, so that many are judged at once."""
    fault, space, zero = np.uint8(0), np.uint8(32), np.uint8(48)
    for at in range(len(text) - _BEHIND):
        # bN is the byte N places back, and dN whether it is a digit.
        b0, b1, b2, b3, b4 = text[at + 12], text[at + 11], text[at + 10], text[at + 9], text[at + 8]
        b5, b6, b7, b8, b9 = text[at + 7], text[at + 6], text[at + 5], text[at + 4], text[at + 3]
        b10, b11, b12 = text[at + 2], text[at + 1], text[at]
        d0, d1, d2, d3, d4, d5, d6 = b0 >= zero, b1 >= zero, b2 >= zero, b3 >= zero, b4 >= zero, b5 >= zero, b6 >= zero
        d7, d8, d9, d10, d11, d12 = b7 >= zero, b8 >= zero, b9 >= zero, b10 >= zero, b11 >= zero, b12 >= zero
        is_allowed = (d0 & (b0 <= np.uint8(57))) | ((b0 == space) & d1) | (b0 == np.uint8(10)) | (b0 == np.uint8(13))
        # For an id of each length: the one before it is longer, or as long and no smaller.
        falls = (b2 == space) & (d4 | (b3 >= b1))
        falls |= d2 & (b3 == space) & d5 & (d6 | _is_above(b5, b2, b4 >= b1))
        falls |= d2 & d3 & (b4 == space) & d6 & d7 & (d8 | _is_above(b7, b3, _is_above(b6, b2, b5 >= b1)))
        is_above = _is_above(b9, b4, _is_above(b8, b3, _is_above(b7, b2, b6 >= b1)))
        falls |= d2 & d3 & d4 & (b5 == space) & d7 & d8 & d9 & (d10 | is_above)
        is_above = _is_above(b11, b5, _is_above(b10, b4, _is_above(b9, b3, _is_above(b8, b2, b7 >= b1))))
        falls |= d2 & d3 & d4 & d5 & (d6 | ((b6 == space) & d8 & d9 & d10 & d11 & (d12 | is_above)))
        fault = np.uint8(fault | np.uint8(~is_allowed | (d1 & ~d0 & falls)))
    return bool(fault)


@kernel
def _measure(text: Bytes, digits: Words, line_ends: Words) -> tuple[Ints, Ints, Ints, int]:
    """The rows' offsets in items and in bytes, their lines, and the number of lines."""
    most = 0
    for ends in line_ends:
        most += count_bits(ends)
    offsets, bounds, lines = np.empty(most + 1, np.int64), np.empty(most + 1, np.int64), np.empty(most, np.int64)
    offsets[0] = bounds[0] = rows = line = size = 0
    carry = np.uint64(0)
    for block in range(len(digits)):
        firsts, ends = digits[block] & ~(digits[block] << _ONE | carry), line_ends[block]
        while ends:
            stop = 64 * block + np.int64(trailing_zeros(ends))
            until = size + count_bits(firsts & (ends ^ (ends - _ONE)))
            if until > offsets[rows]:
                lines[rows], offsets[rows + 1], bounds[rows + 1] = line, until, stop + 1
                rows += 1
            line += not (text[stop] == 10 and stop > 0 and text[stop - 1] == 13)
            ends &= ends - _ONE
        size, carry = size + count_bits(firsts), digits[block] >> np.uint64(63)
    return offsets[: rows + 1], bounds[: rows + 1], lines[:rows], line
