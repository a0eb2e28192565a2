"""A question about rows, in a form that any engine can run: Spark's `Aggregator`, or Beam's `CombineFn`."""

from abc import ABC, abstractmethod
from typing import Generic, TypeVar

import pyarrow as pa
from numpy.random import Generator

from rps_spark.reading.chunks import Chunk
from rps_spark.sampling.randomness import Stage
from rps_spark.sampling.tally import Tally
from rps_spark.tasks.checking import CheckedRows

Input = TypeVar("Input")
Total = TypeVar("Total")
Result = TypeVar("Result")


class Aggregator(ABC, Generic[Input, Total, Result]):
    """It is pickled to reach executors, and its totals to come back. `add` and `merge` may change `total` in place."""

    weighs = False
    """Whether rows come with their weights under the law, and those too costly to weigh are bad."""
    takes_few_rows = False
    """Whether it needs the items of only a few rows, and of the others their lengths and weights."""
    needs_order = False
    """Whether `CheckedRows.position` must be right. On Spark that costs a pass."""
    needs_serials = False
    """Whether chunks must be cut as for `Engine.each` in order, so that `CheckedRows.serial` names the same rows."""
    counts_dropped = False
    """Whether that position also counts the bad lines that never became rows."""
    in_threads = False
    """Whether chunks may be added side by side in process, each to a total of its own. `rng` is then shared."""
    is_small = False
    """Whether totals are so small that all may go straight to the driver."""
    batch, stage = 0, Stage.PARTITION
    """With the seed and the partition, these choose the random stream."""

    @abstractmethod
    def start(self) -> Total: ...

    @abstractmethod
    def add(self, total: Total, chunk: Input, rng: Generator) -> Total: ...

    @abstractmethod
    def merge(self, total: Total, other: Total, rng: Generator) -> Total: ...

    @abstractmethod
    def finish(self, total: Total, tally: Tally) -> Result: ...

    def is_done(self, total: Total) -> bool:
        """Whether the rest of a partition can be spared."""
        return False


class Task(Aggregator[CheckedRows, Total, Result]):
    """Sees the good rows, a chunk at a time. The engine has grouped a long table and dealt with the bad rows."""


class Tallying(Task[None, Tally]):
    """Only checks and counts the rows."""

    is_small = True

    def __init__(self, counts_dropped: bool = False) -> None:
        self.counts_dropped = counts_dropped

    def start(self) -> None:
        return None

    def add(self, total: None, chunk: CheckedRows, rng: Generator) -> None:
        return None

    def merge(self, total: None, other: None, rng: Generator) -> None:
        return None

    def finish(self, total: None, tally: Tally) -> Tally:
        return tally


class ChunkTask(Aggregator[Chunk, Total, Result]):
    """Sees the chunks before they are parsed."""


class Listing(Task[list[Result], list[Result]]):
    """Makes something of each chunk by itself, so an engine can also hand the results over as they come."""

    schema: pa.Schema | None = None
    """Of the results, if they are tables."""

    @abstractmethod
    def of(self, chunk: CheckedRows) -> Result: ...

    def start(self) -> list[Result]:
        return []

    def add(self, total: list[Result], chunk: CheckedRows, rng: Generator) -> list[Result]:
        return [*total, self.of(chunk)]

    def merge(self, total: list[Result], other: list[Result], rng: Generator) -> list[Result]:
        return total + other

    def finish(self, total: list[Result], tally: Tally) -> list[Result]:
        return total
