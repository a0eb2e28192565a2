"""Tasks that find the bad rows, which on Spark takes a second pass."""

from numpy.random import Generator

from rps_spark.errors import InputError
from rps_spark.reading.chunks import BadRow
from rps_spark.sampling.tally import Tally
from rps_spark.tasks.checking import CheckedRows
from rps_spark.tasks.task import Feed, MapTask, Task

Refusal = tuple[str, int, InputError]
"""An error, after the file and the split by which errors are ordered."""


class SkippedRows(MapTask[list[BadRow]]):
    """The bad rows of each chunk."""

    seeks_bad_rows = True

    def __init__(self, weighs: bool, feed: Feed) -> None:
        self.weighs = weighs
        self.feed = feed

    def of(self, chunk: CheckedRows) -> list[BadRow]:
        return chunk.bad_rows()


class FirstRefusal(Task[Refusal | None, InputError | None]):
    """The first bad row or file that is not skipped, in the order of the input."""

    is_small = True

    seeks_bad_rows = True

    def __init__(self, weighs: bool, feed: Feed) -> None:
        self.weighs = weighs
        self.feed = feed

    def start(self) -> Refusal | None:
        return None

    def add(self, total: Refusal | None, chunk: CheckedRows, rng: Generator) -> Refusal | None:
        error = chunk.refusal()
        origin = chunk.parsed.origin
        return self.merge(total, (origin.source, origin.start, error) if error else None, rng)

    def merge(self, total: Refusal | None, other: Refusal | None, rng: Generator) -> Refusal | None:
        return min(filter(None, (total, other)), key=lambda refusal: refusal[:2], default=None)

    def finish(self, total: Refusal | None, tally: Tally) -> InputError | None:
        return total[2] if total else None
