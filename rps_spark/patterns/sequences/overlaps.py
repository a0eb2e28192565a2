"""Split the subsets of a step by the latest earlier step that contains them.

The subsets already accounted for are a signed sum of terms, each "all the subsets of this mask".
Inclusion and exclusion then runs over distinct intersections only, and equal masks cancel early.
"""

from typing import NamedTuple

import numpy as np

from rps_spark.patterns.compiled import Floats, Ints, Words, inlined, kernel
from rps_spark.patterns.limits import MAX_OVERLAP_WORDS

# A share this small beside the terms that made it is rounding noise, and must be exactly zero:
# a draw would search for ever for a subset in a class that has none.
NOISE = 1e-13
# Past this the cancellation could cost more digits than the 1e-9 that totals promise.
MAX_COEFFICIENT = 1 << 20


class Terms(NamedTuple):
    """Scratch space. Term t has the mask `masks[t * words:(t + 1) * words]`."""

    masks: Words
    coefficients: Ints
    changes: Ints
    lookup: Ints
    """Open addressing over the masks; an entry is (generation << 32) + term."""
    generation: Ints


def new_terms(needed: bool) -> Terms:
    size = MAX_OVERLAP_WORDS if needed else 0
    return Terms(
        np.empty(size, np.uint64),
        np.empty(size, np.int64),
        np.empty(size, np.int64),
        np.zeros(2 * size, np.int64),
        np.zeros(1, np.int64),
    )


@inlined
def _bit_count(word: np.uint64) -> int:
    word = word - ((word >> np.uint64(1)) & np.uint64(0x5555555555555555))
    word = (word & np.uint64(0x3333333333333333)) + ((word >> np.uint64(2)) & np.uint64(0x3333333333333333))
    word = (word + (word >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return int(np.int64((word * np.uint64(0x0101010101010101)) >> np.uint64(56)))


@kernel
def cover(terms: Terms, count: int, words: int, mask: Words, size: int, shares: Floats, noise: Floats) -> int:
    """Account for the subsets of `mask`, a part of a step of `size` items, beside `count` terms.

    `shares[v]` becomes the fraction of the step's v-item subsets that only now are covered, and
    `noise[v]` its margin of error. Returns the new number of terms, or -1 past the limits.
    """
    masks, coefficients, changes, lookup, generation = terms
    if count == 0:
        generation[0] += 1
    if (2 * count + 2) * words > len(masks):
        return -1
    # Most steps have a few terms; a small corner of the lookup then stays in the cache.
    buckets = min(len(lookup), 2 << min(size, 30))
    for term in range(count):
        changes[term] = 0
    total = count
    for term in range(-1, count):
        change = 1 if term < 0 else -coefficients[term]
        if change == 0:
            continue
        digest, occupied = np.uint64(0), np.uint64(0)
        for word in range(words):
            bits = mask[word] if term < 0 else mask[word] & masks[term * words + word]
            masks[total * words + word] = bits
            occupied |= bits
            digest = (digest ^ bits ^ (digest >> np.uint64(29))) * np.uint64(0x9E3779B97F4A7C15)
        if occupied == 0:
            continue
        bucket = np.int64(digest >> np.uint64(40)) & (buckets - 1)
        while True:
            if lookup[bucket] >> 32 != generation[0]:
                lookup[bucket] = (generation[0] << 32) + total
                coefficients[total], changes[total] = 0, change
                total += 1
                break
            other, same = lookup[bucket] & 0xFFFFFFFF, True
            for word in range(words):
                same &= masks[other * words + word] == masks[total * words + word]
            if same:
                changes[other] += change
                break
            bucket = (bucket + 1) & (buckets - 1)

    largest = min(size, len(shares) - 1)
    for taken in range(largest + 1):
        shares[taken] = noise[taken] = 0.0
    for term in range(total):
        if changes[term] == 0:
            continue
        coefficients[term] += changes[term]
        if abs(coefficients[term]) > MAX_COEFFICIENT:
            return -1
        items = 0
        for word in range(words):
            items += _bit_count(masks[term * words + word])
        share = float(changes[term])
        for taken in range(1, min(items, largest) + 1):
            share *= (items - taken + 1) / (size - taken + 1)
            shares[taken] += share
            noise[taken] += NOISE * abs(share)
    return total


@inlined
def is_covered(masks: Words, count: int, words: int, mask: Words) -> bool:
    """Whether `mask` lies inside one of the terms, and so has no subset left to give."""
    for term in range(count):
        inside = True
        for word in range(words):
            inside &= mask[word] & ~masks[term * words + word] == 0
        if inside:
            return True
    return False
