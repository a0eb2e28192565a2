"""Of patterns ranked by their difference, choose those that each say something of their own."""

from collections.abc import Sequence

import numpy as np

from rps_spark.mining.populations import Population, Totals, sums
from rps_spark.patterns.compiled import Flags, Floats, Ints
from rps_spark.patterns.matching import Matcher
from rps_spark.patterns.rows import Rows
from rps_spark.patterns.weighted_rows import WeightedRows

EXPLAINS = 0.9
"""A shorter pattern explains a longer one if it has this much of its difference."""
MOST_OVERLAP = 0.9
_BLOCK_CELLS = 1 << 22


def is_explained(patterns: Rows, differences: Floats, is_sure: Flags) -> Flags:
    """By a part of itself that is among the patterns. A part that may be chance does not explain what is sure."""
    explained = np.zeros(len(patterns), np.bool_)
    for run, matches, _ in Matcher.of(patterns).runs(patterns):
        wholes, parts = np.repeat(np.arange(run.start, run.stop), np.diff(matches.offsets)), matches.patterns
        is_enough = differences[parts] / differences[wholes] >= EXPLAINS
        explained[wholes[(parts != wholes) & is_enough & (is_sure[parts] >= is_sure[wholes])]] = True
    return explained


def distinct(patterns: Rows, groups: Sequence[Population], n: int) -> Ints:
    """The first n that do not cover nearly the same rows as an earlier one of them."""
    chosen, tried = np.empty(0, np.int64), 0
    while len(chosen) < n and tried < len(patterns):
        batch = np.arange(tried, min(tried + max(2 * n + 10, min(tried, 500)), len(patterns)))
        candidates, kept = np.concatenate([chosen, batch]), list(range(len(chosen)))
        matcher = Matcher.of(patterns.take(candidates), groups[0].max_gap)
        both = np.sum([each.values for each in sums(groups, lambda rows, m=matcher: _together(m, rows))], axis=0)  # type: ignore[misc]
        overlaps = both / (both.diagonal() + both.diagonal()[:, None] - both)
        for candidate in range(len(chosen), len(candidates)):
            kept += [candidate] if (overlaps[candidate, kept] <= MOST_OVERLAP).all() else []
        chosen, tried = candidates[kept], tried + len(batch)
    return chosen[:n]


def _together(matcher: Matcher, weighted: WeightedRows) -> Totals:
    """For each two patterns, the rows that have both."""
    both, size = np.zeros((matcher.size, matcher.size)), _BLOCK_CELLS // matcher.size
    for first in range(0, len(weighted.weights), size):
        rows, weights = weighted.take(np.arange(first, min(first + size, len(weighted.weights))))
        matches, has = matcher.match(rows), np.zeros((len(rows), matcher.size))
        has[np.repeat(np.arange(len(rows)), np.diff(matches.offsets)), matches.patterns] = 1
        both += has.T @ (has * weights[:, None])
    return Totals(both)
