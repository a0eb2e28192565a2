"""Sum some patterns' rows for each key and period."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from operator import add
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.random import Generator
from scipy import sparse

from rps_spark.mining.digest import ItemTotals
from rps_spark.mining.observations import Observations
from rps_spark.patterns import limits
from rps_spark.patterns.compiled import Floats, Ints
from rps_spark.patterns.matching.matcher import Matcher
from rps_spark.patterns.measures import rounded
from rps_spark.patterns.rows import Rows, concatenate
from rps_spark.patterns.weighted_rows import WeightedRows
from rps_spark.sampling.kept_rows import Arrivals
from rps_spark.sampling.tally import Tally
from rps_spark.tasks.checking import CheckedRows
from rps_spark.tasks.keyed_rows import KeyedRows
from rps_spark.tasks.period_sampling import PeriodClock
from rps_spark.tasks.positions import Counted
from rps_spark.tasks.task import Task

Cell = tuple[str, int]
"""A key and a period."""

# An item with fewer rows in all can never stand out.
_FEWEST_ROWS = 3


class Terms(NamedTuple):
    """What is summed. Only a metric has more than the first two.

    doubt: the squares of the rows' weights, which is the variance of a count that is estimated from kept rows.
    excess: of a row's numerator over what the rate of all rows gives for its denominator.
    """

    rows: int = 0
    doubt: int = 1
    excess: int = 2
    denominator: int = 3
    squared_excess: int = 4
    product: int = 5
    squared_denominator: int = 6


TERM = Terms()


class Census(NamedTuple):
    """What a first look finds: the items' totals, and the (2,) totals of a metric."""

    items: ItemTotals
    amounts: Floats

    @staticmethod
    def of(some: Observations) -> "Census":
        items = ItemTotals.of(WeightedRows(some.rows, some.weights), by_utility=False)
        return Census(items, some.weights @ some.amounts)

    def merge(self, other: "Census") -> "Census":
        return Census(self.items.merge(other.items), self.amounts + other.amounts)

    def watched(self, are_sequences: bool, max_norm: float) -> Rows:
        """Return the patterns to watch: the commonest items, and then all pairs of the very commonest."""
        singles, totals = self.items.items
        keys = pa.table({"total": -rounded(totals), "item": singles.vocabulary.take(singles.codes)})
        order = pc.sort_indices(keys, [(name, "ascending") for name in keys.column_names]).to_numpy()
        items = keys["item"].combine_chunks().take(order[totals[order] >= _FEWEST_ROWS][: limits.MAX_WATCHED_ITEMS])
        paired = min(len(items), limits.MAX_PAIRED_ITEMS) if max_norm > 1 else 0
        steps = [(np.arange(len(items))[:, None], [True]), (np.column_stack(np.triu_indices(paired, 1)), [True, False])]
        if are_sequences:
            steps.append((np.indices((paired, paired)).reshape(2, -1).T, [True, True]))
        parts = []
        for codes, starts in steps:
            offsets = np.arange(len(codes) + 1) * len(starts)
            step_starts = np.tile(starts, len(codes)) if are_sequences else None
            parts.append(Rows(offsets, codes.astype(np.int32).ravel(), items, None, step_starts))
        return concatenate(parts)


