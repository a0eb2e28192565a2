"""How rows fall into groups, and the tasks that read an input group by group."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, Protocol, Self, TypeVar

import numpy as np
from numpy.random import Generator

from rps_spark.mining.digest import Digest
from rps_spark.options.law import Settings
from rps_spark.patterns.compiled import Flags, Floats, Ints
from rps_spark.patterns.hashing import hash_text
from rps_spark.patterns.measures import UTILITY_MEASURES
from rps_spark.patterns.rows import Rows
from rps_spark.patterns.weighted_rows import WeightedRows, equal_rows
from rps_spark.sampling.kept_rows import Arrivals
from rps_spark.sampling.tally import Tally
from rps_spark.tasks.checking import CheckedRows
from rps_spark.tasks.positions import Counted
from rps_spark.tasks.sampling import arrivals
from rps_spark.tasks.task import Task, Total

_MOST_LABELS = 1000


class Mergeable(Protocol):
    def merge(self, other: Self) -> Self: ...


Sum = TypeVar("Sum", bound=Mergeable)


class Weighing(NamedTuple):
    """Some sums that are wanted of each group, each of which then counts as a group of its own.

    weights_of: returns what each row adds to each sum, of shape (rows, sums). No weight is negative.
    """

    sums: int
    weights_of: Callable[[Arrivals], Floats]


class Members(NamedTuple):
    """The indexes of a group's rows, or None for all, and their weights unless those are the usual ones."""

    indexes: Ints | None
    weights: Floats | None = None


class Split(NamedTuple):
    """How rows fall into groups.

    group_of: returns each row's group, or -1 for none. Without it, all rows are one group.
    matching: returns the rows as they are compared, and which of them take part.
    needs_positions: whether those are the rows' serials, for the matching. A long table's groups go by their ids.
    """

    groups: int = 1
    group_of: Callable[[Arrivals], Ints] | None = None
    weighing: Weighing | None = None
    matching: Callable[[Arrivals], tuple[Rows, Flags]] | None = None
    needs_positions: bool = False

    @property
    def size(self) -> int:
        """How many groups it makes, with each sum of each counted apart."""
        return self.groups * (self.weighing.sums if self.weighing else 1)

    def since(self, step: float) -> "Split":
        """Return this split without the rows of that time step and before."""

        def group_of(some: Arrivals) -> Ints:
            groups = 0 if self.group_of is None else self.group_of(some)
            return np.where(some.steps > step, groups, -1)

        return self._replace(group_of=group_of)

    def grouped(self, some: Arrivals) -> tuple[Arrivals, Ints]:
        """Return the rows as they are compared, and each one's group."""
        groups = np.zeros(len(some.rows), np.int64) if self.group_of is None else self.group_of(some)
        if self.matching is None or not len(groups):
            return some, groups
        rows, takes_part = self.matching(some)
        return some._replace(rows=rows), np.where(takes_part, groups, -1)

    def members(self, some: Arrivals, groups: Ints) -> list[Members]:
        """Return the rows of each group, or of each sum of one group after another."""
        if self.group_of is None and self.weighing is None:
            return [Members(None)]
        by_group = [np.flatnonzero(groups == group) for group in range(self.groups)]
        if self.weighing is None:
            return [Members(indexes) for indexes in by_group]
        # A chunk with no rows may have no amounts either.
        all_weights = self.weighing.weights_of(some) if len(some.rows) else np.empty((0, self.weighing.sums))
        found = []
        for indexes in by_group:
            for weights in all_weights.T:
                members = indexes[weights[indexes] > 0]
                found.append(Members(members, weights[members]))
        return found


