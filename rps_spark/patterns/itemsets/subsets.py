"""Counting and drawing subsets of a row, for both itemset languages.

A subset is either plain, or built on one anchor item: with `anchors=1` a row of n items has
C(n - 1, l - 1) subsets of norm l for each anchor. Both counts depend on the row's length alone.
"""

import numpy as np

from rps_spark.patterns.compiled import Floats, Ints, kernel
from rps_spark.patterns.counting_sort import counting_order
from rps_spark.patterns.drawing import accumulate, check_room, choose, shuffle_front
from rps_spark.patterns.measures import Measure
from rps_spark.patterns.rows import Rows, SizedRows, offsets_of


def log_weights(rows: SizedRows, measure: Measure, anchors: int) -> Floats:
    """Return the log of the sum of F over each row's subsets, computed once for each length of row."""
    lengths = np.flatnonzero(np.bincount(rows.norms))
    by_length = np.empty(rows.longest + 1)
    by_length[lengths] = _log_totals(lengths, measure.log_factors(rows.longest), anchors)
    return by_length.take(rows.norms)


def log_tables(rows: Rows, measure: Measure, anchors: int) -> tuple[Ints, Floats]:
    """Split each row's weight by norm, as `Language.log_tables` does."""
    factors = measure.log_factors(rows.longest)
    offsets = offsets_of(np.minimum(rows.norms, len(factors) - 1))
    return offsets, _log_tables(rows.norms, offsets, factors, anchors)


def draw(rows: Rows, counts: Ints, measure: Measure, anchor_weights: Floats | None, rng: np.random.Generator) -> Rows:
    """Draw `counts[r]` subsets of each row r: first all their norms, and then their items.

    anchor_weights: (items,) each item's weight in the choice of an anchor, or None for plain subsets.
    """
    anchors = 0 if anchor_weights is None else 1
    lengths = np.repeat(rows.norms, counts)
    by_length = counting_order(lengths, np.bincount(lengths))
    norms = _draw_norms(lengths, by_length, measure.log_factors(rows.longest), anchors, rng)
    offsets = offsets_of(norms)
    check_room(offsets[-1])
    weights = np.empty(0) if anchor_weights is None else anchor_weights
    positions = _draw_items(rows.offsets, counts, offsets, weights, rows.longest, rng)
    return Rows(offsets, rows.codes[positions], rows.vocabulary)


@kernel
def _fill_table(table: Floats, length: int, factors: Floats, anchors: int) -> int:
    """Set `table[l]` to the log weight of norm l in a row of `length` items. Return how many entries that fills."""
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
    totals = np.empty(len(lengths))
    table = np.empty(len(factors))
    for index in range(len(lengths)):
        size = _fill_table(table, lengths[index], factors, anchors)
        totals[index] = accumulate(table, size)
    return totals


@kernel
def _log_tables(lengths: Ints, offsets: Ints, factors: Floats, anchors: int) -> Floats:
    values = np.empty(offsets[-1])
    table = np.empty(len(factors))
    for row in range(len(lengths)):
        size = _fill_table(table, lengths[row], factors, anchors)
        for norm in range(1, size):
            values[offsets[row] + norm - 1] = table[norm]
    return values


@kernel
def _draw_norms(lengths: Ints, by_length: Ints, factors: Floats, anchors: int, rng: np.random.Generator) -> Ints:
    """Draw a norm for each of the row `lengths`. In the order `by_length`, equal lengths share a table."""
    norms = np.empty(len(lengths), np.int64)
    table = np.empty(len(factors))
    length = -1
    size = 0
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
    """Draw the items of patterns whose norms are known, and return their positions in the rows' codes.

    Unless `anchor_weights` is empty, a pattern's last item is its anchor. The others are chosen uniformly.
    """
    positions = np.empty(pattern_offsets[-1], np.int64)
    order = np.empty(longest, np.int64)
    running_sums = np.empty(longest)
    anchors = 1 if len(anchor_weights) else 0
    pattern = 0
    for row in range(len(counts)):
        if counts[row] == 0:
            continue
        start = offsets[row]
        length = offsets[row + 1] - start
        total = 0.0
        for index in range(length):
            order[index] = index
            if anchors:
                total += anchor_weights[start + index]
                running_sums[index] = total

        for _ in range(counts[row]):
            first = pattern_offsets[pattern]
            others = pattern_offsets[pattern + 1] - first - anchors
            anchor = length  # Past every item, unless one is drawn.
            if anchors:
                anchor = choose(running_sums, length, rng.random())
                positions[first + others] = start + anchor
            shuffle_front(order, length - anchors, others, rng)
            for index in range(others):
                # `order` numbers the items as if the anchor were not there.
                item = order[index]
                if item >= anchor:
                    item += 1
                positions[first + index] = start + item
            pattern += 1
    return positions
