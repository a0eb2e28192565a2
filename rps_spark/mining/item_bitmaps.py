"""A bitmap of rows for each common item, by which a search counts dense itemsets 64 rows at a time, as Eclat does."""

from typing import NamedTuple

import numpy as np

from rps_spark.patterns.bits import WORD_BITS, bit_of, count_bits, word_of
from rps_spark.patterns.compiled import Codes, Floats, Ints, Words, borrowing, in_place
from rps_spark.patterns.rows import offsets_of
from rps_spark.patterns.symbols import code_of

# With at least one bit in so many set, the bitmaps take no more room than the postings.
_BITS_A_POSTING = 32
# Each distinct weight may leave a word almost empty, so there must be several rows for each.
_FEWEST_ROWS_A_WEIGHT = 32


class ItemBitmaps(NamedTuple):
    """The rows that have each of the first few codes. The rows in one word all have the same weight.

    words: (words, items) the bitmaps side by side.
    weights: (words,) the weight of each of a word's rows.
    """

    words: Words
    weights: Floats

    @staticmethod
    def none() -> "ItemBitmaps":
        return ItemBitmaps(np.empty((0, 0), np.uint64), np.empty(0))

    @staticmethod
    def of(posting_offsets: Ints, postings: Codes, row_of: Codes, weights: Floats) -> "ItemBitmaps":
        """Make the bitmaps of as many codes as are dense together, from the like-named parts of a `RowIndex`."""
        bits = len(weights) * np.arange(len(posting_offsets))
        is_dense_so_far = posting_offsets * _BITS_A_POSTING >= bits
        items = int(np.flatnonzero(is_dense_so_far)[-1])
        distinct_weights, rows_by_weight = np.unique(weights, return_counts=True)
        if not items or len(weights) <= _FEWEST_ROWS_A_WEIGHT * len(distinct_weights):
            return ItemBitmaps.none()
        words_by_weight = (rows_by_weight + WORD_BITS - 1) // WORD_BITS
        bit_of_row = np.searchsorted(distinct_weights, weights)
        _deal_bits(bit_of_row, WORD_BITS * offsets_of(words_by_weight))
        words = np.zeros((words_by_weight.sum(), items), np.uint64)
        _set_bits(posting_offsets, postings, row_of, bit_of_row, words)
        return ItemBitmaps(words, np.repeat(distinct_weights, words_by_weight))


@in_place
def _deal_bits(classes: Ints, free_bits: Ints) -> None:
    """Replace each row's class of weight by the next free bit of that class."""
    for row in range(len(classes)):
        weight_class = classes[row]
        classes[row] = free_bits[weight_class]
        free_bits[weight_class] += 1


@in_place
def _set_bits(posting_offsets: Ints, postings: Codes, row_of: Codes, bit_of_row: Ints, words: Words) -> None:
    for code in range(words.shape[1]):
        for position in postings[posting_offsets[code] : posting_offsets[code + 1]]:
            bit = bit_of_row[np.uint32(row_of[np.uint32(position)])]
            words[np.uint64(word_of(bit)), code] |= bit_of(bit)


@borrowing
def add_supports(bitmaps: ItemBitmaps, path: Ints, supports: Floats) -> int:
    """Count each itemset that adds a lower code to `path`, and add its support to `supports[code]`.

    All the path's codes must have bitmaps. Returns the steps that scanning its rows would take, without those of
    projecting them, since a search is limited in such steps.
    """
    words, weights = bitmaps
    steps = 0
    for word in range(np.uint64(len(weights))):
        rows = ~np.uint64(0)
        for symbol in path:
            rows &= words[word, code_of(symbol)]
        if not rows:
            continue
        steps += count_bits(rows)
        weight = weights[word]
        for code in range(np.uint64(code_of(path[-1]))):
            rows_with_code = count_bits(rows & words[word, code])
            supports[code] += weight * rows_with_code
            steps += rows_with_code
    return steps
