"""Sets of small integers, held as the bits of 64-bit words."""

from typing import Any

import numpy as np
from numba import types
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic

from rps_spark.patterns.compiled import Flags, Ints, Words, inlined, kernel

WORD_BITS = 64


def as_bits(flags: Flags) -> Words:
    """Return the set of the positions that are flagged."""
    packed = np.packbits(flags, bitorder="little")
    padding = np.zeros(-len(packed) % 8, np.uint8)
    return np.concatenate([packed, padding]).view("<u8")


@intrinsic
def count_bits(_: Any, word: Any) -> Any:
    """Count the set bits of a word, with the processor's own instruction. Only kernels can call it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.int64(types.uint64), generate


@inlined
def words_for(size: int) -> int:
    """Return how many words hold `size` bits."""
    return (size + 63) >> 6


@inlined
def word_of(member: int) -> int:
    """Return the index of the word that holds a member's bit."""
    return member >> 6


@inlined
def bit_of(member: int) -> np.uint64:
    """Return a word in which only the member's bit is set."""
    return np.uint64(1) << np.uint64(member & 63)


@inlined
def lowest_member(word: np.uint64) -> int:
    return int(np.int64(trailing_zeros(word)))


@inlined
def without_lowest_member(word: np.uint64) -> np.uint64:
    return word & (word - np.uint64(1))


@kernel
def members_of(words: Words) -> Ints:
    """List a set's members in rising order."""
    count = 0
    for word in words:
        count += count_bits(word)
    members = np.empty(count, np.int64)
    filled = 0
    for index in range(len(words)):
        word = words[index]
        while word:
            members[filled] = WORD_BITS * index + lowest_member(word)
            filled += 1
            word = without_lowest_member(word)
    return members
