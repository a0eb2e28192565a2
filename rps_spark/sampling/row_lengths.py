"""How rows and their weight are spread over lengths, which shows when a few long rows make most of a sample."""

from typing import NamedTuple

import numpy as np

from rps_spark.patterns.compiled import Floats, Ints, in_place
from rps_spark.patterns.limits import MAX_ROW_NORM

LONGEST = np.unique(np.ceil(2 ** (np.arange(4 * MAX_ROW_NORM.bit_length() + 1) / 4)).astype(np.int64))
"""The longest row of each class. There are four classes to a doubling."""


class RowLengths(NamedTuple):
    """For each class of length, its number of rows and its share of the weight."""

    rows: tuple[int, ...] = (0,) * len(LONGEST)
    shares: tuple[float, ...] = (0.0,) * len(LONGEST)

    @staticmethod
    def of(norms: Ints, weights: Floats) -> "RowLengths":
        rows_by_norm, sums_by_norm = np.zeros((2, norms.max(initial=0) + 1))
        _sum_by_norm(norms, weights, rows_by_norm, sums_by_norm)
        classes = np.searchsorted(LONGEST, np.arange(len(rows_by_norm)))
        rows = np.bincount(classes, rows_by_norm, len(LONGEST)).astype(np.int64)
        sums = np.bincount(classes, sums_by_norm, len(LONGEST))
        shares = sums / (sums.sum() or 1)
        return RowLengths(tuple(rows.tolist()), tuple(shares.tolist()))

    def merge(self, other: "RowLengths", other_share: float) -> "RowLengths":
        """Combine two sets of rows, of which the `other` has `other_share` of the weight."""
        if other_share == 1 and not any(self.rows):
            return other
        rows = np.add(self.rows, other.rows)
        shares = np.multiply(self.shares, 1 - other_share) + np.multiply(other.shares, other_share)
        return RowLengths(tuple(rows.tolist()), tuple(shares.tolist()))


@in_place
def _sum_by_norm(norms: Ints, weights: Floats, rows: Floats, sums: Floats) -> None:
    for row in range(len(norms)):
        rows[np.uint64(norms[row])] += 1
        sums[np.uint64(norms[row])] += weights[row]
