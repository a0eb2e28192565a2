"""Tasks over groups of rows: what it takes to tell them apart, a first look at each, and any sum over each."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple, Protocol, Self, TypeVar

import numpy as np
from numpy.random import Generator

from rps_spark.mining.digest import Digest
from rps_spark.options.law import Settings
from rps_spark.patterns.compiled import Floats, Ints
from rps_spark.patterns.measures import UTILITY_MEASURES
from rps_spark.patterns.weighted_rows import WeightedRows
from rps_spark.sampling.kept_rows import Arrivals
from rps_spark.sampling.tally import Tally
from rps_spark.tasks.checking import CheckedRows
from rps_spark.tasks.positions import Counted
from rps_spark.tasks.sampling import arrivals
from rps_spark.tasks.task import Task, Total

_LABELS = 1000


class Mergeable(Protocol):
    def merge(self, other: Self) -> Self: ...


Sum = TypeVar("Sum", bound=Mergeable)


class Split(NamedTuple):
    """How rows fall into groups."""

    groups: int = 1
    group_of: Callable[[Arrivals], Ints] | None = None
    """Each row's group, or -1 for none. Without it, all rows are one group."""

    def since(self, step: float) -> "Split":
        """Without the rows of that time step and before."""
        group_of = self.group_of or (lambda some: np.zeros(len(some.steps), np.int64))
        return Split(self.groups, lambda some: np.where(some.steps > step, group_of(some), -1))

    def members(self, some: Arrivals) -> list[Ints | None]:
        """None stands for all."""
        if self.group_of is None:
            return [None]
        groups = self.group_of(some)
        return [np.flatnonzero(groups == group) for group in range(self.groups)]


class _ByGroup(Task[Total, tuple[Total, Tally]]):
    in_threads = True

    def __init__(self, split: Split, settings: Settings) -> None:
        self.split = split
        self.settings = settings
        if settings.batch_size and split.group_of:
            self.counts = Counted.ROWS

    def groups_of(self, chunk: CheckedRows) -> list[WeightedRows]:
        members = self.split.members(arrivals(chunk, self.settings))
        return [WeightedRows.of(chunk.rows if each is None else chunk.rows.take(each)) for each in members]

    def finish(self, total: Total, tally: Tally) -> tuple[Total, Tally]:
        return total, tally


class Digesting(_ByGroup[list[Digest]]):
    def start(self) -> list[Digest]:
        return [Digest(self.settings.keep_rows) for _ in range(self.split.groups)]

    def add(self, total: list[Digest], chunk: CheckedRows, rng: Generator) -> list[Digest]:
        by_utility, keep_rows = chunk.tally.measure in UTILITY_MEASURES, self.settings.keep_rows
        return self.merge(
            total, [Digest.of(rows.distinct(), keep_rows, by_utility) for rows in self.groups_of(chunk)], rng
        )

    def merge(self, total: list[Digest], other: list[Digest], rng: Generator) -> list[Digest]:
        return [ours.merge(theirs, rng) for ours, theirs in zip(total, other, strict=True)]


class Summing(_ByGroup[dict[int, Sum]]):
    """`count` of each of the `wanted` groups, by the group's number."""

    def __init__(
        self, split: Split, settings: Settings, wanted: list[int], count: Callable[[WeightedRows], Sum]
    ) -> None:
        super().__init__(split, settings)
        self.wanted, self.count = wanted, count

    def start(self) -> dict[int, Sum]:
        return {}

    def add(self, total: dict[int, Sum], chunk: CheckedRows, rng: Generator) -> dict[int, Sum]:
        groups = self.groups_of(chunk)
        return self.merge(total, {group: self.count(groups[group].distinct()) for group in self.wanted}, rng)

    def merge(self, total: dict[int, Sum], other: dict[int, Sum], rng: Generator) -> dict[int, Sum]:
        return other | {group: ours.merge(other[group]) if group in other else ours for group, ours in total.items()}


class Latest(Task[float, float]):
    """The latest time on some clock."""

    is_small = True

    def __init__(self, settings: Settings, clock: Callable[[Arrivals], Floats] = lambda some: some.steps) -> None:
        self.settings = settings
        self.clock = clock
        if settings.batch_size:
            self.counts = Counted.ROWS

    def start(self) -> float:
        return -np.inf

    def add(self, total: float, chunk: CheckedRows, rng: Generator) -> float:
        return float(self.clock(arrivals(chunk, self.settings)).max(initial=total))

    def merge(self, total: float, other: float, rng: Generator) -> float:
        return max(total, other)

    def finish(self, total: float, tally: Tally) -> float:
        return total


class LabelCounting(Task[Counter[str], Counter[str]]):
    """Roughly how often the commonest labels occur, for a message."""

    def start(self) -> Counter[str]:
        return Counter()

    def add(self, total: Counter[str], chunk: CheckedRows, rng: Generator) -> Counter[str]:
        counts = [] if chunk.labels is None else chunk.labels.drop_null().value_counts()[:_LABELS].to_pylist()
        return self.merge(total, Counter({each["values"]: each["counts"] for each in counts}), rng)

    def merge(self, total: Counter[str], other: Counter[str], rng: Generator) -> Counter[str]:
        return Counter(dict((total + other).most_common(_LABELS)))

    def finish(self, total: Counter[str], tally: Tally) -> Counter[str]:
        return total
