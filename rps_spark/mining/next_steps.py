"""How often an item would follow a pattern within a gap by chance: the yardstick of a rule's lift under --max-gap.

Each step that lies within reach of the pattern is one try, whose chance is the item's share of all later steps.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from rps_spark.mining.paths import FlatPaths
from rps_spark.mining.populations import Population, Totals, total_over
from rps_spark.mining.projections import ProjectionStack, new_stack, projection_at, push
from rps_spark.mining.row_index import RowIndex
from rps_spark.patterns.compiled import Codes, Floats, Ints, borrowing, kernel
from rps_spark.patterns.distinct import canonical
from rps_spark.patterns.items import codes_in
from rps_spark.patterns.rows import Rows, offsets_of
from rps_spark.patterns.symbols import symbols_of
from rps_spark.patterns.weighted_rows import WeightedRows, equal_rows
from rps_spark.tasks.passes import Passes


def step_shares(groups: Sequence[Population], items: pa.Array) -> Passes[Floats]:
    """Return the share of steps that have each item, among those that follow another step."""

    def count(some: WeightedRows) -> Totals:
        rows = some.rows
        steps = _step_counts(rows)
        first_steps = np.repeat(offsets_of(steps)[:-1], rows.norms)
        is_later = np.cumsum(rows.columns().step_starts) - 1 > first_steps
        weights = np.repeat(some.weights, rows.norms)[is_later]
        # Bin 0 takes the other items, and is then given the number of steps.
        totals = np.bincount(codes_in(rows, items)[is_later] + 1, weights, len(items) + 1).astype(float)
        totals[0] = some.weights @ np.maximum(steps - 1, 0)
        return Totals(totals)

    totals = yield from total_over(groups, count)
    return totals[1:] / (totals[0] or 1)


def expected_supports(groups: Sequence[Population], antecedents: Rows, shares: Floats) -> Passes[Floats]:
    """Return in how many rows an item with this share of steps would follow each antecedent within the gap."""
    patterns = canonical(antecedents)
    pattern_of_rule, firsts = equal_rows(patterns)
    patterns = patterns.take(firsts)
    # In an index, codes fall within a step.
    vocabulary = patterns.vocabulary[::-1]
    paths = FlatPaths(patterns.offsets, symbols_of(len(vocabulary) - 1 - patterns.codes, patterns.step_starts))
    order = np.argsort(pattern_of_rule, kind="stable")
    rule_offsets = offsets_of(np.bincount(pattern_of_rule))
    misses = 1 - shares[order]
    max_gap = groups[0].max_gap

    def count(some: WeightedRows) -> Totals:
        index = RowIndex.of(some, vocabulary, max_gap)
        return Totals(_expected(index, _step_counts(some.rows), paths, new_stack(index, paths), rule_offsets, misses))

    expected = np.empty(len(order))
    expected[order] = yield from total_over(groups, count)
    return expected


def _step_counts(rows: Rows) -> Ints:
    if rows.step_starts is None:
        return np.zeros(len(rows), np.int64)
    return np.diff(np.searchsorted(rows.step_offsets(), rows.offsets))


@kernel
def _expected(
    index: RowIndex, step_counts: Ints, paths: FlatPaths, stack: ProjectionStack, rule_offsets: Ints, misses: Floats
) -> Floats:
    """Path p is the antecedent of the rules from `rule_offsets[p]` on. A step lacks a rule's item by `misses`."""
    expected = np.zeros(len(misses))
    rows_by_tries = np.zeros(step_counts.max() + 1 if len(step_counts) else 1)
    for pattern in range(len(paths.offsets) - 1):
        path = paths.symbols[paths.offsets[pattern] : paths.offsets[pattern + 1]]
        for norm in range(len(path)):
            push(stack, index, norm, path[norm])
        most_tries = _count_tries(index, step_counts, projection_at(stack, len(path)).ends, rows_by_tries)
        for rule in range(rule_offsets[pattern], rule_offsets[pattern + 1]):
            all_miss = 1.0
            for tries in range(1, most_tries + 1):
                all_miss *= misses[rule]
                expected[rule] += rows_by_tries[tries] * (1 - all_miss)
        rows_by_tries[: most_tries + 1] = 0
    return expected


@borrowing
def _count_tries(index: RowIndex, step_counts: Ints, ends: Codes, rows_by_tries: Floats) -> int:
    """Add each row's weight under the number of its steps within reach of the `ends`. Return the highest number."""
    most_tries = 0
    at = 0
    while at < len(ends):
        row = index.row_of[ends[at]]
        tries = 0
        reached = -1
        while at < len(ends) and index.row_of[ends[at]] == row:
            step = index.step_of[ends[at]]
            furthest = min(step + index.reach, step_counts[row] - 1)
            tries += furthest - max(step, reached)
            reached = furthest
            at += 1
        rows_by_tries[tries] += index.weights[row]
        most_tries = max(most_tries, tries)
    return most_tries
