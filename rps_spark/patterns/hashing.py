"""Hashes that are the same in every process, so that what they decide does not depend on how the input was cut."""

import numpy as np
import pyarrow as pa

from rps_spark.patterns.compiled import Bytes, Ints, Words, inlined, kernel


def hash_text(text: pa.Array) -> Words:
    text = text.cast(pa.large_string())
    if not len(text):
        return np.empty(0, np.uint64)
    offsets = np.frombuffer(text.buffers()[1], np.int64)[text.offset : text.offset + len(text) + 1]
    return _hash_text(offsets.copy(), np.frombuffer(text.buffers()[2] or b"", np.uint8).copy())


@inlined
def mixed(word: np.uint64) -> np.uint64:
    """Steele, Lea and Flood's SplitMix64."""
    word += np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ word >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ word >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return word ^ word >> np.uint64(31)


@kernel
def hash_words(words: Words) -> Words:
    hashes = np.empty(len(words), np.uint64)
    for index in range(len(words)):
        hashes[index] = mixed(words[index])
    return hashes


@kernel
def _hash_text(offsets: Ints, data: Bytes) -> Words:
    hashes = np.empty(len(offsets) - 1, np.uint64)
    for index in range(len(hashes)):
        digest = np.uint64(0xCBF29CE484222325)
        for position in range(offsets[index], offsets[index + 1]):
            digest = (digest ^ np.uint64(data[position])) * np.uint64(0x100000001B3)
        hashes[index] = mixed(digest)
    return hashes