class ByGroup(Task[Total, tuple[Total, Tally]]):
    """A task that looks at each group of a split apart, and returns its total with the tally."""

    in_threads = True

    def __init__(self, split: Split, settings: Settings) -> None:
        self.split = split
        self.settings = settings
        if (settings.batch_size and split.group_of) or split.needs_positions:
            self.counts = Counted.ROWS

    def grouped(self, chunk: CheckedRows) -> tuple[Arrivals, Ints]:
        some = arrivals(chunk, self.settings)
        if self.split.needs_positions and len(chunk.positions):
            some = some._replace(serials=chunk.positions.astype(np.uint64))
        elif self.split.matching and chunk.parsed.ids is not None:
            some = some._replace(serials=hash_text(chunk.parsed.ids.take(chunk.indexes)))
        return self.split.grouped(some)

    def groups_of(self, chunk: CheckedRows, wanted: Iterable[int]) -> Iterator[WeightedRows]:
        """Give the distinct rows of each of the `wanted` groups."""
        some, of_rows = self.grouped(chunk)
        rows = some.rows.itemised()
        members = self.split.members(some, of_rows)
        numbers, firsts = equal_rows(rows)
        for indexes, weights in (members[group] for group in wanted):
            if indexes is None:
                yield WeightedRows.of(rows).merged(numbers, firsts)
            elif rows.utilities is None:
                sums = np.bincount(numbers[indexes], weights).astype(float)
                used = np.flatnonzero(sums)
                yield WeightedRows(rows.take(firsts[used]), sums[used])
            else:
                yield WeightedRows.of(rows.take(indexes), weights).distinct()

    def finish(self, total: Total, tally: Tally) -> tuple[Total, Tally]:
        return total, tally


class Digesting(ByGroup[list[Digest]]):
    """Makes a digest of each group."""

    def start(self) -> list[Digest]:
        return [Digest(self.settings.keep_rows) for _ in range(self.split.size)]

    def add(self, total: list[Digest], chunk: CheckedRows, rng: Generator) -> list[Digest]:
        by_utility = chunk.tally.measure in UTILITY_MEASURES
        groups = self.groups_of(chunk, range(self.split.size))
        digests = [Digest.of(rows, self.settings.keep_rows, by_utility) for rows in groups]
        return self.merge(total, digests, rng)

    def merge(self, total: list[Digest], other: list[Digest], rng: Generator) -> list[Digest]:
        return [ours.merge(theirs, rng) for ours, theirs in zip(total, other, strict=True)]


class Summing(ByGroup[dict[int, Sum]]):
    """Applies `count` to the rows of each of the `wanted` groups, and merges the results by the group's number."""

    def __init__(
        self, split: Split, settings: Settings, wanted: list[int], count: Callable[[WeightedRows], Sum]
    ) -> None:
        super().__init__(split, settings)
        self.wanted = wanted
        self.count = count

    def start(self) -> dict[int, Sum]:
        return {}

    def add(self, total: dict[int, Sum], chunk: CheckedRows, rng: Generator) -> dict[int, Sum]:
        counted = dict(zip(self.wanted, map(self.count, self.groups_of(chunk, self.wanted)), strict=True))
        return self.merge(total, counted, rng)

    def merge(self, total: dict[int, Sum], other: dict[int, Sum], rng: Generator) -> dict[int, Sum]:
        merged = dict(total)
        for group, theirs in other.items():
            merged[group] = total[group].merge(theirs) if group in total else theirs
        return merged


class Latest(Task[float, float]):
    """Finds the latest time of any row, on a `clock` that by default shows time steps."""

    is_small = True
    spans_keys = True

    def __init__(self, settings: Settings, clock: Callable[[Arrivals], Floats] = lambda some: some.steps) -> None:
        self.settings = settings
        self.clock = clock
        if settings.batch_size:
            self.counts = Counted.ROWS

    def start(self) -> float:
        return -np.inf

    def add(self, total: float, chunk: CheckedRows, rng: Generator) -> float:
        times = self.clock(arrivals(chunk, self.settings))
        return float(times.max(initial=total))

    def merge(self, total: float, other: float, rng: Generator) -> float:
        return max(total, other)

    def finish(self, total: float, tally: Tally) -> float:
        return total


class LabelCounting(Task[Counter[str], Counter[str]]):
    """Counts roughly how often the commonest labels occur, for a message."""

    def start(self) -> Counter[str]:
        return Counter()

    def add(self, total: Counter[str], chunk: CheckedRows, rng: Generator) -> Counter[str]:
        counts: Counter[str] = Counter()
        if chunk.labels is not None:
            for entry in chunk.labels.drop_null().value_counts()[:_MOST_LABELS].to_pylist():
                counts[entry["values"]] = entry["counts"]
        return self.merge(total, counts, rng)

    def merge(self, total: Counter[str], other: Counter[str], rng: Generator) -> Counter[str]:
        commonest = (total + other).most_common(_MOST_LABELS)
        return Counter(dict(commonest))

    def finish(self, total: Counter[str], tally: Tally) -> Counter[str]:
        return total
