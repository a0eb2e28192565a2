"""Draw short patterns from each row. The row's content seeds the draws, so equal rows get the same ones anywhere."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from rps_spark.patterns.compiled import Codes, Ints, Words, inlined, kernel
from rps_spark.patterns.hashing import GOLDEN_RATIO, hash_text, mixed
from rps_spark.patterns.rows import Columns, Rows, offsets_of
from rps_spark.patterns.symbols import symbol_of

LONGEST = 3
# How many patterns of two and of three items are drawn. A row with no more than these gives all that it has.
PAIRS = 64
TRIPLES = 128

# Steps up to this length are sorted by insertion.
_SHORT_STEP = 64
# The room for distinct patterns at first, and its factor of growth. Both are powers of two.
_FIRST_ROOM = 1 << 15
_GROWTH = 8
# One random word picks all the items of a pattern, each with so many of its bits.
_BITS_AN_ITEM = 21
_ITEM_MASK = (1 << _BITS_AN_ITEM) - 1
_NO_ITEM = -1


class Probes(NamedTuple):
    """The patterns that were drawn from some rows.

    offsets: (rows + 1,) where each row's draws start.
    drawn: (draws,) an index into `patterns` for each draw. A row's shorter ones come first.
    patterns: the distinct patterns.
    """

    offsets: Ints
    drawn: Codes
    patterns: Rows


class _PatternSet(NamedTuple):
    """A hash table that numbers distinct patterns.

    keys, numbers: (2 * room,) each bucket's key, which is 0 if the bucket is empty, and its pattern's number.
    positions: (room, LONGEST) where in the rows each pattern's items were first drawn, filled up with _NO_ITEM.
    """

    keys: Words
    numbers: Codes
    positions: Codes

    @staticmethod
    def empty(room: int) -> "_PatternSet":
        return _PatternSet(
            keys=np.zeros(2 * room, np.uint64),
            numbers=np.empty(2 * room, np.int32),
            positions=np.empty((room, LONGEST), np.int32),
        )


def in_hash_order(rows: Rows) -> tuple[Rows, Words]:
    """Return the rows with each step's items in an order that only their spelling decides, and a hash of each row."""
    item_hashes = hash_text(rows.vocabulary.cast(pa.string()))
    ordered = Rows(rows.offsets, rows.codes.copy(), rows.vocabulary, None, rows.step_starts)
    row_hashes = _sort_and_hash(ordered.columns(), item_hashes)
    return ordered, row_hashes


def probe_counts(norms: Ints) -> Ints:
    """Return how many patterns are drawn from rows of these lengths."""
    pairs = norms * (norms - 1) // 2
    # The clip keeps the product small, and only changes counts that are above the limit anyway.
    triples = pairs * np.clip(norms - 2, 0, TRIPLES) // 3
    return norms + np.minimum(pairs, PAIRS) + np.minimum(triples, TRIPLES)


def probe(rows: Rows, row_hashes: Words) -> Probes:
    """Draw every item of each row, and some of its pairs and triples. The arguments come from `in_hash_order`."""
    offsets = offsets_of(probe_counts(rows.norms))
    if rows.step_starts is None:
        steps = np.zeros(len(rows.codes), np.int64)
    else:
        steps = np.cumsum(rows.step_starts, dtype=np.int64)
    drawn = np.empty(offsets[-1], np.int32)
    room = _FIRST_ROOM
    while True:
        distinct = _PatternSet.empty(room)
        count = _draw(rows.columns(), steps, row_hashes, distinct, drawn)
        if count >= 0:
            return Probes(offsets, drawn, _patterns_at(rows, steps, distinct.positions[:count]))
        room *= _GROWTH


def _patterns_at(rows: Rows, steps: Ints, padded_positions: Codes) -> Rows:
    """Return the patterns of the items at `padded_positions` (patterns, LONGEST). `steps` has each position's step."""
    is_item = padded_positions != _NO_ITEM
    positions = padded_positions[is_item]
    offsets = offsets_of(is_item.sum(axis=1))
    step_starts = None
    if rows.step_starts is not None:
        step_starts = np.diff(steps[positions], prepend=0) != 0
        step_starts[offsets[:-1]] = True
    return Rows(offsets, rows.codes[positions], rows.vocabulary, None, step_starts)


@kernel
def _sort_and_hash(rows: Columns, item_hashes: Words) -> Words:
    """Sort each step in place by its items' hashes, and return a hash of each row."""
    offsets, codes, step_starts = rows
    row_hashes = np.zeros(len(offsets) - 1, np.uint64)
    for row in range(len(row_hashes)):
        row_hash = np.uint64(0)
        start = offsets[row]
        while start < offsets[row + 1]:
            end = start + 1
            while end < offsets[row + 1] and not (len(step_starts) and step_starts[end]):
                end += 1
            if end - start > _SHORT_STEP:
                step = codes[start:end]
                step[:] = step[np.argsort(item_hashes[step])]
            else:
                _sort_by_insertion(codes, start, end, item_hashes)
            for position in range(start, end):
                row_hash = mixed(row_hash ^ item_hashes[codes[position]])
            # One more round marks the end of the step.
            row_hash = mixed(row_hash)
            start = end
        row_hashes[row] = row_hash
    return row_hashes


