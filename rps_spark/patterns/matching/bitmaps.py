"""Count itemsets vertically: a bitmap of rows for each item, ANDed along a trie, a block of rows at a time."""

from typing import Any

import numpy as np
from numba import types
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic

from rps_spark.patterns.compiled import Codes, Floats, Ints, kernel

BLOCK_WORDS = 64
MOST_ITEMS = 1 << 16
"""With more, one block's bitmaps would pass 32 MiB."""


@intrinsic
def count_bits(_: Any, word: Any) -> Any:
    return types.int64(types.uint64), lambda context, builder, signature, arguments: builder.ctpop(arguments[0])


def weigh_nodes(
    parents: Ints, items: Ints, wanted: Ints, offsets: Ints, codes: Codes, weights: Floats, vocabulary_size: int
) -> Floats:
    """For each node of a trie in preorder whose `wanted` is not negative, the sums of `weights` over its rows."""
    is_even = (weights == weights[:1]).all()
    # Rows of equal weight side by side can be counted a word at a time.
    order = np.arange(len(weights)) if is_even else np.lexsort(weights.T)
    return _weigh_nodes(parents, items, wanted, offsets, codes, order, weights[order], vocabulary_size)


@kernel
def _weigh_nodes(
    parents: Ints,
    items: Ints,
    wanted: Ints,
    offsets: Ints,
    codes: Codes,
    order: Ints,
    weights: Floats,
    vocabulary_size: int,
) -> Floats:
    columns, depths = weights.shape[1], np.zeros(len(parents), np.int64)
    for node in range(1, len(parents)):
        depths[node] = depths[parents[node]] + 1
    sums = np.zeros((len(parents), columns))
    bitmaps = np.empty((vocabulary_size, BLOCK_WORDS), np.uint64)
    path = np.full((depths.max() + 1, BLOCK_WORDS), ~np.uint64(0))
    is_even = np.empty(BLOCK_WORDS, np.bool_)
    for first in range(0, len(order), 64 * BLOCK_WORDS):
        size = min(64 * BLOCK_WORDS, len(order) - first)
        words, all_even = (size + 63) // 64, True
        bitmaps[:], is_even[:] = 0, True
        for index in range(size):
            row, word, bit = order[first + index], np.uint64(index >> 6), np.uint64(1) << np.uint64(index & 63)
            for position in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
                if codes[position] >= 0:
                    bitmaps[np.uint32(codes[position]), word] |= bit
            for column in range(columns):
                is_even[word] &= weights[first + index, column] == weights[first + (index & ~63), column]
                all_even &= weights[first + index, column] == weights[first, column]

        alive = 0
        for node in range(1, len(parents)):
            if depths[node] > alive + 1:
                continue
            depth, item, any_row = np.uint64(depths[node]), np.uint64(items[node]), np.uint64(0)
            for at in range(np.uint64(words)):
                bits = path[depth - np.uint64(1), at] & bitmaps[item, at]
                path[depth, at] = bits
                any_row |= bits
            alive = depths[node] if any_row else depths[node] - 1
            if not any_row or wanted[node] < 0:
                continue
            count = 0
            for at in range(np.uint64(words if all_even else 0)):
                count += count_bits(path[depth, at])
            for column in range(columns):
                total = count * weights[first, column]
                for index in range(0 if all_even else words):
                    bits, row = path[depth, index], first + 64 * index
                    if is_even[index]:
                        total += count_bits(bits) * weights[row, column]
                        continue
                    while bits:
                        total += weights[np.uint64(row + np.int64(trailing_zeros(bits))), column]
                        bits &= bits - np.uint64(1)
                sums[node, column] += total
    return sums
