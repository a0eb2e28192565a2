"""Split lines into words and number the distinct ones, in one pass over the bytes.

Everything else about a word (its encoding, quotes, or value as a number) is worked out once for
each distinct word, afterwards.
"""

import threading
from functools import cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from rps_spark.patterns.bits import WORD_BITS, as_bits, lowest_member, without_lowest_member
from rps_spark.patterns.compiled import Bytes, Codes, Ints, Words, borrowing, in_place
from rps_spark.reading.text.word_table import (
    NO_CODE,
    Text,
    WordTable,
    code_at_first_try,
    code_of,
    empty_table,
    text_of,
    words_in,
)

# What a byte is. Those before GAP belong to a word, and matter only at its start.
LETTER, COMMENT, QUOTE, PADDING, GAP, MARK, LINE_END = range(7)

_FIRST_TABLE_BITS = 16
_TABLE_IS_FULL = -1
_KEPT_SCRATCH_BYTES = 8 << 20
_ONE = np.uint64(1)
_QUOTE, _LINE_FEED, _CARRIAGE_RETURN = b'"\n\r'


class Syntax(NamedTuple):
    """What each of the 256 bytes is. Only those up to `low`, and `extra`, can end a word."""

    kinds: Bytes
    low: np.uint8
    extra: np.uint8


class Tokens(NamedTuple):
    """Row r, found on line `lines[r]`, holds the words `codes[offsets[r]:offsets[r + 1]]`."""

    offsets: Ints
    codes: Codes
    words: pa.Array
    lines: Ints
    span: int
    """How many lines there were."""


class _Scratch(NamedTuple):
    """Room for the offsets and lines of the most rows that some data can have, and for its distinct words."""

    offsets: Ints
    lines: Ints
    letters: Bytes


_of_this_thread = threading.local()


@cache
def words_syntax(comments: bool, mark: str = " ") -> Syntax:
    """Words between blanks. `mark` is a word by itself; with `comments`, a line may start with @, # or %."""
    kinds = np.full(256, LETTER, np.uint8)
    kinds[list(b"@#%")] = COMMENT if comments else LETTER
    kinds[ord(mark)] = MARK
    kinds[list(b" \t\v\f")] = GAP
    kinds[list(b"\r\n")] = LINE_END
    return Syntax(kinds, np.uint8(ord(" ")), np.uint8(ord(mark)))


@cache
def cells_syntax(delimiter: str) -> Syntax:
    """CSV cells, which keep their quotes."""
    kinds = np.full(256, LETTER, np.uint8)
    kinds[list(b" \t\v\f")] = PADDING
    kinds[_QUOTE] = QUOTE
    kinds[ord(delimiter)] = GAP
    kinds[list(b"\r\n")] = LINE_END
    return Syntax(kinds, np.uint8(ord("\r")), np.uint8(ord(delimiter)))


