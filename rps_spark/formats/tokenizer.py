"""Split lines into words and number the distinct ones, in one pass over the bytes.

Everything else about a word (its encoding, quotes, or value as a number) is worked out once for
each distinct word, afterwards.
"""

import secrets
from functools import cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from rps_spark.patterns.compiled import Bytes, Codes, Ints, Words, inlined, kernel

# What a byte is. Up to PADDING it continues a word; QUOTE and PADDING matter only at a word's start.
LETTER, QUOTE, PADDING, GAP, MARK, LINE_END = range(6)

# A secret multiplier keeps crafted input from piling up in one bucket. It never affects the codes.
_MULTIPLIER = np.uint64(secrets.randbits(64) & ~(0xFF << 56) | 0x9E << 56 | 1)
_FIRST_BITS = 16


class Tokens(NamedTuple):
    """Row r, found on line `lines[r]`, holds the words `codes[offsets[r]:offsets[r + 1]]`."""

    offsets: Ints
    codes: Codes
    words: pa.Array
    lines: Ints
    span: int


@cache
def byte_kinds(delimiter: str | None, marks: str = "") -> Bytes:
    """For words between spaces, or for CSV cells between `delimiter`s. Each of `marks` is a word by itself."""
    kinds = np.full(256, LETTER, np.uint8)
    kinds[list(b" \t\v\f")] = GAP if delimiter is None else PADDING
    if delimiter is not None:
        kinds[ord('"')], kinds[ord(delimiter)] = QUOTE, GAP
    kinds[list(marks.encode())] = MARK
    kinds[list(b"\r\n")] = LINE_END
    return kinds


def tokenize(data: bytes | bytearray, kinds: Bytes, comments: bool) -> Tokens:
    """Lines without words are no rows; with `comments`, nor are those that start with @, # or %."""
    if data[-1:] not in (b"\n", b"\r"):
        data = bytes(data) + b"\n"
    buffer = np.frombuffer(memoryview(data).toreadonly(), np.uint8)
    most_rows = len(buffer) // 2 + 1
    offsets, lines = np.empty(most_rows + 1, np.int64), np.empty(most_rows, np.int64)
    codes, text = np.empty(len(buffer), np.int32), np.empty(len(buffer), np.uint8)
    bits = _FIRST_BITS
    while True:
        keys, slots = np.zeros(1 << bits, np.uint64), np.empty(1 << bits, np.int32)
        bounds = np.empty((1 << bits) // 2 + 1, np.int32)
        rows, span, distinct = _scan(
            buffer, kinds, comments, _MULTIPLIER, bits, keys, slots, bounds, text, codes, offsets, lines
        )
        if distinct >= 0:
            break
        bits += 3
    parts = [None, pa.py_buffer(bounds[: distinct + 1].copy()), pa.py_buffer(text[: bounds[distinct]].copy())]
    words = pa.Array.from_buffers(pa.binary(), distinct, parts)
    return Tokens(offsets[: rows + 1], codes[: offsets[rows]], words, lines[:rows], span)


@inlined
def _past_quotes(data: Bytes, kinds: Bytes, position: np.uint64) -> np.uint64:
    one = np.uint64(1)
    position += one
    while kinds[data[position]] != LINE_END:
        if kinds[data[position]] == QUOTE:
            if kinds[data[position + one]] != QUOTE:
                return position + one
            position += one
        position += one
    return position


@kernel
def _scan(
    data: Bytes,
    kinds: Bytes,
    comments: bool,
    multiplier: np.uint64,
    bits: int,
    keys: Words,
    slots: Codes,
    bounds: Codes,
    text: Bytes,
    codes: Codes,
    offsets: Ints,
    lines: Ints,
) -> tuple[int, int, int]:
    """The numbers of rows, lines and distinct words; the last is -1 if the hash table filled up.

    The data ends with a line end, which stops every inner loop. Positions are unsigned because
    numba then leaves out its check for negative indexes.
    """
    one, end = np.uint64(1), np.uint64(len(data))
    shift, last_bucket = np.uint64(64 - bits), np.uint64(len(keys) - 1)
    position = size = row_start = np.uint64(0)
    rows = line = distinct = offsets[0] = bounds[0] = 0
    while position < end:
        byte = data[position]
        kind = kinds[byte]
        if kind == LINE_END:
            if size > row_start:
                lines[rows] = line
                rows += 1
                offsets[rows] = row_start = size
            line += 1
            position += one
            if byte == 13 and position < end and data[position] == 10:
                position += one
            continue
        if kind in (GAP, PADDING):
            position += one
            continue
        if size == row_start and comments and byte in (35, 37, 64):
            while kinds[data[position]] != LINE_END:
                position += one
            continue

        # Up to seven bytes after a leading 1 are their own key; longer words are hashed and compared.
        start, key = position, np.uint64(256) | np.uint64(byte)
        position = _past_quotes(data, kinds, position) if kind == QUOTE else position + one
        after = kinds[data[position]]
        while after <= PADDING and kind != MARK:
            key = key << np.uint64(8) | np.uint64(data[position])
            position += one
            after = kinds[data[position]]
        length = position - start
        hashed = length > np.uint64(7) or kind == QUOTE
        if hashed:
            key = length
            for index in range(start, position):
                key = (key ^ (key >> np.uint64(32)) ^ np.uint64(data[index])) * multiplier
            key |= one << np.uint64(63)

        bucket = ((key ^ (key >> np.uint64(23))) * multiplier) >> shift
        while True:
            if keys[bucket] == key:
                if not hashed:
                    break
                known = np.uint64(bounds[slots[bucket]])
                same = np.uint64(bounds[slots[bucket] + 1]) - known == length
                index = np.uint64(0)
                while same and index < length:
                    same = text[known + index] == data[start + index]
                    index += one
                if same:
                    break
            elif keys[bucket] == 0:
                if distinct + 1 == len(bounds):
                    return 0, 0, -1
                keys[bucket], slots[bucket], known = key, distinct, np.uint64(bounds[distinct])
                for index in range(length):
                    text[known + index] = data[start + index]
                distinct += 1
                bounds[distinct] = known + length
                break
            bucket = (bucket + one) & last_bucket
        codes[size] = slots[bucket]
        size += one
        if after == GAP:
            position += one
    return rows, line, distinct
