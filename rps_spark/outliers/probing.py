"""Short patterns drawn from each row. The row's content seeds the draws, so equal rows get the same anywhere."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from rps_spark.patterns.compiled import Codes, Flags, Ints, Words, kernel
from rps_spark.patterns.hashing import hash_text, mixed
from rps_spark.patterns.rows import Rows, offsets_of

LONGEST = 3
PAIRS, TRIPLES = 64, 128
"""How many are drawn. A row with no more than these gives all that it has."""
_FIRST_BITS, _LOW, _SHORT_STEP = 16, (1 << 21) - 1, 64


class Probes(NamedTuple):
    """Row r has the distinct `patterns` that `drawn[offsets[r]:offsets[r + 1]]` names, the shorter ones first."""

    offsets: Ints
    drawn: Codes
    patterns: Rows


def in_hash_order(rows: Rows) -> tuple[Rows, Words]:
    """The rows with each step's items in an order that only their spelling decides, and a hash of each row."""
    hashes = hash_text(rows.vocabulary.cast(pa.string()))
    step_starts = np.empty(0, np.bool_) if rows.step_starts is None else rows.step_starts
    codes = rows.codes.copy()
    digests = _sort_and_hash(rows.offsets, codes, step_starts, hashes)
    return Rows(rows.offsets, codes, rows.vocabulary, None, rows.step_starts), digests


def probe_counts(norms: Ints) -> Ints:
    pairs = norms * (norms - 1) // 2
    return norms + np.minimum(pairs, PAIRS) + np.minimum(pairs * np.clip(norms - 2, 0, TRIPLES) // 3, TRIPLES)


def probe(rows: Rows, digests: Words) -> Probes:
    offsets, bits = offsets_of(probe_counts(rows.norms)), _FIRST_BITS
    steps = (
        np.zeros(len(rows.codes), np.int64) if rows.step_starts is None else np.cumsum(rows.step_starts, dtype=np.int64)
    )
    drawn, count = np.empty(offsets[-1], np.int32), -1
    while count < 0:
        places, bits = np.empty((1 << bits - 1, LONGEST), np.int32), bits + 3
        count = _draw(rows.offsets, rows.codes, steps, digests, drawn, places)
    positions, norms = places[:count][places[:count] >= 0], (places[:count] >= 0).sum(axis=1)
    pattern_offsets, step_starts = offsets_of(norms), None
    if rows.step_starts is not None:
        step_starts = np.diff(steps[positions], prepend=0) != 0
        step_starts[pattern_offsets[:-1]] = True
    return Probes(offsets, drawn, Rows(pattern_offsets, rows.codes[positions], rows.vocabulary, None, step_starts))


@kernel
def _sort_and_hash(offsets: Ints, codes: Codes, step_starts: Flags, hashes: Words) -> Words:
    digests = np.zeros(len(offsets) - 1, np.uint64)
    for row in range(len(digests)):
        start, digest = offsets[row], np.uint64(0)
        while start < offsets[row + 1]:
            end = start + 1
            while end < offsets[row + 1] and not (len(step_starts) and step_starts[end]):
                end += 1
            if end - start > _SHORT_STEP:
                step = codes[start:end]
                step[:] = step[np.argsort(hashes[step])]
            for position in range(start + 1, end):
                code, hole = codes[position], position
                while hole > start and hashes[codes[hole - 1]] > hashes[code]:
                    codes[hole], hole = codes[hole - 1], hole - 1
                codes[hole] = code
            for position in range(start, end):
                digest = mixed(digest ^ hashes[codes[position]])
            start, digest = end, mixed(digest)
        digests[row] = digest
    return digests


@kernel
def _draw(offsets: Ints, codes: Codes, steps: Ints, digests: Words, drawn: Codes, places: Codes) -> int:
    """How many distinct patterns there are, or -1 if `places` has no room for the positions of their items."""
    keys, numbers, mask = np.zeros(2 * len(places), np.uint64), np.empty(2 * len(places), np.int32), 2 * len(places) - 1
    count, size, deck = 0, 0, np.empty(np.diff(offsets).max() if len(digests) else 0, np.int64)
    for row in range(len(digests)):
        start, length, state, possible = offsets[row], offsets[row + 1] - offsets[row], digests[row], 1
        for index in range(length):
            deck[index] = index
        for norm in range(1, min(LONGEST, length) + 1):
            possible = possible * (length - norm + 1) // norm
            draws = min(possible, (length, PAIRS, TRIPLES)[norm - 1])
            takes_all = draws == possible
            a, b, c, left = 0, 1, 2, length
            for _ in range(draws):
                if not takes_all:
                    # Items are dealt like cards, so each comes up equally often, and luck moves a score less.
                    state, left = mixed(state), left if left >= norm else length
                    for index in range(norm):
                        card = (np.int64(state >> np.uint64(21 * index)) & _LOW) * left >> 21
                        left -= 1
                        deck[card], deck[left] = deck[left], deck[card]
                    a, b, c = deck[left], deck[left + 1], deck[left + 2] if norm > 2 else length
                    a, b, c = min(a, b, c), max(min(a, b), min(max(a, b), c)), max(a, b, c)
                first, second, third = start + a, start + b if norm > 1 else -1, start + c if norm > 2 else -1
                # Two items are exact in 64 bits, and a third is folded into their hash.
                key = np.uint64(codes[first] + 1)
                if norm > 1:
                    key |= np.uint64(2 * codes[second] + 2 + (steps[second] != steps[first])) << np.uint64(32)
                if norm > 2:
                    key = mixed(key) ^ np.uint64(2 * codes[third] + (steps[third] != steps[second]))
                bucket = np.int64(key * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(33)) & mask
                while keys[bucket] and keys[bucket] != key:
                    bucket = (bucket + 1) & mask
                if not keys[bucket]:
                    if count == len(places):
                        return -1
                    keys[bucket], numbers[bucket] = key, count
                    places[count, 0], places[count, 1], places[count, 2] = first, second, third
                    count += 1
                drawn[size], size = numbers[bucket], size + 1
                if norm == 3 and c + 1 < length:
                    c += 1
                elif norm > 1 and b + norm - 1 < length:
                    b, c = b + 1, b + 2
                else:
                    a, b, c = a + 1, a + 2, a + 3
    return count
