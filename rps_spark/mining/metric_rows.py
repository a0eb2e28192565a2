"""A comparison's distinct rows, each with all the sums that a metric needs of the rows that equal it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rps_spark.mining.metric_sums import PART, parts_of
from rps_spark.mining.observations import Observations
from rps_spark.mining.rank_tests import Levels
from rps_spark.patterns.compiled import Floats, Ints
from rps_spark.patterns.matching.matcher import Matcher
from rps_spark.patterns.rows import Rows, concatenate
from rps_spark.patterns.weighted_rows import WeightedRows, equal_rows

GROUPS = 2


class MetricRows(NamedTuple):
    """Rows of which no two have the same items and the same group.

    terms: (rows, 4) their weight, numerator and denominator, and the variance that keeping rows at random gives to
        the numerator.
    parts: (rows, parts) the `Parts` that a search carries.
    by_level: (rows, levels + 1) how many lie in each of the `Levels`, and last how many have no value.
    """

    rows: Rows
    groups: Ints
    terms: Floats
    parts: Floats
    by_level: sparse.csr_array

    @staticmethod
    def of(rate: float, levels: Levels, some: Observations) -> "MetricRows":
        rows, groups, owners = _distinct(replace(some.rows, utilities=None), some.groups)
        weights = some.weights
        numerators, denominators = some.amounts.T
        doubts = (weights * numerators) ** 2 * (1 - some.chances)

        def summed(columns: Sequence[Floats]) -> Floats:
            return np.column_stack([np.bincount(owners, column, len(rows)) for column in columns]).astype(float)

        cells = (owners, levels.of_rows(some.amounts))
        return MetricRows(
            rows,
            groups,
            terms=summed([weights, weights * numerators, weights * denominators, doubts]),
            parts=summed([weights * part for part in parts_of(rate, some.amounts)]),
            by_level=sparse.csr_array((np.ones(len(owners)), cells), shape=(len(rows), levels.size + 1)),
        )

    @staticmethod
    def merged(pieces: Sequence["MetricRows"]) -> "MetricRows":
        rows, groups, terms, parts, by_level = zip(*pieces, strict=True)
        distinct, distinct_groups, owners = _distinct(concatenate(rows), np.concatenate(groups))
        members = sparse.csr_array(
            (np.ones(len(owners)), (owners, np.arange(len(owners)))), (len(distinct), len(owners))
        )
        return MetricRows(
            distinct,
            distinct_groups,
            members @ np.concatenate(terms),
            members @ np.concatenate(parts),
            members @ sparse.vstack(by_level, "csr"),
        )

    def weighed(self, group: int) -> Iterator[WeightedRows]:
        """Give a group's rows under each of the parts in turn, without those that add nothing to it."""
        for part in PART:
            members = np.flatnonzero((self.groups == group) & (self.parts[:, part] > 0))
            yield WeightedRows(self.rows.take(members), self.parts[members, part])

    def matches(self, matcher: Matcher) -> Iterator[tuple[slice, sparse.csr_array]]:
        """Give one run of rows after another, each with a matrix (rows, patterns) of 1 where a row has a pattern."""
        for rows, found, _ in matcher.runs(self.rows):
            shape = (rows.stop - rows.start, matcher.size)
            yield rows, sparse.csr_array((np.ones(len(found.patterns)), found.patterns, found.offsets), shape)

    def by_group(self, columns: Floats) -> Floats:
        """Spread (rows, columns) to (rows, 2 * columns): the group's and then the others', with 0 in the wrong half."""
        return np.hstack([columns * (self.groups == group)[:, None] for group in range(GROUPS)])


def _distinct(rows: Rows, groups: Ints) -> tuple[Rows, Ints, Ints]:
    """Return the distinct pairs of items and group, and the number of each row's pair."""
    numbers, firsts = equal_rows(rows)
    pairs = GROUPS * numbers + groups
    is_used = np.bincount(pairs) > 0
    used = np.flatnonzero(is_used)
    return rows.take(firsts[used // GROUPS]), used % GROUPS, (np.cumsum(is_used) - 1)[pairs]


class MetricPieces(NamedTuple):
    """`MetricRows` as they are gathered. The pieces are merged once the later ones have twice the rows of the first."""

    pieces: list[MetricRows]

    @staticmethod
    def of(some: MetricRows) -> "MetricPieces":
        return MetricPieces([some])

    def merge(self, other: "MetricPieces") -> "MetricPieces":
        filled = [piece for piece in self.pieces + other.pieces if len(piece.rows)]
        if not filled:
            return self
        first, *later = (len(piece.rows) for piece in filled)
        return MetricPieces([MetricRows.merged(filled)] if sum(later) > 2 * first else filled)

    def whole(self) -> MetricRows:
        return MetricRows.merged(self.pieces) if len(self.pieces) > 1 else self.pieces[0]


class SliceCounts(NamedTuple):
    """What the tests of some slices need.

    by_level: (patterns + 1, 2, levels) the rows of each pattern, and last of all, by group and level.
    supports: (2, patterns) the weight of each pattern's rows in each group.
    """

    by_level: Floats
    supports: Floats

    @staticmethod
    def of(matcher: Matcher, some: MetricRows) -> "SliceCounts":
        levels = some.by_level
        width = levels.shape[1]
        # The others' levels follow the group's.
        columns = levels.indices + width * np.repeat(some.groups, np.diff(levels.indptr))
        cells = sparse.csr_array((levels.data, columns, levels.indptr), (len(some.rows), GROUPS * width))
        weights = some.by_group(some.terms[:, :1])
        counts = np.zeros((matcher.size + 1, GROUPS * width))
        counts[-1] = cells.sum(axis=0)
        supports = np.zeros((matcher.size, GROUPS))
        for rows, has_pattern in some.matches(matcher):
            counts[:-1] += (has_pattern.T @ cells[rows]).toarray()
            supports += has_pattern.T @ weights[rows]
        return SliceCounts(counts.reshape(-1, GROUPS, width)[:, :, :-1], supports.T)

    def merge(self, other: "SliceCounts") -> "SliceCounts":
        return SliceCounts(self.by_level + other.by_level, self.supports + other.supports)
