"""How rows and their weight are spread over lengths, which shows when a few long rows make most of a sample."""

from typing import NamedTuple

import numpy as np

from rps_spark.patterns.compiled import Floats, Ints, kernel
from rps_spark.patterns.limits import MAX_ROW_NORM

LONGEST = np.unique(np.ceil(2 ** (np.arange(4 * MAX_ROW_NORM.bit_length() + 1) / 4)).astype(np.int64))
"""The longest row of each class. There are four classes to a doubling."""

# Rows shorter than this find their class in a table, and not by a search.
_TABULATED_NORMS = 1024


class RowLengths(NamedTuple):
    """For each class of length, its number of rows and its share of the weight."""

    rows: tuple[int, ...] = (0,) * len(LONGEST)
    shares: tuple[float, ...] = (0.0,) * len(LONGEST)

    @staticmethod
    def of(norms: Ints, weights: Floats) -> "RowLengths":
        rows, sums = _sum_by_class(norms, weights, LONGEST)
        shares = sums / (sums.sum() or 1)
        return RowLengths(tuple(rows.tolist()), tuple(shares.tolist()))

    def merge(self, other: "RowLengths", other_share: float) -> "RowLengths":
        """Combine two sets of rows, of which the `other` has `other_share` of the weight."""
        rows = np.add(self.rows, other.rows)
        shares = np.multiply(self.shares, 1 - other_share) + np.multiply(other.shares, other_share)
        return RowLengths(tuple(rows.tolist()), tuple(shares.tolist()))


@kernel
def _sum_by_class(norms: Ints, weights: Floats, longest: Ints) -> tuple[Ints, Floats]:
    """Return the number of rows in each class of length, and the sum of their weights."""
    rows = np.zeros(len(longest), np.int64)
    sums = np.zeros(len(longest))
    class_of_norm = np.searchsorted(longest, np.arange(_TABULATED_NORMS))
    for row in range(len(norms)):
        # Unsigned indexes spare numba its check for negative ones.
        norm = np.uint64(norms[row])
        if norm < len(class_of_norm):
            length_class = np.uint64(class_of_norm[norm])
        else:
            length_class = np.uint64(np.searchsorted(longest, norms[row]))
        rows[length_class] += 1
        sums[length_class] += weights[row]
    return rows, sums
