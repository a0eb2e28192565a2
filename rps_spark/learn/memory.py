"""A bounded memory of labelled rows, from which a pattern that enters the reservoir learns at once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rps_spark.patterns.compiled import Ints
from rps_spark.patterns.rows import Rows, concatenate

MEMORY_ROWS = 5000
MEMORY_ITEMS = 2_000_000


@dataclass(frozen=True)
class Examples:
    """Oldest first, with labels by their number."""

    rows: Rows
    labels: Ints

    def __len__(self) -> int:
        return len(self.labels)

    def take(self, indexes: Ints) -> "Examples":
        return Examples(self.rows.take(indexes), self.labels[indexes])

    def without(self, labels: Sequence[int]) -> "Examples":
        return self.take(np.flatnonzero(~np.isin(self.labels, labels))) if labels else self

    def then(self, later: "Examples") -> "Examples":
        rows = concatenate([replace(part.rows, utilities=None) for part in (self, later) if len(part)])
        return Examples(rows, np.concatenate([self.labels, later.labels]))

    def trimmed(self) -> "Examples":
        """The newest rows of each label, taken in turns, so that a flood of one label does not push out the others."""
        newest_first = np.arange(len(self))[::-1]
        by_label = newest_first[np.argsort(self.labels[newest_first], kind="stable")]
        ranks = np.arange(len(self)) - np.searchsorted(self.labels[by_label], self.labels[by_label])
        turns = by_label[np.argsort(ranks, kind="stable")][:MEMORY_ROWS]
        kept = self.take(np.sort(turns[np.cumsum(self.rows.norms[turns]) <= MEMORY_ITEMS]))
        return Examples(replace(kept.rows.without_unused_items(), utilities=None), kept.labels)