class PeriodSums(NamedTuple):
    """For each term, a matrix of (cells, 1 + patterns), whose first column is of all rows."""

    cells: Sequence[Cell]
    terms: Sequence[sparse.csr_array]

    @staticmethod
    def of(matcher: Matcher, rate: float | None, some: Observations, cells: Sequence[Cell]) -> "PeriodSums":
        """Sum rows whose groups number their `cells`. `rate` is that of all rows, if there is a metric."""
        terms = [some.weights, some.weights**2]
        if rate is not None:
            numerators, denominators = some.amounts.T
            excess = numerators - rate * denominators
            own = (excess, denominators, excess**2, excess * denominators, denominators**2)
            terms += [some.weights * term for term in own]
        shape = (len(cells), len(some.groups))
        by_cell = [sparse.csc_array((term, some.groups, np.arange(shape[1] + 1)), shape=shape) for term in terms]
        sums = [sparse.csr_array((len(cells), matcher.size)) for _ in terms]
        for rows, matches, _ in matcher.runs(some.rows):
            ones = np.ones(len(matches.patterns))
            has = sparse.csr_array(
                (ones, matches.patterns, matches.offsets), shape=(rows.stop - rows.start, matcher.size)
            )
            sums = [total + own[:, rows].tocsr() @ has for total, own in zip(sums, by_cell, strict=True)]
        wholes = (sparse.csr_array(own.sum(axis=1)[:, None]) for own in by_cell)
        return PeriodSums(cells, [sparse.hstack(pair, format="csr") for pair in zip(wholes, sums, strict=True)])

    def merge(self, other: "PeriodSums") -> "PeriodSums":
        places = {cell: place for place, cell in enumerate(dict.fromkeys([*self.cells, *other.cells]))}

        def spread(side: PeriodSums) -> list[sparse.csr_array]:
            count = len(side.cells)
            moves = (np.ones(count), np.array([places[cell] for cell in side.cells], np.int64), np.arange(count + 1))
            return [sparse.csc_array(moves, shape=(len(places), count)).tocsr() @ term for term in side.terms]

        return PeriodSums(list(places), list(map(add, spread(self), spread(other))))


class Summed(NamedTuple):
    """The sums of an input, and the time of each period's last row."""

    sums: PeriodSums
    latest: dict[int, float]

    def merge(self, other: "Summed") -> "Summed":
        latest = self.latest | {
            period: max(time, self.latest.get(period, time)) for period, time in other.latest.items()
        }
        return Summed(self.sums.merge(other.sums), latest)


class PeriodSumming(Task[Summed, Summed]):
    """Makes the `PeriodSums` of an input."""

    in_threads = True

    def __init__(self, matcher: Matcher, rate: float | None, clock: PeriodClock) -> None:
        self.matcher = matcher
        self.rate = rate
        self.clock = clock
        if clock.settings.batch_size:
            self.counts = Counted.ROWS

    def start(self) -> Summed:
        return Summed(PeriodSums.of(self.matcher, self.rate, Observations.none(), []), {})

    def add(self, total: Summed, chunk: CheckedRows, rng: Generator) -> Summed:
        if not len(chunk.indexes):
            return total
        keys = KeyedRows.of(chunk).keys
        times = self.clock.times_of(chunk)
        periods, own_periods = np.unique(self.clock.periods_of(times), return_inverse=True)
        pairs, groups = np.unique(keys.codes.astype(np.int64) * len(periods) + own_periods, return_inverse=True)
        names = keys.words.take(pairs // len(periods)).to_pylist()
        cells = list(zip(names, periods[pairs % len(periods)].tolist(), strict=True))
        some = Observations.of(Arrivals(chunk.rows, times, amounts=chunk.amounts), groups)
        latest = np.full(len(periods), -np.inf)
        np.maximum.at(latest, own_periods, times)
        sums = PeriodSums.of(self.matcher, self.rate, some, cells)
        return total.merge(Summed(sums, dict(zip(periods.tolist(), latest.tolist(), strict=True))))

    def merge(self, total: Summed, other: Summed, rng: Generator) -> Summed:
        return total.merge(other)

    def finish(self, total: Summed, tally: Tally) -> Summed:
        return total


def tables_by_key(sums: PeriodSums, periods: range) -> Iterator[tuple[str, Ints, Floats]]:
    """Give each key, the columns that have enough of its rows, and their (terms, periods, columns) sums."""
    places = defaultdict(list)
    for place, (key, period) in enumerate(sums.cells):
        if period in periods:
            places[key].append(place)
    for key, own in places.items():
        terms = [term[own] for term in sums.terms]
        peaks = terms[TERM.rows].max(axis=0).toarray().ravel()
        most = max(limits.MAX_WATCHED_CELLS // (len(terms) * len(periods)), 1)
        columns = np.sort(
            np.argsort(-peaks, kind="stable")[: np.clip(np.count_nonzero(peaks >= _FEWEST_ROWS), 1, most)]
        )
        table = np.zeros((len(terms), len(periods), len(columns)))
        table[:, [sums.cells[place][1] - periods.start for place in own]] = [
            term[:, columns].toarray() for term in terms
        ]
        yield key, columns, table
