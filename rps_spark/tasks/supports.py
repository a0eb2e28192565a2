"""Count the rows that contain each of some patterns, and add up its utility in them."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from rps_spark.patterns.compiled import Floats, Ints
from rps_spark.patterns.matching import Matcher
from rps_spark.patterns.rows import Rows
from rps_spark.sampling.tally import Tally
from rps_spark.tasks.checking import CheckedRows
from rps_spark.tasks.task import Task


class Supports(NamedTuple):
    counts: Ints
    utilities: Floats | None = None


class Counting(Task[Supports, tuple[Supports, Tally]]):
    in_threads = True

    def __init__(self, patterns: Rows, max_gap: int | None) -> None:
        self.matcher = Matcher.of(patterns, max_gap)

    def start(self) -> Supports:
        return Supports(np.zeros(self.matcher.size, np.int64))

    def add(self, total: Supports, chunk: CheckedRows, rng: Generator) -> Supports:
        counts, utilities = self.matcher.totals(chunk.rows)
        return self.merge(
            total, Supports(counts.astype(np.int64), None if chunk.rows.utilities is None else utilities), rng
        )

    def merge(self, total: Supports, other: Supports, rng: Generator) -> Supports:
        known = [each.utilities for each in (total, other) if each.utilities is not None]
        return Supports(total.counts + other.counts, np.sum(known, axis=0) if known else None)

    def finish(self, total: Supports, tally: Tally) -> tuple[Supports, Tally]:
        return total, tally
