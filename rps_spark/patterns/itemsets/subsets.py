"""Counting and drawing subsets of a row, for both itemset languages.

A subset is either plain, or built on one anchor item: with `anchors=1` a row of n items has
C(n - 1, l - 1) subsets of norm l for each anchor. Both counts depend on the row's length alone.
"""

import numpy as np

from rps_spark.patterns.compiled import Floats, Ints, kernel
from rps_spark.patterns.drawing import accumulate, check_room, choose, shuffle_front
from rps_spark.patterns.measures import Measure
from rps_spark.patterns.rows import Rows, offsets_of


def log_weights(rows: Rows, measure: Measure, anchors: int) -> Floats:
    lengths = np.flatnonzero(np.bincount(rows.norms))
    by_length = np.empty(rows.longest + 1)
    by_length[lengths] = _log_totals(lengths, measure.log_factors(rows.longest), anchors)
    return by_length.take(rows.norms)


def log_tables(rows: Rows, measure: Measure, anchors: int) -> tuple[Ints, Floats]:
    factors = measure.log_factors(rows.longest)
    offsets = offsets_of(np.minimum(rows.norms, len(factors) - 1))
    return offsets, _log_tables(rows.norms, offsets, factors, anchors)


def draw(rows: Rows, counts: Ints, measure: Measure, anchor_weights: Floats | None, rng: np.random.Generator) -> Rows:
    factors = measure.log_factors(rows.longest)
    lengths = np.repeat(rows.norms, counts)
    norms = _draw_norms(lengths, np.argsort(lengths, kind="stable"), factors, int(anchor_weights is not None), rng)
    offsets = offsets_of(norms)
    check_room(offsets[-1])
    weights = np.empty(0) if anchor_weights is None else anchor_weights
    positions = _draw_items(rows.offsets, counts, offsets, weights, rows.longest, rng)
    return Rows(offsets, rows.codes[positions], rows.vocabulary)


@kernel
def _fill_table(table: Floats, length: int, factors: Floats, anchors: int) -> int:
    size = min(length, len(factors) - 1) + 1
    table[0] = -np.inf
    # A running product: differences of lgamma lose digits on long rows.
    log_count = 0.0
    for norm in range(1, size):
        if norm > anchors:
            log_count += np.log((length - norm + 1) / (norm - anchors))
        table[norm] = log_count + factors[norm]
    return size


@kernel
def _log_totals(lengths: Ints, factors: Floats, anchors: int) -> Floats:
    totals, table = np.empty(len(lengths)), np.empty(len(factors))
    for index in range(len(lengths)):
        totals[index] = accumulate(table, _fill_table(table, lengths[index], factors, anchors))
    return totals


@kernel
def _log_tables(lengths: Ints, offsets: Ints, factors: Floats, anchors: int) -> Floats:
    values, table = np.empty(offsets[-1]), np.empty(len(factors))
    for row in range(len(lengths)):
        for norm in range(1, _fill_table(table, lengths[row], factors, anchors)):
            values[offsets[row] + norm - 1] = table[norm]
    return values


@kernel
def _draw_norms(lengths: Ints, by_length: Ints, factors: Floats, anchors: int, rng: np.random.Generator) -> Ints:
    norms, table = np.empty(len(lengths), np.int64), np.empty(len(factors))
    length, size = -1, 0
    for index in by_length:
        if lengths[index] != length:
            length = lengths[index]
            size = _fill_table(table, length, factors, anchors)
            accumulate(table, size)
        norms[index] = choose(table, size, rng.random())
    return norms


@kernel
def _draw_items(
    offsets: Ints, counts: Ints, pattern_offsets: Ints, anchor_weights: Floats, longest: int, rng: np.random.Generator
) -> Ints:
    positions = np.empty(pattern_offsets[-1], np.int64)
    order, running_sums = np.empty(longest, np.int64), np.empty(longest)
    anchors = 1 if len(anchor_weights) else 0
    pattern = 0
    for row in range(len(counts)):
        if counts[row] == 0:
            continue
        start, length = offsets[row], offsets[row + 1] - offsets[row]
        total = 0.0
        for index in range(length):
            order[index] = index
            if anchors:
                total += anchor_weights[start + index]
                running_sums[index] = total
        for _ in range(counts[row]):
            first, anchor = pattern_offsets[pattern], length
            others = pattern_offsets[pattern + 1] - first - anchors
            if anchors:
                anchor = choose(running_sums, length, rng.random())
                positions[first + others] = start + anchor
            shuffle_front(order, length - anchors, others, rng)
            for index in range(others):
                positions[first + index] = start + order[index] + (order[index] >= anchor)
            pattern += 1
    return positions
