"""Split lines into words and number the distinct ones, in one pass over the bytes.

Everything else about a word (its encoding, quotes, or value as a number) is worked out once for
each distinct word, afterwards.
"""

import secrets
import threading
from functools import cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numba.cpython.unsafe.numbers import trailing_zeros

from rps_spark.patterns.compiled import Bytes, Codes, Ints, Words, inlined, kernel

# What a byte is. Those before GAP belong to a word, and matter only at its start.
LETTER, COMMENT, QUOTE, PADDING, GAP, MARK, LINE_END = range(7)

# A secret multiplier keeps crafted input from piling up in one bucket. It never affects the codes.
_MULTIPLIER = np.uint64(secrets.randbits(56) | 0x9E << 56 | 1)
_FIRST_BITS = 16
_KEPT_SCRATCH_BYTES = 8 << 20
_ONE = np.uint64(1)


class Syntax(NamedTuple):
    """`kinds` of all bytes. None ends a word but those up to `low`, and `extra`."""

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


class _Dictionary(NamedTuple):
    """Open addressing. Word w is `text[bounds[w]:bounds[w + 1]]`, and there are `size[0]` of them."""

    keys: Words
    codes: Codes
    bounds: Codes
    text: Bytes
    size: Ints


@cache
def words_syntax(comments: bool, mark: str = " ") -> Syntax:
    """Words between blanks. `mark` is a word by itself; with `comments`, a line may start with @, # or %."""
    kinds = np.full(256, LETTER, np.uint8)
    kinds[list(b"@#%")] = COMMENT if comments else LETTER
    kinds[ord(mark)], kinds[list(b" \t\v\f")], kinds[list(b"\r\n")] = MARK, GAP, LINE_END
    return Syntax(kinds, np.uint8(ord(" ")), np.uint8(ord(mark)))


@cache
def cells_syntax(delimiter: str) -> Syntax:
    """CSV cells, which keep their quotes."""
    kinds = np.full(256, LETTER, np.uint8)
    kinds[list(b" \t\v\f")], kinds[ord('"')] = PADDING, QUOTE
    kinds[ord(delimiter)], kinds[list(b"\r\n")] = GAP, LINE_END
    return Syntax(kinds, np.uint8(ord("\r")), np.uint8(ord(delimiter)))


_scratch = threading.local()


