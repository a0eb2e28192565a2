"""Hashes that are the same in every process, so that what they decide does not depend on how the input was cut."""

import numpy as np
import pyarrow as pa

from rps_spark.patterns.compiled import Bytes, Ints, Words, inlined, kernel

GOLDEN_RATIO = np.uint64(0x9E3779B97F4A7C15)
"""2 ** 64 over the golden ratio. A product with it has well-mixed high bits."""
FNV_PRIME = np.uint64(0x100000001B3)
_FNV_OFFSET_BASIS = np.uint64(0xCBF29CE484222325)


def hash_text(text: pa.Array) -> Words:
    """Hash each string of an array."""
    text = text.cast(pa.large_string())
    if not len(text):
        return np.empty(0, np.uint64)
    _, offset_buffer, data_buffer = text.buffers()
    offsets = np.frombuffer(offset_buffer, np.int64)[text.offset : text.offset + len(text) + 1]
    data = np.frombuffer(data_buffer or b"", np.uint8)
    return _hash_text(offsets.copy(), data.copy())


@inlined
def mixed(word: np.uint64) -> np.uint64:
    """Scramble a word with Steele, Lea and Flood's SplitMix64."""
    word += GOLDEN_RATIO
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@kernel
def hash_words(words: Words) -> Words:
    hashes = np.empty(len(words), np.uint64)
    for index in range(len(words)):
        hashes[index] = mixed(words[index])
    return hashes


@kernel
def _hash_text(offsets: Ints, data: Bytes) -> Words:
    """Hash the bytes of each string with FNV-1a, and scramble the result."""
    hashes = np.empty(len(offsets) - 1, np.uint64)
    for index in range(len(hashes)):
        digest = _FNV_OFFSET_BASIS
        for position in range(offsets[index], offsets[index + 1]):
            digest = (digest ^ np.uint64(data[position])) * FNV_PRIME
        hashes[index] = mixed(digest)
    return hashes
