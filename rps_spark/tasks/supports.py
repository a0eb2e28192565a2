"""Count the rows that contain each of some patterns, and add up its utility in them."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from rps_spark.options.law import Settings
from rps_spark.patterns.compiled import Floats, Ints
from rps_spark.patterns.matching.matcher import Matcher
from rps_spark.patterns.rows import Rows
from rps_spark.sampling.tally import Tally
from rps_spark.tasks.checking import CheckedRows
from rps_spark.tasks.positions import Counted
from rps_spark.tasks.sampling import arrivals
from rps_spark.tasks.task import Task


class Supports(NamedTuple):
    """For each pattern, the rows that contain it, and its utility in them if they have utilities."""

    counts: Ints
    utilities: Floats | None = None


class Counting(Task[Supports, tuple[Supports, Tally]]):
    """Counts patterns in the rows, or only in those whose time step comes after `expired`."""

    in_threads = True

    def __init__(self, patterns: Rows, settings: Settings, expired: float | None = None) -> None:
        self.matcher = Matcher.of(patterns, settings.max_gap)
        self.settings = settings
        self.expired = expired
        if expired is not None and settings.batch_size:
            self.counts = Counted.ROWS

    def start(self) -> Supports:
        return Supports(np.zeros(self.matcher.size, np.int64))

    def add(self, total: Supports, chunk: CheckedRows, rng: Generator) -> Supports:
        rows = chunk.rows
        if self.expired is not None:
            rows = rows.take(np.flatnonzero(arrivals(chunk, self.settings).steps > self.expired))
        counts, utilities = self.matcher.totals(rows)
        found = Supports(counts.astype(np.int64), None if rows.utilities is None else utilities)
        return self.merge(total, found, rng)

    def merge(self, total: Supports, other: Supports, rng: Generator) -> Supports:
        known = [each.utilities for each in (total, other) if each.utilities is not None]
        return Supports(total.counts + other.counts, np.sum(known, axis=0) if known else None)

    def finish(self, total: Supports, tally: Tally) -> tuple[Supports, Tally]:
        return total, tally
