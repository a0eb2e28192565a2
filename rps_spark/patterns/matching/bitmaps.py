"""Count itemsets vertically: a bitmap of rows for each item, ANDed along a trie, a block of rows at a time."""

from typing import NamedTuple

import numpy as np

from rps_spark.patterns.bits import (
    WORD_BITS,
    bit_of,
    count_bits,
    lowest_member,
    without_lowest_member,
    word_of,
    words_for,
)
from rps_spark.patterns.compiled import Codes, Flags, Floats, Ints, Words, in_place, inlined

BLOCK_WORDS = 64
BLOCK_ROWS = WORD_BITS * BLOCK_WORDS
# With more items, one block's bitmaps would pass 32 MiB.
MOST_ITEMS = 1 << 16


def weigh_nodes(
    parents: Ints, items: Ints, wanted: Ints, offsets: Ints, codes: Codes, weights: Floats, vocabulary_size: int
) -> Floats:
    """Sum the weights of the rows that contain each node's itemset. The result has the shape (nodes, columns).

    parents, items: (nodes,) each node's parent and the code that it adds, with the nodes in preorder.
    wanted: (nodes,) negative where the sums are not needed, and are left at zero.
    offsets, codes: the rows, with -1 for an item that no node has.
    weights: (rows, columns).
    """
    is_even = (weights == weights[:1]).all()
    # Rows of equal weight side by side can be counted a word at a time.
    order = np.arange(len(weights)) if is_even else np.lexsort(weights.T)
    depths = np.zeros(len(parents), np.int64)
    _find_depths(parents, depths)
    scratch = _Scratch(
        bitmaps=np.empty((vocabulary_size, BLOCK_WORDS), np.uint64),
        path=np.full((depths.max() + 1, BLOCK_WORDS), ~np.uint64(0)),
        is_even=np.empty(BLOCK_WORDS, np.bool_),
    )
    sums = np.zeros((len(parents), weights.shape[1]))
    _weigh_nodes(_ItemsetNodes(depths, items, wanted), offsets, codes, order, weights[order], scratch, sums)
    return sums


class _ItemsetNodes(NamedTuple):
    depths: Ints
    items: Ints
    wanted: Ints


class _Scratch(NamedTuple):
    """Room for one block of rows.

    bitmaps: (vocabulary, BLOCK_WORDS) the rows of each item.
    path: (depths, BLOCK_WORDS) those of each node on the way to the one at hand. The root has every row.
    is_even: (BLOCK_WORDS,) whether a word's rows all have the same weights.
    """

    bitmaps: Words
    path: Words
    is_even: Flags


@in_place
def _find_depths(parents: Ints, depths: Ints) -> None:
    for node in range(1, len(parents)):
        depths[node] = depths[parents[node]] + 1


@in_place
def _weigh_nodes(
    nodes: _ItemsetNodes, offsets: Ints, codes: Codes, order: Ints, weights: Floats, scratch: _Scratch, sums: Floats
) -> None:
    """Add to `sums` what `weigh_nodes` returns. The rows are taken in `order`, which the `weights` have already."""
    depths, items, wanted = nodes
    bitmaps, path, is_even = scratch
    for first in range(0, len(order), BLOCK_ROWS):
        block = order[first : first + BLOCK_ROWS]
        block_weights = weights[first : first + BLOCK_ROWS]
        words = words_for(len(block))
        _fill_bitmaps(bitmaps, offsets, codes, block)
        all_even = _mark_even_words(is_even, block_weights)
        # The path has rows down to this depth. The nodes under one without rows are skipped.
        live_depth = 0
        for node in range(1, len(depths)):
            depth = depths[node]
            if depth > live_depth + 1:
                continue
            if not _intersect(path, depth, bitmaps, items[node], words):
                live_depth = depth - 1
                continue
            live_depth = depth
            if wanted[node] < 0:
                continue
            if all_even:
                count = _count_rows(path, depth, words)
                for column in range(weights.shape[1]):
                    sums[node, column] += count * block_weights[0, column]
            else:
                for column in range(weights.shape[1]):
                    sums[node, column] += _sum_weights(path, depth, words, is_even, block_weights, column)


@inlined
def _fill_bitmaps(bitmaps: Words, offsets: Ints, codes: Codes, block: Ints) -> None:
    """Set bit i in the bitmap of each item of row `block[i]`. `bitmaps` has the shape (vocabulary, BLOCK_WORDS)."""
    bitmaps[:] = 0
    for index in range(len(block)):
        row = block[index]
        word = np.uint64(word_of(index))
        bit = bit_of(index)
        for position in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
            if codes[position] >= 0:
                bitmaps[np.uint32(codes[position]), word] |= bit


@inlined
def _mark_even_words(is_even: Flags, weights: Floats) -> bool:
    """Mark the words whose rows all have the same weights. Return whether that holds for the whole block."""
    is_even[:] = True
    all_even = True
    for row in range(len(weights)):
        word = word_of(row)
        for column in range(weights.shape[1]):
            is_even[word] &= weights[row, column] == weights[word * WORD_BITS, column]
            all_even &= weights[row, column] == weights[0, column]
    return all_even


@inlined
def _intersect(path: Words, depth: int, bitmaps: Words, item: int, words: int) -> bool:
    """Set the bitmap at `depth` to the rows of the one above it that have `item`. Return whether there are any."""
    any_row = np.uint64(0)
    for word in range(np.uint64(words)):
        bits = path[np.uint64(depth - 1), word] & bitmaps[np.uint64(item), word]
        path[np.uint64(depth), word] = bits
        any_row |= bits
    return bool(any_row)


@inlined
def _count_rows(path: Words, depth: int, words: int) -> int:
    count = 0
    for word in range(np.uint64(words)):
        count += count_bits(path[np.uint64(depth), word])
    return count


@inlined
def _sum_weights(path: Words, depth: int, words: int, is_even: Flags, weights: Floats, column: int) -> float:
    """Sum a column of the block's weights over the rows in the bitmap at `depth`."""
    total = 0.0
    for word in range(words):
        bits = path[np.uint64(depth), np.uint64(word)]
        first_row = word * WORD_BITS
        if is_even[word]:
            total += count_bits(bits) * weights[first_row, column]
            continue
        while bits:
            total += weights[np.uint64(first_row + lowest_member(bits)), np.uint64(column)]
            bits = without_lowest_member(bits)
    return total