def _room(size: int) -> tuple[Ints, Ints, Bytes]:
    """For offsets, line numbers and words at their most. Kept, because fresh pages cost as much as the scan."""
    room = getattr(_scratch, "room", None)
    if room is None or len(room[2]) < size:
        size += size // 4
        room = np.empty(size // 2 + 2, np.int64), np.empty(size // 2 + 1, np.int64), np.empty(size, np.uint8)
        _scratch.room = room if size <= _KEPT_SCRATCH_BYTES else None
    return room


def tokenize(data: bytes, syntax: Syntax) -> Tokens:
    """A line without words is no row."""
    if not data.endswith((b"\n", b"\r")):
        data += b"\n"
    buffer = np.frombuffer(data, np.uint8)
    # The eight bytes from each position, as one number.
    windows = np.ndarray(max(len(data) - 7, 2), "<u8", data.ljust(9), strides=1)
    offsets, lines, text = _room(len(data))
    codes = np.empty(len(data) if syntax.kinds[syntax.extra] == MARK else len(data) // 2, np.int32)
    stops, bits, rows = _stops(buffer, syntax), _FIRST_BITS, -1
    while rows < 0:
        buckets = 1 << bits
        bounds, size = np.empty(buckets // 2 + 1, np.int32), np.zeros(1, np.int64)
        words = _Dictionary(np.zeros(buckets, np.uint64), np.empty(buckets, np.int32), bounds, text, size)
        rows, span = _scan(buffer, windows, stops, syntax.kinds, _MULTIPLIER, bits, words, codes, offsets, lines)
        bits += 3
    parts = [None, pa.py_buffer(bounds[: size[0] + 1].copy()), pa.py_buffer(text[: bounds[size[0]]].copy())]
    distinct = pa.Array.from_buffers(pa.binary(), size[0], parts)
    return Tokens(offsets[: rows + 1].copy(), codes[: offsets[rows]], distinct, lines[:rows].copy(), span)


def _stops(data: Bytes, syntax: Syntax) -> Words:
    """A bit for each byte that may end a word."""
    packed = np.packbits(data <= syntax.low, bitorder="little")
    if syntax.extra > syntax.low:
        packed |= np.packbits(data == syntax.extra, bitorder="little")
    return np.concatenate([packed, np.zeros(-len(packed) % 8, np.uint8)]).view("<u8")


@inlined
def _short_key(window: np.uint64, length: np.uint64) -> np.uint64:
    top = _ONE << (length << np.uint64(3))
    return window & (top - _ONE) | top


@inlined
def _bucket(key: np.uint64, multiplier: np.uint64, shift: np.uint64) -> np.uint64:
    return ((key ^ (key >> np.uint64(23))) * multiplier) >> shift


@kernel
def _scan(
    data: Bytes,
    windows: Words,
    all_stops: Words,
    kinds: Bytes,
    multiplier: np.uint64,
    bits: int,
    words: _Dictionary,
    codes: Codes,
    offsets: Ints,
    lines: Ints,
) -> tuple[int, int]:
    """The numbers of rows and lines, or -1 if the dictionary filled up. The data ends with a line end.

    It goes from stop to stop, so that no branch depends on a word's length.
    Positions are unsigned because numba then leaves out its check for negative indexes.
    """
    keys, known_codes, bounds, text, distinct = words
    shift, last_bucket = np.uint64(64 - bits), np.uint64(len(keys) - 1)
    start = size = row_start = quoted_until = np.uint64(0)
    last_window, has_quotes = np.uint64(max(len(data) - 7, 0)), kinds[34] == QUOTE
    rows = line = 0
    offsets[0] = bounds[0] = 0
    for number in range(len(all_stops)):
        block, stops = np.uint64(64 * number), all_stops[number]
        while stops:
            stop = block + np.uint64(trailing_zeros(stops))
            stops &= stops - _ONE
            after = kinds[data[stop]]
            # Nearly every word is short, plain and known, and takes this way round.
            if after == GAP and stop - start < np.uint64(8) and start < last_window and size > row_start:
                key = _short_key(windows[start], stop - start)
                bucket = _bucket(key, multiplier, shift)
                if keys[bucket] == key and not has_quotes:
                    codes[size] = known_codes[bucket]
                    size += _ONE
                    start = stop + _ONE
                    continue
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
                        quoted_until = _past_quotes(data, kinds, start)
                    if stop < quoted_until:
                        continue
            # First the word that ends here; then, if a mark ended it, the mark.
            until = stop
            while True:
                length = until - start
                if length:
                    # Up to seven bytes under a leading 1 are their own key; longer words are hashed and compared.
                    is_short = length < np.uint64(8)
                    if is_short and start < last_window:
                        key = _short_key(windows[start], length)
                    else:
                        key = _slow_key(data, start, until, multiplier)
                    bucket = _bucket(key, multiplier, shift)
                    while keys[bucket] != key or not (
                        is_short or _is_same(data, start, until, text, bounds, known_codes[bucket])
                    ):
                        if keys[bucket] == 0:
                            code = distinct[0]
                            if code + 1 == len(bounds):
                                return -1, 0
                            for index in range(length):
                                text[np.uint64(bounds[code]) + index] = data[start + index]
                            keys[bucket], known_codes[bucket], bounds[code + 1] = (
                                key,
                                code,
                                bounds[code] + np.int64(length),
                            )
                            distinct[0] += 1
                            break
                        bucket = (bucket + _ONE) & last_bucket
                    codes[size] = known_codes[bucket]
                    size += _ONE
                if after != MARK or until != stop:
                    break
                start, until = stop, stop + _ONE
            start = stop + _ONE
            if after == LINE_END:
                if size > row_start:
                    lines[rows] = line
                    rows += 1
                    offsets[rows] = row_start = size
                line += not (data[stop] == 10 and stop > 0 and data[stop - _ONE] == 13)
    return rows, line


@inlined
def _past_quotes(data: Bytes, kinds: Bytes, start: np.uint64) -> np.uint64:
    """Where the quote that opens at `start` closes, or its line ends; two quotes in a row stand for one."""
    position = start + _ONE
    while kinds[data[position]] != LINE_END:
        if kinds[data[position]] == QUOTE:
            if kinds[data[position + _ONE]] != QUOTE:
                break
            position += _ONE
        position += _ONE
    return position


@inlined
def _slow_key(data: Bytes, start: np.uint64, until: np.uint64, multiplier: np.uint64) -> np.uint64:
    key, is_short = _ONE, until - start < np.uint64(8)
    for index in range(until - start):
        byte = np.uint64(data[until - _ONE - index])
        key = key << np.uint64(8) | byte if is_short else (key ^ (key >> np.uint64(32)) ^ byte) * multiplier
    return key if is_short else key | _ONE << np.uint64(63)


@inlined
def _is_same(data: Bytes, start: np.uint64, until: np.uint64, text: Bytes, bounds: Codes, code: int) -> bool:
    known = np.uint64(bounds[code])
    same = np.uint64(bounds[code + 1]) - known == until - start
    for index in range(until - start if same else np.uint64(0)):
        same &= text[known + index] == data[start + index]
    return bool(same)
