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
    """Labelled rows, oldest first, with labels by their numbers."""

    rows: Rows
    labels: Ints

    def __len__(self) -> int:
        return len(self.labels)

    def take(self, indexes: Ints) -> "Examples":
        return Examples(self.rows.take(indexes), self.labels[indexes])

    def without(self, labels: Sequence[int]) -> "Examples":
        """Return the rows that have none of these labels."""
        if not labels:
            return self
        return self.take(np.flatnonzero(~np.isin(self.labels, labels)))

    def followed_by(self, later: "Examples") -> "Examples":
        rows = concatenate([replace(part.rows, utilities=None) for part in (self, later) if len(part)])
        return Examples(rows, np.concatenate([self.labels, later.labels]))

    def trimmed(self) -> "Examples":
        """Return as many rows as the memory holds.

        The labels take turns to keep their newest row, so that a flood of one label does not push out the others.
        """
        newest_first = np.arange(len(self))[::-1]
        by_label = newest_first[np.argsort(self.labels[newest_first], kind="stable")]
        sorted_labels = self.labels[by_label]
        rank_in_label = np.arange(len(self)) - np.searchsorted(sorted_labels, sorted_labels)
        in_turns = by_label[np.argsort(rank_in_label, kind="stable")][:MEMORY_ROWS]
        fits = np.cumsum(self.rows.norms[in_turns]) <= MEMORY_ITEMS
        kept = self.take(np.sort(in_turns[fits]))
        return Examples(replace(kept.rows.without_unused_items(), utilities=None), kept.labels)
