"""A question about rows, in a form that any engine can run: Spark's `Aggregator`, or Beam's `CombineFn`."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from enum import Enum
from typing import Any, Generic, TypeVar

import pyarrow as pa
from numpy.random import Generator

from rps_spark.reading.chunks import Chunk
from rps_spark.sampling.randomness import Stage
from rps_spark.sampling.tally import Tally
from rps_spark.tasks.checking import CheckedRows
from rps_spark.tasks.positions import Counted

Input = TypeVar("Input")
Total = TypeVar("Total")
Result = TypeVar("Result")


class Feed(Enum):
    """What a task's chunks hold."""

    RAW = "the input as it is cut, before it is parsed"
    ROWS = "checked rows; a long table's are its groups"
    LEFT_OUT_LINES = "no rows, but the lines that a long table loses before it is grouped"


class Aggregator(ABC, Generic[Input, Total, Result]):
    """A computation that adds chunks to a total, and merges the totals of partitions.

    It is pickled to reach executors, and its totals to come back. `add` and `merge` may change `total` in place.
    """

    feed = Feed.ROWS
    seeks_bad_rows = False
    """Whether a bad row is what it is after, and so does not stop it."""
    weighs = False
    """Whether rows come with their weights under the law, and those too costly to weigh are bad."""
    takes_few_rows = False
    """Whether it needs the items of only a few rows, and of the others their lengths and weights."""
    needs_sources = False
    """Whether each chunk must say from which file it comes."""
    counts: Counted | None = None
    """What holds a position, if it needs `CheckedRows.positions`. On Spark those may cost a pass."""
    in_threads = False
    """Whether chunks may be added side by side in process, each to a total of its own. `rng` is then shared."""
    is_small = False
    """Whether totals are so small that all may go straight to the driver."""
    spans_keys = False
    """Whether it asks for the clock, which all keys share. The latest row of all then stands for the input."""
    batch = 0
    stage = Stage.PARTITION
    """With the seed and the partition, `batch` and `stage` choose the random stream."""

    @abstractmethod
    def start(self) -> Total: ...

    @abstractmethod
    def add(self, total: Total, chunk: Input, rng: Generator) -> Total: ...

    @abstractmethod
    def merge(self, total: Total, other: Total, rng: Generator) -> Total: ...

    @abstractmethod
    def finish(self, total: Total, tally: Tally) -> Result: ...

    def flush(self, total: Total, rng: Generator) -> Total:
        """Fold any buffered rows into a total, before it leaves its partition."""
        return total

    def pruned(self, total: Total) -> Total:
        """Drop the rows that a total no longer refers to, for when many totals are held."""
        return total

    def is_done(self, total: Total) -> bool:
        """Tell whether the rest of a partition can be spared."""
        return False


class Task(Aggregator[CheckedRows, Total, Result]):
    """A computation over the good rows. The engine has grouped a long table and dealt with the bad rows."""


class Tallying(Task[None, Tally]):
    """A task that only checks and counts the rows."""

    is_small = True

    def __init__(self, weighs: bool = False) -> None:
        self.weighs = weighs

    def start(self) -> None:
        return None

    def add(self, total: None, chunk: CheckedRows, rng: Generator) -> None:
        return None

    def merge(self, total: None, other: None, rng: Generator) -> None:
        return None

    def finish(self, total: None, tally: Tally) -> Tally:
        return tally


class ChunkTask(Aggregator[Chunk, Total, Result]):
    """A computation over the chunks before they are parsed."""

    feed = Feed.RAW


class Draining(ChunkTask[None, None]):
    """A task that only has the input cut into chunks, for the errors that this may raise."""

    is_small = True

    def start(self) -> None:
        return None

    def add(self, total: None, chunk: Chunk, rng: Generator) -> None:
        return None

    def merge(self, total: None, other: None, rng: Generator) -> None:
        return None

    def finish(self, total: None, tally: Tally) -> None:
        return None


class MapTask(Task[list[Result], list[Result]]):
    """A task that makes a result of each chunk by itself, so an engine can also hand them over as they come."""

    in_order = False
    """Whether `Engine.each` must hand the results over in the order of the input."""
    result_schema: pa.Schema | None = None
    """The schema of the results, if they are tables."""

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


class Together(Task[list[Any], list[Any]]):
    """Several tasks in one pass."""

    def __init__(self, tasks: Sequence[Aggregator[Any, Any, Any]]) -> None:
        self.tasks = tasks
        self.weighs = any(task.weighs for task in tasks)
        self.takes_few_rows = all(task.takes_few_rows for task in tasks)
        self.counts = next(filter(None, (task.counts for task in tasks)), None)
        self.batch = tasks[0].batch

    def start(self) -> list[Any]:
        return [task.start() for task in self.tasks]

    def add(self, total: list[Any], chunk: CheckedRows, rng: Generator) -> list[Any]:
        return [task.add(own, chunk, rng) for task, own in zip(self.tasks, total, strict=True)]

    def merge(self, total: list[Any], other: list[Any], rng: Generator) -> list[Any]:
        return [task.merge(ours, theirs, rng) for task, ours, theirs in zip(self.tasks, total, other, strict=True)]

    def flush(self, total: list[Any], rng: Generator) -> list[Any]:
        return [task.flush(own, rng) for task, own in zip(self.tasks, total, strict=True)]

    def pruned(self, total: list[Any]) -> list[Any]:
        return [task.pruned(own) for task, own in zip(self.tasks, total, strict=True)]

    def finish(self, total: list[Any], tally: Tally) -> list[Any]:
        return [task.finish(own, tally) for task, own in zip(self.tasks, total, strict=True)]
