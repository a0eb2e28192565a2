"""The patterns that each row contains."""

from typing import NamedTuple

import numpy as np

from rps_spark.patterns.compiled import Codes, Floats, Ints, kernel


class Matches(NamedTuple):
    """Row r contains `patterns[offsets[r]:offsets[r + 1]]`, in no order.

    offsets: (rows + 1,) where each row's matches start.
    patterns: (matches,) each pattern's number.
    utilities: (matches,) the pattern's utility in that row. It is empty unless rows have utilities.
    """

    offsets: Ints
    patterns: Codes
    utilities: Floats

    def of_first_rows(self, count: int) -> "Matches":
        """Return a view of the matches of the first `count` rows."""
        size = self.offsets[count]
        return Matches(self.offsets[: count + 1], self.patterns[:size], self.utilities[:size])


@kernel
def add_weights(offsets: Ints, patterns: Codes, weights: Floats, sums: Floats) -> None:
    """Add each row's `weights` (rows, columns) to the `sums` (patterns, columns) of the patterns that it contains."""
    for row in range(len(offsets) - 1):
        for column in range(weights.shape[1]):
            for match in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
                sums[np.uint32(patterns[match]), column] += weights[row, column]
