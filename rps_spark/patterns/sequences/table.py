"""Count the distinct subsequences of one row, by the step where their first occurrence ends.

Cell (i, l) counts those of norm l within the first i steps. Step i adds, for each of its subsets,
the prefixes whose first occurrence ends at or after the subset's latest earlier occurrence: a
difference of two cells. docs/method.md shows why that subtraction is safe in floats.
"""

from typing import NamedTuple

import numpy as np

from rps_spark.patterns.compiled import Codes, Flags, Floats, Ints, Words, inlined, kernel
from rps_spark.patterns.limits import MAX_SEQUENCE_WORK, MAX_TABLE_CELLS
from rps_spark.patterns.sequences.overlaps import NOISE, Terms, cover, is_covered

# What one operation on logarithms costs, in plain ones.
LOG_COST = 8


class Row(NamedTuple):
    """Scratch space for the row at hand. Items count from 0 and steps from 1."""

    step_ends: Ints
    step_of: Ints
    previous: Ints
    """For each item its previous occurrence, or -1."""
    last_seen: Ints
    cursors: Ints
    mask: Words
    by_size: Floats
    """Five rows of a value for each subset size."""


def new_row(longest: int, vocabulary_size: int, max_norm: int) -> Row:
    step_ends, step_of, previous, cursors = np.empty((4, longest + 1), np.int64)
    mask = np.empty(longest // 64 + 1, np.uint64)
    last_seen = np.full(vocabulary_size, -1, np.int64)
    return Row(step_ends, step_of, previous, last_seen, cursors, mask, np.empty((5, max_norm + 1)))


@inlined
def add(one: float, other: float, in_logs: bool) -> float:
    if not in_logs:
        return one + other
    high, low = max(one, other), min(one, other)
    return high if low == -np.inf else high + np.log1p(np.exp(low - high))


@inlined
def subtract(high: float, low: float, in_logs: bool) -> float:
    if not in_logs:
        return high - low
    return -np.inf if high <= low else high + np.log1p(-np.exp(low - high))


@inlined
def needs_logs(length: int, width: int) -> bool:
    """Whether a count could overflow a float: none passes 2 ** length, or length ** norm."""
    return length > 1000 and (width - 1) * np.log2(length) > 1000


@kernel
def index_row(codes: Codes, step_starts: Flags, start: int, end: int, row: Row) -> int:
    """Lay out the items from `start` to `end` in `row`, and return the number of steps."""
    step_ends, step_of, previous, last_seen = row[:4]
    steps = step_ends[0] = 0
    for position in range(start, end):
        item = position - start
        steps += step_starts[position]
        step_of[item], step_ends[steps] = steps, item + 1
        # Rows come in order, so an occurrence in an earlier row lies before `start`.
        previous[item] = max(last_seen[codes[position]] - start, -1)
        last_seen[codes[position]] = position
    return steps


@kernel
def fill_table(table: Floats, steps: int, width: int, in_logs: bool, row: Row, terms: Terms) -> bool:
    """Fill `steps + 1` lines of `width` norms each. False if the row is past the limits."""
    if (steps + 1) * width > MAX_TABLE_CELLS:
        return False
    step_ends, step_of, previous = row[:3]
    zero, one = (-np.inf, 0.0) if in_logs else (0.0, 1.0)
    for norm in range(width):
        table[norm] = zero
    table[0] = one
    work = 0
    for step in range(1, steps + 1):
        # Unsigned indexes spare numba's check for negative ones, which stops vectorisation.
        here, before, unit = np.uint64(step * width), np.uint64((step - 1) * width), np.uint64(1)
        item = step_ends[step - 1]
        if step_ends[step] - item > 1:
            for norm in range(width):
                table[step * width + norm] = table[(step - 1) * width + norm]
            work = _add_step(table, step, width, in_logs, row, terms, work)
            if work > MAX_SEQUENCE_WORK:
                return False
            continue
        table[here] = one
        repeated = previous[item] >= 0
        earlier = np.uint64((step_of[previous[item]] - 1) * width if repeated else 0)
        for shorter in range(np.uint64(width - 1)):
            prefixes = table[before + shorter]
            if repeated:
                prefixes = subtract(prefixes, table[earlier + shorter], in_logs)
            table[here + shorter + unit] = add(table[before + shorter + unit], prefixes, in_logs)
    return True


@kernel
def _add_step(table: Floats, step: int, width: int, in_logs: bool, row: Row, terms: Terms, work: int) -> int:
    """Add what a step of several items brings, walking back through the steps that share items with it."""
    step_ends, step_of, previous, _, cursors, mask, by_size = row
    first = step_ends[step - 1]
    size = step_ends[step] - first
    largest, words = min(size, width - 1), (size + 63) >> 6
    subsets, shares, noise = by_size[0], by_size[1, : largest + 1], by_size[2]
    unseen, unseen_noise, masks = by_size[3], by_size[4], terms.masks
    count_subsets(subsets, size, largest, in_logs)
    for taken in range(largest + 1):
        unseen[taken], unseen_noise[taken] = 1.0, NOISE
    latest = -1
    for item in range(size):
        cursors[item] = previous[first + item]
        latest = max(latest, cursors[item])

    count, cost = 0, min(first + 1, width) * (LOG_COST if in_logs else 1)
    while latest >= 0 and work <= MAX_SEQUENCE_WORK:
        other = step_of[latest]
        latest, other_first = -1, step_ends[other - 1]
        exhausted = True
        for word in range(words):
            mask[word] = 0
        for item in range(size):
            if cursors[item] >= other_first:
                mask[item >> 6] |= np.uint64(1) << np.uint64(item & 63)
                cursors[item] = previous[cursors[item]]
            elif cursors[item] >= 0:
                exhausted = False
            latest = max(latest, cursors[item])
        if exhausted:
            # Every step further back shares only a part of what this one does.
            latest = -1
        work += size + count * words
        if is_covered(masks, count, words, mask):
            continue
        count = cover(terms, count, words, mask, size, shares, noise)
        if count < 0:
            return MAX_SEQUENCE_WORK + 1
        work += count * (8 * words + largest)
        for taken in range(1, largest + 1):
            unseen[taken] -= shares[taken]
            unseen_noise[taken] += noise[taken]
            if shares[taken] > noise[taken] and work <= MAX_SEQUENCE_WORK:
                _extend(table, step, other, first, width, taken, shares[taken], subsets[taken], in_logs)
                work += cost
    for taken in range(1, largest + 1):
        if unseen[taken] > unseen_noise[taken] and work <= MAX_SEQUENCE_WORK:
            _extend(table, step, 0, first, width, taken, unseen[taken], subsets[taken], in_logs)
            work += cost
    return work


@inlined
def count_subsets(subsets: Floats, size: int, largest: int, in_logs: bool) -> None:
    subsets[0] = 0.0 if in_logs else 1.0
    for taken in range(1, largest + 1):
        ratio = (size - taken + 1) / taken
        subsets[taken] = subsets[taken - 1] + np.log(ratio) if in_logs else subsets[taken - 1] * ratio


@inlined
def _extend(
    table: Floats,
    step: int,
    since: int,
    first: int,
    width: int,
    taken: int,
    share: float,
    subsets: float,
    in_logs: bool,
) -> None:
    """Append a share of the step's subsets of `taken` items to the prefixes that end at `since` or later."""
    count = np.log(share) + subsets if in_logs else share * subsets
    target, before = np.uint64(step * width + taken), np.uint64((step - 1) * width)
    earlier = np.uint64(max(since - 1, 0) * width)
    for norm in range(np.uint64(min(first + 1, width - taken))):
        prefixes = table[before + norm]
        if since > 0:
            prefixes = subtract(prefixes, table[earlier + norm], in_logs)
        table[target + norm] = add(table[target + norm], prefixes + count if in_logs else prefixes * count, in_logs)
