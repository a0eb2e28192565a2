"""Sets of small integers, held as the bits of 64-bit words."""

from typing import Any

import numpy as np
from numba import types
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic

from rps_spark.patterns.compiled import inlined

WORD_BITS = 64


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
