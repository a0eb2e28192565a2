"""Patterns as features. A feature is a pattern, never a slot: a slot changes its meaning when it is replaced."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow.compute as pc
from scipy import sparse

from rps_spark.patterns.compiled import Ints
from rps_spark.patterns.distinct import canonical, count_distinct, sort_keys
from rps_spark.patterns.matching import Matcher
from rps_spark.patterns.rows import Rows, concatenate, no_rows
from rps_spark.sampling.sample import Sample


@dataclass(frozen=True)
class Features:
    """Column j stands for `patterns[j]`."""

    patterns: Rows
    max_gap: int | None = None

    @staticmethod
    def of(sample: Sample) -> "Features":
        """The reservoir's distinct patterns, most drawn first."""
        slots = sample.reservoir.slots
        return Features(no_rows() if slots is None else count_distinct(slots.contents())[0], sample.settings.max_gap)

    def __len__(self) -> int:
        return len(self.patterns)

    @cached_property
    def matcher(self) -> Matcher:
        return Matcher.of(self.patterns, self.max_gap)

    def matrix(self, rows: Rows) -> sparse.csr_matrix:
        """1 where a row contains a pattern."""
        offsets, columns, _ = self.matcher.match(rows)
        matrix = sparse.csr_matrix((np.ones(len(columns)), columns, offsets), shape=(len(rows), len(self)))
        matrix.sort_indices()
        return matrix

    def columns_in(self, earlier: "Features") -> Ints:
        """For each column, the one that its pattern had among the earlier features, or -1."""
        if not len(earlier) or not len(self):
            return np.full(len(self), -1)
        keys = sort_keys(canonical(concatenate([self.patterns, earlier.patterns])))
        return pc.index_in(keys[: len(self)], value_set=keys[len(self) :]).fill_null(-1).to_numpy().astype(np.int64)
