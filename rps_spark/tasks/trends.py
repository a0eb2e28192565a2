"""Count the rows of each key and period, and those of them that contain each of some patterns."""

import numpy as np
from numpy.random import Generator

from rps_spark.patterns.compiled import Floats
from rps_spark.patterns.matching.matcher import Matcher
from rps_spark.patterns.rows import Rows
from rps_spark.sampling.tally import Tally
from rps_spark.tasks.checking import CheckedRows
from rps_spark.tasks.keyed_rows import KeyedRows
from rps_spark.tasks.period_sampling import PeriodClock
from rps_spark.tasks.positions import Counted
from rps_spark.tasks.task import Task

Counts = dict[tuple[str, int], Floats]
"""For each key and period, the support of each pattern, and then the number of rows."""


class PeriodCounting(Task[Counts, tuple[Counts, Tally]]):
    """Counts patterns by key and by period. They are given as they suit itemsets, and as they suit sequences."""

    in_threads = True

    def __init__(self, patterns: tuple[Rows, Rows], clock: PeriodClock) -> None:
        self.matchers = [Matcher.of(each, clock.settings.max_gap) for each in patterns]
        self.clock = clock
        if clock.settings.batch_size:
            self.counts = Counted.ROWS

    def start(self) -> Counts:
        return {}

    def add(self, total: Counts, chunk: CheckedRows, rng: Generator) -> Counts:
        if not len(chunk.indexes):
            return total
        some = KeyedRows.of(chunk)
        matcher = self.matchers[some.rows.step_starts is not None]
        periods, own_periods = np.unique(self.clock.periods_of(self.clock.times_of(chunk)), return_inverse=True)
        pairs, cells = np.unique(some.keys.codes.astype(np.int64) * len(periods) + own_periods, return_inverse=True)
        matches = matcher.match(some.rows)
        width = matcher.size + 1
        found = np.repeat(cells, np.diff(matches.offsets)) * width + matches.patterns
        counts = np.bincount(found, minlength=len(pairs) * width).reshape(-1, width).astype(np.float64)
        counts[:, -1] = np.bincount(cells)
        keys = some.keys.words.take(pairs // len(periods)).to_pylist()
        places = zip(keys, periods[pairs % len(periods)].tolist(), strict=True)
        return self.merge(total, dict(zip(places, counts, strict=True)), rng)

    def merge(self, total: Counts, other: Counts, rng: Generator) -> Counts:
        for place, counts in other.items():
            total[place] = total[place] + counts if place in total else counts
        return total

    def finish(self, total: Counts, tally: Tally) -> tuple[Counts, Tally]:
        return total, tally
