"""Split the subsets of a step by the latest earlier step that contains them.

The subsets already accounted for are a signed sum of terms, each "all the subsets of this mask".
Inclusion and exclusion then runs over distinct intersections only, and equal masks cancel early.
"""

from typing import NamedTuple

import numpy as np

from rps_spark.patterns.bits import count_bits
from rps_spark.patterns.compiled import Floats, Ints, Words, borrowing, inlined
from rps_spark.patterns.hashing import GOLDEN_RATIO
from rps_spark.patterns.limits import MAX_OVERLAP_WORDS

# A share this small beside the terms that made it is rounding noise, and must be exactly zero:
# a draw would search for ever for a subset in a class that has none.
NOISE = 1e-13
# Past this the cancellation could cost more digits than the 1e-9 that totals promise.
MAX_COEFFICIENT = 1 << 20


class Terms(NamedTuple):
    """Scratch space for the terms of one step. A mask has `words` words, with a bit for each item of the step.

    masks: term t has the mask `masks[t * words:(t + 1) * words]`.
    coefficients: how often each term is counted, with its sign.
    changes: what the mask being covered adds to each coefficient.
    lookup: a hash table from masks to terms, with linear probing.
    generation: (1,) the number of the step. Entries of `lookup` from other generations count as empty.
    """

    masks: Words
    coefficients: Ints
    changes: Ints
    lookup: Ints
    generation: Ints


def new_terms(needed: bool) -> Terms:
    size = MAX_OVERLAP_WORDS if needed else 0
    return Terms(
        masks=np.empty(size, np.uint64),
        coefficients=np.empty(size, np.int64),
        changes=np.empty(size, np.int64),
        lookup=np.zeros(2 * size, np.int64),
        generation=np.zeros(1, np.int64),
    )


@borrowing
def cover(terms: Terms, count: int, words: int, mask: Words, size: int, shares: Floats, noise: Floats) -> int:
    """Account for the subsets of `mask`, a part of a step of `size` items, beside `count` terms.

    `shares[v]` becomes the fraction of the step's v-item subsets that only now are covered, and
    `noise[v]` its margin of error. Return the new number of terms, or -1 past the limits.
    """
    if (2 * count + 2) * words > len(terms.masks):
        return -1
    total = _find_changes(terms, count, words, mask, size)
    is_precise = _apply_changes(terms, total, words, size, shares, noise)
    return total if is_precise else -1


@inlined
def _find_changes(terms: Terms, count: int, words: int, mask: Words, size: int) -> int:
    """Add `mask` to the sum and subtract its intersection with each term, as `changes`. Return the number of terms."""
    masks, coefficients, changes, lookup, generation = terms
    if count == 0:
        generation[0] += 1
    # Most steps have a few terms; a small corner of the lookup then stays in the cache.
    last_bucket = min(len(lookup), 2 << min(size, 30)) - 1
    for term in range(count):
        changes[term] = 0
    total = count
    # Term -1 stands for `mask` itself.
    for term in range(-1, count):
        change = 1 if term < 0 else -coefficients[term]
        if change == 0:
            continue
        # Write the intersection where a new term would go.
        digest = np.uint64(0)
        any_item = np.uint64(0)
        for word in range(words):
            bits = mask[word] if term < 0 else mask[word] & masks[term * words + word]
            masks[total * words + word] = bits
            any_item |= bits
            digest = (digest ^ bits ^ (digest >> np.uint64(29))) * GOLDEN_RATIO
        if any_item == 0:
            continue

        # Give the change to the term that has this mask, or else keep the new term.
        bucket = np.int64(digest >> np.uint64(40)) & last_bucket
        while True:
            if _generation_of(lookup[bucket]) != generation[0]:
                lookup[bucket] = _entry(generation[0], total)
                coefficients[total] = 0
                changes[total] = change
                total += 1
                break
            other = _term_of(lookup[bucket])
            is_same = True
            for word in range(words):
                is_same &= masks[other * words + word] == masks[total * words + word]
            if is_same:
                changes[other] += change
                break
            bucket = (bucket + 1) & last_bucket
    return total


@inlined
def _apply_changes(terms: Terms, count: int, words: int, size: int, shares: Floats, noise: Floats) -> bool:
    """Add the changes to the coefficients, and total their `shares`. Return False if a coefficient is too large."""
    masks, coefficients, changes, _, _ = terms
    largest = min(size, len(shares) - 1)
    for taken in range(largest + 1):
        shares[taken] = 0.0
        noise[taken] = 0.0
    is_precise = True
    for term in range(count):
        if changes[term] == 0:
            continue
        coefficients[term] += changes[term]
        if abs(coefficients[term]) > MAX_COEFFICIENT:
            is_precise = False
            break
        items = 0
        for word in range(words):
            items += count_bits(masks[term * words + word])
        # The term holds C(items, taken) of the step's C(size, taken) subsets.
        share = float(changes[term])
        for taken in range(1, min(items, largest) + 1):
            share *= (items - taken + 1) / (size - taken + 1)
            shares[taken] += share
            noise[taken] += NOISE * abs(share)
    return is_precise


@inlined
def is_covered(masks: Words, count: int, words: int, mask: Words) -> bool:
    """Tell whether `mask` lies inside one of the terms, and so has no subset left to give."""
    for term in range(count):
        is_inside = True
        for word in range(words):
            outside = mask[word] & ~masks[term * words + word]
            is_inside &= outside == 0
        if is_inside:
            return True
    return False


@inlined
def _entry(generation: int, term: int) -> int:
    """Pack an entry of `Terms.lookup`."""
    return (generation << 32) + term


@inlined
def _generation_of(entry: int) -> int:
    return entry >> 32


@inlined
def _term_of(entry: int) -> int:
    return entry & 0xFFFFFFFF
