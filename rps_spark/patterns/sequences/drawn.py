"""The buffers that patterns are drawn into."""

from typing import NamedTuple

import numpy as np

from rps_spark.patterns.compiled import Flags, Ints
from rps_spark.patterns.rows import Rows


class Drawn(NamedTuple):
    """Sequential patterns, as positions in the rows that they are drawn from.

    offsets: (patterns + 1,) where each pattern starts in the other two arrays.
    positions: (room,) each item's position in the rows' codes.
    step_starts: (room,) whether each item opens a step of its pattern.
    """

    offsets: Ints
    positions: Ints
    step_starts: Flags

    @staticmethod
    def with_room(counts: Ints, max_norms: Ints) -> "Drawn":
        """Make room for `counts[r]` patterns of up to `max_norms[r]` items from each row r."""
        room = int(counts @ max_norms)
        return Drawn(np.zeros(counts.sum() + 1, np.int64), np.empty(room, np.int64), np.empty(room, np.bool_))

    def as_patterns(self, rows: Rows) -> Rows:
        size = self.offsets[-1]
        codes = rows.codes[self.positions[:size]]
        return Rows(self.offsets, codes, rows.vocabulary, step_starts=self.step_starts[:size])