@inlined
def _sort_by_insertion(codes: Codes, start: int, end: int, item_hashes: Words) -> None:
    for position in range(start + 1, end):
        code = codes[position]
        hole = position
        while hole > start and item_hashes[codes[hole - 1]] > item_hashes[code]:
            codes[hole] = codes[hole - 1]
            hole -= 1
        codes[hole] = code


@kernel
def _draw(rows: Columns, steps: Ints, row_hashes: Words, distinct: _PatternSet, drawn: Codes) -> int:
    """Fill `drawn` and `distinct`. Return the number of distinct patterns, or -1 if there is no room for them."""
    offsets, codes, _ = rows
    longest_row = np.diff(offsets).max() if len(row_hashes) else 0
    deck = np.empty(longest_row, np.int64)
    positions = np.empty((longest_row + PAIRS + TRIPLES, LONGEST), np.int64)
    count = 0
    size = 0
    for row in range(len(row_hashes)):
        draws = _draw_positions(offsets[row], offsets[row + 1], row_hashes[row], deck, positions)
        for draw in range(draws):
            first = positions[draw, 0]
            second = positions[draw, 1]
            third = positions[draw, 2]
            # Two items fit a key exactly, and a third is folded into their hash. No key of two is 0.
            key = np.uint64(codes[first] + 1)
            if second != _NO_ITEM:
                symbol = symbol_of(codes[second] + 1, steps[second] != steps[first])
                key |= np.uint64(symbol) << np.uint64(32)
            if third != _NO_ITEM:
                symbol = symbol_of(codes[third], steps[third] != steps[second])
                key = mixed(key) ^ np.uint64(symbol)
            bucket = _bucket_of(distinct.keys, key)
            if not distinct.keys[bucket]:
                if count == len(distinct.positions):
                    return -1
                distinct.keys[bucket] = key
                distinct.numbers[bucket] = count
                _put(distinct.positions, count, first, second, third)
                count += 1
            drawn[size] = distinct.numbers[bucket]
            size += 1
    return count


@inlined
def _bucket_of(keys: Words, key: np.uint64) -> int:
    """Return the bucket that holds the key, or else the empty one in which it belongs."""
    mask = len(keys) - 1
    bucket = int(np.int64(key * GOLDEN_RATIO >> np.uint64(33))) & mask
    while keys[bucket] and keys[bucket] != key:
        bucket = (bucket + 1) & mask
    return bucket


@inlined
def _put(positions: Ints | Codes, pattern: int, first: int, second: int, third: int) -> None:
    positions[pattern, 0] = first
    positions[pattern, 1] = second
    positions[pattern, 2] = third


@kernel
def _draw_positions(start: int, end: int, state: np.uint64, deck: Ints, positions: Ints) -> int:
    """Write the ascending positions of each pattern of one row to `positions`, and return how many patterns there are.

    `state` seeds the draws, and `deck` is scratch space.
    """
    length = end - start
    for item in range(length):
        deck[item] = start + item
        _put(positions, item, start + item, _NO_ITEM, _NO_ITEM)
    count = length

    pairs = length * (length - 1) // 2
    if pairs > PAIRS:
        state = _deal(deck[:length], 2, state, positions[count : count + PAIRS])
        count += PAIRS
    else:
        for first in range(start, end):
            for second in range(first + 1, end):
                _put(positions, count, first, second, _NO_ITEM)
                count += 1

    triples = pairs * (length - 2) // 3
    if triples > TRIPLES:
        _deal(deck[:length], 3, state, positions[count : count + TRIPLES])
        count += TRIPLES
    else:
        for first in range(start, end):
            for second in range(first + 1, end):
                for third in range(second + 1, end):
                    _put(positions, count, first, second, third)
                    count += 1
    return count


@inlined
def _deal(deck: Ints, norm: int, state: np.uint64, positions: Ints) -> np.uint64:
    """Fill `positions` with random pairs or triples from the `deck`, and return the new random state.

    Items are dealt like cards, so that each comes up equally often, and luck moves a score less.
    """
    undealt = len(deck)
    for pattern in range(len(positions)):
        state = mixed(state)
        if undealt < norm:
            undealt = len(deck)
        for item in range(norm):
            random_bits = int(np.int64(state >> np.uint64(_BITS_AN_ITEM * item))) & _ITEM_MASK
            card = random_bits * undealt >> _BITS_AN_ITEM
            undealt -= 1
            deck[card], deck[undealt] = deck[undealt], deck[card]
        low = min(deck[undealt], deck[undealt + 1])
        high = max(deck[undealt], deck[undealt + 1])
        if norm == 2:
            _put(positions, pattern, low, high, _NO_ITEM)
        else:
            other = deck[undealt + 2]
            middle = max(low, min(high, other))
            _put(positions, pattern, min(low, other), middle, max(high, other))
    return state
