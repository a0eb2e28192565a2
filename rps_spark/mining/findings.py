"""Of patterns ranked by their difference, choose those that each say something of their own."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from rps_spark.mining.populations import Population, Totals, total_over
from rps_spark.patterns.compiled import Flags, Floats, Ints
from rps_spark.patterns.matching.matcher import Matcher
from rps_spark.patterns.rows import Rows
from rps_spark.patterns.weighted_rows import WeightedRows
from rps_spark.tasks.passes import Passes

# Batches of candidates grow up to this size. Each takes a pass, and memory for every pair.
_LARGEST_BATCH = 500
_BLOCK_CELLS = 1 << 22


def is_explained(patterns: Rows, differences: Floats, is_sure: Flags, explains: float) -> Flags:
    """Tell for each pattern whether another of them, which it contains, has `explains` times its difference.

    A part whose difference may be chance does not explain one that `is_sure`.
    """
    explained = np.zeros(len(patterns), np.bool_)
    for run in Matcher.of(patterns).runs(patterns):
        wholes = np.repeat(np.arange(run.rows.start, run.rows.stop), np.diff(run.matches.offsets))
        parts = run.matches.patterns
        is_large_enough = differences[parts] * np.sign(differences[wholes]) >= explains * np.abs(differences[wholes])
        is_large_enough &= differences[wholes] != 0
        is_sure_enough = is_sure[parts] | ~is_sure[wholes]
        explained[wholes[(parts != wholes) & is_large_enough & is_sure_enough]] = True
    return explained


def distinct(patterns: Rows, groups: Sequence[Population], n: int, most_overlap: float = 0.9) -> Passes[Ints]:
    """Return the indexes of the first n patterns that do not cover nearly the same rows as an earlier one of those.

    That is so if the Jaccard index of their rows is above `most_overlap`.
    """
    chosen = np.empty(0, np.int64)
    tried = 0
    while len(chosen) < n and tried < len(patterns):
        batch_size = max(2 * n + 10, min(tried, _LARGEST_BATCH))
        batch = np.arange(tried, min(tried + batch_size, len(patterns)))
        candidates = np.concatenate([chosen, batch])
        overlaps = yield from _overlaps(patterns.take(candidates), groups)
        accepted = list(range(len(chosen)))
        for candidate in range(len(chosen), len(candidates)):
            if (overlaps[candidate, accepted] <= most_overlap).all():
                accepted.append(candidate)
        chosen = candidates[accepted]
        tried += len(batch)
    return chosen[:n]


def _overlaps(patterns: Rows, groups: Sequence[Population]) -> Passes[Floats]:
    """Return (patterns, patterns) the Jaccard index of the rows of each two patterns, over all the groups."""
    matcher = Matcher.of(patterns, groups[0].max_gap)
    with_both = yield from total_over(groups, partial(_count_together, matcher))
    supports = with_both.diagonal()
    with_either = supports + supports[:, None] - with_both
    return with_both / with_either


def _count_together(matcher: Matcher, weighted: WeightedRows) -> Totals:
    """Count for each two patterns the rows that have both."""
    with_both = np.zeros((matcher.size, matcher.size))
    row_count = len(weighted.weights)
    block_rows = _BLOCK_CELLS // matcher.size
    for first in range(0, row_count, block_rows):
        rows, weights = weighted.take(np.arange(first, min(first + block_rows, row_count)))
        matches = matcher.match(rows)
        contains = np.zeros((len(rows), matcher.size))
        contains[np.repeat(np.arange(len(rows)), np.diff(matches.offsets)), matches.patterns] = 1
        with_both += contains.T @ (contains * weights[:, None])
    return Totals(with_both)