def tokenize(data: bytes, syntax: Syntax) -> Tokens:
    """Split lines into rows of numbered words. A line without words is no row."""
    if not data.endswith((b"\n", b"\r")):
        data += b"\n"
    text = text_of(data)
    stops = _stops(text.data, syntax)
    scratch = _scratch_for(len(data))
    has_marks = syntax.kinds[syntax.extra] == MARK
    codes = np.empty(len(data) if has_marks else len(data) // 2, np.int32)
    bits = _FIRST_TABLE_BITS
    rows = _TABLE_IS_FULL
    while rows == _TABLE_IS_FULL:
        table = empty_table(bits, scratch.letters)
        rows, span = _scan(text, stops, syntax.kinds, table, codes, scratch)
        bits += 3
    offsets = scratch.offsets[: rows + 1].copy()
    return Tokens(offsets, codes[: offsets[-1]], words_in(table), scratch.lines[:rows].copy(), span)


def _scratch_for(size: int) -> _Scratch:
    """Return room for data of this size. It is kept for the next call, because fresh pages cost as much as the scan."""
    scratch = getattr(_of_this_thread, "scratch", None)
    if scratch is None or len(scratch.letters) < size:
        size += size // 4
        scratch = _Scratch(
            offsets=np.empty(size // 2 + 2, np.int64),
            lines=np.empty(size // 2 + 1, np.int64),
            letters=np.empty(size, np.uint8),
        )
        _of_this_thread.scratch = scratch if size <= _KEPT_SCRATCH_BYTES else None
    return scratch


def _stops(data: Bytes, syntax: Syntax) -> Words:
    """Return the set of the positions whose byte may end a word, as bits."""
    stops = as_bits(data <= syntax.low)
    if syntax.extra > syntax.low:
        stops |= as_bits(data == syntax.extra)
    return stops


@in_place
def _scan(
    text: Text, all_stops: Words, kinds: Bytes, table: WordTable, codes: Codes, scratch: _Scratch
) -> tuple[int, int]:
    """Fill `table`, `codes` and `scratch`. Return the numbers of rows and lines. The data ends with a line end.

    It goes from stop to stop, so that no branch depends on a word's length.
    Positions are unsigned because numba then leaves out its check for negative indexes.
    """
    data = text.data
    has_quotes = kinds[_QUOTE] == QUOTE
    start = size = row_start = quoted_until = np.uint64(0)
    rows = line = 0
    scratch.offsets[0] = 0
    for block in range(len(all_stops)):
        stops = all_stops[block]
        first = np.uint64(WORD_BITS * block)
        while stops:
            # Nearly every word is short, plain and known. A loop of their own keeps all that they need in registers.
            while stops and size > row_start and not has_quotes:
                stop = first + np.uint64(lowest_member(stops))
                code = code_at_first_try(table, text, start, stop) if kinds[data[stop]] == GAP else NO_CODE
                if code == NO_CODE:
                    break
                codes[size] = code
                size += _ONE
                start = stop + _ONE
                stops = without_lowest_member(stops)
            if not stops:
                break
            stop = first + np.uint64(lowest_member(stops))
            stops = without_lowest_member(stops)
            after = kinds[data[stop]]
            if after < GAP:
                continue

            if kinds[data[start]] != LETTER:
                while kinds[data[start]] == PADDING:
                    start += _ONE
                if kinds[data[start]] == COMMENT and size == row_start:
                    if after != LINE_END:
                        continue
                    start = stop
                elif kinds[data[start]] == QUOTE:
                    if quoted_until <= start:
                        quoted_until = _closing_quote(data, kinds, start)
                    if stop < quoted_until:
                        continue

            if start < stop:
                codes[size] = code_of(table, text, start, stop)
                if codes[size] == NO_CODE:
                    return _TABLE_IS_FULL, 0
                size += _ONE
            if after == MARK:
                codes[size] = code_of(table, text, stop, stop + _ONE)
                if codes[size] == NO_CODE:
                    return _TABLE_IS_FULL, 0
                size += _ONE
            start = stop + _ONE

            if after == LINE_END and size > row_start:
                scratch.lines[rows] = line
                rows += 1
                scratch.offsets[rows] = size
                row_start = size
            if after == LINE_END and not _is_second_half_of_line_end(data, stop):
                line += 1
    return rows, line


@borrowing
def _is_second_half_of_line_end(data: Bytes, position: np.uint64) -> bool:
    return bool(data[position] == _LINE_FEED and position > 0 and data[position - _ONE] == _CARRIAGE_RETURN)


@borrowing
def _closing_quote(data: Bytes, kinds: Bytes, start: np.uint64) -> np.uint64:
    """Return where the quote that opens at `start` closes, or its line ends. Two quotes in a row stand for one."""
    position = start + _ONE
    while kinds[data[position]] != LINE_END:
        if kinds[data[position]] == QUOTE:
            if kinds[data[position + _ONE]] != QUOTE:
                break
            position += _ONE
        position += _ONE
    return position
