"""The tokenizer's hash table, which numbers the distinct words of some text in the order in which they come.

Positions are unsigned, because numba then leaves out its check for negative indexes.
"""

import secrets
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from rps_spark.patterns.compiled import Bytes, Codes, Ints, Words, borrowing

NO_CODE = -1

# A secret multiplier keeps crafted input from piling up in one bucket. It never affects the codes.
_MULTIPLIER = np.uint64(secrets.randbits(56) | 0x9E << 56 | 1)
_ONE = np.uint64(1)
_BITS_PER_BYTE = np.uint64(8)
_WINDOW_BYTES = np.uint64(8)
_LONGEST_SHORT_WORD = np.uint64(7)
_LONG_WORD_BIT = np.uint64(1 << 63)
_FREE = np.uint64(0)


class Text(NamedTuple):
    """The bytes that words are taken from."""

    data: Bytes
    windows: Words
    """The eight bytes from each position on, as one number. The last seven positions have none."""
    window_count: np.uint64


class WordTable(NamedTuple):
    """A table with open addressing. Word w is `letters[bounds[w]:bounds[w + 1]]`.

    A short word's key is its bytes under a leading 1, and so belongs to no other word. A long word's is a hash.
    """

    keys: Words
    codes: Codes
    """For each bucket, as `keys` is."""
    bounds: Codes
    letters: Bytes
    first_places: Codes
    """For each word, where it first stands in the text."""
    size: Ints
    """One number: how many words there are."""
    multiplier: np.uint64
    shift: np.uint64


def text_of(data: bytes) -> Text:
    # NumPy gives a view of fewer than two windows another layout, for which the kernel would be compiled again.
    windows = np.ndarray(max(len(data) - 7, 2), "<u8", data.ljust(9), strides=1)
    return Text(np.frombuffer(data, np.uint8), windows, np.uint64(max(len(data) - 7, 0)))


def empty_table(bits: int, letters: Bytes) -> WordTable:
    """Return a table of `2**bits` buckets, which is full when half are taken. `letters` has room for all words."""
    buckets = 1 << bits
    bounds = np.empty(buckets // 2 + 1, np.int32)
    bounds[0] = 0
    return WordTable(
        keys=np.zeros(buckets, np.uint64),
        codes=np.empty(buckets, np.int32),
        bounds=bounds,
        letters=letters,
        first_places=np.empty(buckets // 2, np.int32),
        size=np.zeros(1, np.int64),
        multiplier=_MULTIPLIER,
        shift=np.uint64(64 - bits),
    )


def words_in(table: WordTable) -> pa.Array:
    """Return a copy of the words as bytes, by code."""
    size = table.size[0]
    bounds = table.bounds[: size + 1].copy()
    letters = table.letters[: bounds[-1]].copy()
    return pa.Array.from_buffers(pa.binary(), size, [None, pa.py_buffer(bounds), pa.py_buffer(letters)])


@borrowing
def code_at_first_try(table: WordTable, text: Text, start: np.uint64, end: np.uint64) -> int:
    """Return the code of a word that is short, known and in its first bucket, as nearly all are. Else NO_CODE."""
    if end - start <= _LONGEST_SHORT_WORD and start < text.window_count:
        key = _short_key(text.windows[start], end - start)
        bucket = _first_bucket(table, key)
        if table.keys[bucket] == key:
            return table.codes[bucket]
    return NO_CODE


@borrowing
def code_of(table: WordTable, text: Text, start: np.uint64, end: np.uint64) -> int:
    """Return the code of the word `data[start:end]`, which is added if it is new. NO_CODE if the table is full."""
    key = _key_of(table, text, start, end)
    is_short = end - start <= _LONGEST_SHORT_WORD
    bucket = _first_bucket(table, key)
    while table.keys[bucket] != _FREE:
        if table.keys[bucket] == key and (is_short or _is_long_word(table, table.codes[bucket], text, start, end)):
            return table.codes[bucket]
        bucket = (bucket + _ONE) & np.uint64(len(table.keys) - 1)

    code = table.size[0]
    if code + 1 == len(table.bounds):
        return NO_CODE
    for index in range(end - start):
        table.letters[np.uint64(table.bounds[code]) + index] = text.data[start + index]
    table.bounds[code + 1] = table.bounds[code] + np.int64(end - start)
    table.first_places[code] = start
    table.keys[bucket] = key
    table.codes[bucket] = code
    table.size[0] += 1
    return code


@borrowing
def _first_bucket(table: WordTable, key: np.uint64) -> np.uint64:
    mixed = key ^ (key >> np.uint64(23))
    return (mixed * table.multiplier) >> table.shift


@borrowing
def _short_key(window: np.uint64, length: np.uint64) -> np.uint64:
    leading_one = _ONE << (length * _BITS_PER_BYTE)
    return window & (leading_one - _ONE) | leading_one


@borrowing
def _key_of(table: WordTable, text: Text, start: np.uint64, end: np.uint64) -> np.uint64:
    length = end - start
    key = _ONE
    if length > _LONGEST_SHORT_WORD:
        # The last window may overlap the one before it.
        key = text.windows[end - _WINDOW_BYTES] + length
        while start + _WINDOW_BYTES < end:
            key = _stirred(table, key) ^ text.windows[start]
            start += _WINDOW_BYTES
        return _stirred(table, key) | _LONG_WORD_BIT
    if start < text.window_count:
        return _short_key(text.windows[start], length)
    for index in range(length):
        key = key << _BITS_PER_BYTE | np.uint64(text.data[end - _ONE - index])
    return key


@borrowing
def _stirred(table: WordTable, key: np.uint64) -> np.uint64:
    product = (key ^ (key >> np.uint64(32))) * table.multiplier
    return product ^ (product >> np.uint64(29))


@borrowing
def _is_long_word(table: WordTable, code: int, text: Text, start: np.uint64, end: np.uint64) -> bool:
    """Whether `data[start:end]`, which fills at least one window, is the word that has this code."""
    length = end - start
    if np.uint64(table.bounds[code + 1] - table.bounds[code]) != length:
        return False
    first = np.uint64(table.first_places[code])
    is_same = text.windows[first + length - _WINDOW_BYTES] == text.windows[end - _WINDOW_BYTES]
    while start + _WINDOW_BYTES < end:
        is_same &= text.windows[first] == text.windows[start]
        first += _WINDOW_BYTES
        start += _WINDOW_BYTES
    return bool(is_same)
