"""How rows and their weight are spread over lengths, which shows when a few long rows make most of a sample."""

from typing import NamedTuple

import numpy as np

from rps_spark.patterns.compiled import Floats, Ints, kernel
from rps_spark.patterns.limits import MAX_ROW_NORM

LONGEST = np.unique(np.ceil(2 ** (np.arange(4 * MAX_ROW_NORM.bit_length() + 1) / 4)).astype(np.int64))
"""The longest row of each class. There are four classes to a doubling."""


class RowLengths(NamedTuple):
    """For each class of length, its number of rows and its share of the weight."""

    rows: tuple[int, ...] = (0,) * len(LONGEST)
    shares: tuple[float, ...] = (0.0,) * len(LONGEST)

    @staticmethod
    def of(norms: Ints, weights: Floats) -> "RowLengths":
        rows, sums = _by_class(norms, weights, LONGEST)
        return RowLengths(tuple(rows.tolist()), tuple((sums / (sums.sum() or 1)).tolist()))

    def merge(self, other: "RowLengths", other_share: float) -> "RowLengths":
        shares = np.multiply(self.shares, 1 - other_share) + np.multiply(other.shares, other_share)
        return RowLengths(tuple(np.add(self.rows, other.rows).tolist()), tuple(shares.tolist()))


@kernel
def _by_class(norms: Ints, weights: Floats, longest: Ints) -> tuple[Ints, Floats]:
    rows, sums = np.zeros(len(longest), np.int64), np.zeros(len(longest))
    classes = np.searchsorted(longest, np.arange(1024))
    for row in range(len(norms)):
        norm = np.uint64(norms[row])
        length = np.uint64(classes[norm] if norm < len(classes) else np.searchsorted(longest, norms[row]))
        rows[length] += 1
        sums[length] += weights[row]
    return rows, sums
