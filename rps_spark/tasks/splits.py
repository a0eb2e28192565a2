"""Tasks over groups of rows: a first look at each group, and any sum over each."""

from collections.abc import Callable
from typing import Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np
import pyarrow as pa
from numpy.random import Generator

from rps_spark.patterns.compiled import Floats, Ints
from rps_spark.patterns.measures import UTILITY_MEASURES
from rps_spark.patterns.rows import Rows
from rps_spark.patterns.weighted_rows import WeightedRows
from rps_spark.sampling.digest import Digest
from rps_spark.sampling.tally import Tally
from rps_spark.tasks.checking import CheckedRows
from rps_spark.tasks.task import Task


class Mergeable(Protocol):
    def merge(self, other: Self) -> Self: ...


Sum = TypeVar("Sum", bound=Mergeable)


class Described(Protocol):
    """Rows with what else is known of them, from an input or from a state."""

    @property
    def rows(self) -> Rows: ...
    @property
    def times(self) -> Floats | None: ...
    @property
    def labels(self) -> pa.Array | None: ...


class Split(NamedTuple):
    """How rows fall into groups."""

    groups: int = 1
    group_of: Callable[[Described], Ints] | None = None
    """Each row's group, or -1 for none. Without it, all rows are one group."""

    def members(self, some: Described, weighted: WeightedRows) -> list[WeightedRows]:
        if self.group_of is None:
            return [weighted]
        groups = self.group_of(some)
        return [weighted.take(np.flatnonzero(groups == group)) for group in range(self.groups)]


class Digesting(Task[list[Digest], tuple[list[Digest], Tally]]):
    in_threads = True

    def __init__(self, split: Split, keep_rows: int) -> None:
        self.split, self.keep_rows = split, keep_rows

    def start(self) -> list[Digest]:
        return [Digest(self.keep_rows) for _ in range(self.split.groups)]

    def add(self, total: list[Digest], chunk: CheckedRows, rng: Generator) -> list[Digest]:
        by_utility, members = (
            chunk.tally.measure in UTILITY_MEASURES,
            self.split.members(chunk, WeightedRows.of(chunk.rows)),
        )
        return self.merge(total, [Digest.of(rows.distinct(), self.keep_rows, by_utility) for rows in members], rng)

    def merge(self, total: list[Digest], other: list[Digest], rng: Generator) -> list[Digest]:
        return [ours.merge(theirs, rng) for ours, theirs in zip(total, other, strict=True)]

    def finish(self, total: list[Digest], tally: Tally) -> tuple[list[Digest], Tally]:
        return total, tally


class Summing(Task[dict[int, Sum], tuple[dict[int, Sum], Tally]], Generic[Sum]):
    """`count` of each of the `wanted` groups, by the group's number."""

    in_threads = True

    def __init__(self, split: Split, wanted: list[int], count: Callable[[WeightedRows], Sum]) -> None:
        self.split, self.wanted, self.count = split, wanted, count

    def start(self) -> dict[int, Sum]:
        return {}

    def add(self, total: dict[int, Sum], chunk: CheckedRows, rng: Generator) -> dict[int, Sum]:
        members = self.split.members(chunk, WeightedRows.of(chunk.rows))
        return self.merge(total, {group: self.count(members[group].distinct()) for group in self.wanted}, rng)

    def merge(self, total: dict[int, Sum], other: dict[int, Sum], rng: Generator) -> dict[int, Sum]:
        return other | {group: ours.merge(other[group]) if group in other else ours for group, ours in total.items()}

    def finish(self, total: dict[int, Sum], tally: Tally) -> tuple[dict[int, Sum], Tally]:
        return total, tally
